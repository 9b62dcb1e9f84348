"""`nrmab report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from nrmab_agents.terminal import say


def report(folder: Annotated[Path, Argument(metavar="DIR", help="The --out folder of a leaderboard run.")]) -> None:
    """Redraw a run's tables, figure and HTML report without running anything."""
    from nrmab_agents.evaluation.results import Results

    results = Results.load(folder)
    results.save(folder)
    results.show()
    say(f"The report is {folder / 'report.html'}.")
