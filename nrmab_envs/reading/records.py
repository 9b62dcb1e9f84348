"""Logs and sheets of people: their options, and finding their columns by name."""

import dataclasses
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from nrmab_envs import checks
from nrmab_envs.errors import InputError, MissingColumnError, unknown
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.opening import open_table
from nrmab_envs.reading.options import ReadOptions, Several, option
from nrmab_envs.reading.table import HEADER_SEARCH, Table, key

if TYPE_CHECKING:
    import pandas as pd

Records: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_NOUNS = ("", "person", "node", "patient", "participant", "subject", "member", "client", "beneficiary", "respondent")
IDS = {noun + end for noun in _NOUNS for end in ("id", "code")} | {"recordid", "studyid", "pid"}
PERSON = IDS | {noun + end for noun in _NOUNS for end in ("", "name", "label")} - {""}
ACTIVE = {"active", "isactive", "state", "status", "currentstate", "activenow", "engaged"}


@dataclass(frozen=True, kw_only=True)
class RecordOptions:
    """What a log or a sheet of people does not say about itself. None means: tell from the file, or refuse.

    Attributes:
        person_column, round_column, year_column, active_column, treated_column, value_column, group_column,
            eligible_column, left_column: the heading of the column with that meaning.
        chance_column: likewise, for each row's chance of being treated. "" says that the log has none.
        active_codes, treated_codes: the words for yes and for no, as in "good/poor". Commas separate several, and a
            third part lists the words for unknown: "1,2/3/9".
        log_sheet, people_sheet, states_sheet: the sheet that holds each table in a workbook.
        day_first: whether 01/02/2024 is in February.
        step: how far apart rounds are, in days if they are dates.
        week_start: the weekday on which a calendar week begins. By default Monday.
        treated_late: whether each row's treatment came before that row's state, rather than after it.
        blank_untreated: whether an empty cell of `treated` means untreated, rather than unknown.
        carry: further columns that the caller will use, separated by commas. They are not reported as ignored.
        encoding, separator, sheet, within: as in `ReadOptions`. The separator and the sheet may be meant for the
            network, so a table gets them only if it cannot be read without.
    """

    person_column: str | None = None
    round_column: str | None = None
    year_column: str | None = None
    active_column: str | None = None
    treated_column: str | None = None
    chance_column: str | None = None
    value_column: str | None = None
    group_column: str | None = None
    eligible_column: str | None = None
    left_column: str | None = None
    active_codes: str | None = None
    treated_codes: str | None = None
    log_sheet: str | None = None
    people_sheet: str | None = None
    states_sheet: str | None = None
    day_first: bool | None = None
    step: int | None = None
    week_start: str | None = None
    treated_late: bool | None = None
    blank_untreated: bool | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    within: Several = None
    carry: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "RecordOptions":
        """The options among a caller's keyword arguments, which must hold nothing else."""
        names = [field.name for field in dataclasses.fields(cls)]
        if strays := [name for name in options if name not in names]:
            raise unknown("option", strays[0], names)
        return cls(**options)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.name not in ("step", "within") and not isinstance(value := getattr(self, field.name), field.type):  # type: ignore[arg-type]
                kind = "a string" if field.type == str | None else "True or False"
                raise InputError(f"{field.name} must be {kind}, not {value!r}.")
        if self.step is not None:
            object.__setattr__(self, "step", checks.whole_number("step", self.step, 1, 10**15))
        if self.week_start is not None:
            object.__setattr__(self, "week_start", checks.one_of("week_start", self.week_start.lower(), WEEKDAYS))

    def heading(self, meaning: str) -> str | None:
        """The heading that was given for the column with this meaning."""
        return getattr(self, f"{meaning}_column", None)


def open_records(
    records: Records,
    kind: str,
    sheets: Collection[str],
    synonyms: Mapping[str, Collection[str]],
    options: RecordOptions,
) -> Table:
    """The rows below the header of a `kind` of table: "log", "people" or "states". `sheets` are its usual names."""
    own_sheet = getattr(options, f"{kind}_sheet")
    plain = ReadOptions(encoding=options.encoding, sheet=own_sheet)
    shared = dataclasses.replace(plain, separator=options.separator, sheet=own_sheet or options.sheet)
    errors = []
    for attempt in dict.fromkeys((plain, shared)):
        try:
            table = open_table(records, attempt, sheets)
            if kind != "log" and hasattr(records, "columns"):  # Messages must tell several DataFrames apart.
                table = dataclasses.replace(table, name=f"{table.name} of {kind}")
            return _under_header(table, synonyms, options)
        except InputError as error:
            errors.append(type(error)(str(error).replace(option("sheet", "NAME"), option(f"{kind}_sheet", "NAME"))))
    raise errors[-1] if "--separator" in str(errors[0]) else errors[0]


def table_doubts(table: Table) -> list[str]:
    """What may have been misread in splitting a table, with its name."""
    return [f"{table.name}: {doubt}" for doubt in table.doubts]


def candidates(table: Table, meaning: str, synonyms: Collection[str], options: RecordOptions) -> list[int]:
    """The columns that may have a meaning: the one that the options name, or else one headed so, or else by a synonym.

    One set of options serves several tables, so a table that lacks the named column may still have the plain heading.
    """
    keys, named = [key(name) for name in table.header], options.heading(meaning)
    exact = [i for i, name in enumerate(table.header) if name == named]
    wanted: list[Collection[str]] = [{key(named)}] if named else []
    wanted += [{meaning}, synonyms] if not named or meaning == "person" else [{meaning}]
    return next(filter(None, [exact, *([i for i, name in enumerate(keys) if name in names] for names in wanted)]), [])


def find_column(table: Table, meaning: str, synonyms: Collection[str], options: RecordOptions) -> int | None:
    """The one column with a meaning, if there is any."""
    found = candidates(table, meaning, synonyms, options)
    if len(found) > 1:
        raise several_columns(table, meaning, found)
    return found[0] if found else None


def several_columns(table: Table, meaning: str, columns: Sequence[int]) -> InputError:
    """The error for a meaning that fits more than one column."""
    names = [table.header[column] for column in columns]
    remedy = f"Head the right one, and no other, {meaning!r}"
    if hasattr(RecordOptions, f"{meaning}_column") and len(set(names)) == len(names):
        remedy = f"Name the right one, as in {option(f'{meaning}_column', 'NAME')}"
    return InputError(f"{table.name} has several columns that could be {meaning!r}: {listed(names)}. {remedy}.")


def no_column(name: str, header: Sequence[str], meanings: Sequence[str], options: RecordOptions) -> InputError:
    """The error for a table that lacks the columns with these meanings."""
    flags = ", ".join(option(f"{meaning}_column", "NAME") for meaning in meanings)
    return MissingColumnError(
        f"{name} has no column headed {listed([options.heading(meaning) or meaning for meaning in meanings])}: "
        f"its headings are {listed(header, 12)}. Say which is meant with {flags}."
    )


def _under_header(table: Table, synonyms: Mapping[str, Collection[str]], options: RecordOptions) -> Table:
    def meanings(row: Sequence[str]) -> list[str]:
        keys = set(map(key, row)) - {""}
        return [m for m, names in synonyms.items() if not keys.isdisjoint({*names, key(options.heading(m) or "")})]

    if len(meanings((commented := table.with_comment_as_header()).cells[0])) > 1:
        table = commented
    named = [meanings(row) for row in table.cells[:HEADER_SEARCH]]
    at = named.index(max(named, key=lambda found: ("person" in found, len(found))))
    if "person" not in named[at]:
        raise no_column(table.name, table.cells[at], ["person"], options)
    return table.under_header(at)
