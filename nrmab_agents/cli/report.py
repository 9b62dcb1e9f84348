"""`nrmab report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nrmab_agents.terminal import say
from nrmab_envs import InputError

Compare = Annotated[str | None, Option(metavar="AGENT", help="Show its paired difference from each other agent.")]


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The --out folder of a leaderboard run.")],
    compare: Compare = None,
    table: Annotated[str | None, Option(metavar="FORMAT", help="Only print the gains, in latex or markdown.")] = None,
) -> None:
    """Redraw a run's tables, figure and HTML report without running anything."""
    from nrmab_agents.evaluation.results import Results

    if table is not None and compare is not None:
        raise InputError("--table prints only the gains, so --compare would do nothing. Give one at a time.")
    results = Results.load(folder)
    if table is not None:
        for line in results.table(table).splitlines():
            say(line)
        return
    results.save(folder, compare)
    results.show(compare)
    say(f"The report is {folder / 'report.html'}.")
