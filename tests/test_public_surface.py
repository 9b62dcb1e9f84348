"""Released names keep working. To add to the surface, add its line to public_surface.txt; no line may ever leave.

A line that gives a default may change only if programs that leave the argument out keep working.
"""

import inspect
from pathlib import Path

import gymnasium
import typer

import nrmab_agents
import nrmab_envs
from nrmab_agents import builtin, cli
from nrmab_agents.registry import agent_class
from nrmab_envs.gym import factories
from nrmab_envs.scenarios import SCENARIOS

ENV_ARGUMENTS = {
    **{"instance_seed": 1, "budget": 2, "cascade_prob": 0.1, "discount": 0.9, "profile": "relapse", "nodes": 50},
    **{"edges": 50, "horizon": 5, "report_prob": 0.5, "rest": 1, "hidden_model": True},
    **dict.fromkeys(["graph", "instance"], nrmab_envs.make_instance(nodes=5)),
}
PLAN_INTERNALS = ("chosen", "today", "settings", "short_of_quota")
STORED_RESULTS = Path(__file__).parent / "stored" / "results-v1"


def signature(name, function):
    """A line for the name, one for each parameter with its position if it has one, and one for each default."""
    yield name
    if callable(function) and not (inspect.isclass(function) and issubclass(function, Exception)):
        for place, parameter in enumerate(inspect.signature(function).parameters.values()):
            if parameter.name.startswith("_"):
                continue
            yield f"{name} {parameter.name}" + f" @{place}" * (parameter.kind is parameter.POSITIONAL_OR_KEYWORD)
            if parameter.default is not parameter.empty and " at 0x" not in repr(parameter.default):
                yield f"{name} {parameter.name} = {parameter.default!r}"


def python_names():
    for package, more in ((nrmab_envs, []), (nrmab_agents, ["SB3VecEnv"])):
        for name in [*package.__all__, *more]:
            found, path = getattr(package, name), f"{package.__name__}.{name}"
            yield from signature(path, found) if name not in ("hookimpl", "Results") else [path]
            if inspect.isclass(found):
                yield from (f"{path}.{member}" for member in vars(found) if not member.startswith("_"))
    for name in builtin.nrmab_register_agents():
        yield from signature(f"agent {name}", agent_class(name))


def env_names():
    for name, scenario in SCENARIOS.items():
        yield f"id {name}"
        yield f"id {name} = {scenario.horizon} rounds, ties {scenario.ties}, rules {scenario.rules.in_force}"
    for name, value in ENV_ARGUMENTS.items():
        gymnasium.make("NRMAB-v0", **{name: value})
        yield f"env {name}"
    yield from (f"env {name} = {default!r}" for name, default in factories._OPTIONS.items())
    yield from (line for line in signature("vector env", factories.make_vector_env) if " = " in line)
    yield from (f"env info {key}" for key in gymnasium.make("NRMAB-v0", report_prob=0.5).reset(seed=0)[1])


def members(cls):
    return [*cls.__dataclass_fields__, *(name for name in dir(cls) if isinstance(getattr(cls, name), property))]


def result_fields():
    results = nrmab_agents.Results.load(STORED_RESULTS)
    for table in ("summary", "episodes", "curves", "groups"):
        yield from (f"results {table} {column}" for column in getattr(results, table)())
    from nrmab_agents.analysis.api import Plan
    from nrmab_agents.analysis.estimate.fit import Estimate

    for cls in (Estimate, Plan):
        yield from (f"{cls.__name__}.{field}" for field in members(cls) if field not in PLAN_INTERNALS)


def commands():
    for name, command in typer.main.get_command(cli.application()).commands.items():
        for parameter in command.params:
            yield from (f"nrmab {name} {flag}" for flag in parameter.opts)
            if isinstance(parameter.default, str | int | float | Path):
                yield f"nrmab {name} {parameter.opts[0]} = {parameter.default}"


def surface():
    return {*python_names(), *env_names(), *result_fields(), *commands()}


def test_the_surface_is_the_recorded_one():
    assert surface() == set(Path(__file__).with_name("public_surface.txt").read_text().splitlines())
