"""The flags that say how to read a sheet of people and a log. Each is None if it was not given."""

from dataclasses import dataclass
from typing import Annotated

from nrmab_agents.cli.read_flags import flag

TABLES = "Reading the people and the log"


@dataclass(frozen=True, kw_only=True)
class PeopleFlags:
    """The fields of `RecordOptions` that concern a sheet of people."""

    person_column: Annotated[str | None, flag(TABLES, "NAME", "The column of people's ids.")] = None
    value_column: Annotated[str | None, flag(TABLES, "NAME", "The column of what each person counts for.")] = None
    group_column: Annotated[str | None, flag(TABLES, "NAME", "The column of their groups.")] = None
    people_sheet: Annotated[str | None, flag(TABLES, "NAME", "The sheet of --people in a workbook.")] = None


@dataclass(frozen=True, kw_only=True)
class LogFlags:
    """Its other fields, which concern a programme's records."""

    eligible_column: Annotated[str | None, flag(TABLES, "NAME", "The column of who may be treated.")] = None
    left_column: Annotated[str | None, flag(TABLES, "NAME", "The column of who has left, or when.")] = None
    round_column: Annotated[str | None, flag(TABLES, "NAME", "The log's column of rounds or dates.")] = None
    year_column: Annotated[str | None, flag(TABLES, "NAME", "The column of years, beside weeks or months.")] = None
    active_column: Annotated[str | None, flag(TABLES, "NAME", "The column of states.")] = None
    treated_column: Annotated[str | None, flag(TABLES, "NAME", "The log's column of treatments.")] = None
    active_codes: Annotated[str | None, flag(TABLES, "YES/NO", "The words for states, as in good,fair/poor.")] = None
    treated_codes: Annotated[str | None, flag(TABLES, "YES/NO", "The words for treatments, as in 1/2.")] = None
    log_sheet: Annotated[str | None, flag(TABLES, "NAME", "The sheet of --log in a workbook.")] = None
    states_sheet: Annotated[str | None, flag(TABLES, "NAME", "The sheet of --states in a workbook.")] = None
    day_first: Annotated[bool | None, flag(TABLES, None, "Whether 01/02/2024 is in February.")] = None
    step: Annotated[int | None, flag(TABLES, "N", "How far apart rounds are, in days if dates.")] = None
    week_start: Annotated[str | None, flag(TABLES, "DAY", "The first day of a week, if not Monday.")] = None
    treated_late: Annotated[bool | None, flag(TABLES, None, "Each row's treatment came before its state.")] = None
    blank_untreated: Annotated[bool | None, flag(TABLES, None, "An empty 'treated' cell means no.")] = None
