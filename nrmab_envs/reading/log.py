"""Reading the log of past rounds, of who was active and who was then treated: detect, parse, and then check."""

import dataclasses
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits
from nrmab_envs.reading.check import records as check
from nrmab_envs.reading.check.ids import check_matches, check_rounding
from nrmab_envs.reading.details import Details
from nrmab_envs.reading.detect.calendar import find_rounds
from nrmab_envs.reading.detect.records import find_log, likely_columns, undated_rows
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import counted
from nrmab_envs.reading.opening import TableSource
from nrmab_envs.reading.options import RecordOptions, option
from nrmab_envs.reading.parse import records as parse
from nrmab_envs.reading.records import concluded, detail_columns, open_records
from nrmab_envs.reading.spec import RecordSpec
from nrmab_envs.reading.tables.cells import UNKNOWN, answers
from nrmab_envs.reading.tables.limits import check_limit
from nrmab_envs.reading.tables.table import Table

_SWITCHES = ("treated_late", "blank_untreated")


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
        pins: the options that give this reading, among them each given one that had an effect.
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
    pins: Mapping[str, Any] = field(default_factory=dict)
    next_round: int | date | None = None
    details: Details | None = None
    chance: NDArray[np.float32] | None = None

    def __post_init__(self) -> None:
        if self.recorded is None:
            object.__setattr__(self, "recorded", (self.active != UNKNOWN) | (self.treated != UNKNOWN))


def read_log(
    path: "TableSource | Table", labels: Sequence[Hashable] | None = None, *, newcomers: bool = False, **options: Any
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
    spec = find_log(open_records(path, "log", chosen), known, chosen)
    match = parse.match_people(spec, known)
    if labels is not None:
        check.refuse_strangers(spec, match.labels, match.nodes, len(labels), newcomers)
    long, rows = parse.lengthened(spec) if spec.wide else _dated(spec)
    table, nodes = long.table, match.nodes[rows]
    column, times, calendar = find_rounds(long, nodes, chosen)
    index = calendar.index(times.values)
    names = parse.round_names(table, column, times, calendar, int(index.max()) + 1)
    shape = len(names) - 1, len(match.labels)
    check_limit(table.name, shape[0] * shape[1], "cells")

    places, recorded = index * shape[1] + nodes, np.zeros(shape, bool)
    recorded.flat[places] = True
    states, actions = (_answers(long, meaning, chosen) for meaning in ("active", "treated"))
    doubts = [*check_rounding(match.names), *check_matches(match.names, match.found, known), *times.doubts]
    strays = list(check.check_strays(table, index, names, (states != UNKNOWN) | (actions == 1)))
    doubts += strays or (check.check_grid(recorded, calendar) if chosen.step is None else ())
    doubts += check.check_moves(table, column, times.values, calendar, names)
    doubts += () if spec.wide else check.check_people_return(long, nodes, index)
    if recorded.sum() < len(places):
        doubts += check.check_second_visits(long, nodes, index, times.values, states, actions)
        states = parse.first_known(states, places, times.values)
    active, treated = (parse.laid_out(each, places, shape) for each in (states, actions))
    chance = parse.read_chances(table, long.columns["chance"], places, shape) if "chance" in long.columns else None

    facts = [f"{counted(len(spec.table.cells), 'row')} over {counted(shape[0], 'round')}, {calendar}"]
    facts.append(f"{(active == UNKNOWN).sum():,} of {active.size:,} states unknown")
    if chance is not None:
        facts.append(f"chances of treatment in {counted(np.isfinite(chance).any(axis=1).sum(), 'round')}")
    if spec.wide and "treated" in spec.columns:
        treated[:, match.nodes] = _answers(spec, "treated", chosen)
        facts.append(
            f"took column {spec.table.names(spec.columns['treated'])} as each person's treatment in every round"
        )
    elif spec.wide and "treated" not in spec.words:
        doubts.append(_no_treatments(spec))
    if chosen.treated_late:
        treated = np.vstack([treated[1:], np.full_like(treated[:1], UNKNOWN)])
        chance = None if chance is None else np.vstack([chance[1:], np.full_like(chance[:1], np.nan)])
        facts.append("took each treatment to have come before its row's state")
    facts += [*times.notes, *table.notes, *spec.table.ignoring(spec.used | detail_columns(spec.table, chosen))]

    pins = {} if spec.wide else {"round_column": table.choosing(column)}
    pins |= {**times.pins, **calendar.pins(), **{name: True for name in _SWITCHES if getattr(chosen, name)}}
    pins = concluded(spec, pins, doubts, chosen, is_alone=not isinstance(path, Table))
    latest, people = parse.latest_rows(spec.table, match.nodes, rows, times.values)
    details = Details([match.labels[node] for node in people.tolist()], latest, chosen)
    summary = f"Read {table.name}: {'; '.join(facts)}."
    return Log(names[:-1], active, treated, summary, match.labels, recorded, pins, names[-1], details, chance)  # type: ignore[arg-type]


def _dated(spec: RecordSpec) -> tuple[RecordSpec, NDArray[np.int64]]:
    """A long log without the rows that are about no round, and (e,) the rows that remain."""
    rows, table = np.flatnonzero(~undated_rows(spec)), spec.table
    if skipped := len(table.cells) - len(rows):
        table = table.taking(rows, f"found no round, state or treatment in {counted(skipped, 'row')}")
    return dataclasses.replace(spec, table=table), rows


def _answers(spec: RecordSpec, meaning: str, options: RecordOptions) -> Bits:
    found = answers(spec.table, spec.columns[meaning], meaning, spec.codes.get(meaning))
    if meaning == "treated" and options.blank_untreated:
        found[spec.table.cells[:, spec.columns[meaning]] == ""] = 0
    return found


def _no_treatments(spec: RecordSpec) -> Finding:
    table = spec.table
    stems = {re.sub(r"[\W_]*\d+$", "", table.header[i]) for i in likely_columns(table, "treated", spec.used)}
    return Finding(
        "column-unread",
        "There are states for each round, but no treatments. Name the column of each person's arm, or the first word "
        f"of columns such as called_1, with {option(treated_column=stems.pop() if len(stems) == 1 else 'NAME')}.",
    )
