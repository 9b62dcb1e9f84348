"""Weighted sets of nodes, and the two random steps that carry them one round back in time.

A set earns its weight, once, if any of its nodes is a carrier. Where inactivity spreads, it loses it instead. It has a
carrier after the cascade just if, before it, there was one among all that can reach the set: that is `grow`. Before the
nodes' own coins, what counts is the members whose state would carry over: that is `thin`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nrmab_envs.checks import Floats, Integers
from nrmab_envs.simulation.coins import word
from nrmab_envs.simulation.jit import jit
from nrmab_envs.simulation.reach import Hazards, Nodes, search
from nrmab_envs.simulation.simd import prefetch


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
    return merged(sets._replace(weights=trimmed_weights(sets.weights, np.diff(sets.starts), entries, rng)))


def trimmed_weights(weights: Floats, sizes: Integers, entries: int, rng: np.random.Generator) -> Floats:
    """(sets,) the weights that `trimmed` gives, which are 0 for the sets that it drops."""
    if sizes.sum() <= entries:
        return weights
    chances = expected_draws(weights, sizes, entries)
    for _ in range(4):  # What heavy sets cannot use goes to the others.
        chances *= entries / max(float(np.minimum(chances, 1) @ sizes), 1e-300)
    chances = np.minimum(chances, 1)
    return weights * (round_at_random(chances, rng) / np.maximum(chances, 1e-300))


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


TRIAL_DIVISOR = 32  # Sets can grow a hundredfold, so a trial this much smaller tells how many can be afforded.


def grow(sets: NodeSets, hazards: Hazards, entries: int, rng: np.random.Generator) -> NodeSets:
    """A sample of about `entries` entries of the sets, each grown backwards along live edges of its own."""
    sizes = np.diff(sets.starts)
    if not sets.weights.any():
        return NO_SETS
    trial = expected_draws(sets.weights, sizes, entries // TRIAL_DIVISOR + 1)
    counts = round_at_random(trial, rng)
    growth = max(len(_grow(sets.starts, sets.nodes, counts, hazards, rng)[1]) / max(int(counts @ sizes), 1), 1)
    expected = trial * (TRIAL_DIVISOR / growth)
    counts = round_at_random(expected, rng)
    weights = np.repeat(_each_weighs(sets.weights, expected, counts), counts)
    return merged(NodeSets(*_grow(sets.starts, sets.nodes, counts, hazards, rng), weights))


def thin(
    sets: NodeSets, misses: Floats, usual_misses: Floats, entries: int, rng: np.random.Generator
) -> tuple[Floats, NodeSets]:
    """What the sets earn after the nodes' coins, as a function of the states before them, less a constant.

    `misses` (n, 2) is the chance that a node's coin does not make it a carrier, if it is none and if it is one. A
    member's state carries over with chance 1 − misses[1] / misses[0], and a set matters only if no member's coin would
    have succeeded anyway.

    Returns the exact weight (n,) of each node being the only one to carry over, and a sample of the larger sets. A node
    that is likelier to become a carrier than to stay one cannot be put that way. It gets a weight below 0 instead, for
    which the others in its sets are taken to fail with their `usual_misses` (n,).
    """
    carry = np.clip(1 - misses[:, 1] / misses[:, 0], 0, 1 - 1e-9)
    flips = np.minimum(misses[:, 0] - misses[:, 1], 0) / usual_misses
    singles, weights = _weigh_outcomes(*sets, np.column_stack([misses[:, 0], carry, usual_misses, flips]))
    expected = expected_draws(weights, np.diff(sets.starts), entries)
    counts = round_at_random(expected, rng)
    weights = np.repeat(_each_weighs(weights, expected, counts), counts)
    return singles, NodeSets(*_keep_several(*sets[:2], counts, carry, rng), weights)


def _each_weighs(weights: Floats, expected: Floats, counts: Integers) -> Floats:
    """The weight of each draw of a set. A set that is sure to be drawn keeps its exact weight."""
    return weights / np.maximum(np.where(expected >= 1, counts, expected), 1e-300)


@jit
def _grow(
    starts: Integers,
    nodes: Nodes,
    counts: Integers,
    hazards: Hazards,
    rng: np.random.Generator,
) -> tuple[Integers, Nodes]:
    n = len(hazards.starts) - 1
    new_starts, found = np.zeros(counts.sum() + 1, np.int64), np.empty(2 * n + 1024, np.int32)
    last_in, draw = np.zeros(n, np.int64), 0
    for j in range(len(counts)):
        for _ in range(counts[j]):
            head = tail = new_starts[draw]
            draw += 1
            if tail + n > len(found):
                found = np.concatenate((found, np.empty_like(found)))
            for entry in range(starts[j], starts[j + 1]):
                found[tail], last_in[nodes[entry]] = nodes[entry], draw
                tail += 1
            queue = head, tail, tail, hazards.hops
            _, _, new_starts[draw], _ = search(hazards, found, queue, len(found), last_in, draw, rng)
    return new_starts, found[: new_starts[-1]]


@jit
def _weigh_outcomes(starts: Integers, nodes: Nodes, weights: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """The weight (n,) of each node carrying over alone, and of several doing so (sets,)."""
    singles, several = np.zeros(len(chances)), np.zeros(len(weights))
    for j in range(len(weights)):
        weight, usual_weight, none, one = weights[j], weights[j], 1.0, 0.0
        for entry in range(starts[j], starts[j + 1]):
            coming = nodes[min(entry + 32, len(nodes) - 1)]  # On a large network, most time goes on cache misses.
            prefetch(chances, coming)
            prefetch(singles, coming)
            miss, carry, usual = chances[nodes[entry], 0], chances[nodes[entry], 1], chances[nodes[entry], 2]
            weight, usual_weight = weight * miss, usual_weight * usual
            none, one = none * (1 - carry), one * (1 - carry) + none * carry
        for entry in range(starts[j], starts[j + 1]):
            carry, flips = chances[nodes[entry], 1], chances[nodes[entry], 3]
            singles[nodes[entry]] += weight * none * carry / (1 - carry) + usual_weight * flips
        if 1 - none - one > 1e-5:  # Anything rarer would take too many tries to draw.
            several[j] = weight * (1 - none - one)
    return singles, several


@jit
def _keep_several(
    starts: Integers, nodes: Nodes, counts: Integers, carry: Floats, rng: np.random.Generator
) -> tuple[Integers, Nodes]:
    """`counts` draws of each set's members that carry over, given that at least two do."""
    new_starts = np.zeros(counts.sum() + 1, np.int64)
    kept, draw = np.empty((counts * (starts[1:] - starts[:-1])).sum() + 1, np.int32), 0
    for j in range(len(counts)):
        for _ in range(counts[j]):
            end = new_starts[draw]
            while end < new_starts[draw] + 2:
                end = new_starts[draw]
                for entry in range(starts[j], starts[j + 1]):
                    kept[end] = nodes[entry]
                    end += starts[j + 1] - starts[j] == 2 or rng.random() < carry[nodes[entry]]
            draw += 1
            new_starts[draw] = end
    return new_starts, kept[: new_starts[-1]]
