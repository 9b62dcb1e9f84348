"""The two random steps that carry weighted sets of nodes one round back in time.

A set has an active node after the cascade just if, before it, there was one among all that live edges join to the set:
that is `grow`. Before the nodes' own coins, what counts is the members whose state would carry over: that is `thin`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from nrmab_agents.planners.node_sets import NO_SETS, Nodes, NodeSets, expected_draws, merged, round_at_random
from nrmab_envs.checks import Floats, Integers
from nrmab_envs.simulation.jit import inlined, jit
from nrmab_envs.simulation.simd import prefetch

TRIAL_DIVISOR = 32  # Sets can grow a hundredfold, so a trial this much smaller tells how many can be afforded.


class Hazards(NamedTuple):
    """Node v's edges are entries starts[v] to starts[v + 1], with running totals of −log(1 − probability)."""

    starts: Integers
    neighbours: Nodes
    totals: Floats


def hazards_of(n: int, edges: Integers, edge_probs: Floats) -> Hazards:
    """Edges (m, 2), live with chances (m,), made ready for `grow`."""
    rates = -np.log1p(-np.minimum(edge_probs, 1 - 1e-12))
    one_way = sparse.coo_array((rates, edges.T), shape=(n, n))
    both = (one_way + one_way.T).tocsr()
    return Hazards(both.indptr.astype(np.int64), both.indices.astype(np.int32), np.append(0, np.cumsum(both.data)))


def grow(sets: NodeSets, hazards: Hazards, entries: int, rng: np.random.Generator) -> NodeSets:
    """A sample of about `entries` entries of the sets, each grown along live edges of its own."""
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

    `misses` (n, 2) is the chance that a node's coin fails, from either state. A member's state carries over with
    chance 1 − misses[1] / misses[0], and a set matters only if no member's coin would have succeeded anyway.

    Returns the exact weight (n,) of each node being the only one to carry over, and a sample of the larger sets. A node
    that is likelier to end active from inactive cannot be put that way. It gets a weight below 0 instead, for which the
    others in its sets are taken to fail with their `usual_misses` (n,).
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
    edge_starts, neighbours, totals = hazards
    n = len(edge_starts) - 1
    new_starts, found = np.zeros(counts.sum() + 1, np.int64), np.empty(2 * n + 1024, np.int32)
    last_in, draw = np.zeros(n, np.int32), 0
    for j in range(len(counts)):
        for _ in range(counts[j]):
            head = tail = new_starts[draw]
            draw += 1
            if tail + n > len(found):
                found = np.concatenate((found, np.empty_like(found)))
            for entry in range(starts[j], starts[j + 1]):
                found[tail], last_in[nodes[entry]] = nodes[entry], draw
                tail += 1
            new_starts[draw] = _search(found, head, tail, last_in, draw, edge_starts, neighbours, totals, rng)
    return new_starts, found[: new_starts[-1]]


@inlined
def _search(
    queue: Nodes,
    head: int,
    tail: int,
    last_in: Nodes,
    draw: int,
    edge_starts: Integers,
    neighbours: Nodes,
    totals: Floats,
    rng: np.random.Generator,
) -> int:
    """Add to the queue all that live edges join to it, and return its new end. Dead edges are jumped over."""
    jump = rng.standard_exponential()
    while head < tail:
        edge, stop = edge_starts[queue[head]], edge_starts[queue[head] + 1]
        head += 1
        while totals[edge] + jump < totals[stop]:
            target, high = totals[edge] + jump, stop
            while high - edge > 1:
                middle = (edge + high) // 2
                edge, high = (middle, high) if totals[middle] <= target else (edge, middle)
            if last_in[neighbours[edge]] != draw:
                queue[tail], last_in[neighbours[edge]] = neighbours[edge], draw
                tail += 1
            edge, jump = edge + 1, rng.standard_exponential()
        jump = max(jump - (totals[stop] - totals[edge]), 0.0)
    return tail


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
