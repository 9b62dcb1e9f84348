"""What a layout says about a table, and the facts about its columns that all layouts draw on."""

import re
from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from nrmab_envs.errors import UnclearLayoutError
from nrmab_envs.reading.detect.vocabulary import are_automatic, named_ends
from nrmab_envs.reading.tables.ids import canonical, is_placeholder, shape, split
from nrmab_envs.reading.tables.table import Table

SAMPLE = 2000
SCALE = frozenset(map(str, range(11)))
"""Answers and counts, which look like the lowest of small ids."""

_DATE = re.compile(r"(19|20)\d\d([-/])\d\d\2\d\d([ T].*)?|\d\d?[-/.]\d\d?[-/.](19|20)\d\d( .*)?")
_ADDRESS = re.compile(r"\+?[\d ()-]{9,}|\S+@\S+")


class Fit(IntEnum):
    """How well a layout explains a table. To be taken it must be at least likely, and `LEAD` ahead of every other."""

    POSSIBLE = 1  # It can be read that way, but nothing speaks for it.
    PLAUSIBLE = 2  # Not enough to be taken, but enough to stop what is only likely.
    LIKELY = 3  # The names of the columns speak for it, or the cells do.
    CLEAR = 5  # Both do, or one does beyond chance.
    CERTAIN = 7  # It explains all that a clear rival does, and more.


LEAD = 2


class Proposal(NamedTuple):
    """One way to read a table: its layout, how well that fits, why, and the columns that it reads."""

    format: str
    fit: Fit
    reason: str = ""
    columns: tuple[int, ...] = ()


class UndecidedError(UnclearLayoutError):
    """A table has several readings. The message has {} where they belong, and `choices` has the options for each."""

    def __init__(self, message: str, choices: Sequence[Mapping[str, Any]] = ()) -> None:
        super().__init__(message)
        self.choices = choices


def values(table: Table, column: int) -> set[str]:
    """A column's canonical values, without blanks and placeholders."""
    if column not in table.known_values:
        texts = set(table.cells[:, column])
        table.known_values[column] = {canonical(text) for text in texts if not is_placeholder(text)}
    return table.known_values[column]


def is_unique(table: Table, column: int) -> bool:
    """Whether nearly every row has a value of its own."""
    return len(values(table, column)) >= 0.9 * len(table.cells)


def equal_share(table: Table, first: int, second: int) -> float:
    """The share of the rows filled in `second` that have the same in `first`."""
    a, b = table.cells[:10_000, [first, second]].T
    filled = [not is_placeholder(text) for text in b]
    return float((a == b)[filled].mean()) if any(filled) else 0.0


def share(some: Collection[str], among: Collection[str]) -> float:
    """The share of `some` values that are `among` others."""
    return sum(value in among for value in some) / max(len(some), 1)


def are_distinctive(ids: Collection[str]) -> bool:
    """Whether ids are unlike ages, counts and answers on a scale, so that finding them again is no accident."""
    plain = sum(len(value) < 4 and value.isdecimal() for value in ids)
    return len(ids) > 2 and 2 * plain < len(ids)


def first_column(table: Table) -> int:
    """The first column after R's or pandas' row names."""
    return int(bool(table.header) and not table.header[0])


def is_named(table: Table) -> bool:
    """Whether there is a header, and it says more than V1, V2, V3 do."""
    names = table.header[first_column(table) :]
    return bool(names) and not (len(names) > 2 and are_automatic(names))


def headed_ends(table: Table) -> tuple[int, int] | None:
    """The columns that are named as an edge's ends, unless they hold dates, answers or ways to reach somebody."""
    ends = named_ends(table.header) if is_named(table) else None
    if ends is None or len(table.cells) < 5:
        return ends
    first, second = ({text for text in table.cells[:1000, end] if not is_placeholder(text)} for end in ends)
    are_answers = first | second <= {"0", "1"} and table.width > 5
    are_facts = set(map(str.casefold, second)) <= {"yes", "no", "true", "false"} or all(map(_DATE.fullmatch, second))
    are_phones = all(map(_ADDRESS.fullmatch, second)) and not any(re.search(r"[\d@]", name) for name in first)
    return None if first and second and (are_answers or are_facts or are_phones) else ends


def list_marks(table: Table, respondent: int, column: int, *, assume: bool = False) -> str:
    """The characters that separate people within the cells of `column`, or "" if each cell is one person.

    The pieces must be respondents, or be written like them, unless the caller can `assume` that there are lists.
    """
    texts = [text for text in table.cells[:100_000, column] if text and not text.isalnum() and not is_placeholder(text)]
    if not texts:
        return ""
    ids = values(table, respondent)
    written = "".join(islice(ids, 100_000))
    marks = "".join(mark for mark in ";|,\n&" if mark not in written.replace(" and ", "&"))
    shapes = {shape(name) for name in islice(ids, SAMPLE) if re.search(r"\d", name)}
    for tried in filter(None, (marks, *(marks + extra for extra in " /" if extra not in written))):
        lists = [each for text in texts[:SAMPLE] if canonical(text) == text and (each := split(text, tried)) != [text]]
        known = [name in ids or shape(name) in shapes for name in chain(*lists) if not is_placeholder(name)]
        if known and np.mean(known) >= (0.3 if tried == marks else 0.7):
            return tried
    return marks if assume else ""
