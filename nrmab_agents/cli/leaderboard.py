"""`nrmab leaderboard`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from nrmab_agents.cli.options import ABOUT_DEVICE, DataOptions, check_outputs, takes_data_options
from nrmab_agents.cli.report import Compare
from nrmab_agents.terminal import note, say
from nrmab_envs import InputError, checks

if TYPE_CHECKING:
    from nrmab_agents.evaluation.jobs.env_source import EnvSource

RUNNING = "Running"

_BETWEEN_ENVS = re.compile(r", *(?=[\w./-]+-v\d+(?:[:,]|$))")  # Any other comma belongs to an option's value.
_MOST_SEEDS = 100_000


@takes_data_options()
def leaderboard(
    files: DataOptions,
    env: Annotated[
        list[str] | None,
        Option(
            help="An id, ID:option=value, or all. Rules such as rest=4 are options too. Repeat it for more.",
            show_default="India, Relapse, Households and Hidden",
        ),
    ] = None,
    agents: Annotated[
        list[str] | None,
        Option(
            help="Separated by commas: NAME, NAME:option=value, module:Class, a checkpoint, or all.",
            show_default="the baselines, planner, dqn and gnn",
        ),
    ] = None,
    seeds: Annotated[
        str, Option(metavar="N", help="How many instances of each env, from seed 0. Or which, as in 100-109 or 3,7.")
    ] = "5",
    episodes: Annotated[int, Option(help="How many episodes on each instance.")] = 50,
    sweep: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=A,B", help="Values for an argument of the envs, such as budget=2,8. Repeat it for a grid."
        ),
    ] = None,
    compare: Compare = None,
    horizon: Annotated[
        int | None, Option(help="The rounds in an episode.", show_default="the scenario's own, mostly 30")
    ] = None,
    out: Annotated[Path, Option(help="The results folder. The same command resumes there.")] = Path("results"),
    workers: Annotated[
        int | None, Option(help="Local processes.", show_default="one a core", rich_help_panel=RUNNING)
    ] = None,
    timeout: Annotated[
        float | None, Option(help="Seconds for an agent to fit and play one instance.", rich_help_panel=RUNNING)
    ] = None,
    device: Annotated[str, Option(help=ABOUT_DEVICE, rich_help_panel=RUNNING)] = "auto",
    gpu_jobs: Annotated[
        int, Option(help="The most local jobs that may use the GPU at once.", rich_help_panel=RUNNING)
    ] = 4,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.", rich_help_panel=RUNNING)
    ] = None,
) -> None:
    """Score agents on the same instances and coins. The exit code is 1 if any of them failed."""
    from nrmab_agents.evaluation.harness import evaluate
    from nrmab_agents.evaluation.jobs.sweep import parse_sweep

    if twice := files.given().keys() & parse_sweep(sweep or ()):
        raise InputError(f"{min(twice)} is swept, but a flag also sets it. Give it in only one place.")
    if files.source:
        check_outputs(out, ("summary.csv", "episodes.csv", "groups.csv"), (files.graph, files.people))
    try:
        results = evaluate(
            _envs([spec for each in env or [] for spec in _BETWEEN_ENVS.split(each)], files),
            None if not agents else [name.strip() for name in ",".join(agents).split(",") if name.strip()],
            _seeds(seeds),
            episodes,
            sweep=parse_sweep(sweep or ()),
            compare=compare,
            horizon=horizon,
            out=out,
            workers=workers,
            timeout=timeout,
            device=device,
            gpu_jobs=gpu_jobs,
            client=scheduler,
            progress=True,
        )
    except KeyboardInterrupt:
        note(f"Stopped. Finished jobs are kept in {out}, and the same command resumes.")
        raise typer.Exit(130) from None
    results.show()
    say(f"The report is {out / 'report.html'}, beside summary.csv, episodes.csv, activation.png and run.json.")
    if results.failed:
        note(f"Some jobs failed. Their tracebacks are in {out / 'failures.txt'}.", "red")
    raise typer.Exit(int(results.failed))


def _seeds(text: str) -> int | list[int]:
    """A count, or the seeds that ranges and single seeds name."""
    if re.fullmatch(r"[-+]?\d{1,18}", text := text.replace(" ", "")):
        return int(text)
    seeds: list[int] = []
    for part in text.split(","):
        if not (ends := re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", part)):
            raise InputError(f"--seeds takes a count such as 5, or seeds such as 100-109 or 3,7, not {text!r}.")
        first = int(ends[1])
        last = checks.whole_number(f"The end of --seeds {part}", int(ends[2] or first), first, first + _MOST_SEEDS)
        seeds += range(first, last + 1)
    return seeds


def _envs(specs: list[str], files: DataOptions) -> list["str | EnvSource"]:
    """The envs that were named, changed by flags such as --budget and --hops, and then the user's network."""
    from nrmab_agents.evaluation.jobs.env_source import EnvSource, default_envs, with_settings

    if files.source is None:
        return [*with_settings(specs or default_envs(), files.settings())]
    inputs = files.read()
    cautions = [finding.message for finding in inputs.findings(inputs.instance(0))]
    own = EnvSource(files.source.name, inputs.instance, flags=tuple(files.flags()), cautions=cautions)
    return [*with_settings(specs, files.settings()), own]
