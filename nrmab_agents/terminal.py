"""Writing to the terminal. Users' text stays text: no markup is read in it, and no control character gets through."""

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table

from nrmab_agents.text import printable

out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)
if out.file.isatty() and err.file.isatty():
    err = out  # A progress bar makes way only for what its own console prints.


def say(message: str, style: str = "") -> None:
    """Print a line on standard output."""
    out.print(printable(message), style=style, soft_wrap=True)


def note(message: str, style: str = "yellow") -> None:
    """Print a warning or an error on standard error."""
    err.print(printable(message), style=style, soft_wrap=True)


def progress_bar() -> Progress:
    """A bar on standard error that is shown only on a terminal, and clears itself."""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(*columns, console=err, transient=True, disable=not err.is_terminal, redirect_stdout=out.is_terminal)


def plain_table(*headings: str) -> Table:
    """A table whose last column wraps, so that the names before it are never cut."""
    columns = (Column(heading, no_wrap=heading != headings[-1]) for heading in headings)
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
