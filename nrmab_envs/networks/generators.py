"""Synthetic graphs.

A scenario is frozen, so these use nothing but uniform numbers, whose stream NumPy keeps stable. networkx's generators
are free to change between releases, and are too slow for a million nodes.
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Floats
from nrmab_envs.networks.network import Network
from nrmab_envs.simulation.jit import jit

MOST_NODES = 100_000_000
MOST_EDGES = 200_000_000

_COMMUNITY = np.repeat(np.arange(5), [30, 30, 30, 30, 180])


def uniform_random(rng: np.random.Generator, nodes: int, edges: int) -> Network:
    """Every graph with this many nodes and edges is equally likely."""
    n = checks.whole_number("nodes", nodes, 1, MOST_NODES)
    pairs = n * (n - 1) // 2
    m = checks.whole_number(f"edges (for {n:,} nodes)", edges, 0, min(pairs, MOST_EDGES))
    if 3 * m > pairs:
        every_pair = np.column_stack(np.triu_indices(n, 1))
        return Network.from_pairs(range(n), every_pair[np.argsort(rng.random(pairs))[:m]])
    network = Network.from_pairs(range(n), [])
    while missing := m - len(network.edges):
        drawn = (rng.random((missing, 2)) * n).astype(np.int64)
        network = Network.from_pairs(range(n), np.concatenate([network.edges, drawn]))
    return network


def scale_free(rng: np.random.Generator, nodes: int) -> Network:
    """Barabási-Albert: from a path of three, each new node joins two others, chosen in proportion to their degrees."""
    n = checks.whole_number("nodes", nodes, 3, MOST_NODES)
    return Network.from_pairs(range(n), _attach(n, rng.random(2 * n + 1000 + n // 10)))


def followers(rng: np.random.Generator, nodes: int, edges: int) -> Network:
    """Directed edges, less loops and repeats. Each node has a weight for either end of one, of 1 + Pareto(1.5)."""
    n, m = checks.whole_number("nodes", nodes, 1, MOST_NODES), checks.whole_number("edges", edges, 0, MOST_EDGES)
    # Whole numbers, because processors differ in the last digits of a power.
    totals = np.rint(1000 * (1 - rng.random((2, n))) ** (-1 / 1.5)).cumsum(axis=1)
    ends = np.empty((2, m), np.int64)
    for end, each in zip(ends, totals, strict=True):
        order = np.argsort(points := rng.random(m) * each[-1])  # Searches in order stay within the processor's cache.
        end[order] = np.searchsorted(each, points[order], side="right")
    return Network.from_pairs(range(n), ends.T, directed=True)


def communities(rng: np.random.Generator) -> Network:
    """Four tight blocks of 30 nodes beside a loose one of 180."""
    return _block_model(rng, _COMMUNITY, within=np.array([0.3, 0.3, 0.3, 0.3, 0.008]), between=0.002)


def named_communities(rng: np.random.Generator) -> Network:
    """`communities`, with its blocks as groups."""
    names = np.array(["tight 1", "tight 2", "tight 3", "tight 4", "loose"])
    return dataclasses.replace(communities(rng), groups=names[_COMMUNITY].tolist())


def households(rng: np.random.Generator, nodes: int) -> Network:
    """Separate cliques, whose sizes are uniform from 2 to 8. The last is cut to fit."""
    n = checks.whole_number("nodes", nodes, 1, MOST_NODES)
    sizes = 2 + (7 * rng.random((n + 1) // 2)).astype(np.int64)
    home = np.repeat(np.arange(len(sizes)), sizes)[:n]
    pairs = [np.flatnonzero(home[gap:] == home[:-gap])[:, None] + [0, gap] for gap in range(1, 8)]
    return Network.from_pairs(range(n), np.concatenate(pairs))


def meetings(rng: np.random.Generator) -> Network:
    """20 groups of 15. The edges within group g are far likelier to be live in the rounds t with t = g mod 5."""
    group = np.repeat(np.arange(20), 15)
    network = _block_model(rng, group, within=np.full(20, 0.4), between=0.002)
    first, second = group[network.edges.T]
    schedule = np.where((first == second) & (first % 5 == np.arange(5)[:, None]), 0.15, 0.01)
    return Network(network.labels, network.edges, schedule.mean(axis=0), group.tolist(), schedule)


def _block_model(rng: np.random.Generator, block: NDArray[np.int64], within: Floats, between: float) -> Network:
    """Each pair is joined with its own coin, given (n,) each node's block and the chance `within` each block."""
    u, v = np.triu_indices(len(block), 1)
    chance = np.where(block[u] == block[v], within[block[u]], between)
    return Network.from_pairs(range(len(block)), np.column_stack([u, v])[rng.random(len(u)) < chance])


@jit
def _attach(n: int, uniforms: Floats) -> NDArray[np.int64]:
    # A node stands in `ends` once for each of its edges, so a uniform pick from it is a pick by degree.
    ends = np.empty(4 * (n - 2), np.int64)
    ends[0], ends[1], ends[2], ends[3] = 0, 1, 0, 2
    used = 0
    for node in range(3, n):
        filled = 4 * (node - 2)
        first = second = ends[int(uniforms[used % len(uniforms)] * filled)]
        while second == first:
            used += 1
            second = ends[int(uniforms[used % len(uniforms)] * filled)]
        used += 1
        ends[filled], ends[filled + 1], ends[filled + 2], ends[filled + 3] = node, first, node, second
    return ends.reshape(-1, 2)
