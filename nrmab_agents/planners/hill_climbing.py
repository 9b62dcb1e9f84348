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

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.planners.tournament import OUT, leaves_for, play_all, promote, replay
from nrmab_envs.checks import Bits, Flags, Floats, Integers
from nrmab_envs.simulation.jit import inlined, jit, jit_no_refcount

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
    nodes, allows_for = np.empty(n + 1, np.int64), np.empty(n, np.int64)  # The picks that each one's gain allows for.
    scores, winners = np.empty(4 * n + 2), np.empty(4 * n + 2, np.int64)
    for row in range(batch):
        unpaid, owed = weights[row].copy(), _payable(floors[row], groups, eligible[row])
        count = _list_true(eligible[row], nodes)
        leaves = leaves_for(count)
        for place in range(count):
            v = nodes[place]
            scores[leaves + place] = direct[row, v] + strength[row, v] * _cover(starts, items, reach, unpaid, v)
            allows_for[place] = 0
        play_all(scores, winners, leaves, count)
        picked, reserved = 0, owed.sum()
        while picked < budget and scores[1] > (OUT if reserved else 0):
            gain, place = scores[1], winners[1]
            v = nodes[place]
            is_owed = owed[groups[v]] > 0
            if not is_owed and (gain <= 0 or picked + reserved >= budget):
                replay(scores, winners, leaves, place, OUT)
                continue
            if allows_for[place] < picked:
                allows_for[place] = picked
                gain = direct[row, v] + strength[row, v] * _cover(starts, items, reach, unpaid, v)
                replay(scores, winners, leaves, place, gain)
                continue
            replay(scores, winners, leaves, place, OUT)
            masks[row, v], order[row, picked], gains[row, picked] = 1, v, gain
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
    nodes, places, alone = np.empty(n + 1, np.int64), np.empty(n, np.int64), np.empty(1, np.int64)
    scores, winners, gain = np.empty(4 * n + 2), np.empty(4 * n + 2, np.int64), np.zeros(n)
    for row in range(batch):
        pays, is_open = weights[row].astype(np.float64), eligible[row].copy()
        owed, count = _payable(floors[row], groups, is_open), _list_true(is_open, nodes)
        leaves = leaves_for(count)
        for place in range(count):
            v = nodes[place]
            gain[v] = direct[row, v] + strength[row, v] * _cover(starts, items, reach, pays, v)
            scores[leaves + place], places[v] = gain[v], place
        play_all(scores, winners, leaves, count)
        members, bounds, bonuses = _teams(coverage, coverers, strength[row], pays, gain, nodes[:count], budget)
        picked, reserved = 0, owed.sum()
        while picked < budget and scores[1] > OUT:
            leader = winners[1]
            alone[0] = nodes[leader]
            if not owed[groups[alone[0]]] and picked + reserved >= budget:
                replay(scores, winners, leaves, leader, OUT)
                continue
            best, chosen = gain[alone[0]], alone[:]
            for team in range(len(bonuses)):
                size, total, all_open = bounds[team + 1] - bounds[team], 0.0, True
                for member in range(bounds[team], bounds[team + 1]):
                    total, all_open = total + gain[members[member]], all_open & is_open[members[member]]
                each = (total + bonuses[team]) / size
                if all_open and picked + reserved + size <= budget and each > max(best, 0):
                    best, chosen = each, members[bounds[team] : bounds[team + 1]]
            if best <= 0 and not owed[groups[chosen[0]]]:
                replay(scores, winners, leaves, leader, OUT)
                if reserved:
                    continue
                break
            joint = 0.0
            for v in chosen:
                masks[row, v], order[row, picked], is_open[v] = 1, v, False
                is_owed, joint = owed[groups[v]] > 0, joint + gain[v]
                picked, reserved = picked + 1, reserved - is_owed
                owed[groups[v]] -= is_owed
                replay(scores, winners, leaves, places[v], OUT)
                _raise_gains(
                    coverage, coverers, strength[row], pays, gain, is_open, v, (scores, winners, leaves, places)
                )
            gains[row, picked - len(chosen) : picked] = joint / len(chosen)
    return masks, order, gains


