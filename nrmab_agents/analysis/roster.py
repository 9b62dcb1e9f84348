"""Who is in the programme, who may be treated, their groups, and the columns that a list carries."""

import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.analysis.programme import Programme, Report
from nrmab_envs import InputError, Instance
from nrmab_envs.checks import Flags
from nrmab_envs.errors import unknown
from nrmab_envs.reading import Details
from nrmab_envs.reading.formatting import listed

NO_GROUP = "(no group)"
_ATTACHMENT = "roster"


class Roster:
    """Looks things up in a programme's tables. Arrays are (n,), for everyone whom any file names.

    Where tables differ, today's states outrank the sheet of people, that outranks each person's latest row in the log,
    and that outranks a saved instance. But any table can say that a person has left or is not eligible.
    """

    def __init__(self, programme: Programme) -> None:
        self._programme, self._n = programme, len(programme.labels)
        tables = (programme.log, programme.people, programme.states)
        self._sources: list[tuple[Details, NDArray[np.int64]]] = [
            (table.details, programme.nodes(table.details.labels)) for table in tables if table and table.details
        ]

    def present(self, day: date, report: Report, lapsed: Flags | bool = False) -> Flags:
        """Who has neither left by `day` nor `lapsed`. Whoever a sheet of people lacks has left too."""
        programme, left = self._programme, self._saved("left")
        found = [(nodes, gone) for details, nodes in self._sources if (gone := details.left(day)) is not None]
        self._check_named("left", found)
        if programme.people:
            left[:] = False
        for nodes, _ in found:
            left[nodes] = False
        for nodes, gone in found:
            left[nodes] |= gone
        if programme.people:
            absent = ~left
            absent[programme.nodes(programme.people.labels)] = False
            if (unexplained := absent & ~self._long_gone()).any():
                warnings.warn(
                    f"{programme.people.name} has no row for {programme.names(unexplained)}, who are taken to have "
                    "left. If they have not, add them, or mend their spelling. If they have, a row with yes under "
                    "'left' says so.",
                    stacklevel=1,
                )
            left |= absent
        left |= lapsed
        if left.all():
            raise InputError("Everyone has left, so there is nobody to plan for. Check the column 'left'.")
        if left.any():
            report(f"Left, and so in neither the list nor the forecast: {programme.names(left)}.")
        return ~left

    def eligible(self) -> Flags:
        """Who may be treated, as far as the column `eligible` goes."""
        found = [(nodes, *answers) for details, nodes in self._sources if (answers := details.eligible())]
        self._check_named("eligible", found)
        eligible = np.ones(self._n, bool) if found else ~self._saved("ineligible")
        for nodes, allowed, doubts in found:
            eligible[nodes] &= allowed
            for doubt in doubts:
                warnings.warn(doubt, stacklevel=1)
        return eligible

    def groups(self) -> list[Hashable] | None:
        """Everyone's group, or None if no file has any."""
        saved = self._programme.content.groups
        found = [(nodes, names) for details, nodes in self._sources if (names := details.groups()) is not None]
        self._check_named("group", found)
        groups = self._merged(found, [str(name) for name in saved or ()])
        if not any(groups):
            return None
        spellings = defaultdict(list)
        for name in dict.fromkeys(groups):
            spellings[unicodedata.normalize("NFKC", name).casefold().strip(" .")].append(name)
        if alike := [name for names in spellings.values() if len(names) > 1 for name in names]:
            warnings.warn(
                f"The groups {listed(alike)} differ only in case or form, and are kept apart. Spell each one way.",
                stacklevel=1,
            )
        return [name or NO_GROUP for name in groups]

    def columns(self, headings: Sequence[str] | None) -> dict[str, list[str]]:
        """Everyone's cell under each heading. By default that is `name`, where it says more than the label."""
        columns = {}
        for heading in ["name"] if headings is None else headings:
            if found := [(nodes, cells) for details, nodes in self._sources if (cells := details.text(heading))]:
                columns[heading] = self._merged(found)
            elif headings is not None:
                raise self._no_column("column to carry", heading)
        pairs = zip(columns.get("name", ()), self._programme.labels, strict=False)
        return {} if headings is None and all(name in ("", str(label)) for name, label in pairs) else columns

    def warn_of_overlooked(self, people: Sequence[Hashable]) -> None:
        """Warn if a column that is not read seems to say that some of `people` have died, left or opted out."""
        wanted, found = self._programme.nodes(people), defaultdict(list)
        for details, nodes in self._sources:
            for row, column in details.signs_of_being_out(np.flatnonzero(np.isin(nodes, wanted)).tolist()):
                found[details.table.name, column].append(details.labels[row])
        for (table, column), marked in found.items():
            warnings.warn(
                f"Check {listed(marked, 5)} before you treat them: column {column} of {table}, which is not read, "
                "seems to rule them out. If it does, give them yes under 'left' or no under 'eligible'. A column of "
                "yes or dates can be named with --left-column.",
                stacklevel=1,
            )

    def attachments(self, day: date) -> dict[str, Any]:
        """What to save with a fitted instance, so that a plan from it alone treats nobody who is out."""
        with warnings.catch_warnings(action="ignore"):
            marks = {"left": ~self.present(day, lambda _: None), "ineligible": ~self.eligible()}
        saved = {name: np.flatnonzero(flags).tolist() for name, flags in marks.items()}
        return {_ATTACHMENT: saved} if any(saved.values()) else {}

    def _saved(self, mark: str) -> Flags:
        return _saved(self._programme.content, mark, self._n)

    def _long_gone(self) -> Flags:
        """Who is in the log, but neither in its last two rounds nor in today's states."""
        log, states = self._programme.log, self._programme.states
        lapsed = self._saved("left")
        if log:
            lapsed[:] = log.recorded.any(axis=0) & ~log.recorded[-2:].any(axis=0)
        if states:
            lapsed[self._programme.nodes(states.labels)] = False
        return lapsed

    def _merged(self, found: list[tuple[NDArray[np.int64], list[str]]], first: Sequence[str] = ()) -> list[str]:
        merged = np.array([*first, *[""] * (self._n - len(first))], object)
        for nodes, cells in found:
            filled = np.array(cells, object)
            merged[nodes[filled != ""]] = filled[filled != ""]
        return merged.tolist()

    def _check_named(self, meaning: str, found: Sequence[object]) -> None:
        if not found and (heading := self._programme.options.heading(meaning)):
            raise self._no_column(f"{meaning} column", heading)

    def _no_column(self, kind: str, heading: str) -> InputError:
        known = dict.fromkeys(name for details, _ in self._sources for name in details.table.header if name)
        return unknown(kind, heading, known)


def saved_columns(instance: Instance) -> dict[str, Any]:
    """What a fitted instance keeps of the roster, as columns for a sheet of its people."""
    left, ineligible = (_saved(instance, mark, instance.n) for mark in ("left", "ineligible"))
    columns = {
        "group": instance.groups,
        "eligible": np.where(ineligible, "no", "yes"),
        "left": np.where(left, "yes", "no"),
    }
    needed = instance.groups is not None, ineligible.any(), left.any()
    return {name: cells for (name, cells), is_needed in zip(columns.items(), needed, strict=True) if is_needed}


def _saved(content: object, mark: str, n: int) -> Flags:
    saved = content.attachments.get(_ATTACHMENT, {}) if isinstance(content, Instance) else {}
    return np.isin(np.arange(n), saved.get(mark, []))
