"""Weighted sets of nodes. A set earns its weight, once, if any of its nodes is active."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrmab_envs.checks import Floats, Integers
from nrmab_envs.simulation.coins import word
from nrmab_envs.simulation.jit import jit

Nodes = NDArray[np.int32]


class NodeSets(NamedTuple):
    """Set j holds nodes[starts[j] : starts[j + 1]]. An entry is one node in one set."""

    starts: Integers  # (sets + 1,)
    nodes: Nodes  # (entries,)
    weights: Floats  # (sets,), at least 0.

    def matrix(self, n: int) -> sparse.csr_array:
        """(sets, n) with 1 where a node belongs."""
        starts = self.starts.astype(np.int32)  # Or SciPy would widen the nodes to match.
        return sparse.csr_array((np.ones(len(self.nodes)), self.nodes, starts), shape=(len(self.weights), n))

    def scaled(self, factors: Floats | float) -> "NodeSets":
        """The same sets with their weights multiplied."""
        return self._replace(weights=self.weights * factors)

    def scaled_by_members(self, factors: Floats) -> "NodeSets":
        """The same sets, each weight multiplied by the mean of its members' `factors` (n,)."""
        return self.scaled(np.add.reduceat(factors[self.nodes], self.starts[:-1]) / np.diff(self.starts))


NO_SETS = NodeSets(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0))


def joined(parts: Sequence[NodeSets]) -> NodeSets:
    """All the parts' sets, one after another."""
    starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))
    return NodeSets(starts, np.concatenate([p.nodes for p in parts]), np.concatenate([p.weights for p in parts]))


def merged(sets: NodeSets) -> NodeSets:
    """Each distinct set of some weight once, with the weights of its copies added up."""
    return NodeSets(*_merge(*sets))


def trimmed(sets: NodeSets, entries: int, rng: np.random.Generator) -> NodeSets:
    """An unbiased sample of at most about `entries` entries. Heavy sets are all kept, and light ones drawn by lot."""
    if len(sets.nodes) <= entries:
        return sets
    sizes = np.diff(sets.starts)
    chances = expected_draws(sets.weights, sizes, entries)
    for _ in range(4):  # What heavy sets cannot use goes to the others.
        chances *= entries / max(float(np.minimum(chances, 1) @ sizes), 1e-300)
    chances = np.minimum(chances, 1)
    return merged(sets.scaled(round_at_random(chances, rng) / np.maximum(chances, 1e-300)))


def expected_draws(weights: Floats, sizes: Integers, entries: int) -> Floats:
    """How often to draw each set for `entries` in all. Large ones cost more, and are more often earned anyway."""
    rates = weights / sizes
    return rates * (entries / max(float(rates @ sizes), 1e-300))


def round_at_random(expected: Floats, rng: np.random.Generator) -> Integers:
    """Whole numbers with these means, whose running total is never out by 1."""
    return np.diff(np.floor(np.cumsum(expected) + rng.random()), prepend=0).astype(np.int64)


@jit
def _merge(starts: Integers, nodes: Nodes, weights: Floats) -> tuple[Integers, Nodes, Floats]:
    size = 2
    while size < 2 * len(weights):
        size *= 2
    table, tags = np.full(size, -1, np.int32), np.empty(len(weights), np.uint64)
    new_starts, new_nodes, totals = np.zeros(len(starts), np.int64), np.empty_like(nodes), np.zeros(len(weights))
    count = 0
    for j in range(len(weights)):
        if weights[j] <= 0:
            continue
        tag = np.uint64(0)  # Equal sums of the nodes' 64-bit hashes mean equal sets.
        for entry in range(starts[j], starts[j + 1]):
            tag += word(np.uint64(0), nodes[entry])
        slot = np.int64(tag >> np.uint64(1)) & (size - 1)
        while table[slot] >= 0 and tags[table[slot]] != tag:
            slot = (slot + 1) & (size - 1)
        if table[slot] < 0:
            table[slot], tags[count] = count, tag
            new_starts[count + 1] = new_starts[count] + starts[j + 1] - starts[j]
            for i in range(starts[j + 1] - starts[j]):
                new_nodes[new_starts[count] + i] = nodes[starts[j] + i]
            count += 1
        totals[table[slot]] += weights[j]
    return new_starts[: count + 1].copy(), new_nodes[: new_starts[count]].copy(), totals[:count].copy()
