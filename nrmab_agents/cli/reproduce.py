"""`nrmab reproduce`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from nrmab_agents import terminal
from nrmab_agents.terminal import note, plain_table, say

if TYPE_CHECKING:
    from nrmab_agents.experiments.bench import Finding


def reproduce(
    out: Annotated[Path, Option(help="The results folder. The same command resumes there.")] = Path("results/paper"),
    quick: Annotated[
        bool, Option("--quick", help="Only check that it all runs, in OUT/quick. The numbers mean little.")
    ] = False,
    workers: Annotated[int | None, Option(help="Local processes.", show_default="one a core")] = None,
    device: Annotated[str, Option(help="auto, cpu, cuda or mps.")] = "auto",
) -> None:
    """Run the paper's three experiments and draw their figures. The exit code is 1 if any agent failed."""
    from nrmab_agents.experiments.bench import QUICK_NOTICE, Bench
    from nrmab_agents.experiments.india import india
    from nrmab_agents.experiments.optimality import optimality
    from nrmab_agents.experiments.run_time import run_time

    bench = Bench(out / "quick" if quick else out, quick, workers, device)
    experiments = {"activation": india, "optimality": optimality, "run time": run_time}
    findings = []
    try:
        for number, (topic, experiment) in enumerate(experiments.items(), 1):
            say(f"Experiment {number} of {len(experiments)}: {topic}{' (quick)' if quick else ''}", "bold")
            findings.append(experiment(bench))
            bench.keep(findings[-1])
    except KeyboardInterrupt:
        note(f"Stopped. Finished jobs are kept in {bench.out}, and the same command resumes.")
        raise typer.Exit(130) from None

    for finding in findings:
        _show(finding)
    terminal.out.print()
    if quick:
        say(QUICK_NOTICE, "yellow")
    names = ", ".join(finding.name for finding in findings)
    say(f"In {bench.out}, each of {names} has a .png, a .csv, and a folder with its run and report.html.")
    raise typer.Exit(int(any(finding.results.failed for finding in findings)))


def _show(finding: "Finding") -> None:
    terminal.out.print()
    for line in finding.caption.splitlines():
        say(line, "bold")
    table = plain_table(*finding.cells.columns)
    for column in table.columns[1:]:
        column.justify = "right"
    for row in finding.cells.itertuples(index=False):
        table.add_row(*map(str, row))
    terminal.out.print(table)
    summary = finding.results.summary()
    for row in summary[summary["status"] != "ok"].drop_duplicates(["agent", "status"]).to_dict("records"):
        style = "red" if row["status"] == "failed" else "dim"
        say(f"{row['agent']} {row['status']}, first on {row['env']}: {row['reason']}", style)
