"""The nodes of a table, and the node in each of its cells."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.reading.ids import qualified
from nrmab_envs.reading.table import Texts, factorize

NOBODY = -1


@dataclass(frozen=True)
class Roster:
    """The (n,) names of nodes, and the node in each of (r, k) cells, or `NOBODY`."""

    labels: list[str]
    codes: NDArray[np.int64]
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def renamed(self, names: Sequence[str | None], note: str = "", doubt: str = "") -> "Roster":
        """Give each node a new name, or None for nobody. Nodes that get the same name merge."""
        numbers, labels = factorize(np.array(names, object))
        return Roster(labels, np.append(numbers, NOBODY)[self.codes], self.notes, self.doubts).saying(note, doubt)

    def saying(self, note: str = "", doubt: str = "") -> "Roster":
        notes, doubts = (*self.notes, *filter(None, [note])), (*self.doubts, *filter(None, [doubt]))
        return Roster(self.labels, self.codes, notes, doubts)

    def without(self, names: Collection[str], note: str = "", doubt: str = "") -> "Roster":
        return self.renamed([None if name in names else name for name in self.labels], note, doubt) if names else self

    def within(self, groups: Texts) -> "Roster":
        """Tell apart the nodes that have the same name in the (r,) rows' different groups."""
        numbers, names = factorize(groups)
        size = len(self.labels) + 1
        codes, pairs = factorize(numbers[:, None] * size + self.codes + 1)
        split = (divmod(int(pair), size) for pair in pairs)
        labels = [qualified(names[group], self.labels[node - 1]) if node else None for group, node in split]
        return Roster([], codes, self.notes, self.doubts).renamed(labels)

    def uses(self, name: str) -> NDArray[np.int64]:
        """(k,) how often each column has a node."""
        return np.asarray((self.codes == self.labels.index(name)).sum(axis=0))
