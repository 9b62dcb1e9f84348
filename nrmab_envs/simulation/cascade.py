"""Spreading activity along a round's live edges, compiled."""

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits
from nrmab_envs.simulation.coins import Words
from nrmab_envs.simulation.jit import inlined
from nrmab_envs.simulation.live_edges import ends_of

Indices = NDArray[np.uint32]

MOST_SCANS = 8
SCAN_STEP = 4


@inlined
def cascade(active: Bits, live: Words, ends: Indices, count: int, parent: Indices) -> None:
    """Activate each component of the first `count` live edges that holds an active node.

    `ends` is a view of `live`, which has room for `SCAN_STEP` more. `parent` is scratch space, an entry for each node.
    """
    # A sweep is done with every edge that has an active end, and keeps the others. It has no branch to mispredict.
    before, waiting = 2 * count, count
    while 4 * waiting < 3 * before:
        before, waiting = waiting, 0
        for i in range(before):
            either = _share(active, ends, i)
            live[np.uint64(waiting)] = live[i]
            waiting += 1 - either

    # Once few nodes wake, it is quicker only to look, at several edges for one branch.
    for i in range(SCAN_STEP):
        live[np.uint64(waiting + i)] = 0
    for _ in range(MOST_SCANS):
        woken = False
        for first in range(0, waiting, SCAN_STEP):
            unequal = 0
            for i in range(SCAN_STEP):
                u, v = ends_of(ends, first + i)
                unequal |= active[u] ^ active[v]
            if np.int8(unequal):
                woken = True
                for i in range(SCAN_STEP):
                    _share(active, ends, first + i)
        if not woken:
            return

    # A long path could take a scan for each of its edges, so union-find finishes the job.
    for i in range(waiting):
        u, v = ends_of(ends, i)
        parent[u], parent[v] = u, v
    for i in range(waiting):
        u, v = ends_of(ends, i)
        u, v = _root(parent, u), _root(parent, v)
        parent[u] = v
        active[v] |= active[u]
    for i in range(waiting):
        u, v = ends_of(ends, i)
        active[u] = active[v] = active[_root(parent, u)]


@inlined
def _share(active: Bits, ends: Indices, i: int) -> int:
    """Activate both ends of edge i if either is active, and say whether that is so."""
    u, v = ends_of(ends, i)
    either = active[u] | active[v]
    active[u] = active[v] = either
    return either


@inlined
def _root(parent: Indices, node: np.uint32) -> np.uint32:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
