"""What a log does not show: each node's own coin, the live edges, and the cells that are missing.

A log shows states after the cascade. A guess at the rest agrees with it just if inactive nodes' coins failed, every
edge from an active to an inactive node was dead, and every live component of active nodes holds a coin that succeeded.
Edges between two inactive nodes say nothing, and are summed out.

The Gibbs step takes one node out of one round, and draws its state, its coin and all its edges together. Without the
node, some active neighbours are stranded: their components hold no successful coin. The node needs a live edge to each
of those, and a source of its own. These conditions concern disjoint coins, so the draw is exact, and it moves from "by
itself" to "through a neighbour" in one step however rare both are.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.jit import inlined, jit

Integers = NDArray[np.int64]


class Adjacency(NamedTuple):
    """Node v's neighbours, and the edges that lead to them, are entries starts[v] to starts[v + 1]."""

    starts: Integers
    neighbours: Integers
    edges: Integers


class Tally(NamedTuple):
    """All that a complete history says about the parameters."""

    coins: Integers  # (n, 2, 2, 2): [node, state, action, whether its own coin succeeded] -> rounds.
    live: int
    dead: int


class History:
    """One full account of the logged rounds. `active` and `treated` are (T, n), with -1 for unknown.

    Attributes:
        states: (T, n) `active` with its gaps filled.
        coins: (T, n) whether a node's own coin made it active in `states`. Row 0 is unused.
        live: (T, m) the live edges between nodes that are active in `states`. Row 0 is unused.
    """

    def __init__(self, edges: Integers, active: Bits, treated: Bits) -> None:
        self._edges, self._active, self._treated = edges, active, treated
        order = np.argsort(edges.ravel(), kind="stable")
        starts = np.searchsorted(edges.ravel()[order], np.arange(active.shape[1] + 1))
        self._adjacency = Adjacency(starts, edges[:, ::-1].ravel()[order], order // 2)
        self._active_at_first = ((active[0] == 1).sum() + 1) / ((active[0] >= 0).sum() + 2)
        self.states = np.maximum(active, 0)
        self.coins = self.states.copy()
        self.live = np.zeros((len(active), len(edges)), np.int8)

    def redraw(self, transitions: Floats, cascade_prob: float, habits: Floats, rng: np.random.Generator) -> Tally:
        """Take one Gibbs step at every node and round. `habits` (n, 2) is the chance of being treated in each state."""
        actions = np.stack([1 - habits, habits], axis=2)
        chances = actions[..., None] * np.stack([1 - transitions, transitions], axis=3)
        # A third action, which the index -1 finds, stands for either of the two.
        chances = np.concatenate([chances, chances.sum(axis=2, keepdims=True)], axis=2)
        account = self.states, self.coins, self.live
        _sweep(
            self._adjacency, self._active, self._treated, *account, chances, cascade_prob, self._active_at_first, rng
        )
        return Tally(*_tally(self._edges, self._treated, *account, chances, rng))


@jit
def _sweep(
    adjacency: Adjacency,
    active: Bits,
    treated: Bits,
    states: Bits,
    coins: Bits,
    live: Bits,
    chances: Floats,
    cascade_prob: float,
    active_at_first: float,
    rng: np.random.Generator,
) -> None:
    """`chances` is [node, state, action, coin] -> the chance of that action and coin, given the state."""
    (rounds, n), (starts, neighbours, edges) = active.shape, adjacency
    all_dead = (1 - cascade_prob) ** np.arange(np.diff(starts).max() + 1)
    group, queue = np.zeros(n, np.int64), np.empty(n, np.int64)
    edges_left, joined = np.zeros(len(all_dead), np.int64), np.zeros(len(all_dead), np.bool_)

    for v in range(n):
        if active[0, v] < 0:
            if_inactive, if_active = chances[v, :, treated[0, v], coins[1, v]]
            states[0, v] = _toss(active_at_first * if_active, (1 - active_at_first) * if_inactive, rng)

    for t in range(1, rounds):
        state, coin, is_live = states[t], coins[t], live[t]
        for v in range(n):
            if active[t, v] == 0:
                continue
            stranded, marked = _strand(starts, neighbours, edges, coin, is_live, v, group, queue)
            for g in range(stranded + 1):
                edges_left[g], joined[g] = 0, False
            for entry in range(starts[v], starts[v + 1]):
                edges_left[group[neighbours[entry]]] += state[neighbours[entry]]

            fails = chances[v, states[t - 1, v], treated[t - 1, v], 0]
            succeeds = chances[v, states[t - 1, v], treated[t - 1, v], 1]
            reached = fails * (1 - all_dead[edges_left[0]])
            if active[t, v] < 0 and not stranded:
                if_inactive = fails * all_dead[edges_left[0]]
                if_active = (succeeds + reached) * all_dead[starts[v + 1] - starts[v] - edges_left[0]]
                if t + 1 < rounds:
                    if_inactive *= chances[v, 0, treated[t, v], coins[t + 1, v]]
                    if_active *= chances[v, 1, treated[t, v], coins[t + 1, v]]
                state[v] = _toss(if_active, if_inactive, rng)

            coin[v] = joined[0] = state[v] == 1 and _toss(succeeds, reached, rng)
            for entry in range(starts[v], starts[v + 1]):
                if state[v] and state[neighbours[entry]]:
                    g = group[neighbours[entry]]
                    needed = 1.0 if joined[g] else 1 - all_dead[edges_left[g]]
                    must = not joined[g] and edges_left[g] == 1
                    is_live[edges[entry]] = now_live = must or rng.random() * needed < cascade_prob
                    joined[g] |= now_live
                    edges_left[g] -= 1
            for i in range(marked):
                group[queue[i]] = 0


@inlined
def _strand(
    starts: Integers,
    neighbours: Integers,
    edges: Integers,
    coin: Bits,
    is_live: Bits,
    v: int,
    group: Integers,
    queue: Integers,
) -> tuple[int, int]:
    """Cut v's edges, and number from 1 in `group` the components that this leaves without a successful coin.

    Returns how many they are, and how many nodes they hold. Those nodes are at the front of `queue`.
    """
    stranded = marked = 0
    for cut in range(starts[v], starts[v + 1]):
        was_live, is_live[edges[cut]] = is_live[edges[cut]], 0
        if not was_live or group[neighbours[cut]]:
            continue
        queue[marked], group[neighbours[cut]] = neighbours[cut], stranded + 1
        head, tail = marked, marked + 1
        while head < tail and not coin[queue[head]]:
            for entry in range(starts[queue[head]], starts[queue[head] + 1]):
                w = neighbours[entry]
                if is_live[edges[entry]] and w != v and not group[w]:
                    queue[tail], group[w] = w, stranded + 1
                    tail += 1
            head += 1
        if head == tail:
            stranded, marked = stranded + 1, tail
        for i in range(marked, tail):
            group[queue[i]] = 0
    return stranded, marked


@jit
def _tally(
    edges: Integers, treated: Bits, states: Bits, coins: Bits, live: Bits, chances: Floats, rng: np.random.Generator
) -> tuple[Integers, int, int]:
    rounds, n = states.shape
    counts, lives, tried = np.zeros((n, 2, 2, 2), np.int64), 0, 0
    for t in range(1, rounds):
        for v in range(n):
            state, action, coin = states[t - 1, v], treated[t - 1, v], coins[t, v]
            if action < 0:
                action = _toss(chances[v, state, 1, coin], chances[v, state, 0, coin], rng)
            counts[v, state, action, coin] += 1
        for edge in range(len(edges)):
            lives += live[t, edge]
            tried += states[t, edges[edge, 0]] | states[t, edges[edge, 1]]
    return counts, lives, tried - lives


@inlined
def _toss(yes: float, no: float, rng: np.random.Generator) -> bool:
    """True with odds of `yes` to `no`."""
    return rng.random() * (yes + no) < yes
