"""The paper's Algorithm 1, for the one family of set functions that planners and learners share: weighted coverage.

    f(A) = sum over v in A of direct[v]
         + sum over items j of weights[j] × (1 − product over v in A of (1 − strength[v] × reach[v, j]))

A node covers each of its items with some chance, and an item pays once, however many cover it. With weights of at least
0 and chances within 0..1, f is submodular, and monotone too if `direct` is at least 0. A node's gain then only shrinks
as others are picked, so a stale gain is an upper bound, and only the leader's needs to be worked out again.

Where inactivity spreads, the sum is its mirror image, in which each pick multiplies what an item pays:

    sum over items j of weights[j] × (product over v in A of (1 + strength[v] × reach[v, j]) − 1)

That is supermodular. Gains grow as others are picked, so they are all kept up to date. And nodes that gain little alone
may gain much together, as housemates who would infect each other again, so a step may pick several at once.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Flags, Floats, Integers
from nrmab_envs.simulation.jit import inlined, jit

Reals = NDArray[np.floating]

MOST_TEAMS = 16  # The items whose nodes are tried together.
_LEAST_STRENGTH = 0.1  # A weaker node hardly raises the others' gains, so it is left out of a team.


class Coverage(NamedTuple):
    """Which items each node can cover, in compressed sparse rows. Node v's entries are starts[v] to starts[v + 1]."""

    starts: NDArray[np.int64]  # (n + 1,)
    items: NDArray[np.uint32]  # (entries,), distinct within a node.
    reach: Reals  # (entries,)

    @classmethod
    def of(cls, matrix: Any) -> "Coverage":
        """The rows of a SciPy matrix in that format."""
        return cls(
            matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False).view(np.uint32), matrix.data
        )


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
    coverers: Coverage | None = None,
) -> Picks:
    """Add the node with the highest marginal gain, `budget` times, in each row. Ties go to the lower index.

    `direct`, `strength` and `eligible` are (batch, n), and `weights` is (batch, items). Only eligible nodes are picked.
    With `floors`, a group is given what it is owed even if that gains nothing, as far as it has eligible nodes.
    `coverers` is the transpose of `coverage`. Given that, it climbs the mirror image.
    """
    batch, n = direct.shape
    eligible = np.ones((batch, n), bool) if eligible is None else np.ascontiguousarray(eligible, bool)
    groups, owed = floors or (np.zeros(n, np.int64), np.zeros((batch, 1), np.int64))
    terms: Any = direct, strength, weights, budget, eligible, groups, owed
    return Picks(*(_hill_climb(*coverage, *terms) if coverers is None else _climb_mirror(coverage, coverers, *terms)))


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
        unpaid, owed = weights[row].copy(), _payable(floors[row], groups, eligible[row])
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


@jit
def _climb_mirror(
    coverage: Coverage,
    coverers: Coverage,
    direct: Reals,
    strength: Reals,
    weights: Reals,
    budget: int,
    eligible: Flags,
    groups: Integers,
    floors: Integers,
) -> tuple[Bits, Integers, Floats]:
    """Each step takes the node, or the team, that gains most for each place. A team's members share its gain."""
    (batch, n), (starts, items, reach) = direct.shape, coverage
    masks, order, gains = np.zeros((batch, n), np.int8), np.full((batch, budget), -1), np.zeros((batch, budget))
    for row in range(batch):
        pays, owed, is_open = (
            weights[row].astype(np.float64),
            _payable(floors[row], groups, eligible[row]),
            eligible[row].copy(),
        )
        gain = np.array([direct[row, v] + strength[row, v] * _cover(starts, items, reach, pays, v) for v in range(n)])
        teams, bonuses = _teams(coverage, coverers, strength[row], pays, gain, is_open, budget)
        # A node's entry is pushed again whenever its gain rises, so its latest comes out first.
        heap, pushed = [(-gain[v], v) for v in range(n) if is_open[v]], gain.copy()
        heapq.heapify(heap)
        picked, reserved = 0, owed.sum()
        while picked < budget:
            while heap and not (is_open[heap[0][1]] and (owed[groups[heap[0][1]]] > 0 or picked + reserved < budget)):
                heapq.heappop(heap)
            if not heap:
                break
            best, chosen = gain[heap[0][1]], np.full(1, heap[0][1])
            for team, bonus in zip(teams, bonuses):  # noqa: B905 - numba takes no `strict`.
                if picked + reserved + len(team) <= budget and is_open[team].all():
                    each = (gain[team].sum() + bonus) / len(team)
                    if each > max(best, 0):
                        best, chosen = each, team
            if best <= 0 and not owed[groups[chosen[0]]]:
                heapq.heappop(heap)
                if reserved:
                    continue
                break
            joint = 0.0
            for v in chosen:
                masks[row, v], order[row, picked], is_open[v] = 1, v, False
                is_owed, joint = owed[groups[v]] > 0, joint + gain[v]
                picked, reserved = picked + 1, reserved - is_owed
                owed[groups[v]] -= is_owed
                for u in _raise_gains(coverage, coverers, strength[row], pays, gain, v):
                    if is_open[u] and gain[u] > pushed[u]:
                        pushed[u] = gain[u]
                        heapq.heappush(heap, (-gain[u], u))
            gains[row, picked - len(chosen) : picked] = joint / len(chosen)
    return masks, order, gains


