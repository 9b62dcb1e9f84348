"""`nrmab check`."""

from collections.abc import Iterator
from typing import Annotated

import typer

from nrmab_agents.agent import Task, checked_device
from nrmab_agents.learners.requirements import require
from nrmab_agents.registry import make
from nrmab_agents.specs import parse_spec
from nrmab_agents.terminal import say
from nrmab_envs import InputError, make_instance
from nrmab_envs.build import resolve
from nrmab_envs.errors import in_words

_STYLES = {"ok": "green", "skipped": "yellow", "failed": "red"}
_DEVICE_ENV = "NRMAB-Relapse-v0"


def check(
    agent: Annotated[
        str | None,
        typer.Argument(
            help="A name or module:Class, with any options as name:option=value.",
            show_default="with --device: dqn, gnn and ppo",
        ),
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(
            help="Instead, compare the learners on this device with the CPU, and time them: cuda, cuda:N, mps."
        ),
    ] = None,
    env: Annotated[
        str | None, typer.Option(help="With --device: an id, or ID:option=value.", show_default=_DEVICE_ENV)
    ] = None,
) -> None:
    """Check that an agent keeps the contract: shapes, budget, repeatability, and its rules. Or check a GPU."""
    if device is not None:
        subject, results = device, _device_results(agent, checked_device(device), env or _DEVICE_ENV)
    elif agent is None:
        raise InputError("Name an agent to check, as in `nrmab check whittle`, or a GPU, with --device cuda.")
    elif env is not None:
        raise InputError("An agent's contract is checked on instances of its own. Leave --env out, or add --device.")
    else:
        subject, results = agent, _contract_results(agent)

    statuses = []
    for status, text in results:
        say(f"{status:<8}{text}", _STYLES[status])
        statuses.append(status)
    say(f"{subject}: " + ", ".join(f"{statuses.count(status)} {status}" for status in _STYLES if status in statuses))
    if "failed" in statuses:
        raise typer.Exit(1)


def _contract_results(agent: str) -> Iterator[tuple[str, str]]:
    """A status and a line for each check."""
    from nrmab_agents.conformance import run_checks

    for result in run_checks(*parse_spec(agent)):
        yield result.status, result.check + (f": {result.reason}" if result.reason else "")


def _device_results(agent: str | None, device: str, env: str) -> Iterator[tuple[str, str]]:
    """A status and a line for each learner."""
    if device == "auto":
        raise InputError("--device auto names no one device to check. Give cuda, cuda:N or mps.")
    require("--device", ["torch"])
    from nrmab_agents.learners.agents import PPO, QLearner
    from nrmab_agents.learners.device_check import UPDATE_TOLERANCE, VALUE_TOLERANCE, compare
    from nrmab_agents.learners.devices import find_device

    find_device(device)
    scenario, arguments = parse_spec(env)
    _, horizon, changes = resolve(scenario, **arguments)
    task = Task(make_instance(scenario, **changes), horizon=horizon, device=device)
    if not task.instance.budget:
        raise InputError("With a budget of 0 there is nothing to learn, and so nothing to compare. Raise the budget.")
    for spec in [agent] if agent else ["dqn", "gnn", "ppo"]:
        name, options = parse_spec(spec)
        if not isinstance(learner := make(name, **options), QLearner | PPO):
            raise InputError(
                f"--device compares dqn, gnn and ppo, not {name}. Name one of those, or leave --device out."
            )
        try:
            found = compare(learner, task)
        except RuntimeError as error:  # How torch tells of too little memory, or of a GPU that it was not built for.
            yield "failed", f"{spec}: {in_words(error)} Train it with --device cpu."
            continue
        text = (
            f"{spec}: values differ by {found.value_error:.0e} and an update by {found.update_error:.0e}. "
            f"A step takes {1000 * found.cpu_seconds:.1f} ms on cpu and {1000 * found.device_seconds:.1f} ms on "
            f"{found.ran_on}: a speed-up of {found.cpu_seconds / found.device_seconds:.2f}."
        )
        if found.agrees:
            yield "ok", text
        else:
            yield "failed", f"{text} They may differ by {VALUE_TOLERANCE} and {UPDATE_TOLERANCE}. Use --device cpu."
