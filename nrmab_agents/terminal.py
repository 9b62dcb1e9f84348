"""Writing to the terminal. Users' text stays text: no markup is read in it, and no control character gets through."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table

from nrmab_agents.text import printable

MOST_ROWS_SHOWN = 50


class _Forgiving:
    """A stream that spells out the characters which its encoding lacks, rather than raise an error."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return self._stream.write(_encodable(text, self._stream))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class _Console(Console):
    @property
    def file(self) -> Any:
        return _Forgiving(super().file)

    @file.setter
    def file(self, stream: IO[str]) -> None:
        self._file = stream


def _encodable(text: str, stream: IO[str]) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


out = _Console(markup=False, emoji=False, highlight=False)
err = _Console(markup=False, emoji=False, highlight=False, stderr=True)
if out.file.isatty() and err.file.isatty():
    err = out  # A progress bar makes way only for what its own console prints.


def say(message: str, style: str = "") -> None:
    """Print a line on standard output."""
    out.print(printable(message), style=style, soft_wrap=True)


def note(message: str, style: str = "yellow") -> None:
    """Print a warning or an error on standard error."""
    err.print(printable(message), style=style, soft_wrap=True)


def cell(text: object) -> str:
    """A user's text as it will be printed, so that a table can measure it."""
    return _encodable(printable(text), out.file)


def progress_bar() -> Progress:
    """A bar on standard error that is shown only on a terminal, and clears itself."""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    return Progress(*columns, console=err, transient=True, disable=not err.is_terminal, redirect_stdout=out.is_terminal)


@contextmanager
def working(description: str) -> Iterator[Callable[[int, int], None]]:
    """Show a bar while a block runs. The block may call what it is given with how much is done, and of what total."""
    with progress_bar() as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def plain_table(*headings: str) -> Table:
    """A table whose last column wraps, so that the names before it are never cut."""
    columns = (Column(heading, no_wrap=heading != headings[-1]) for heading in headings)
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def show_rows(rows: list[list[str]]) -> None:
    """Print a table of text, whose first row is its headings."""
    table = plain_table(*rows[0])
    for column in table.columns:
        column.no_wrap, column.overflow = False, "fold"
    table.columns[0].min_width = min(16, max(len(row[0]) for row in rows))
    for row in rows[1 : 1 + MOST_ROWS_SHOWN]:
        table.add_row(*map(cell, row))
    out.print(table)
    if len(rows) > 1 + MOST_ROWS_SHOWN:
        say(f"... and {len(rows) - 1 - MOST_ROWS_SHOWN:,} more.")
