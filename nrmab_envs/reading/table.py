"""Cells of text that remember where they came from."""

import dataclasses
import re
from array import array
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.errors import InputError
from nrmab_envs.networks.network import attribute_key
from nrmab_envs.reading.formatting import counted, listed, quoted
from nrmab_envs.reading.limits import check_shape

Texts = NDArray[Any]  # Python strings, in an array of dtype object.

key = attribute_key  # Columns are matched by name as the attributes of a networkx graph are.

HEADER_SEARCH = 30
"""How many rows may stand above a header."""

QUALTRICS = '{"ImportId"'
"""How the second row below the header starts in an export from Qualtrics."""

_BATCH = 20_000
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|[-%]?")


@dataclass(frozen=True)
class Table:
    """A rectangle of trimmed text, without empty rows.

    Attributes:
        name: what messages call the file.
        cells: (r, c) strings, empty where the file has nothing.
        rows: (r,) each row's number in the file, from 1.
        header: (c,) the columns' names, once they are known.
        comments: the comment lines above the first row, split like rows.
        notes: what was skipped so far, in words.
        doubts: what may have been misread so far, in sentences.
    """

    name: str
    cells: Texts
    rows: NDArray[np.int64]
    header: Sequence[str] = ()
    comments: Sequence[Sequence[str]] = ()
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @classmethod
    def from_rows(cls, name: str, rows: Iterable[tuple[int, Sequence[str]]]) -> "Table":
        """Trim and pad numbered rows of any lengths."""
        shared: dict[str, str] = {}  # Equal cells share one string, which is what lets ten million rows fit.
        texts: list[str] = []  # One flat list, because millions of small ones keep the garbage collector busy.
        numbers, widths = array("q"), array("q")
        fresh: list[str] = []
        for number, row in chain(rows, [(0, None)]):
            if row is not None:
                fresh += row
                numbers.append(number)
                widths.append(len(row))
            if row is None or len(fresh) > _BATCH:
                fresh = list(map(str.strip, fresh))
                texts += map(shared.setdefault, fresh, fresh)
                fresh = []
        del shared
        width = max(widths, default=0)
        check_shape(name, len(widths), width)
        cells = np.fromiter(texts, object, len(texts))
        del texts
        if cells.size < len(widths) * width:
            filled, cells = cells, np.full((len(widths), width), "", object)
            cells[np.arange(width) < np.array(widths)[:, None]] = filled
        return cls.from_cells(name, cells.reshape(len(widths), width), np.array(numbers))

    @classmethod
    def from_cells(cls, name: str, cells: Texts, rows: NDArray[np.int64]) -> "Table":
        """Drop the empty rows of (r, c) trimmed cells."""
        kept = cells.astype(bool).any(axis=1)
        if not kept.any():
            raise InputError(f"{name} is empty. Check that it is the right file, and that it was saved in full.")
        return cls(name, cells, rows).taking(slice(None) if kept.all() else kept)

    @property
    def width(self) -> int:
        return int(self.cells.shape[1])

    def taking(self, which: Any, note: str = "") -> "Table":
        """The rows that `which` selects, without unnamed empty columns on their right."""
        cells, width = self.cells[which], self.width
        while width > max(1, len(self.header)) and not cells[:, width - 1].any():
            width -= 1
        notes = (*self.notes, note) if note else self.notes
        return dataclasses.replace(self, cells=cells[:, :width], rows=self.rows[which], notes=notes)

    def without_titles(self, count: int) -> "Table":
        """The table from row `count` on."""
        return self.taking(slice(count, None), f"skipped {counted(count, 'title row')}" if count else "")

    def under_header(self, at: int) -> "Table":
        """The records below the header in row `at`, without repeats of the header, units or totals."""
        table = self.without_titles(at)
        header = table.cells[0]
        repeated = table.cells[:, 0] == header[0]
        repeated[repeated] = (table.cells[repeated] == header).all(axis=1)
        names = header[: np.flatnonzero(header != "")[-1] + 1].tolist()
        table = dataclasses.replace(table, header=names)
        if repeated.sum() > 1:
            table = table.taking(~repeated, "skipped repeats of the header")
        else:
            table = table.taking(slice(1, None))
        if len(table.cells) > 1 and table.cells[1, 0].startswith(QUALTRICS):
            table = table.taking(slice(2, None), "skipped Qualtrics' two rows about the questions")
        if len(names) == table.width - 1 and _are_row_numbers(table.cells[:, 0]) and table.cells[:, -1].all():
            names.insert(0, "")  # R writes no name above its row numbers, which have gaps once rows are filtered.
        if len(table.cells) and all(map(_UNIT.fullmatch, table.cells[0])):
            names = [f"{name} (%)" if "%" in unit else name for name, unit in zip(names, table.cells[0], strict=False)]
            table = dataclasses.replace(table, header=names).taking(slice(1, None), "skipped a row of units")
        if len(table.cells) and table._ends_in_totals():
            table = table.taking(slice(-1), "skipped a row of totals")
        if not len(table.cells):
            raise InputError(f"{self.name} has a header, but no rows below it. Check that it was saved in full.")
        if (beyond := table.cells[:, len(names) :] != "").any():
            raise InputError(
                f"{self.name}, row {table.rows[beyond.any(axis=1)][0]}: there are more cells than the header has "
                "names. Name every column, and put quotes around cells that hold the separator."
            )
        return table

    def with_comment_as_header(self) -> "Table":
        """The table with its last leading comment put back, if that has a cell for each column."""
        if not self.comments or len(self.comments[-1]) != self.width:
            return self
        cells = np.vstack([np.array([cell.strip() for cell in self.comments[-1]], object), self.cells])
        return dataclasses.replace(
            self, cells=cells, rows=np.r_[self.rows[0] - 1, self.rows], comments=self.comments[:-1]
        )

    def find(self, meaning: str, synonyms: Collection[str]) -> int | None:
        """The column headed by one of `synonyms`. A column that is headed `meaning` itself wins."""
        found = [i for i, name in enumerate(self.header) if key(name) in synonyms]
        found = [i for i in found if key(self.header[i]) == key(meaning)] or found
        if len(found) > 1:
            raise InputError(
                f"{self.name} has several columns that could be {meaning!r}: "
                f"{listed([self.header[i] for i in found])}. Head the right one, and no other, {meaning!r}."
            )
        return found[0] if found else None

    def column_name(self, column: int) -> str:
        return quoted(self.header[column]) if self.header and self.header[column] else str(column + 1)

    def ignoring(self, used: Collection[int]) -> list[str]:
        """A note that names the columns that hold something and are not `used`, if there are any."""
        names = [self.column_name(i) for i in range(self.width) if i not in used and self.cells[:, i].any()]
        words = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
        return [f"ignored column{'s' * (len(names) > 1)} {words}"] if names else []

    def error(self, row: int, column: int, fault: str) -> InputError:
        """The error for one cell. `fault` continues a sentence that starts with the cell's text."""
        text = quoted(self.cells[row, column]) if self.cells[row, column] else "an empty cell"
        return InputError(f"{self.name}, row {self.rows[row]}, column {self.column_name(column)}: {text} {fault}")

    def _ends_in_totals(self) -> bool:
        first = next(filter(None, self.cells[-1]))
        return bool(_TOTAL.fullmatch(first)) and (self.cells == first).sum() == 1


def is_row_count(column: Texts | Sequence[str]) -> bool:
    """Whether a column counts its rows, from 0 or 1."""
    return any(all(cell == str(i) for i, cell in enumerate(column, start)) for start in (0, 1))


def _are_row_numbers(column: Texts) -> bool:
    rising = len(column) > 9 and all(map(str.isdecimal, column)) and bool((np.diff(column.astype(float)) > 0).all())
    return rising or is_row_count(column)


def factorize(texts: Texts) -> tuple[NDArray[np.int64], list[str]]:
    """The distinct texts in order of appearance, and each cell's index among them."""
    import pandas as pd  # Slow to import, and `import nrmab_envs` should not wait for it.

    codes, distinct = pd.factorize(texts.ravel())
    return codes.reshape(texts.shape), distinct.tolist()
