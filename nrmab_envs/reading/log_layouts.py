"""The two layouts of a log: long, with a row for each person and round, and wide, with columns for each round."""

import dataclasses
import re
from collections.abc import Collection, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from nrmab_envs.checks import Integers
from nrmab_envs.errors import InputError
from nrmab_envs.reading.dates import is_round
from nrmab_envs.reading.formatting import quoted
from nrmab_envs.reading.records import (
    ACTIVE,
    PERSON,
    RecordOptions,
    candidates,
    find_column,
    no_column,
    several_columns,
)
from nrmab_envs.reading.rounds import Rounds, read_rounds
from nrmab_envs.reading.table import Table, key

_ROUND = {"round", "date", "day", "week", "month", "quarter", "period", "wave", "step", "time", "timestamp", "t"}
_ROUND |= {"visit", "visitdate", "visitweek", "isoweek", "epiweek", "weeknumber", "weekno", "yearweek", "yearmonth"}
COLUMNS = {
    "round": _ROUND,
    "person": PERSON,
    "active": ACTIVE,
    "treated": {"treated", "istreated", "treat", "treatment", "action", "intervention"},
}
_CHANCE = {"chance", "chanceoftreatment", "treatmentchance"}
_YEAR = {"year", "yr", "isoyear", "epiyear"}
_R_PREFIX = re.compile(r"^X(?=\d)")  # R puts it before a heading that starts with a digit.


class Entries(NamedTuple):
    """A log in the long layout.

    Attributes:
        table: a row for each person and round.
        rows: (r,) the index of each of those in the table that was given.
        rounds: their rounds.
        active, treated, chance: the columns of `table` that hold those. The last may be None.
        used: the columns of the given table that were read.
    """

    table: Table
    rows: Integers
    rounds: Rounds
    active: int
    treated: int
    chance: int | None
    used: set[int]


def find_entries(table: Table, person: int, people: Integers, options: RecordOptions) -> Entries:
    """Find the rounds, states and treatments in a table whose rows are of `people` (r,), named in column `person`."""
    timing = candidates(table, "round", _ROUND, options)
    if not timing and (wide := _lengthened(table, person, options)):
        long, used = wide
        rows = np.searchsorted(table.rows, long.rows)
        return Entries(long, rows, read_rounds(long, 1, None, people[rows], options), 2, 3, 4, used)

    found = {meaning: find_column(table, meaning, COLUMNS[meaning], options) for meaning in ("active", "treated")}
    year = find_column(table, "year", _YEAR, options)
    chance = None if options.chance_column == "" else find_column(table, "chance", _CHANCE, options)
    absent = ["round"] * (not timing) + [meaning for meaning in found if found[meaning] is None]
    optional = {"year": year, "chance": chance}
    if absent := absent + [name for name, column in optional.items() if column is None and options.heading(name)]:
        raise no_column(table.name, table.header, absent, options)
    active, treated = (column for column in found.values() if column is not None)
    used = {person, active, treated, *timing, *(column for column in optional.values() if column is not None)}
    rounds = _agreed_rounds(table, timing, year, people, options)
    return Entries(table, np.arange(len(people)), rounds, active, treated, chance, used)


def _agreed_rounds(
    table: Table, columns: list[int], year: int | None, people: Integers, options: RecordOptions
) -> Rounds:
    """The rounds in several columns, such as a week and a date, if they say the same. Dates are the better names."""
    try:
        readings = [read_rounds(table, column, year, people, options) for column in columns]
    except InputError:
        if len(columns) == 1:
            raise
        readings = []
    if not readings or not all(np.array_equal(each.index, readings[0].index) for each in readings):
        raise several_columns(table, "round", columns)
    return max(readings, key=lambda each: isinstance(each.names[0], date))


def _lengthened(table: Table, person: int, options: RecordOptions) -> tuple[Table, set[int]] | None:
    """A wide table as a long one, headed person, round, active, treated and chance, and the columns that it took.

    A heading is a round, such as "week3" or a date, with or without a word for the state or the treatment beside it.
    Without one, the column holds states. The result is None if the headings give states for fewer than two rounds.
    """
    words = {
        meaning: {key(named)} if (named := options.heading(meaning)) is not None else synonyms
        for meaning, synonyms in (("active", COLUMNS["active"]), ("treated", COLUMNS["treated"]), ("chance", _CHANCE))
    }
    rounds: dict[str, dict[str, int]] = {}
    for column, heading in enumerate(table.header):
        if found := _split(heading, words):
            meaning, name = found
            if (other := rounds.setdefault(name, {}).setdefault(meaning, column)) != column:
                raise InputError(
                    f"{table.name} has two columns for one round: {quoted(table.header[other])} and {quoted(heading)}. "
                    "Head them as in active_1 and treated_1, or write a row for each person and round."
                )
    if sum("active" in columns for columns in rounds.values()) < 2:
        return None

    cells = np.full((len(table.cells), len(rounds), 5), "", object)
    cells[:, :, 0], cells[:, :, 1] = table.cells[:, [person]], list(rounds)
    for place, columns in enumerate(rounds.values()):
        for meaning, column in columns.items():
            cells[:, place, 2 + list(words).index(meaning)] = table.cells[:, column]
    filled = (cells[:, :, 2:] != "").any(axis=2)
    if not filled.any():
        raise InputError(f"{table.name} has a column for each round, but they are all empty. Check the file.")
    unit = re.search("week|month", " ".join(rounds), re.IGNORECASE)
    header = [table.header[person], unit[0] if unit else "round", *words]
    long = dataclasses.replace(table, cells=cells[filled], rows=table.rows[filled.nonzero()[0]], header=header)
    return long, {person, *(column for columns in rounds.values() for column in columns.values())}


def _split(heading: str, words: Mapping[str, Collection[str]]) -> tuple[str, str] | None:
    """What a column holds, and for which round."""
    for cut in range(1, len(heading)):
        for word, rest in ((heading[:cut], heading[cut:]), (heading[cut:], heading[:cut])):
            for meaning, names in words.items():
                if key(word) and key(word) in names and is_round(name := _R_PREFIX.sub("", rest.strip(" _.-:()"))):
                    return meaning, name
    return ("active", name) if is_round(name := _R_PREFIX.sub("", heading)) else None
