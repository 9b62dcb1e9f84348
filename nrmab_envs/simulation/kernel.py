"""One round of the model for a batch of episodes, compiled.

Work on all nodes (checking the action, tossing coins, adding up the reward) is branch-free integer arithmetic, which
runs in vector registers. The cascade touches only the live edges, and settles them in a few branch-free sweeps.
"""

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.coins import EDGES, NODES, Keys, Words, round_stream, word
from nrmab_envs.simulation.jit import inlined, jit, jit_no_refcount
from nrmab_envs.simulation.live_edges import Indices, draw_live_edges, ends_of, most_live_edges, tables_of_round

MOST_SWEEPS = 5


@jit
def advance(
    states: Bits,
    masks: Bits,
    keys: Keys,
    rounds: NDArray[np.int64],
    next_states: Bits,
    rewards: Floats,
    budget: int,
    node_thresholds: Indices,
    points: NDArray[np.int64],
    point_value: float,
    *tables: object,
) -> bool:
    """Fill `next_states` (batch, n) and `rewards` (batch,). Stop and return False at a mask that is not allowed.

    Node values come as whole `points`, so that their sum is the same in any order, and so on any processor. The edge
    tables come unpacked because numba takes microseconds to find the type of a named tuple.
    """
    coin_pairs = np.empty((states.shape[1] + 1) // 2, np.uint64)
    scratch = coin_pairs, coin_pairs.view(np.uint32), np.empty(most_live_edges(tables), np.uint64)
    model = budget, node_thresholds, points, point_value, tables
    return _play_rows((states, masks, keys, rounds, next_states, rewards), model, scratch)


@jit_no_refcount
def _play_rows(rows: tuple, model: tuple, scratch: tuple) -> bool:
    states, masks, keys, rounds, next_states, rewards = rows
    budget, node_thresholds, points, point_value, tables = model
    coin_pairs, coins, live = scratch
    n = states.shape[1]
    for row in range(len(states)):
        state, mask, active = states[row], masks[row], next_states[row]
        if not _allowed(mask, budget):
            return False

        node_stream = round_stream(keys[row], rounds[row], NODES)
        for i in range(len(coin_pairs)):
            coin_pairs[i] = word(node_stream, i)
        for v in range(n):
            p00, p01 = node_thresholds[0, v], node_thresholds[1, v]
            p10, p11 = node_thresholds[2, v], node_thresholds[3, v]
            untreated, treated = (p10 if state[v] else p00), (p11 if state[v] else p01)
            active[v] = np.uint32(coins[v] >> np.uint32(1)) < (treated if mask[v] else untreated)

        count = draw_live_edges(tables_of_round(tables, rounds[row]), round_stream(keys[row], rounds[row], EDGES), live)
        _cascade(active, live, count, parent=coins)  # The coins are spent, so their array is free.

        total = 0
        for v in range(n):
            total += points[v] & -np.int64(active[v])
        rewards[row] = total * point_value
    return True


@inlined
def _allowed(mask: Bits, budget: int) -> bool:
    count, seen = np.int32(0), np.int8(0)
    for v in range(len(mask)):
        count = np.int32(count + mask[v])
        seen = np.int8(seen | mask[v])
    return bool(0 <= seen <= 1 and count <= budget)


@inlined
def _cascade(active: Bits, live: Words, count: int, parent: Indices) -> None:
    """Activate each component of the first `count` live edges that holds an active node."""
    # A sweep is done with every edge that has an active end, and keeps the others. One that wakes nobody is the last.
    waiting = np.uint32(count)
    for _ in range(MOST_SWEEPS):
        kept, woken = np.uint32(0), np.int8(0)
        for i in range(waiting):
            edge = live[i]
            u, v = ends_of(edge)
            either = active[u] | active[v]
            woken |= active[u] ^ active[v]
            active[u] = active[v] = either
            live[kept] = edge
            kept = np.uint32(kept + 1 - either)
        waiting = kept
        if not woken:
            return

    # A long path could take a sweep for each of its edges, so union-find finishes the job.
    for i in range(waiting):
        u, v = ends_of(live[i])
        parent[u], parent[v] = u, v
    for i in range(waiting):
        u, v = ends_of(live[i])
        u, v = _root(parent, u), _root(parent, v)
        parent[u] = v
        active[v] |= active[u]
    for i in range(waiting):
        u, v = ends_of(live[i])
        active[u] = active[v] = active[_root(parent, u)]


@inlined
def _root(parent: Indices, node: np.uint32) -> np.uint32:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