@jit_no_refcount
def _raise_gains(
    coverage: Coverage,
    coverers: Coverage,
    strength: Reals,
    pays: Floats,
    gain: Floats,
    is_open: Flags,
    v: int,
    ranks: tuple,
) -> None:
    """Multiply what node v's items pay, and add to their open coverers' gains, in the tournament too."""
    scores, winners, leaves, places = ranks
    for entry in range(np.uint64(coverage.starts[v]), np.uint64(coverage.starts[v + 1])):
        j = coverage.items[entry]
        more = pays[j] * strength[v] * coverage.reach[entry]
        pays[j] += more
        for other in range(np.uint64(coverers.starts[j]), np.uint64(coverers.starts[j + 1])):
            u = coverers.items[other]
            if is_open[u] and strength[u] > 0:
                gain[u] += strength[u] * coverers.reach[other] * more
                promote(scores, winners, leaves, places[u], gain[u])


@jit
def _teams(
    coverage: Coverage, coverers: Coverage, strength: Reals, pays: Floats, gain: Floats, nodes: Integers, budget: int
) -> tuple[Integers, Integers, Floats]:
    """The most promising teams among `nodes`, each the strong nodes of an item.

    Returns their members end to end, (teams + 1,) where each begins, and what each gains beyond its members alone.
    """
    starts, items, reach = coverage
    sizes, alone, products = np.zeros(len(pays), np.int64), np.zeros(len(pays)), np.ones(len(pays))
    is_strong = np.zeros(len(strength), np.bool_)
    for v in nodes:
        if strength[v] > _LEAST_STRENGTH:
            is_strong[v] = True
            for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
                j, share = items[entry], strength[v] * reach[entry]
                sizes[j], alone[j] = sizes[j] + 1, alone[j] + gain[v] - pays[j] * share
                products[j] *= 1 + share
    promise, highest = np.zeros(len(pays)), np.full(MOST_TEAMS, 1e-300)  # The highest promises, in falling order.
    for j in range(len(pays)):
        if 1 < sizes[j] <= budget:
            promise[j], rank = (alone[j] + pays[j] * (products[j] - 1)) / sizes[j], MOST_TEAMS - 1
            if promise[j] > highest[rank]:
                while rank and promise[j] > highest[rank - 1]:
                    highest[rank], rank = highest[rank - 1], rank - 1
                highest[rank] = promise[j]

    chosen = np.flatnonzero(promise >= highest[-1])[:MOST_TEAMS]
    members, bounds = np.empty(sizes[chosen].sum(), np.int64), np.zeros(len(chosen) + 1, np.int64)
    bonuses, factors, count = np.zeros(len(chosen)), np.ones(len(pays)), 0
    for team, j in enumerate(chosen):
        for other in range(coverers.starts[j], coverers.starts[j + 1]):
            v = coverers.items[other]
            if is_strong[v]:
                members[count], count = v, count + 1
                for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
                    item, share = items[entry], strength[v] * reach[entry]
                    bonuses[team] += pays[item] * (factors[item] - 1) * share
                    factors[item] *= 1 + share
        bounds[team + 1] = count
        for v in members[bounds[team] : count]:
            for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
                factors[items[entry]] = 1
    return members, bounds, bonuses


@jit_no_refcount
def _list_true(flags: Flags, found: Integers) -> int:
    """Write the indices of the true flags into `found`, which has room for one more, and return how many."""
    count = 0
    for v in range(len(flags)):
        found[np.uint64(count)] = v
        count += flags[v]
    return count


@inlined
def _payable(floors: Integers, groups: Integers, eligible: Flags) -> Integers:
    """(groups,) the `floors`, as far as each group has eligible nodes."""
    owed = np.zeros(len(floors), np.int64)
    for v in range(len(groups) if floors.any() else 0):
        owed[groups[v]] += eligible[v] and owed[groups[v]] < floors[groups[v]]
    return owed


@inlined
def _cover(starts: NDArray[np.int64], items: NDArray[np.uint32], reach: Reals, unpaid: Reals, v: int) -> float:
    total = 0.0
    for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
        total += reach[entry] * unpaid[items[entry]]
    return total
