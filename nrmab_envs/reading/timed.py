"""Contacts with the time of each, from which a schedule is made."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError
from nrmab_envs.reading.check.options import check_options
from nrmab_envs.reading.detect.header import find_header
from nrmab_envs.reading.detect.times import read_dates
from nrmab_envs.reading.detect.vocabulary import is_a
from nrmab_envs.reading.findings import warn
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.networks import parse_table
from nrmab_envs.reading.opening import open_table
from nrmab_envs.reading.options import ReadOptions
from nrmab_envs.reading.tables import cells
from nrmab_envs.reading.tables.dates import DAY, clock, without_clutter
from nrmab_envs.reading.tables.table import Table, factorize

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_SECONDS = {"min": 60, "hour": 3600}


@dataclass(frozen=True)
class TimedContacts:
    """Each contact of a file, without self-contacts.

    Attributes:
        labels: (n,) the people.
        pairs: (r, 2) indices into `labels`.
        times: (r,) numbers as they are written, or for dates the seconds since midnight of the first day.
        durations: (r,) or None. They are in seconds if the column's name says that it holds minutes or hours.
    """

    labels: tuple[str, ...]
    pairs: NDArray[np.int64]
    times: Floats
    durations: Floats | None


def read_timed_contacts(
    path: Any,
    *,
    time: str | int | None = None,
    duration: str | int | None = None,
    day_first: bool | None = None,
    **options: Any,
) -> TimedContacts:
    """Read a file or DataFrame with a time and two people in each row.

    Args:
        time, duration: their columns, by name or by position from 1. Without a header, the time is in the first
            column that holds no people, and no duration is read unless it is asked for.
        day_first: whether 01/02/2024 is in February. Needed only if no date in the file shows it.
        **options: the attributes of `ReadOptions`.
    """
    chosen = dataclasses.replace(ReadOptions.of(options, "option of a timed contact file"), format="edges")
    if chosen.directed:
        raise InputError("Timed contacts pass both ways. Leave directed out, or use read_network, which ignores times.")
    whole = open_table(path, chosen)
    table = find_header(whole, chosen)
    if table.width < 3:
        raise InputError(f"{table.name} needs three columns: a time and two people. It has {listed(table.cells[0])}.")
    if not table.header and not chosen.columns and time is not None:
        others = [i + 1 for i in range(table.width) if str(i + 1) not in (str(time), str(duration))]
        chosen = dataclasses.replace(chosen, columns=others[:2])
    # A time or a duration of 0 does not say that there is no tie, and one below 1 is no probability.
    parsed = parse_table(whole, dataclasses.replace(chosen, tie=chosen.tie or "", probability=""))
    contacts, spec = parsed.contacts, parsed.spec
    assert spec is not None and contacts.rows is not None
    table, ends = spec.table, spec.columns
    when, lasting = _time_columns(table, ends, time), _columns(table, "duration", duration, ends)
    warn([*contacts.doubts, *check_options(chosen.given(), parsed.pins, "timed contacts")], table.name)

    kept = contacts.pairs[:, 0] != contacts.pairs[:, 1]
    if not kept.any():
        raise InputError(f"{table.name} has no row with two different people. Check which columns hold them.")
    table = table.but(cells=table.cells[contacts.rows[kept]], rows=table.rows[contacts.rows[kept]])
    durations = None
    if lasting:
        name = table.header[lasting[0]].casefold() if table.header else ""
        unit = next((seconds for word, seconds in _SECONDS.items() if word in name), 1)
        durations = unit * cells.numbers(table, lasting[0], 1e100, "a duration. Write a number that is not negative")
    return TimedContacts(tuple(contacts.labels), contacts.pairs[kept], _times(table, when, day_first), durations)


def _columns(table: Table, kind: str, wanted: str | int | None, ends: tuple[int, ...]) -> list[int]:
    if wanted is not None:
        return [table.column(wanted)]
    return [i for i, name in enumerate(table.header) if i not in ends and is_a(kind, name)]


def _time_columns(table: Table, ends: tuple[int, ...], wanted: str | int | None) -> list[int]:
    """One column, or a date's and a time of day's."""
    found = _columns(table, "time", wanted, ends) if table.header or wanted else [min({0, 1, 2} - set(ends))]
    is_split = len(found) == 2 and any(_TIME_OF_DAY.match(table.cells[0, column]) for column in found)
    if len(found) != 1 and not is_split:
        fault = "several columns that could be the time" if found else "no column named as the time"
        raise InputError(f"{table.name} has {fault}. Choose one of {listed(table.header, 12)} with time='NAME'.")
    return sorted(found, key=lambda column: bool(_TIME_OF_DAY.match(table.cells[0, column])))


def _times(table: Table, columns: list[int], day_first: bool | None) -> Floats:
    column = columns[0]
    if cells.is_number(table.cells[0, column]) and not re.fullmatch(
        r"(19|20)\d\d[01]\d[0-3]\d", table.cells[0, column]
    ):
        return cells.numbers(table, column, 1e100, "a time, as the first is. Write a number that is not negative")
    codes, stamps = factorize(table.cells[:, column])
    days, texts = factorize(np.array(list(map(without_clutter, stamps)), object))

    def error(text: int, fault: str) -> InputError:
        fault = fault if "month first" in fault else "is not a time. Write numbers, or dates like 2024-01-31 09:30."
        return table.error(int(np.argmax(days[codes] == text)), column, fault)

    found = read_dates(texts, day_first, error)
    warn(found.doubts, table.name)
    moments, clocks = factorize(table.cells[:, columns[-1]])
    return (found.values - found.values.min())[days[codes]] * DAY + np.array([clock(text)[0] for text in clocks])[
        moments
    ]
