"""Reading the sheet of people: their values, transition probabilities and current states."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.reading.check.ids import check_matches, check_rounding
from nrmab_envs.reading.check.records import refuse_repeats
from nrmab_envs.reading.details import Details
from nrmab_envs.reading.detect.records import TRANSITIONS, find_people
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import counted, listed
from nrmab_envs.reading.opening import TableSource
from nrmab_envs.reading.options import RecordOptions
from nrmab_envs.reading.parse.records import match_people, read_transitions
from nrmab_envs.reading.records import concluded, detail_columns, open_records
from nrmab_envs.reading.tables import cells, ids
from nrmab_envs.reading.tables.table import Table


@dataclass(frozen=True, eq=False)
class People:
    """What a sheet says about each person. An array is None if the sheet has no column for it.

    Attributes:
        labels: (n,) the people.
        values: (n,).
        transitions: (n, 2, 2) as in `Instance`; NaN for those of p00, p01, p10 and p11 that the sheet lacks.
        active: (n,) 1, 0, or -1 for unknown.
        summary: one line that says what was read and ignored.
        pins: the options that give this reading, among them each given one that had an effect.
        table, options: the rows in the order of `labels`, and how they were read.
    """

    labels: Sequence[Hashable]
    values: Floats | None
    transitions: Floats | None
    active: Bits | None
    summary: str
    pins: Mapping[str, Any]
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
        return ["value"] * (self.values is None) + [p for p, gap in zip(TRANSITIONS, absent, strict=True) if gap]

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
    path: "TableSource | Table",
    labels: Sequence[Hashable] = (),
    *,
    kind: str = "people",
    with_states: bool = True,
    **options: Any,
) -> People:
    """Read a table with the column person and any of value, p00, p01, p10, p11 and active.

    Args:
        path: the file, or a DataFrame.
        labels: the people who are known already. The result spells those as they are spelt here.
        kind: "people", or "states" for a sheet of today's states. It says which sheet of a workbook is meant.
        with_states: whether to read the column active.
        **options: the fields of `RecordOptions`.
    """
    chosen, meanings = RecordOptions.of(options), ["value", *TRANSITIONS, *(["active"] if with_states else [])]
    spec = find_people(open_records(path, kind, chosen), meanings, labels, chosen)
    table, columns, match = spec.table, spec.columns, match_people(spec, labels)
    refuse_repeats(spec, match.nodes)
    people = tuple(match.labels[node] for node in match.nodes.tolist())
    doubts = [*check_rounding(match.names), *check_matches(match.names, match.found, labels)]

    values = transitions = active = None
    if "value" in columns:
        values = cells.numbers(table, columns["value"], 1e100, "a value. Write a number that is not negative")
    if places := {place: columns[name] for place, name in enumerate(TRANSITIONS) if name in columns}:
        transitions, filled = read_transitions(table, places)
        if blank := [people[row] for row in np.flatnonzero(filled)]:
            said = f"It lacks transitions for {listed(blank, 5)}, who get the mean of the others."
            doubts.append(Finding("cells-filled", said))
    if "active" in columns:
        active = cells.answers(table, columns["active"], "active", spec.codes.get("active"))
    others = detail_columns(table, chosen) - spec.used
    used = ", ".join([*columns, *(table.header[column] for column in sorted(others) if table.header)])
    facts = [f"{counted(len(people), 'row')} of {used}", *table.notes, *table.ignoring(spec.used | others)]
    pins = concluded(spec, {}, doubts, chosen, is_alone=not isinstance(path, Table))
    return People(people, values, transitions, active, f"Read {table.name}: {'; '.join(facts)}.", pins, table, chosen)
