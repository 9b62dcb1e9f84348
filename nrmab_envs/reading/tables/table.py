"""Cells of text that remember where they came from."""

import dataclasses
from array import array
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.errors import InputError, MissingColumnError
from nrmab_envs.networks.network import attribute_key
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import listed, quoted
from nrmab_envs.reading.tables.limits import check_shape

Texts = NDArray[Any]  # Python strings, in an array of dtype object.

key = attribute_key  # Columns are matched by name as the attributes of a networkx graph are.

_BATCH = 256  # Rows. More would wake the garbage collector.


@dataclass(frozen=True)
class Table:
    """A rectangle of trimmed text, without empty rows.

    Attributes:
        name: what messages call the file.
        cells: (r, c) strings, empty where the file has nothing.
        rows: (r,) each row's number in the file, from 1.
        header: (c,) the columns' names, once they are known.
        comments: the comment lines above the first row, split like rows.
        opened: the options that made it of the file, such as its separator or its sheet.
        integers: the names of a DataFrame's columns of integers.
        notes: what was skipped so far, in words.
        doubts: what was assumed so far, and may be wrong.
    """

    name: str
    cells: Texts
    rows: NDArray[np.int64]
    header: Sequence[str] = ()
    comments: Sequence[Sequence[str]] = ()
    opened: Mapping[str, Any] = field(default_factory=dict)
    integers: Collection[str] = ()
    notes: tuple[str, ...] = ()
    doubts: tuple[Finding, ...] = ()

    @classmethod
    def from_rows(cls, name: str, rows: Iterable[tuple[int, Sequence[str]]]) -> "Table":
        """Trim and pad numbered rows of any lengths."""
        shared: dict[str, str] = {}  # Equal cells share one string, which is what lets ten million rows fit.
        texts: list[str] = []  # One flat list, because millions of small ones keep the garbage collector busy.
        numbers, widths = array("q"), array("q")
        remaining = iter(rows)
        while batch := list(islice(remaining, _BATCH)):
            own_numbers, own_cells = zip(*batch, strict=True)
            numbers.extend(own_numbers)
            widths.extend(map(len, own_cells))
            fresh = list(map(str.strip, chain.from_iterable(own_cells)))
            texts += map(shared.setdefault, fresh, fresh)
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

    @cached_property
    def known_values(self) -> dict[int, set[str]]:
        """A place to keep the distinct values of columns, which take long to find."""
        return {}

    def taking(self, which: Any, note: str = "") -> "Table":
        """The rows that `which` selects, without unnamed empty columns on their right."""
        cells, width = self.cells[which], self.width
        while width > max(1, len(self.header)) and not cells[:, width - 1].any():
            width -= 1
        notes = (*self.notes, note) if note else self.notes
        return self.but(cells=cells[:, :width], rows=self.rows[which], notes=notes)

    def but(self, **changes: Any) -> "Table":
        return dataclasses.replace(self, **changes)

    def doubting(self, doubt: Finding) -> "Table":
        return self.but(doubts=(*self.doubts, doubt))

    def find(self, wanted: object) -> int | None:
        """The column with this heading, or else at this position from 1."""
        text = str(wanted).strip()
        for form in (str, str.casefold, key):
            if form(text) and form(text) in (headings := list(map(form, self.header))):
                return headings.index(form(text))
        return int(text) - 1 if text in map(str, range(1, self.width + 1)) else None

    def column(self, wanted: object) -> int:
        """As `find`, for a column that must be there."""
        if (found := self.find(wanted)) is None:
            names = f"one of {listed(self.header)}, or " if self.header else ""
            said = f"{self.name} has no column {wanted!r}. Give {names}a position from 1 to {self.width}."
            raise MissingColumnError(said, wanted=wanted)
        return found

    def choosing(self, *columns: int) -> str:
        """The value of an option that chooses `columns`: their headings, if those can be typed, or their positions."""
        names = [self.header[i] if self.header else "" for i in columns]
        is_plain = all(0 < len(name) <= 80 and name.isprintable() and "," not in name for name in names)
        if is_plain and [self.find(name) for name in names] == list(columns):
            return ",".join(names)
        return ",".join(str(i + 1) for i in columns)

    def names(self, *columns: int) -> str:
        """The columns, for a message."""
        names = [quoted(self.header[i]) if self.header and self.header[i] else str(i + 1) for i in columns]
        return ", ".join(names if len(names) <= 8 else [*names[:6], "...", names[-1]])

    def ignoring(self, used: Collection[int]) -> list[str]:
        """A note that names the columns that hold something and are not `used`, if there are any."""
        rest = [i for i in range(self.width) if i not in used and self.cells[:, i].any()]
        return [f"ignored column{'s' if len(rest) > 1 else ''} {self.names(*rest)}"] if rest else []

    def error(self, row: int, column: int, fault: str) -> InputError:
        """The error for one cell. `fault` continues a sentence that starts with the cell's text."""
        text = quoted(self.cells[row, column]) if self.cells[row, column] else "an empty cell"
        return InputError(f"{self.name}, row {self.rows[row]}, column {self.names(column)}: {text} {fault}")


def is_row_count(column: Texts | Sequence[str]) -> bool:
    """Whether a column counts its rows, from 0 or 1."""
    return any(all(cell == str(i) for i, cell in enumerate(column, start)) for start in (0, 1))


def factorize(texts: Texts) -> tuple[NDArray[np.int64], list[str]]:
    """The distinct texts in order of appearance, and each cell's index among them."""
    import pandas as pd  # Slow to import, and `import nrmab_envs` should not wait for it.

    codes, distinct = pd.factorize(texts.ravel())
    return codes.reshape(texts.shape), distinct.tolist()
