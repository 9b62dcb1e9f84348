"""The log of past rounds: who was active, and who was then treated."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Flags, Integers
from nrmab_envs.errors import InputError
from nrmab_envs.reading.answers import UNKNOWN, is_missing, read_answers
from nrmab_envs.reading.cells import probabilities
from nrmab_envs.reading.details import Details, detail_columns
from nrmab_envs.reading.doubts import warn
from nrmab_envs.reading.formatting import counted, listed
from nrmab_envs.reading.limits import check_limit
from nrmab_envs.reading.log_layouts import COLUMNS, find_entries
from nrmab_envs.reading.matching import Match, match_people, person_column
from nrmab_envs.reading.options import option
from nrmab_envs.reading.records import RecordOptions, Records, open_records, table_doubts
from nrmab_envs.reading.rounds import Rounds
from nrmab_envs.reading.table import Table, factorize

_LONG_GAP, _FEW_ROWS = 3, 0.2  # As multiples of the usual.


@dataclass(frozen=True, eq=False)
class Log:
    """Consecutive rounds, including those that the file skips. -1 means unknown.

    Attributes:
        rounds: (T,) numbers or dates.
        active: (T, n) the state seen at the start of each round.
        treated: (T, n) whether each node was then treated.
        summary: one line that says what was read and ignored.
        labels: (n,) the people.
        recorded: (T, n) whether the file has a row.
        warnings: what was doubtful in the file.
        next_round: the number or date of the round after the last.
        details: each person's latest row.
        chance: (T, n) each node's chance of being treated, or NaN. None if the file gives none.
    """

    rounds: Sequence[int] | Sequence[date]
    active: Bits
    treated: Bits
    summary: str = ""
    labels: Sequence[Hashable] = ()
    recorded: NDArray[np.bool_] = None  # type: ignore[assignment]
    warnings: tuple[str, ...] = ()
    next_round: int | date | None = None
    details: Details | None = None
    chance: NDArray[np.float32] | None = None

    def __post_init__(self) -> None:
        if self.recorded is None:
            object.__setattr__(self, "recorded", (self.active != UNKNOWN) | (self.treated != UNKNOWN))


def read_log(
    path: Records, labels: Sequence[Hashable] | None = None, *, newcomers: bool = False, **options: Any
) -> Log:
    """Read a table with the columns round, person, active and treated, in which rows and cells may be missing.

    A further column, chance, may give the chance with which the person was to be treated.

    Args:
        path: the file, or a DataFrame. It may also be wide, with a row for each person and columns for each round.
        labels: the people who are known already, such as the network's nodes. By default they are the log's own.
        newcomers: whether to add other people after `labels`, rather than refuse them.
        **options: the fields of `RecordOptions`.
    """
    chosen, known = RecordOptions.of(options), () if labels is None else labels
    source = open_records(path, "log", ("log", "rounds", "visits"), COLUMNS, chosen)
    person = person_column(source, known, chosen)
    match = match_people(source, person, known, chosen, path)
    if labels is not None:
        _check_strangers(source, person, match, len(labels), newcomers)
    table, rows, rounds, active_at, treated_at, chance_at, used = find_entries(source, person, match.nodes, chosen)
    nodes = match.nodes[rows]
    shape = len(rounds.names) - 1, len(match.labels)
    check_limit(table.name, shape[0] * shape[1], "cells")

    places, doubts = rounds.index * shape[1] + nodes, [*table_doubts(source), *match.warnings, *rounds.warnings]
    states = read_answers(table, active_at, "active", chosen.active_codes)
    actions = read_answers(table, treated_at, "treated", chosen.treated_codes)
    if chosen.blank_untreated:
        actions[table.cells[:, treated_at] == ""] = 0
    if table is not source and (actions == UNKNOWN).all():
        doubts.append(
            f"{table.name} has states for each round, but no treatments. Add columns such as treated_1, or name "
            f"their first word, as in {option('treated_column', 'NAME')}."
        )
    recorded, (active, treated) = np.zeros(shape, bool), np.full((2, *shape), UNKNOWN, np.int8)
    recorded.flat[places] = True
    doubts += _stray_rounds(table, rounds, (states != UNKNOWN) | (actions == 1))
    if recorded.sum() < len(places):
        states = _first_visits(table, (active_at, treated_at), states, actions, places, rounds.times, doubts)
    np.maximum.at(active.reshape(-1), places, states)
    np.maximum.at(treated.reshape(-1), places, actions)
    chance = None if chance_at is None else _chances(table, chance_at, places, shape)
    if chosen.treated_late:
        treated = np.vstack([treated[1:], np.full_like(treated[:1], UNKNOWN)])
        chance = None if chance is None else np.vstack([chance[1:], np.full_like(chance[:1], np.nan)])

    facts = [
        f"{counted(len(source.cells), 'row')} over {counted(shape[0], 'round')}, {rounds.spacing}",
        f"{(active == UNKNOWN).sum():,} of {active.size:,} states unknown",
        *(
            []
            if chance is None
            else [f"chances of treatment in {counted(np.isfinite(chance).any(axis=1).sum(), 'round')}"]
        ),
        *["took each treatment to have come before its row's state"] * bool(chosen.treated_late),
        *table.notes,
        *source.ignoring(used | detail_columns(source, chosen)),
    ]
    for doubt in doubts:
        warn(doubt)
    latest = rows[_latest(nodes, rounds.times, shape[1])]
    details = Details([match.labels[node] for node in match.nodes[latest]], source.taking(latest), chosen)
    summary, names = f"Read {table.name}: {'; '.join(facts)}.", rounds.names
    return Log(names[:-1], active, treated, summary, match.labels, recorded, tuple(doubts), names[-1], details, chance)


def _chances(table: Table, column: int, places: Integers, shape: tuple[int, int]) -> NDArray[np.float32] | None:
    """(T, n) the column's numbers, at the flat `places` of its rows. None if it is empty."""
    codes, texts = factorize(table.cells[:, column])
    if not (rows := np.flatnonzero(~np.array([is_missing(text) for text in texts], bool)[codes])).size:
        return None
    chance = np.full(shape, np.nan, np.float32)
    try:
        chance.flat[places[rows]] = probabilities(table.taking(rows), column)
    except InputError as error:
        raise InputError(f"{error} If the column means something else, pass {option('chance_column', '')}.") from None
    return chance


