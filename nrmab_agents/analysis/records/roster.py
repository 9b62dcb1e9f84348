"""Who is in the programme, who may be treated, their groups, and the columns that a list carries."""

from collections.abc import Hashable, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.analysis.records.programme import Programme
from nrmab_envs import Instance
from nrmab_envs.checks import Flags
from nrmab_envs.errors import unknown
from nrmab_envs.reading import Details

NO_GROUP = "(no group)"
_ATTACHMENT = "roster"


class Roster:
    """Looks things up in a programme's tables. Arrays are (n,), for everyone whom any file names.

    Where tables differ, today's states outrank the sheet of people, that outranks each person's latest row in the log,
    and that outranks a saved instance. But any table can say that a person has left or is not eligible.

    Attributes:
        sources: the details that each table gives, and the nodes that they are about.
    """

    def __init__(self, programme: Programme) -> None:
        self.programme, self._n = programme, len(programme.labels)
        tables = (programme.log, programme.people, programme.states)
        self.sources: list[tuple[Details, NDArray[np.int64]]] = [
            (table.details, programme.nodes(table.details.labels)) for table in tables if table and table.details
        ]

    def left(self, day: date) -> Flags:
        """Who has left by `day`. Whoever a sheet of people lacks has left too."""
        return self.marked_as_left(day) | self.struck_off()

    def marked_as_left(self, day: date) -> Flags:
        """Who has left by `day`, as far as the column `left` goes."""
        found = [(nodes, gone) for details, nodes in self.sources if (gone := details.left(day)) is not None]
        left = np.zeros(self._n, bool) if self.programme.people else self._saved("left")
        for nodes, _ in found:
            left[nodes] = False
        for nodes, gone in found:
            left[nodes] |= gone
        return left

    def struck_off(self) -> Flags:
        """Whom the sheet of people lacks, if there is one."""
        people = self.programme.people
        return ~self.programme.among(people.labels) if people else np.zeros(self._n, bool)

    def long_gone(self) -> Flags:
        """Who is in the log, but neither in its last two rounds nor in today's states."""
        log, states = self.programme.log, self.programme.states
        gone = self._saved("left")
        if log:
            gone[:] = log.recorded.any(axis=0) & ~log.recorded[-2:].any(axis=0)
        return gone & ~self.programme.among(states.labels) if states else gone

    def eligible(self) -> Flags:
        """Who may be treated, as far as the column `eligible` goes."""
        found = [(nodes, answers[0]) for details, nodes in self.sources if (answers := details.eligible())]
        eligible = np.ones(self._n, bool) if found else ~self._saved("ineligible")
        for nodes, allowed in found:
            eligible[nodes] &= allowed
        return eligible

    def groups(self) -> list[Hashable] | None:
        """Everyone's group, or None if no file has any."""
        saved = self.programme.content.groups
        found = [(nodes, names) for details, nodes in self.sources if (names := details.groups()) is not None]
        groups = self._merged(found, [str(name) for name in saved or ()])
        return [name or NO_GROUP for name in groups] if any(groups) else None

    def columns(self, headings: Sequence[str] | None) -> dict[str, list[str]]:
        """Everyone's cell under each heading. By default that is `name`, where it says more than the label."""
        columns = {}
        for heading in ["name"] if headings is None else headings:
            if found := [(nodes, cells) for details, nodes in self.sources if (cells := details.text(heading))]:
                columns[heading] = self._merged(found)
            elif headings is not None:
                known = dict.fromkeys(name for details, _ in self.sources for name in details.table.header if name)
                raise unknown("column to carry", heading, known)
        pairs = zip(columns.get("name", ()), self.programme.labels, strict=False)
        return {} if headings is None and all(name in ("", str(label)) for name, label in pairs) else columns

    def attachments(self, day: date) -> dict[str, Any]:
        """What to save with a fitted instance, so that a plan from it alone treats nobody who is out."""
        marks = {"left": self.left(day), "ineligible": ~self.eligible()}
        saved = {name: np.flatnonzero(flags).tolist() for name, flags in marks.items()}
        return {_ATTACHMENT: saved} if any(saved.values()) else {}

    def _saved(self, mark: str) -> Flags:
        return _saved(self.programme.content, mark, self._n)

    def _merged(self, found: list[tuple[NDArray[np.int64], list[str]]], first: Sequence[str] = ()) -> list[str]:
        merged = np.array([*first, *[""] * (self._n - len(first))], object)
        for nodes, cells in found:
            filled = np.array(cells, object)
            merged[nodes[filled != ""]] = filled[filled != ""]
        return merged.tolist()


def saved_columns(instance: Instance) -> dict[str, Any]:
    """What a fitted instance keeps of the roster, as columns for a sheet of its people."""
    left, ineligible = (_saved(instance, mark, instance.n) for mark in ("left", "ineligible"))
    columns: dict[str, Any] = {} if instance.groups is None else {"group": instance.groups}
    if ineligible.any():
        columns["eligible"] = np.where(ineligible, "no", "yes")
    if left.any():
        columns["left"] = np.where(left, "yes", "no")
    return columns


def _saved(content: object, mark: str, n: int) -> Flags:
    saved = content.attachments.get(_ATTACHMENT, {}) if isinstance(content, Instance) else {}
    return np.isin(np.arange(n), saved.get(mark, []))
