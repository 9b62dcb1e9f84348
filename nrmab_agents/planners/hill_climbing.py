"""The paper's Algorithm 1, for the one family of set functions that planners and learners share: weighted coverage.

    f(A) = sum over v in A of direct[v]
         + sum over items j of weights[j] × (1 − product over v in A of (1 − strength[v] × reach[v, j]))

A node covers each of its items with some chance, and an item pays once, however many cover it. With weights of at least
0 and chances within 0..1, f is submodular, and monotone too if `direct` is at least 0. A node's gain then only shrinks
as others are picked, so a stale gain is an upper bound, and only the leader's needs to be worked out again.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits
from nrmab_envs.simulation.jit import inlined, jit

Reals = NDArray[np.floating]


class Coverage(NamedTuple):
    """Which items each node can cover, in compressed sparse rows. Node v's entries are starts[v] to starts[v + 1]."""

    starts: NDArray[np.int64]  # (n + 1,)
    items: NDArray[np.uint32]  # (entries,), distinct within a node.
    reach: Reals  # (entries,)


class Picks(NamedTuple):
    """What hill-climbing chose for a batch."""

    masks: Bits  # (batch, n)
    order: NDArray[np.int64]  # (batch, budget): the nodes as picked, then -1 once no node gains anything.
    gains: NDArray[np.float64]  # (batch, budget): what each pick added to those before it.


class Floors(NamedTuple):
    """The fewest picks that each group must get. In a row they add up to at most the budget."""

    groups: NDArray[np.int64]  # (n,) each node's group, numbered from 0.
    owed: NDArray[np.int64]  # (batch, groups)


def hill_climb(
    coverage: Coverage,
    direct: Reals,
    strength: Reals,
    weights: Reals,
    budget: int,
    eligible: NDArray[np.bool_] | None = None,
    floors: Floors | None = None,
) -> Picks:
    """Add the node with the highest marginal gain, `budget` times, in each row. Ties go to the lower index.

    `direct`, `strength` and `eligible` are (batch, n), and `weights` is (batch, items). Only eligible nodes are picked.
    With `floors`, a group is given what it is owed even if that gains nothing, as far as it has eligible nodes.
    """
    batch, n = direct.shape
    eligible = np.ones((batch, n), bool) if eligible is None else np.ascontiguousarray(eligible, bool)
    groups, owed = floors or (np.zeros(n, np.int64), np.zeros((batch, 1), np.int64))
    return Picks(*_hill_climb(*coverage, direct, strength, weights, budget, eligible, groups, owed))


@jit
def _hill_climb(
    starts: NDArray[np.int64],
    items: NDArray[np.uint32],
    reach: Reals,
    direct: Reals,
    strength: Reals,
    weights: Reals,
    budget: int,
    eligible: NDArray[np.bool_],
    groups: NDArray[np.int64],
    floors: NDArray[np.int64],
) -> tuple[Bits, NDArray[np.int64], NDArray[np.float64]]:
    batch, n = direct.shape
    masks, order, gains = np.zeros((batch, n), np.int8), np.full((batch, budget), -1), np.zeros((batch, budget))
    for row in range(batch):
        unpaid, owed = weights[row].copy(), np.zeros(floors.shape[1], np.int64)
        for v in range(n):
            owed[groups[v]] += eligible[row, v] and owed[groups[v]] < floors[row, groups[v]]
        # The smallest tuple is the highest gain. Its last field counts the picks that the gain allows for.
        heap = [
            (-(direct[row, v] + strength[row, v] * _cover(starts, items, reach, unpaid, v)), v, 0)
            for v in range(n)
            if eligible[row, v]
        ]
        heapq.heapify(heap)
        picked, reserved = 0, owed.sum()
        while picked < budget and heap and (heap[0][0] < 0 or reserved):
            loss, v, allows_for = heapq.heappop(heap)
            is_owed = owed[groups[v]] > 0
            if not is_owed and (loss >= 0 or picked + reserved >= budget):
                continue
            if allows_for < picked:
                gain = direct[row, v] + strength[row, v] * _cover(starts, items, reach, unpaid, v)
                heapq.heappush(heap, (-gain, v, picked))
                continue
            masks[row, v], order[row, picked], gains[row, picked] = 1, v, -loss
            picked, reserved = picked + 1, reserved - is_owed
            owed[groups[v]] -= is_owed
            for entry in range(starts[v], starts[v + 1]):
                unpaid[items[entry]] *= 1 - strength[row, v] * reach[entry]
    return masks, order, gains


@inlined
def _cover(starts: NDArray[np.int64], items: NDArray[np.uint32], reach: Reals, unpaid: Reals, v: int) -> float:
    total = 0.0
    for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
        total += reach[entry] * unpaid[items[entry]]
    return total
