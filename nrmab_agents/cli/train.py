"""`nrmab train`."""

import dataclasses
import errno
import os
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from nrmab_agents.agent import Task
from nrmab_agents.cli.options import ABOUT_DEVICE, DataOptions, takes_data_options
from nrmab_agents.learners.learner import Learner, StepReport, options_of
from nrmab_agents.learners.requirements import require
from nrmab_agents.registry import make, registered_name
from nrmab_agents.specs import parse_spec
from nrmab_agents.terminal import note, progress_bar, say
from nrmab_envs import InputError, Instance, checks, make_instance
from nrmab_envs.build import resolve
from nrmab_envs.scenarios import DEFAULT_ID

FIRST_TRAINING_SEED = 10_000
"""Where the seeds of several training instances begin. The leaderboard's count up from 0, and stay far below."""


@takes_data_options()
def train(
    files: DataOptions,
    agent: Annotated[str, Argument(help="dqn, gnn, ppo, tabular or a plug-in, with any options: gnn:steps=2000.")],
    out: Annotated[Path, Option(help="The checkpoint to write, such as gnn.safetensors.")],
    env: Annotated[
        list[str] | None,
        Option(help="An id, or ID:option=value. Repeat it to train gnn on several.", show_default=DEFAULT_ID),
    ] = None,
    instances: Annotated[
        int | None, Option(metavar="N", help="Train one policy on this many instances of each env.", show_default="1")
    ] = None,
    seed: Annotated[int, Option(help="The seed of the training.")] = 0,
    instance_seed: Annotated[
        int | None,
        Option(
            help="The seed of each env's first instance.",
            show_default=f"0, or {FIRST_TRAINING_SEED} with --instances or several envs",
        ),
    ] = None,
    horizon: Annotated[int | None, Option(help="The rounds in an episode.", show_default="the scenario's")] = None,
    device: Annotated[str, Option(help=ABOUT_DEVICE)] = "auto",
    tensorboard: Annotated[Path | None, Option(metavar="DIR", help="Write TensorBoard logs here.")] = None,
) -> None:
    """Train a learner on one instance or many, and write a checkpoint that the leaderboard can score."""
    learner = _learner(agent)
    _check_output(out, files)
    specs = env or [DEFAULT_ID]
    count = 1 if instances is None else checks.whole_number("--instances", instances, 1)
    default_seed = 0 if instances is None and len(specs) == 1 else FIRST_TRAINING_SEED

    tasks, drawn = [], []
    for spec in specs:
        scenario, arguments = parse_spec(spec)
        settings = files.settings() if files.source is None else {}
        rules, rounds, changes = resolve(scenario, **{"horizon": horizon} | arguments | settings)
        first = changes.pop("instance_seed", None)
        first = next(each for each in (instance_seed, first, default_seed) if each is not None)
        seeds = range(checks.whole_number("instance_seed", first), first + count)
        tasks += [Task(each, seed, rounds, device, rules) for each in _instances(scenario, changes, seeds, files)]
        drawn.append(f"{spec} with instance " + (f"seeds {first} to {seeds[-1]}" if count > 1 else f"seed {first}"))
    tasks = list(dict.fromkeys(tasks))  # Real people on a real network are one instance, whatever the seed.

    start, steps = time.perf_counter(), learner.total_steps(len(tasks))
    try:
        with _reporting(learner.name, steps, tensorboard) as report:
            learner.fit(tasks if len(tasks) > 1 else tasks[0], report)
    except KeyboardInterrupt:
        note(f"Stopped. {out} was not written.")
        raise typer.Exit(130) from None
    learner.save(out)
    say(f"Trained {learner.name} for {steps:,} steps in {time.perf_counter() - start:.1f} s, and wrote {out}.")
    if len(tasks) > 1:
        say(f"It learned from {len(tasks):,} instances: {'; '.join(drawn)}.")
    if registered_name(type(learner)) is None:
        note(f"{learner.name} is not registered, so open the file with nrmab_agents.load(path, learner=TheClass).")


def _learner(spec: str) -> Learner:
    """A new learner, if it can be saved."""
    name, options = parse_spec(spec)
    learner = make(name, **options)
    if not isinstance(learner, Learner):
        raise InputError(
            f"{name} has no weights to train. Choose dqn, gnn, ppo, tabular or a subclass of nrmab_agents.Learner."
        )
    require("A checkpoint", ["safetensors"])
    options_of(learner)
    return learner


def _instances(scenario: str, changes: dict[str, Any], seeds: range, files: DataOptions) -> list[Instance]:
    """The scenario's instances with its changes, on the user's network if there is one."""
    if files.source is None:
        return [make_instance(scenario, instance_seed=seed, **changes) for seed in seeds]
    if scenario != DEFAULT_ID:
        raise InputError(f"{scenario} always stands for its own graph. With --graph or --people, leave --env out.")
    reading = {name: changes[name] for name in ("directed", "reverse", "probability") if name in changes}
    inputs = dataclasses.replace(files, **reading).read()  # Once the file is read, it is too late for those.
    changes = {name: value for name, value in changes.items() if name not in reading}
    instances = [make_instance(DEFAULT_ID, graph=inputs.instance(seed), **changes) for seed in seeds]
    for finding in inputs.findings(instances[0]):
        warnings.warn(finding.message, stacklevel=1)
    return instances


def _check_output(out: Path, files: DataOptions) -> None:
    """Fail now, rather than after the training."""
    if out.exists() and any(path and path.exists() and out.samefile(path) for path in (files.graph, files.people)):
        raise InputError(f"{str(out)!r} is an input, and would be overwritten. Name another file with --out.")
    try:
        if out.is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
        tempfile.TemporaryFile(dir=next(folder for folder in out.absolute().parents if folder.exists())).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(out)) from None


@contextmanager
def _reporting(name: str, steps: int, tensorboard: Path | None) -> Iterator[StepReport]:
    """A report that moves the progress bar, and writes the logs if there are to be any."""
    with ExitStack() as stack:
        logs = None
        if tensorboard is not None:
            require("--tensorboard", ["torch", "tensorboard"])
            from torch.utils.tensorboard import SummaryWriter

            logs = stack.enter_context(SummaryWriter(tensorboard))
        progress = stack.enter_context(progress_bar())
        bar = progress.add_task(f"Training {name}", total=steps)

        def report(step: int, measurements: Mapping[str, float]) -> None:
            progress.update(bar, completed=step)
            if logs is not None:
                for measure, value in measurements.items():
                    logs.add_scalar(f"train/{measure}", value, step)

        yield report
