"""`nrmab reproduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from nrmab_agents import terminal
from nrmab_agents.cli.options import ABOUT_DEVICE
from nrmab_agents.terminal import note, plain_table, say

if TYPE_CHECKING:
    from nrmab_agents.experiments.config import ExperimentResult


def reproduce(
    out: Annotated[Path, Option(help="The results folder. The same command resumes there.")] = Path("results/paper"),
    quick: Annotated[
        bool, Option("--quick", help="Only check that it all runs, in OUT/quick. The numbers mean little.")
    ] = False,
    workers: Annotated[int | None, Option(help="Local processes.", show_default="one a core")] = None,
    device: Annotated[str, Option(help=ABOUT_DEVICE)] = "auto",
) -> None:
    """Run the paper's three experiments and draw their figures. The exit code is 1 if any agent failed."""
    from nrmab_agents.experiments.config import QUICK_NOTICE, ExperimentConfig
    from nrmab_agents.experiments.india import india
    from nrmab_agents.experiments.optimality import optimality
    from nrmab_agents.experiments.run_time import run_time

    config = ExperimentConfig(out / "quick" if quick else out, quick, workers, device)
    experiments = {"activation": india, "optimality": optimality, "run time": run_time}
    results = []
    try:
        for number, (topic, experiment) in enumerate(experiments.items(), 1):
            say(f"Experiment {number} of {len(experiments)}: {topic}{' (quick)' if quick else ''}", "bold")
            results.append(experiment(config))
            config.keep(results[-1])
    except KeyboardInterrupt:
        note(f"Stopped. Finished jobs are kept in {config.out}, and the same command resumes.")
        raise typer.Exit(130) from None

    for result in results:
        _show(result)
    terminal.out.print()
    if quick:
        say(QUICK_NOTICE, "yellow")
    names = ", ".join(result.name for result in results)
    say(f"In {config.out}, each of {names} has a .png, a .csv, and a folder with its run and report.html.")
    raise typer.Exit(int(any(result.results.failed for result in results)))


def _show(result: "ExperimentResult") -> None:
    terminal.out.print()
    for line in result.caption.splitlines():
        say(line, "bold")
    table = plain_table(*result.cells.columns)
    for column in table.columns[1:]:
        column.justify = "right"
    for row in result.cells.itertuples(index=False):
        table.add_row(*map(str, row))
    terminal.out.print(table)
    summary = result.results.summary()
    for row in summary[summary["status"] != "ok"].drop_duplicates(["agent", "status"]).to_dict("records"):
        style = "red" if row["status"] == "failed" else "dim"
        say(f"{row['agent']} {row['status']}, first on {row['env']}: {row['reason']}", style)
