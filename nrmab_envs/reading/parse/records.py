"""The people, states, treatments and numbers in a log or a sheet of people."""

import re
from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Flags, Floats, Integers
from nrmab_envs.errors import InputError
from nrmab_envs.reading.options import option
from nrmab_envs.reading.parse.columns import group_names
from nrmab_envs.reading.spec import Calendar, RecordSpec, Times
from nrmab_envs.reading.tables import ids
from nrmab_envs.reading.tables.cells import UNKNOWN, is_missing, probabilities
from nrmab_envs.reading.tables.limits import LIMITS
from nrmab_envs.reading.tables.table import Table, factorize


class Match(NamedTuple):
    """A table's people among those who are known already.

    Attributes:
        labels: the known people, followed by the new ones.
        nodes: (r,) each row's index among them.
        names, found: each distinct id as it is written, and its label.
    """

    labels: Sequence[Hashable]
    nodes: Integers
    names: list[str]
    found: list[Hashable]


def match_people(spec: RecordSpec, labels: Sequence[Hashable]) -> Match:
    """Find each row's person among `labels`, and add the others. They are text, unless a DataFrame has integers."""
    table, column = spec.table, spec.columns["person"]
    rows, names = factorize(table.cells[:, column])
    if "" in names:
        raise table.error(
            int(np.argmax(rows == names.index(""))), column, "names nobody. Fill it in or remove the row."
        )
    if spec.within:
        places, groups = factorize(group_names(table, spec.within, np.arange(len(rows))))
        pairs, rows = np.unique(places * len(names) + rows, return_inverse=True)
        names = [f"{groups[pair // len(names)]}:{ids.canonical(names[pair % len(names)])}" for pair in pairs.tolist()]
    nodes, everyone = ids.match(names, labels), list(labels)
    new: dict[str, int] = {}
    are_integers = bool(table.header) and table.header[column] in table.integers
    for i in np.flatnonzero(nodes < 0).tolist():
        nodes[i] = new.setdefault(name := ids.canonical(names[i]), len(everyone))
        if nodes[i] == len(everyone):
            everyone.append(int(name) if are_integers and name.isdecimal() else name)
    return Match(tuple(everyone) if new else labels, nodes[rows], names, [everyone[node] for node in nodes.tolist()])


def lengthened(spec: RecordSpec) -> tuple[RecordSpec, Integers]:
    """A wide log as a long one, and (e,) the row that each of its rows comes from."""
    table, meanings = spec.table, ("active", "treated", "chance")
    cells = np.full((len(table.cells), len(spec.wide), 5), "", object)
    cells[:, :, 0], cells[:, :, 1] = table.cells[:, [spec.columns["person"]]], list(spec.wide)
    for place, columns in enumerate(spec.wide.values()):
        for meaning, column in columns.items():
            cells[:, place, 2 + meanings.index(meaning)] = table.cells[:, column]
    filled = (cells[:, :, 2:] != "").any(axis=2)
    if not filled.any():
        raise InputError(f"{table.name} has a column for each round, but they are all empty. Check the file.")
    unit, rows = re.search("week|month", " ".join(spec.wide), re.IGNORECASE), filled.nonzero()[0]
    header = [table.header[spec.columns["person"]], unit[0] if unit else "round", *meanings]
    long = table.but(cells=cells[filled], rows=table.rows[rows], header=header)
    return RecordSpec(long, {"person": 0, "active": 2, "treated": 3, "chance": 4}, codes=spec.codes, timing=[1]), rows


def round_names(table: Table, column: int, times: Times, calendar: Calendar, count: int) -> tuple[int | date, ...]:
    """The names of `count` rounds from the first, and of the next."""
    last, first = int(times.values.argmax()), int(calendar.places(times.values.min(keepdims=True))[0])
    if count > LIMITS["rounds"]:
        remedy = f"Check both, or say how far apart rounds are, as in {option(step=7)}."
        raise table.error(last, column, f"is more than {LIMITS['rounds']:,} rounds after the first. {remedy}")
    try:
        return tuple(calendar.name(first + calendar.step * i) for i in range(count + 1))
    except (ValueError, OverflowError):
        raise table.error(last, column, "leaves no date for the next round. Check it, and the step.") from None


def first_known(answers: Bits, places: Integers, times: Integers) -> Bits:
    """(r,) `answers` with only the earliest known one at each of their `places`."""
    order = np.lexsort((times, places))
    known, answers = order[answers[order] != UNKNOWN], answers.copy()
    answers[known[1:][np.diff(places[known]) == 0]] = UNKNOWN
    return answers


def laid_out(answers: Bits, places: Integers, shape: tuple[int, int]) -> Bits:
    """(T, n) the highest of the (r,) `answers` at each of their flat `places`."""
    grid = np.full(shape, UNKNOWN, np.int8)
    np.maximum.at(grid.reshape(-1), places, answers)
    return grid


def read_chances(table: Table, column: int, places: Integers, shape: tuple[int, int]) -> NDArray[np.float32] | None:
    """(T, n) the column's numbers, at the flat `places` of its rows. None if it is empty."""
    codes, texts = factorize(table.cells[:, column])
    if not (rows := np.flatnonzero(~np.array([is_missing(text) for text in texts], bool)[codes])).size:
        return None
    chance = np.full(shape, np.nan, np.float32)
    try:
        chance.flat[places[rows]] = probabilities(table.taking(rows), column)
    except InputError as error:
        raise InputError(f"{error} If the column means something else, pass {option(chance_column='')}.") from None
    return chance


def latest_rows(table: Table, nodes: Integers, rows: Integers, times: Integers) -> tuple[Table, Integers]:
    """Each person's latest row, with its blanks filled from their undated rows; and those people.

    `nodes` (r,) are the people of the table's rows. Those of its `rows` (e,) that are about a round have `times` (e,).
    """
    newest, latest = np.full(nodes.max() + 1, times.min()), np.full(nodes.max() + 1, -1)
    np.maximum.at(newest, nodes[rows], times)
    undated = np.flatnonzero(np.bincount(rows, minlength=len(nodes)) == 0)
    for chosen in (undated, rows[times == newest[nodes[rows]]]):
        latest[nodes[chosen]] = chosen
    people = np.flatnonzero(latest >= 0)
    cells = table.cells[latest[people]]
    for row, own in zip(undated, np.searchsorted(people, nodes[undated]), strict=True):
        cells[own] = np.where(cells[own] == "", table.cells[row], cells[own])
    return table.but(cells=cells, rows=table.rows[latest[people]]), people


def read_transitions(table: Table, columns: Mapping[int, int]) -> tuple[Floats, Flags]:
    """(n, 2, 2) chances from the column for each flat place, with its mean in empty cells; and (n,) who has one."""
    chances, filled = np.full((len(table.cells), 4), np.nan), np.zeros(len(table.cells), bool)
    for place, column in columns.items():
        given = np.array([text[:1].isdigit() or not is_missing(text) for text in table.cells[:, column]])
        given |= not given.any()  # An empty column is refused, like any other that holds no probability.
        chances[given, place] = probabilities(table.taking(given), column)
        chances[~given, place] = chances[given, place].mean()
        filled |= ~given
    return chances.reshape(-1, 2, 2), filled