@inlined
def _raise_gains(coverage: Coverage, coverers: Coverage, strength: Reals, pays: Floats, gain: Floats, v: int) -> list:
    """Multiply what node v's items pay, and add to their coverers' gains. Return those nodes, some perhaps twice."""
    raised = []
    for entry in range(coverage.starts[v], coverage.starts[v + 1]):
        j = coverage.items[entry]
        more = pays[j] * strength[v] * coverage.reach[entry]
        pays[j] += more
        for other in range(coverers.starts[j], coverers.starts[j + 1]):
            u = coverers.items[other]
            if strength[u] > 0:
                gain[u] += strength[u] * coverers.reach[other] * more
                raised.append(np.int64(u))
    return raised


@jit
def _teams(
    coverage: Coverage, coverers: Coverage, strength: Reals, pays: Floats, gain: Floats, is_open: Flags, budget: int
) -> tuple[list[Integers], list[float]]:
    """The most promising teams, each the strong nodes of an item, and what each gains beyond its members alone."""
    promise, is_strong = np.zeros(len(pays)), is_open & (strength > _LEAST_STRENGTH)
    for j in range(len(pays)):
        size, alone, product = 0, 0.0, 1.0
        for entry in range(coverers.starts[j], coverers.starts[j + 1]):
            v = coverers.items[entry]
            if is_strong[v]:
                share = strength[v] * coverers.reach[entry]
                size, alone, product = size + 1, alone + gain[v] - pays[j] * share, product * (1 + share)
        if 1 < size <= budget:
            promise[j] = (alone + pays[j] * (product - 1)) / size

    teams, bonuses, factors = [np.zeros(0, np.int64)][:0], [0.0][:0], np.ones(len(pays))
    last = max(len(promise) - MOST_TEAMS, 0)
    least = max(np.partition(promise, last)[last], 1e-300) if len(promise) else 1.0
    for j in np.flatnonzero(promise >= least)[:MOST_TEAMS]:
        nodes = coverers.items[coverers.starts[j] : coverers.starts[j + 1]].astype(np.int64)
        team, bonus = nodes[is_strong[nodes]], 0.0
        for v in team:
            for entry in range(coverage.starts[v], coverage.starts[v + 1]):
                item, share = coverage.items[entry], strength[v] * coverage.reach[entry]
                bonus += pays[item] * (factors[item] - 1) * share
                factors[item] *= 1 + share
        for v in team:
            factors[coverage.items[coverage.starts[v] : coverage.starts[v + 1]]] = 1
        teams.append(team)
        bonuses.append(bonus)
    return teams, bonuses


@inlined
def _payable(floors: Integers, groups: Integers, eligible: Flags) -> Integers:
    """(groups,) the `floors`, as far as each group has eligible nodes."""
    owed = np.zeros(len(floors), np.int64)
    for v in range(len(groups)):
        owed[groups[v]] += eligible[v] and owed[groups[v]] < floors[groups[v]]
    return owed


@inlined
def _cover(starts: NDArray[np.int64], items: NDArray[np.uint32], reach: Reals, unpaid: Reals, v: int) -> float:
    total = 0.0
    for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
        total += reach[entry] * unpaid[items[entry]]
    return total
