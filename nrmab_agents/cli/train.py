"""`nrmab train`."""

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
from nrmab_agents.cli.options import DataOptions, takes_data_options
from nrmab_agents.learners.learner import Learner, Report, require
from nrmab_agents.registry import make
from nrmab_agents.specs import parse_spec
from nrmab_agents.terminal import note, progress_bar, say
from nrmab_envs import InputError, Instance
from nrmab_envs.scenarios import DEFAULT_ID, HORIZON


@takes_data_options()
def train(
    files: DataOptions,
    agent: Annotated[str, Argument(help="dqn, gnn, ppo or tabular, with any options as in gnn:steps=2000.")],
    out: Annotated[Path, Option(help="The checkpoint to write, such as gnn.safetensors.")],
    env: Annotated[str, Option(help="An id, or ID:option=value.")] = DEFAULT_ID,
    seed: Annotated[int, Option(help="The seed of the training.")] = 0,
    instance_seed: Annotated[int | None, Option(help="Which instance to draw.", show_default="0")] = None,
    horizon: Annotated[int, Option(help="The rounds in an episode.")] = HORIZON,
    device: Annotated[str, Option(help="auto, cpu, cuda or mps.")] = "auto",
    tensorboard: Annotated[Path | None, Option(metavar="DIR", help="Write TensorBoard logs here.")] = None,
) -> None:
    """Train a learner on one instance, and write a checkpoint that the leaderboard can score."""
    # torch reads this on import. The tensors are small, and on a busy machine threads mostly wait for each other.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    name, options = parse_spec(agent)
    learner = make(name, **options)
    if not isinstance(learner, Learner):
        raise InputError(f"{name} has no weights to train. Choose dqn, gnn, ppo or tabular.")
    require("A checkpoint", ["safetensors"])
    scenario, changes = parse_spec(env)
    horizon = changes.pop("horizon", horizon)
    if instance_seed is not None:
        changes["instance_seed"] = instance_seed
    _check_output(out, files)
    task = Task(_instance(scenario, changes, files), seed, horizon, device)

    start = time.perf_counter()
    try:
        with _reporting(learner, tensorboard) as report:
            learner.fit(task, report)
    except KeyboardInterrupt:
        note(f"Stopped. {out} was not written.")
        raise typer.Exit(130) from None
    learner.save(out)
    say(f"Trained {name} for {learner.steps:,} steps in {time.perf_counter() - start:.1f} s, and wrote {out}.")


def _instance(scenario: str, changes: dict[str, Any], files: DataOptions) -> Instance:
    """The scenario with its changes, on the user's network if there is one."""
    from nrmab_envs import make_instance

    if files.graph is None:
        return make_instance(scenario, **changes | files.settings())
    if scenario != DEFAULT_ID:
        raise InputError(f"{scenario} always stands for its own graph. With --graph, leave --env out.")
    inputs = files.read()
    instance = make_instance(DEFAULT_ID, graph=inputs.instance(changes.pop("instance_seed", 0)), **changes)
    for caution in inputs.cautions():
        warnings.warn(caution, stacklevel=1)
    return instance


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
def _reporting(learner: Learner, tensorboard: Path | None) -> Iterator[Report]:
    """A report that moves the progress bar, and writes the logs if there are to be any."""
    with ExitStack() as stack:
        logs = None
        if tensorboard is not None:
            require("--tensorboard", ["torch", "tensorboard"])
            from torch.utils.tensorboard import SummaryWriter

            logs = stack.enter_context(SummaryWriter(tensorboard))
        progress = stack.enter_context(progress_bar())
        bar = progress.add_task(f"Training {learner.name}", total=learner.steps)

        def report(step: int, measurements: Mapping[str, float]) -> None:
            progress.update(bar, completed=step)
            if logs is not None:
                for name, value in measurements.items():
                    logs.add_scalar(f"train/{name}", value, step)

        yield report
