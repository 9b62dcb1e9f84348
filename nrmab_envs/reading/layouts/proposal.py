"""What a layout says about a table, and the facts about its columns that all layouts draw on."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.ids import canonical, is_placeholder
from nrmab_envs.reading.layouts.vocabulary import are_automatic, named_ends
from nrmab_envs.reading.options import option
from nrmab_envs.reading.table import Table


class Fit(IntEnum):
    """How well a layout explains a table. To be taken it must be at least likely, and `LEAD` ahead of every other."""

    POSSIBLE = 1  # It can be read that way, but nothing speaks for it.
    PLAUSIBLE = 2  # Not enough to be taken, but enough to stop what is only likely.
    LIKELY = 3  # The names of the columns speak for it, or the cells do.
    CLEAR = 5  # Both do, or one does beyond chance.
    CERTAIN = 7  # It explains all that a clear rival does, and more.


LEAD = 2

_DATE = re.compile(r"(19|20)\d\d([-/])\d\d\2\d\d([ T].*)?|\d\d?[-/.]\d\d?[-/.](19|20)\d\d( .*)?")
_ADDRESS = re.compile(r"\+?[\d ()-]{9,}|\S+@\S+")


@dataclass(frozen=True)
class Proposal:
    """One way to read a table.

    Attributes:
        format: the layout's name.
        reason: what speaks for it, as a clause.
        columns: the columns that it reads, from 0, if the layout takes any.
        doubt: a warning to give if it is taken unasked.
    """

    format: str
    fit: Fit
    reason: str
    columns: tuple[int, ...] = ()
    doubt: str = ""

    def options(self, table: Table) -> Mapping[str, Any]:
        """The options that select it."""
        names = [table.header[i] if table.header else "" for i in self.columns]
        folded = [name.casefold() for name in table.header]
        usable = all(name.isprintable() and "," not in name and folded.count(name.casefold()) == 1 for name in names)
        if not (usable and all(0 < len(name) <= 40 and not name.isdecimal() for name in names)):
            names = [str(i + 1) for i in self.columns]
        return {"format": self.format} | ({"columns": ",".join(names)} if names else {})

    def advice(self, table: Table) -> str:
        """Those options, as they are typed."""
        return option(**self.options(table))


@dataclass(frozen=True)
class Columns:
    """A table below its header, with each column's distinct values worked out once."""

    table: Table
    _values: dict[int, set[str]] = field(default_factory=dict)

    @property
    def start(self) -> int:
        """The first column after R's or pandas' row names."""
        return int(bool(self.table.header) and not self.table.header[0])

    @property
    def are_named(self) -> bool:
        """Whether there is a header, and it says more than V1, V2, V3 do."""
        names = self.table.header[self.start :]
        return bool(names) and not (len(names) > 2 and are_automatic(names))

    @property
    def ends(self) -> tuple[int, int] | None:
        """The columns that are named as an edge's ends, unless they hold dates, answers or ways to reach somebody."""
        ends = named_ends(self.table.header) if self.are_named else None
        if ends is None or len(self.table.cells) < 5:
            return ends
        first, second = ({text for text in self.table.cells[:1000, end] if not is_placeholder(text)} for end in ends)
        if not first or not second:
            return ends
        are_answers = first | second <= {"0", "1"} and self.table.width > 5
        are_facts = set(map(str.casefold, second)) <= {"yes", "no", "true", "false"} or all(
            map(_DATE.fullmatch, second)
        )
        are_phones = all(map(_ADDRESS.fullmatch, second)) and not any(re.search(r"[\d@]", name) for name in first)
        return None if are_answers or are_facts or are_phones else ends

    def values(self, column: int) -> set[str]:
        """The column's canonical values, without blanks and placeholders."""
        if column not in self._values:
            texts = set(self.table.cells[:, column])
            self._values[column] = {canonical(text) for text in texts if not is_placeholder(text)}
        return self._values[column]

    def is_unique(self, column: int) -> bool:
        """Whether nearly every row has a value of its own."""
        return len(self.values(column)) >= 0.9 * len(self.table.cells)

    def equal_share(self, first: int, second: int) -> float:
        """The share of the rows filled in `second` that have the same in `first`."""
        a, b = self.table.cells[:10_000, [first, second]].T
        filled = [not is_placeholder(text) for text in b]
        return float((a == b)[filled].mean()) if any(filled) else 0.0

    def names(self, columns: Iterable[int]) -> str:
        """The columns, for a message."""
        return column_names(self.table, columns)


def share(values: Collection[str], among: Collection[str]) -> float:
    """The share of `values` that are `among` others."""
    return sum(value in among for value in values) / max(len(values), 1)


def are_distinctive(values: Collection[str]) -> bool:
    """Whether ids are unlike ages, counts and answers on a scale, so that finding them again is no accident."""
    plain = sum(len(value) < 4 and value.isdecimal() for value in values)
    return len(values) > 2 and 2 * plain < len(values)


def column_names(table: Table, columns: Iterable[int]) -> str:
    names = [table.column_name(column) for column in columns]
    return ", ".join(names if len(names) <= 6 else [*names[:4], "...", names[-1]])


def find_column(table: Table, wanted: str) -> int:
    """The column with this name, or at this position from 1."""
    for column, name in enumerate(table.header):
        if name.casefold() == wanted.strip().casefold():
            return column
    if wanted.strip() in map(str, range(1, table.width + 1)):
        return int(wanted) - 1
    names = f"one of {listed(table.header)}, or " if table.header else ""
    raise InputError(f"{table.name} has no column {wanted!r}. Give {names}a position from 1 to {table.width}.")