def _check_strangers(table: Table, column: int, match: Match, known: int, newcomers: bool) -> None:
    strangers = match.nodes >= known
    if strangers.any() and not newcomers:
        remedy = "Check the spelling, add the person to the network or to --people, or remove the row."
        raise table.error(int(strangers.argmax()), column, f"is not in the network. {remedy}")
    if known and strangers.all():
        raise InputError(
            f"{table.name} names {listed(match.labels[known:], 3)}, but the other files name "
            f"{listed(match.labels[:known], 3)}: nobody is in both. Use the same ids throughout, or name their "
            f"column, as in {option('person_column', 'NAME')}."
        )


def _stray_rounds(table: Table, rounds: Rounds, is_filled: Flags) -> Iterator[str]:
    """A doubt for a first or last round that lies far from the others and has few rows, as a mistyped year makes."""
    used, sizes = np.unique(rounds.index[is_filled], return_counts=True)
    for end, neighbour, side in ((0, 1, "before"), (-1, -2, "after")) if len(used) > 2 else ():
        gap = abs(int(used[end] - used[neighbour]))
        if gap > _LONG_GAP * np.median(np.diff(used)) and sizes[end] <= _FEW_ROWS * np.median(sizes):
            yield (
                f"{table.name}, row {table.rows[np.argmax(is_filled & (rounds.index == used[end]))]}: round "
                f"{rounds.names[used[end]]} has only {counted(int(sizes[end]), 'row')}, and is {gap:,} rounds {side} "
                "all the others. If it is mistyped, mend it."
            )


def _first_visits(
    table: Table,
    columns: tuple[int, int],
    states: Bits,
    actions: Bits,
    places: Integers,
    times: Integers,
    doubts: list[str],
) -> Bits:
    """`states` with only the earliest known one for each person and round. Rows for the same day must agree."""
    order = np.lexsort((times, places))
    for column, answers in zip(columns, (states, actions), strict=True):
        known = order[answers[order] != UNKNOWN]
        clash = (np.diff(places[known]) == 0) & (np.diff(times[known]) == 0) & (np.diff(answers[known]) != 0)
        if clash.any():
            no, yes = sorted(known[clash.argmax() :][:2], key=lambda row: answers[row])
            fault = f"contradicts row {table.rows[yes]}, for the same person and round. Keep one of them."
            raise table.error(no, column, fault)
    if (again := order[1:][(np.diff(places[order]) == 0) & (np.diff(times[order]) > 0)]).size:
        doubts.append(
            f"{table.name} has a second visit in one round {counted(len(again), 'time')}, as in row "
            f"{table.rows[again[0]]}. The first visit's state counts, and a treatment at any. If rounds are other "
            f"than that, pass {option('step', 'DAYS')} or {option('week_start', 'DAY')}."
        )
    known = order[states[order] != UNKNOWN]
    states[known[1:][np.diff(places[known]) == 0]] = UNKNOWN
    return states


def _latest(nodes: Integers, times: Integers, n: int) -> Integers:
    """The latest row of each person who has any."""
    newest, row = np.full(n, times.min()), np.full(n, -1)
    np.maximum.at(newest, nodes, times)
    last = np.flatnonzero(times == newest[nodes])
    row[nodes[last]] = last
    return row[row >= 0]
