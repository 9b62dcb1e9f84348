"""How a table is to be read. `detect` makes a spec, `parse` obeys it, and `pins` gives it back as options."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

import numpy as np

from nrmab_envs.checks import Integers
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import counted
from nrmab_envs.reading.options import WEEKDAYS, RecordOptions
from nrmab_envs.reading.tables.ids import is_placeholder
from nrmab_envs.reading.tables.table import Table

_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Grid:
    """A table whose cells are ties, and its margins.

    Attributes:
        table: the rows of the body.
        columns: (c,) the columns of the body.
        across, down: (c,) and (r,) the labels of the body's columns and rows; empty if there are none.
        corner: the text above `down`.
        matches: for each of `across`, the row that has the same name, or -1; empty if too few have one.
        is_transposed: whether a table of memberships has its people across.
    """

    table: Table
    columns: list[int]
    across: list[str]
    down: list[str]
    corner: str = ""
    matches: Sequence[int] = ()
    is_transposed: bool = False


@dataclass(frozen=True)
class NetworkSpec:
    """How a table holds a network. Columns count from 0.

    Attributes:
        format: one of `LAYOUTS`.
        table: the rows that hold records, with notes on what was skipped and doubts about what was assumed.
        header: whether a row above them was taken as a header.
        reason: what speaks for the format, as a clause.
        grid: of a matrix or an incidence table, which have none of the following.
        columns: as in `ReadOptions`.
        marks: for each of `columns` after the first, the characters that separate the names in a cell.
        respondents: the column that lists everyone who was asked, if the table is a survey's.
        is_naming: whether the first end of an edge list named the second.
        filled: the column in which a blank cell continues the row above.
        counted: the number of nodes that a first line promises.
        within: for each of `columns`, those within which its ids are numbered.
        missing: the names that mean nobody.
        no_tie: the values in `ties` that mean no tie.
        ignore_case: whether ids that differ only in case are one person.
        ties: the columns of which one must be positive for a row to count.
        probability: the column of cascade probabilities.
    """

    format: str
    table: Table
    header: bool
    reason: str = ""
    grid: Grid | None = None
    columns: tuple[int, ...] = ()
    marks: tuple[str, ...] = ()
    respondents: int | None = None
    is_naming: bool = False
    filled: int | None = None
    counted: int = 0
    within: tuple[tuple[int, ...], ...] = ()
    missing: tuple[str, ...] = ()
    no_tie: tuple[str, ...] = ()
    ignore_case: bool = False
    ties: tuple[int, ...] = ()
    probability: int | None = None

    def but(self, *doubts: Finding, **changes: Any) -> "NetworkSpec":
        """A copy with `changes`, which rest on the `doubts`."""
        return dataclasses.replace(self, table=self.table.but(doubts=(*self.table.doubts, *doubts)), **changes)

    @property
    def nests(self) -> list[int]:
        """The columns in `within`, each once."""
        return list(dict.fromkeys(column for columns in self.within for column in columns))

    @property
    def used(self) -> list[int]:
        """All the columns that are read."""
        return [*self.columns, *self.nests, *self.ties, *([] if self.probability is None else [self.probability])]

    def pins(self) -> dict[str, Any]:
        """The options that give this reading. None says that something is absent, as a later export may have it."""
        chosen = {
            "columns": () if self.format in ("adjlist", "sif") else self.columns,
            "within": self.nests,
            "tie": self.ties,
            "probability": () if self.probability is None else (self.probability,),
        }
        pins = {"format": self.format, "header": self.header, **self.table.opened}
        pins |= {name: self.table.choosing(*columns) for name, columns in chosen.items() if columns}
        if codes := [code for code in self.missing if not is_placeholder(code)]:
            pins["missing"] = ",".join(codes)
        return pins | ({"ignore_case": True} if self.ignore_case else {})


@dataclass(frozen=True)
class Times:
    """The time that each cell of a column stands for.

    Attributes:
        values: (r,) numbers, or the ordinals of days. A week is its Monday, and a month its first day.
        unit: what the cells name.
        pins: the options that were assumed, such as day_first.
    """

    values: Integers
    unit: Literal["number", "day", "week", "month"]
    pins: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    doubts: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class Calendar:
    """Evenly spaced rounds, so that a gap in a log is never taken for one step.

    Attributes:
        unit: numbers, days, calendar weeks, months, or Stata's weeks, which start again on each 1 January.
        step: the units from one round to the next.
        weekday: on which a calendar week begins, from 0 for Monday.
    """

    unit: Literal["number", "day", "week", "month", "stata"]
    step: int = 1
    weekday: int = 0

    def places(self, times: Integers) -> Integers:
        """(r,) the unit that each of the `Times` falls in, as a number."""
        if self.unit in ("number", "day"):
            return times
        if self.unit == "week":
            return (times - 1 - self.weekday) // 7
        days = (times - _EPOCH).astype("datetime64[D]")
        if self.unit == "month":
            return days.astype("datetime64[M]").astype(np.int64) + 12 * 1970
        years = days.astype("datetime64[Y]")
        return np.asarray(52 * (years.astype(np.int64) + 1970) + np.minimum((days - years).astype(np.int64) // 7, 51))

    def index(self, times: Integers) -> Integers:
        """(r,) each time's round, from 0: the one that holds its calendar week, or else the nearest."""
        places = self.places(times)
        return np.asarray((places - places.min() + (0 if self.unit == "week" else self.step // 2)) // self.step)

    def name(self, place: int) -> int | date:
        """The number or the first day of one of the `places`."""
        if self.unit == "number":
            return place
        if self.unit == "month":
            return date(place // 12, place % 12 + 1, 1)
        if self.unit == "stata":
            return date.fromordinal(date(place // 52, 1, 1).toordinal() + 7 * (place % 52))
        return date.fromordinal(7 * place + 1 + self.weekday if self.unit == "week" else place)

    def pins(self) -> dict[str, Any]:
        """The options that give it. A step counts days, wherever rounds are dates."""
        step = self.step * {"week": 7, "stata": 7, "month": 30}.get(self.unit, 1)
        return {"step": step} | ({"week_start": WEEKDAYS[self.weekday]} if self.unit == "week" else {})

    def __str__(self) -> str:
        if self.unit == "week":
            weeks = "calendar week" if self.step == 1 else f"{self.step} calendar weeks"
            return f"by {weeks} from {WEEKDAYS[self.weekday].title()}"
        if self.unit == "number":
            return f"numbered in steps of {self.step}"
        return f"{counted(self.step, 'week' if self.unit == 'stata' else self.unit)} apart"


@dataclass(frozen=True)
class RecordSpec:
    """How a table holds a log or a sheet of people. Columns count from 0.

    Attributes:
        table: the rows below the header.
        columns: the column with each meaning, such as "person". In a wide log, "treated" is a fixed arm.
        within: the columns within which ids are numbered.
        codes: the programme's own words for "active" and "treated", where a column holds them.
        timing: the columns that may give a long log's rounds.
        wide: for each round of a wide log, as its headings write it, the column with each meaning.
        words: what those headings call each meaning.
    """

    table: Table
    columns: Mapping[str, int]
    within: tuple[int, ...] = ()
    codes: Mapping[str, str] = field(default_factory=dict)
    timing: Sequence[int] = ()
    wide: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    words: Mapping[str, str] = field(default_factory=dict)

    @property
    def used(self) -> set[int]:
        """All the columns that are read."""
        spread = (column for columns in self.wide.values() for column in columns.values())
        return {*self.columns.values(), *self.within, *self.timing, *spread}

    def pins(self) -> dict[str, Any]:
        """The options that give this reading. Named columns imply the separator, which a network may need."""
        pins: dict[str, Any] = {f"{meaning}_column": self.table.choosing(at) for meaning, at in self.columns.items()}
        pins = {name: value for name, value in pins.items() if hasattr(RecordOptions, name)}
        pins |= {f"{meaning}_column": word for meaning, word in self.words.items()}
        pins |= {f"{meaning}_codes": codes for meaning, codes in self.codes.items()}
        pins |= {"within": self.table.choosing(*self.within)} if self.within else {}
        return pins
