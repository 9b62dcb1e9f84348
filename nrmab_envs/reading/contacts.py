"""The people that a network file names, and the pairs that it makes of them."""

import dataclasses
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nrmab_envs.checks import Flags, Floats, Integers
from nrmab_envs.networks.network import Network
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.tables.table import Texts, factorize

NOBODY = -1


@dataclass(frozen=True)
class Names:
    """Who is named in each of e entries of a table.

    Attributes:
        labels: (n,) the people, in order of appearance.
        codes: (e, k) indices into `labels`, or `NOBODY`. An entry has one person, or two.
        rows: (e,) each entry's row, or a slice of all rows.
        columns: for each of the k people, their column, or (e,) their columns.
    """

    labels: list[str]
    codes: Integers
    rows: Integers | slice = dataclasses.field(default_factory=lambda: slice(None))
    columns: Sequence[int | Integers] = ()

    @property
    def are_pairs(self) -> Flags:
        """(e,) whether an entry names somebody in each place."""
        return np.asarray((self.codes >= 0).all(axis=1))

    def uses(self, name: str) -> Integers:
        """(k,) how often each place has a person."""
        return np.asarray((self.codes == self.labels.index(name)).sum(axis=0))

    def renamed(self, names: Sequence[str | None]) -> "Names":
        """Give each person a new name, or None for nobody. Those who get the same name merge."""
        numbers, labels = factorize(np.array(names, object))
        return dataclasses.replace(self, labels=labels, codes=np.append(numbers, NOBODY)[self.codes])

    def without(self, names: Collection[str]) -> "Names":
        if not names or set(names).isdisjoint(self.labels):
            return self
        return self.renamed([None if label in names else label for label in self.labels])

    def in_one_case(self) -> "Names":
        """Each name as it is first written, whatever its case later."""
        first: dict[str, str] = {}
        return self.renamed([first.setdefault(label.casefold(), label) for label in self.labels])

    def within(self, groups: Texts) -> "Names":
        """Tell apart the people who have one name in different (e, k) `groups`, as "North:1" and "South:1"."""
        numbers, places = factorize(groups)
        size = len(self.labels) + 1
        codes, pairs = factorize(numbers * size + self.codes + 1)
        split = (divmod(int(pair), size) for pair in pairs)
        labels = [f"{places[group]}:{self.labels[node - 1]}" if node else None for group, node in split]
        return dataclasses.replace(self, codes=codes).renamed(labels)


@dataclass(frozen=True)
class Contacts:
    """Pairs of nodes as a file lists them, before repeats and self-loops go.

    Attributes:
        kind: the format or layout, in words.
        labels: (n,) the nodes' names.
        pairs: (r, 2) indices into `labels`. If `are_memberships`, the second is a group's number.
        probabilities: (r,), or None if the file gives none.
        weights: (r,) the number that the file gives each pair, if it gives one.
        are_cells: whether the weights are a matrix's cells, in which some numbers may be codes.
        notes: what the reader chose, skipped or ignored, in words.
        doubts: what may have been misread.
        rows: (r,) each pair's row in the table, for an edge list.
        both_ways: (r,) or one for all: whether a pair has no direction, by its nature or because the file says so.
        lists_once: whether the file may list each undirected tie once, so that a pair's order need not be a direction.
        ends: what a pair's first and second node are, in words.
        are_named: whether the first node names the second, as in a survey.
        is_graded: whether the file says more of a pair than that it exists, so that it may list some without a tie.
        has_codes: whether some cells held words that the user named as missing.
    """

    kind: str
    labels: Sequence[str]
    pairs: Integers
    probabilities: Floats | None = None
    weights: Floats | None = None
    are_cells: bool = False
    are_memberships: bool = False
    notes: Collection[str] = ()
    doubts: Collection[Finding] = ()
    rows: Integers | None = None
    both_ways: Flags | bool = False
    lists_once: bool = False
    ends: tuple[str, str] = ("source", "target")
    are_named: bool = False
    is_graded: bool = False
    has_codes: bool = False

    def but(self, *, notes: Iterable[str] = (), **changes: Any) -> "Contacts":
        """A copy with more `notes`, and other `changes`."""
        return dataclasses.replace(self, notes=[*self.notes, *notes], **changes)

    def doubting(self, doubts: Iterable[Finding]) -> "Contacts":
        return self.but(doubts=[*self.doubts, *doubts])

    def taking(self, kept: Flags) -> "Contacts":
        """Those of the (r,) pairs that are `kept`."""
        each = {name: getattr(self, name) for name in ("pairs", "probabilities", "weights", "rows", "both_ways")}
        return (
            self if kept.all() else self.but(**{name: values[kept] for name, values in each.items() if np.ndim(values)})
        )

    def of_matrix(self, is_symmetric: bool) -> "Contacts":
        """The same, as cells of a matrix. One that `is_symmetric` gave only half, and a triangle may be such a half."""
        rows, columns = self.pairs.T
        is_triangle = bool((rows <= columns).all() or (rows >= columns).all())
        return self.but(both_ways=is_symmetric, lists_once=is_triangle, ends=("row", "column"))

    def network(self) -> Network:
        """Without repeats and self-loops. It is directed unless all pairs pass both ways."""
        pairs, chances = self.pairs, self.probabilities
        if np.all(self.both_ways):
            return Network.from_pairs(tuple(self.labels), pairs, chances)
        if np.any(self.both_ways):
            pairs = np.concatenate([pairs, pairs[self.both_ways, ::-1]])
            chances = None if chances is None else np.concatenate([chances, chances[self.both_ways]])
        return Network.from_pairs(tuple(self.labels), pairs, chances, directed=True)
