"""The options that settle an ambiguous file, and how messages spell them."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from nrmab_envs import checks
from nrmab_envs.errors import InputError, unknown

LAYOUTS = ("edges", "matrix", "nominations", "adjlist", "memberships", "groups", "incidence", "sif")
FORMATS = (*LAYOUTS, "mtx", "pajek", "dl", "vna", "graphml", "gexf", "gml", "json")
SEPARATOR_NAMES = {"tab": "\t", "space": " ", "\\t": "\t"}
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

Several = str | int | Sequence[str | int] | None


@dataclass(frozen=True)
class _Options:
    @classmethod
    def of(cls, options: Mapping[str, Any], kind: str = "option") -> Self:
        """From a caller's keyword arguments, whose misspellings get a hint."""
        names = [field.name for field in fields(cls)]
        if strays := [name for name in options if name not in names]:
            raise unknown(kind, strays[0], names)
        return cls(**options)

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is None:
                continue
            if field.type == bool | None:
                object.__setattr__(self, field.name, checks.switch(field.name, value))
            elif field.type in (str | None, str | int | None) and not isinstance(value, field.type):  # type: ignore[arg-type]
                raise InputError(f"{field.name} must be a string, not {value!r}.")
            elif field.type == Several and (isinstance(value, bool) or not isinstance(value, int | Sequence)):
                raise InputError(f"{field.name} must be a string, a number or a list of those, not {value!r}.")

    def given(self) -> dict[str, Any]:
        """The options that are not None."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class ReadOptions(_Options):
    """What a file does not say about itself. None means: tell from the file, or refuse if it is ambiguous.

    Columns are given by name or by position from 1, and several of them as "from,to" or (2, 3).

    Attributes:
        format: one of `FORMATS`.
        columns: an edge's two ends; a respondent and then the contacts; a person and then the groups; or, for the
            format "groups", a group and then the members.
        header: whether the first row is a header (or a count of nodes and edges) rather than data.
        separator: the character between cells, or "tab" or "space".
        encoding: the encoding of text that is not UTF-8 and has no byte-order mark, such as "cp1252".
        sheet: the name of the sheet to read in a workbook.
        probability: the column or edge attribute that holds cascade probabilities. "weight" stands for the numbers in
            a matrix, a Pajek file or a UCINET DL file. "" says that there are none.
        tie: the columns of which one must be positive, or say yes, for a row to be an edge. "" takes every row.
        within: the columns, such as a village, within which ids are numbered. Like-named ones, as in "hh1,hh2", go
            with one end each. "" says that there are none.
        missing: the codes that mean nobody, or no edge, such as "0,-9". With "", even NA is a name.
        ignore_case: whether ids that differ only in case are one person.
        directed: whether each tie passes only one way: from the first end to the second, from row to column, from the
            namer to the named. None drops direction as False does, but warns if the file shows one.
        reverse: whether to turn every arc round. It needs `directed`.
    """

    format: str | None = None
    columns: str | Sequence[str | int] | None = None
    header: bool | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    probability: str | int | None = None
    tie: Several = None
    within: Several = None
    missing: Several = None
    ignore_case: bool | None = None
    directed: bool | None = None
    reverse: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.format is not None:
            checks.one_of("format", self.format, FORMATS)
        if self.reverse and not self.directed:
            raise InputError(
                f"{option(reverse=True)} turns arcs round, but direction is not kept. Pass {option(directed=True)} "
                "too, or leave reverse out."
            )
        if self.columns is not None and len(as_list(self.columns)) < 2:
            raise InputError(
                f"columns must name two columns or more, as in {option(columns='2,3')}, not {self.columns!r}."
            )
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"separator must be one character, 'tab' or 'space', not {self.separator!r}.")

    @property
    def delimiter(self) -> str | None:
        """`separator` as a character."""
        return SEPARATOR_NAMES.get(self.separator or "", self.separator)


@dataclass(frozen=True, kw_only=True)
class RecordOptions(_Options):
    """What a log or a sheet of people does not say about itself. None means: tell from the file, or refuse.

    Attributes:
        person_column, round_column, year_column, active_column, treated_column, value_column, group_column,
            eligible_column, left_column: the column with that meaning, by heading or by position from 1.
        chance_column: likewise, for each row's chance of being treated. "" says that the log has none.
        active_codes, treated_codes: the words for yes and for no, as in "good/poor". Commas separate several, and a
            third part lists the words for unknown: "1,2/3/9".
        log_sheet, people_sheet, states_sheet: the sheet that holds each table in a workbook.
        day_first: whether 01/02/2024 is in February.
        step: how far apart rounds are, in days if they are dates.
        week_start: the weekday on which a calendar week begins. By default Monday.
        utc_offset: the hours by which local time is ahead of the time stamps, if those are in UTC.
        treated_late: whether each row's treatment came before that row's state, rather than after it.
        blank_untreated: whether an empty cell of `treated` means untreated, rather than unknown.
        carry: further columns that the caller will use, separated by commas. They are not reported as ignored.
        encoding, header, separator, sheet, within: as in `ReadOptions`.
    """

    person_column: str | int | None = None
    round_column: str | int | None = None
    year_column: str | int | None = None
    active_column: str | int | None = None
    treated_column: str | int | None = None
    chance_column: str | int | None = None
    value_column: str | int | None = None
    group_column: str | int | None = None
    eligible_column: str | int | None = None
    left_column: str | int | None = None
    active_codes: str | None = None
    treated_codes: str | None = None
    log_sheet: str | None = None
    people_sheet: str | None = None
    states_sheet: str | None = None
    day_first: bool | None = None
    step: int | None = None
    week_start: str | None = None
    utc_offset: float | None = None
    treated_late: bool | None = None
    blank_untreated: bool | None = None
    encoding: str | None = None
    header: bool | None = None
    separator: str | None = None
    sheet: str | None = None
    within: Several = None
    carry: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step is not None:
            object.__setattr__(self, "step", checks.whole_number("step", self.step, 1, 10**15))
        if self.week_start is not None:
            object.__setattr__(self, "week_start", checks.one_of("week_start", self.week_start.lower(), WEEKDAYS))
        if self.utc_offset is not None and not (isinstance(self.utc_offset, int | float) and abs(self.utc_offset) < 24):
            raise InputError(f"utc_offset must be a number of hours, such as 3 or -5, not {self.utc_offset!r}.")

    def heading(self, meaning: str) -> str | None:
        """What was given for the column with this meaning."""
        return None if (named := getattr(self, f"{meaning}_column", None)) is None else str(named)


def as_list(value: Several) -> list[str]:
    """The items of an option that may have several."""
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, Sequence) else [value]
    return [text for item in items if item is not None and (text := str(item).strip())]


def option(**given: object) -> str:
    """Options as they are typed in Python and on the command line."""
    return f"{', '.join(f'{name}={value!r}' for name, value in given.items())} ({as_typed(given)})"


def as_typed(options: Mapping[str, object]) -> str:
    """Options as they are typed in a shell."""
    words = []
    for name, value in options.items():
        flag, text = name.replace("_", "-"), str(value)
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words.append(f"--{flag} {shlex.quote(text if text.isprintable() else ascii(text)[1:-1])}")
    return " ".join(words)
