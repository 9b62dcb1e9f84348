"""The sheet of people: their values, transition probabilities and current states."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.reading import cells, ids
from nrmab_envs.reading.answers import is_missing, read_answers
from nrmab_envs.reading.details import Details, detail_columns
from nrmab_envs.reading.doubts import warn
from nrmab_envs.reading.formatting import counted, listed
from nrmab_envs.reading.matching import match_people, person_column
from nrmab_envs.reading.records import (
    ACTIVE,
    PERSON,
    RecordOptions,
    Records,
    find_column,
    no_column,
    open_records,
    table_doubts,
)
from nrmab_envs.reading.table import Table

_TRANSITIONS = ("p00", "p01", "p10", "p11")
_NUMBERS = {"value": {"value", "values", "reward", "importance"}, **{name: {name} for name in _TRANSITIONS}}
_SHEETS = {
    "people": ("people", "persons", "nodes", "patients", "participants"),
    "states": ("states", "today", "people"),
}


@dataclass(frozen=True, eq=False)
class People:
    """What a sheet says about each person. An array is None if the sheet has no column for it.

    Attributes:
        labels: (n,) the people.
        values: (n,).
        transitions: (n, 2, 2) as in `Instance`; NaN for those of p00, p01, p10 and p11 that the sheet lacks.
        active: (n,) 1, 0, or -1 for unknown.
        summary: one line that says what was read and ignored.
        warnings: what was doubtful in the file.
        table, options: the rows in the order of `labels`, and how they were read.
    """

    labels: Sequence[Hashable]
    values: Floats | None
    transitions: Floats | None
    active: Bits | None
    summary: str
    warnings: tuple[str, ...]
    table: Table
    options: RecordOptions

    @property
    def name(self) -> str:
        """What messages call the file."""
        return self.table.name

    @property
    def details(self) -> Details:
        """The sheet's other columns."""
        return Details(self.labels, self.table, self.options)

    @property
    def lacking(self) -> list[str]:
        """Those of value, p00, p01, p10 and p11 that must come from elsewhere."""
        absent = [True] * 4 if self.transitions is None else np.isnan(self.transitions[0]).flat
        return ["value"] * (self.values is None) + [p for p, gap in zip(_TRANSITIONS, absent, strict=True) if gap]

    def rows_of(self, labels: Sequence[Hashable]) -> NDArray[np.int64]:
        """The row of each of `labels`, or -1."""
        nodes, rows = ids.match([str(label).strip() for label in self.labels], labels), np.full(len(labels), -1)
        rows[nodes[nodes >= 0]] = np.flatnonzero(nodes >= 0)
        return rows

    def aligned(self, labels: Sequence[Hashable]) -> "People":
        """The people in the order of a network's `labels`, followed by those who are not in the network.

        `dataclasses.replace(network, labels=aligned.labels)` adds the latter to a `Network` as isolated nodes.
        """
        rows = self.rows_of(labels)
        rest = np.setdiff1d(np.arange(len(self.labels)), rows)
        others = [self.labels[row] for row in rest]
        if missing := [labels[node] for node in np.flatnonzero(rows < 0).tolist()]:
            hint = f" Its rows for {listed(others, 3)} match nobody: check the spelling." if others else ""
            raise InputError(
                f"{self.name} has no row for {counted(len(missing), 'node')} of the network: {listed(missing, 5)}. "
                f"Give everyone a row.{hint}"
            )
        order = np.r_[rows, rest]
        return dataclasses.replace(
            self,
            labels=(*labels, *others) if others else labels,
            values=None if self.values is None else self.values[order],
            transitions=None if self.transitions is None else self.transitions[order],
            active=None if self.active is None else self.active[order],
            table=self.table.taking(order),
        )

    def applied_to(self, instance: Instance) -> Instance:
        """`instance` with the sheet's values and transitions in place of its own, for those who have a row."""
        rows = self.rows_of(instance.labels)
        if others := [self.labels[row] for row in np.setdiff1d(np.arange(len(self.labels)), rows)]:
            raise InputError(f"{self.name} has rows for {listed(others, 5)}, who are not in the instance. Remove them.")
        values, transitions = instance.values, instance.transitions
        if self.values is not None:
            values = np.where(rows >= 0, self.values[rows], values)
        if self.transitions is not None:
            given = self.transitions[rows]
            transitions = np.where((rows >= 0)[:, None, None] & ~np.isnan(given), given, transitions)
        return dataclasses.replace(instance, values=values, transitions=transitions)


