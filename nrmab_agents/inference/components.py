"""The Gibbs step for a cascade that fills components. It keeps account of the live edges. Carriers are called active.

States are seen after the cascade. A guess at the rest agrees with them just if inactive nodes' coins failed, every
edge from an active to an inactive node was dead, and every live component of active nodes holds a coin that succeeded.
Edges between two inactive nodes say nothing, and are summed out.

The step takes one node out of one round, and draws its state, its coin and all its edges together. Without the node,
some active neighbours are stranded: their components hold no successful coin. The node needs a live edge to each of
those, and a source of its own. These conditions concern disjoint coins, so the draw is exact, and it moves from "by
itself" to "through a neighbour" in one step however rare both are.
"""

import numpy as np

from nrmab_agents.inference.coins import OUTSIDE, UNKNOWN, Indices, chances_of, next_round_given, toss
from nrmab_envs.checks import Bits, Floats, Integers
from nrmab_envs.simulation.coins import uniform, word
from nrmab_envs.simulation.jit import inlined, jit, jit_no_refcount
from nrmab_envs.simulation.spread import Spread


class ComponentStep:
    """A `state.Step`. Its account of a round is (m,): which edges between active nodes were live."""

    def __init__(self, spread: Spread) -> None:
        edges, self.width = spread.edges, len(spread.edges)
        order = np.argsort(edges.ravel(), kind="stable")
        starts = np.searchsorted(edges.ravel()[order], np.arange(spread.n + 1))
        # Node v's neighbours, and the edges that lead to them, are entries starts[v] to starts[v + 1].
        self._graph = tuple(part.astype(np.uint32) for part in (starts, edges[:, ::-1].ravel()[order], order // 2))
        self._edges = np.array(edges, np.uint32, order="C")

    def redraw(self, rounds: Integers, arrays: tuple, model: tuple, key: np.uint64) -> None:
        _redraw_rounds(rounds, self._graph, arrays, model, key)

    def count(self, states: Bits, coins: Bits, accounts: Bits) -> tuple[int, int]:
        return _count(self._edges, states, accounts)


@jit
def _redraw_rounds(rounds: Integers, graph: tuple, arrays: tuple, model: tuple, key: np.uint64) -> None:
    """Take a step at every node of `rounds`. Each round has its own random stream, so threads can share them out."""
    starts = graph[0]
    n, most = len(starts) - 1, 0
    for v in range(n):
        most = max(most, np.int64(starts[v + 1] - starts[v]))  # type: ignore[assignment]
    all_dead = np.ones(most + 1)  # The chance that so many edges are all dead.
    for count in range(most):
        all_dead[count + 1] = all_dead[count] * (1 - model[1])
    scratch = np.zeros(n, np.uint32), np.zeros(n, np.uint32), np.zeros(most + 1, np.uint32), np.zeros(n, np.uint32)
    for t in rounds:
        _redraw_round(t, graph, arrays, model, all_dead, scratch, word(key, t))


@jit_no_refcount
def _redraw_round(
    t: int, graph: tuple, arrays: tuple, model: tuple, all_dead: Floats, scratch: tuple, key: np.uint64
) -> None:
    starts, neighbours, edges = graph
    observed, treated, states, coins, live = arrays
    chances, cascade_prob, active_at_first = model
    group, queue, edges_left, open_entries = scratch
    state, coin, is_live, drawn = states[t], coins[t], live[t], 0
    for v in range(len(state)):
        seen = observed[t, v]
        if seen != UNKNOWN and state[v] != 1:
            continue
        if_inactive, if_active = next_round_given(chances, arrays, t, v)
        drawn += 2
        if state[v] >= OUTSIDE:
            state[v] = OUTSIDE + toss(active_at_first * if_active, (1 - active_at_first) * if_inactive, key, drawn)
            continue

        active = inactive = linked = 0
        for entry in range(starts[v], starts[v + 1]):
            open_entries[active] = entry  # Kept only if the neighbour is active, with no branch to mispredict.
            active += state[neighbours[entry]] == 1
            inactive += state[neighbours[entry]] == 0
            linked |= is_live[edges[entry]]
        stranded, marked = _strand(graph, coin, is_live, v, group, queue) if linked else (0, 0)
        sourced = active  # Edges to neighbours that would be active without v.
        if stranded:
            for g in range(stranded + 1):
                edges_left[g] = 0
            for i in range(active):
                edges_left[group[neighbours[open_entries[i]]]] += 1
            sourced = np.int64(edges_left[0])  # type: ignore[assignment]

        fails, succeeds = chances_of(chances, t, v, states[t - 1, v] & 1, treated[t, v])
        reached = fails * (1 - all_dead[sourced])
        if seen == UNKNOWN and not stranded:
            if_active *= (succeeds + reached) * all_dead[inactive]
            state[v] = toss(if_active, if_inactive * fails * all_dead[sourced], key, drawn)
        coin[v] = state[v] == 1 and toss(succeeds, reached, key, drawn - 1)
        if not state[v]:
            continue

        # A group that still needs a live edge counts its edges down. Once it has one, its count is 0.
        edges_left[0] = 0 if coin[v] else sourced
        for i in range(active):
            entry = open_entries[i]
            g = group[neighbours[entry]] if stranded else np.uint32(0)  # type: ignore[assignment]
            left, drawn = edges_left[g], drawn + 1
            now_live = left == 1 or uniform(key, drawn) * (1 - all_dead[left] if left else 1.0) < cascade_prob
            is_live[edges[entry]] = now_live
            edges_left[g] = 0 if now_live or not left else left - 1
        for i in range(marked):
            group[queue[i]] = 0


@inlined
def _strand(graph: tuple, coin: Bits, is_live: Bits, v: int, group: Indices, queue: Indices) -> tuple[int, int]:
    """Cut v's edges, and number from 1 in `group` the components that this leaves without a successful coin.

    Returns how many they are, and how many nodes they hold. Those nodes are at the front of `queue`.
    """
    starts, neighbours, edges = graph
    stranded = marked = 0
    for cut in range(starts[v], starts[v + 1]):
        was_live, is_live[edges[cut]] = is_live[edges[cut]], 0
        if not was_live or coin[neighbours[cut]] or group[neighbours[cut]]:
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
def _count(edges: Indices, states: Bits, live: Bits) -> tuple[int, int]:
    lives = tried = 0
    for t in range(1, len(states)):
        for edge in range(len(edges)):
            lives += live[t, edge]
            tried += states[t, edges[edge, 0]] | states[t, edges[edge, 1]] == 1
    return lives, tried - lives
