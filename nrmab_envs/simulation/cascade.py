"""Spreading a state along a round's live edges, compiled. Here the carriers are called active."""

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits
from nrmab_envs.simulation.coins import Words
from nrmab_envs.simulation.jit import inlined, jit_no_refcount
from nrmab_envs.simulation.live_edges import ends_of

Indices = NDArray[np.uint32]

MOST_SCANS = 8
SCAN_STEP = 4
_NO_LINK = 2**32 - 1


@inlined
def cascade(active: Bits, way: tuple, count: int, scratch: tuple, spare: tuple) -> None:
    """Spread in place along the first `count` live edges, in the `way` that `Spread.way` gives.

    `scratch` begins with the edges, and their view as pairs of nodes. `spare` is three arrays, each with room for all
    nodes, and for both ends of all live edges.
    """
    is_unlimited, directed, hops, is_mirrored = way
    if is_mirrored:
        _flip(active)
    if not is_unlimited:
        _hop(active, scratch[0], scratch[1], count, np.int8(not directed), hops, spare)
    elif directed:
        _flood(active, scratch[0], scratch[1], count, spare)
    else:
        _fill_components(active, scratch[0], scratch[1], count, spare[0])
    if is_mirrored:
        _flip(active)


@jit_no_refcount
def _flip(active: Bits) -> None:
    for v in range(len(active)):
        active[v] ^= 1


@jit_no_refcount
def _flood(active: Bits, live: Words, ends: Indices, count: int, spare: tuple) -> None:
    """Follow directed edges as far as they go. With no hops to count, a node that wakes sends in the same sweep."""
    for _ in range(MOST_SCANS):
        before, count, woken = count, 0, 0
        for i in range(before):
            receiver, sender = ends_of(ends, i)
            sends, has = active[sender], active[receiver]
            active[receiver], live[np.uint64(count)] = sends | has, live[i]
            woken |= sends & ~has
            count += 1 - (sends | has)
        if not woken:
            return
    _search(active, ends, count, np.int8(0), len(active), spare)


@jit_no_refcount
def _hop(active: Bits, live: Words, ends: Indices, count: int, both_ways: np.int8, hops: int, spare: tuple) -> None:
    """Cross one edge at a time. A sweep notes who wakes, and keeps the edges that have no active end yet."""
    woken = spare[0]
    for _ in range(min(hops, MOST_SCANS)):
        before, count, waking = count, 0, 0
        for i in range(before):
            receiver, sender = ends_of(ends, i)
            sends, has = active[sender], active[receiver]
            woken[np.uint64(waking)], live[np.uint64(count)] = (receiver if sends else sender), live[i]
            waking += (sends ^ has) & (sends | both_ways)
            count += 1 - (sends | has)
        if not waking:
            return
        for i in range(waking):
            active[woken[i]] = 1
    if hops > MOST_SCANS:  # A long path would take a sweep for each of its edges.
        _search(active, ends, count, both_ways, hops - MOST_SCANS, spare)


@jit_no_refcount
def _search(active: Bits, ends: Indices, count: int, both_ways: np.int8, hops: int, spare: tuple) -> None:
    """The same, breadth first. Entry i of `ends` sends to entry i ^ 1, and each node's entries are a linked list."""
    (queue, latest, earlier), head, tail = spare, 0, 0
    for i in range(2 * count):
        latest[ends[i]] = _NO_LINK
    for i in range(1 - both_ways, 2 * count, 2 - both_ways):
        if active[ends[i]] and latest[ends[i]] == _NO_LINK:
            queue[tail] = ends[i]
            tail += 1
        earlier[i], latest[ends[i]] = latest[ends[i]], i
    for _ in range(hops):
        level_end = tail
        for place in range(head, level_end):
            link = latest[queue[place]]
            while link != _NO_LINK:
                receiver = ends[np.int64(link) ^ 1]
                if not active[receiver]:
                    active[receiver], queue[tail] = 1, receiver
                    tail += 1
                link = earlier[link]
        if tail == level_end:
            return
        head = level_end


@inlined
def _fill_components(active: Bits, live: Words, ends: Indices, count: int, parent: Indices) -> None:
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