def read_people(
    path: Records, labels: Sequence[Hashable] = (), *, kind: str = "people", with_states: bool = True, **options: Any
) -> People:
    """Read a table with the column person and any of value, p00, p01, p10, p11 and active.

    Args:
        path: the file, or a DataFrame.
        labels: the people who are known already. The result spells those as they are spelt here.
        kind: "people", or "states" for a sheet of today's states. It says which sheet of a workbook is meant.
        with_states: whether to read the column active.
        **options: the fields of `RecordOptions`.
    """
    chosen, synonyms = RecordOptions.of(options), _NUMBERS | {"active": ACTIVE} if with_states else _NUMBERS
    table = open_records(path, kind, _SHEETS[kind], {"person": PERSON, **synonyms}, chosen)
    found = {meaning: find_column(table, meaning, names, chosen) for meaning, names in synonyms.items()}
    columns = {"person": person_column(table, labels, chosen)} | {m: at for m, at in found.items() if at is not None}
    if kind == "people" and chosen.value_column and "value" not in columns:
        raise no_column(table.name, table.header, ["value"], chosen)
    match = match_people(table, columns["person"], labels, chosen, path)
    _check_repeats(table, columns["person"], match.nodes)
    people, doubts = tuple(match.labels[node] for node in match.nodes.tolist()), [*table_doubts(table), *match.warnings]

    values = transitions = active = None
    if "value" in columns:
        values = cells.numbers(table, columns["value"], 1e100, "a value. Write a number that is not negative")
    if any(name in columns for name in _TRANSITIONS):
        transitions, filled = _transitions(table, [columns.get(name) for name in _TRANSITIONS])
        if blank := [people[row] for row in np.flatnonzero(filled)]:
            doubts.append(f"{table.name} lacks transitions for {listed(blank, 5)}, who get the mean of the others.")
    if "active" in columns:
        active = read_answers(table, columns["active"], "active", chosen.active_codes)
    others = detail_columns(table, chosen) - set(columns.values())
    used = ", ".join([*columns, *(table.header[column] for column in sorted(others))])
    facts = [f"{counted(len(people), 'row')} of {used}", *table.notes, *table.ignoring({*columns.values(), *others})]
    for doubt in doubts:
        warn(doubt)
    summary = f"Read {table.name}: {'; '.join(facts)}."
    return People(people, values, transitions, active, summary, tuple(doubts), table, chosen)


def _transitions(table: Table, columns: Sequence[int | None]) -> tuple[Floats, NDArray[np.bool_]]:
    """(n, 2, 2) chances, with a column's mean in its empty cells, and (n,) who has such a cell."""
    chances, filled = np.full((len(table.cells), 4), np.nan), np.zeros(len(table.cells), bool)
    for place, column in enumerate(columns):
        if column is not None:
            given = np.array([text[:1].isdigit() or not is_missing(text) for text in table.cells[:, column]])
            given |= not given.any()  # An empty column is refused, like any other that holds no probability.
            chances[given, place] = cells.probabilities(table.taking(given), column)
            chances[~given, place] = chances[given, place].mean()
            filled |= ~given
    return chances.reshape(-1, 2, 2), filled


def _check_repeats(table: Table, column: int, nodes: NDArray[np.int64]) -> None:
    _, firsts, inverse = np.unique(nodes, return_index=True, return_inverse=True)
    if (again := firsts[inverse] != np.arange(len(nodes))).any():
        row = int(again.argmax())
        is_log = again.mean() > 0.5
        remedy = (
            "Most people have several rows, as in a log. Check that this is the right file"
            if is_log
            else "Give each person one row"
        )
        raise table.error(row, column, f"is also in row {table.rows[firsts[inverse[row]]]}. {remedy}.")
