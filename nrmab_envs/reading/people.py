"""The sheet of people: their values, transition probabilities and current states."""

import dataclasses
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.reading import cells
from nrmab_envs.reading.formatting import counted, listed
from nrmab_envs.reading.options import ReadOptions
from nrmab_envs.reading.records import ACTIVE, PERSON, find_columns, open_table
from nrmab_envs.reading.table import Table

_TRANSITIONS = ("p00", "p01", "p10", "p11")
_COLUMNS = {
    "person": PERSON,
    "value": {"value", "values", "reward", "importance"},
    **{name: {name} for name in _TRANSITIONS},
    "active": ACTIVE,
}


@dataclass(frozen=True, eq=False)
class People:
    """What a sheet says about each person. An array is None if the sheet has no column for it.

    Attributes:
        name: what messages call the file.
        labels: (n,) the people.
        values: (n,).
        transitions: (n, 2, 2) as in `Instance`; NaN for those of p00, p01, p10 and p11 that the sheet lacks.
        active: (n,) 0 or 1.
        summary: one line that says what was read and ignored.
    """

    name: str
    labels: Sequence[Hashable]
    values: Floats | None
    transitions: Floats | None
    active: Bits | None
    summary: str

    @property
    def lacking(self) -> list[str]:
        """Those of value, p00, p01, p10 and p11 that must come from elsewhere."""
        absent = [True] * 4 if self.transitions is None else np.isnan(self.transitions[0]).flat
        return ["value"] * (self.values is None) + [p for p, gap in zip(_TRANSITIONS, absent, strict=True) if gap]

    def aligned(self, labels: Sequence[Hashable]) -> "People":
        """The people in the order of a network's `labels`, followed by those who are not in the network.

        `dataclasses.replace(network, labels=aligned.labels)` adds the latter to a `Network` as isolated nodes.
        """
        nodes, rows = cells.index_by_text(labels), cells.index_by_text(self.labels)
        others = [text for text in rows if text not in nodes]
        if missing := [text for text in nodes if text not in rows]:
            hint = f" Its rows for {listed(others, 3)} match nobody: check the spelling." if others else ""
            raise InputError(
                f"{self.name} has no row for {counted(len(missing), 'node')} of the network: {listed(missing, 5)}. "
                f"Give everyone a row.{hint}"
            )
        order = [rows[text] for text in (*nodes, *others)]
        return dataclasses.replace(
            self,
            labels=(*labels, *others) if others else labels,
            values=None if self.values is None else self.values[order],
            transitions=None if self.transitions is None else self.transitions[order],
            active=None if self.active is None else self.active[order],
        )

    def applied_to(self, instance: Instance) -> Instance:
        """`instance` with the sheet's values and transitions in place of its own. It must have the same people."""
        people = self.aligned(instance.labels)
        if others := people.labels[instance.n :]:
            raise InputError(f"{self.name} has rows for {listed(others, 5)}, who are not in the instance. Remove them.")
        given = instance.transitions if people.transitions is None else people.transitions
        values = instance.values if people.values is None else people.values
        transitions = np.where(np.isnan(given), instance.transitions, given)
        return dataclasses.replace(instance, values=values, transitions=transitions)


def read_people(
    path: str | os.PathLike[str], *, encoding: str | None = None, separator: str | None = None, sheet: str | None = None
) -> People:
    """Read a table with the column person and any of value, p00, p01, p10, p11 and active.

    The options are those of `ReadOptions`.
    """
    options = ReadOptions(encoding=encoding, separator=separator, sheet=sheet)
    table, columns = find_columns(open_table(path, options, ("people", "persons", "nodes")), _COLUMNS, ["person"])
    labels = _labels(table, columns["person"])
    values = transitions = active = None
    if "value" in columns:
        values = cells.numbers(table, columns["value"], 1e100, "a value. Write a number that is not negative")
    if any(name in columns for name in _TRANSITIONS):
        absent = np.full(len(labels), np.nan)
        chances = [cells.probabilities(table, columns[name]) if name in columns else absent for name in _TRANSITIONS]
        transitions = np.column_stack(chances).reshape(-1, 2, 2)
    if "active" in columns:
        active = cells.flags(table, columns["active"], "active", "inactive", may_be_unknown=False)
    facts = [f"{counted(len(labels), 'row')} of {', '.join(columns)}", *table.notes, *table.ignoring(columns.values())]
    return People(table.name, labels, values, transitions, active, f"Read {table.name}: {'; '.join(facts)}.")


def _labels(table: Table, column: int) -> tuple[str, ...]:
    rows: dict[str, int] = {}
    for row, label in enumerate(table.cells[:, column]):
        if not label:
            raise table.error(row, column, "names nobody. Fill it in or remove the row.")
        if rows.setdefault(label, row) != row:
            raise table.error(row, column, f"is also in row {table.rows[rows[label]]}. Give each person one row.")
    return tuple(rows)
