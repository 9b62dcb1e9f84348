"""The settings of the robustness benchmark: kinds of graph crossed with cascades, node dynamics and budgets."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from nrmab_envs import Instance, make_instance

Graph = Callable[[np.random.Generator], nx.Graph]


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def _cliques(rng: np.random.Generator, count: int = 50, largest: int = 8) -> nx.Graph:
    return nx.disjoint_union_all(map(nx.complete_graph, rng.integers(2, largest + 1, count).tolist()))


def _linked_cliques(rng: np.random.Generator) -> nx.Graph:
    graph = _cliques(rng)
    graph.add_edges_from((u, v) for u, v in rng.integers(len(graph), size=(60, 2)).tolist() if u != v)
    return graph


def _real(name: str) -> Graph:
    return lambda rng: nx.Graph(make_instance(f"NRMAB-{name}-v0").edges.tolist())


GRAPHS: dict[str, Graph] = {
    "cliques": _cliques,
    "large cliques": lambda rng: _cliques(rng, 16, 28),
    "linked cliques": _linked_cliques,
    "stars": lambda rng: nx.disjoint_union_all(map(nx.star_graph, rng.integers(2, 20, 22).tolist())),
    "lattice": lambda rng: nx.grid_2d_graph(16, 16),
    "tree": lambda rng: nx.Graph((v, int(rng.integers(v))) for v in range(1, 250)),
    "bipartite": lambda rng: nx.bipartite.random_graph(30, 220, 0.07, seed=_seed(rng)),
    "small-world": lambda rng: nx.watts_strogatz_graph(250, 6, 0.05, seed=_seed(rng)),
    "scale-free": lambda rng: nx.powerlaw_cluster_graph(250, 2, 0.5, seed=_seed(rng)),
    "dense": lambda rng: nx.gnp_random_graph(120, 0.3, seed=_seed(rng)),
    "India": _real("India"),
    "Workplace": _real("Workplace"),
}

# Each level's cascade probability is this many times one over the graph's mean excess degree. Past about 1, live edges
# form a giant component, or fill a clique.
CASCADES = {"rare": 0.1, "mild": 0.3, "firm": 0.55, "strong": 0.85, "giant": 1.3, "flood": 2.5}
NODES = ("relapse", "spillover", "paper", "p00 = 0", "flip", "unequal", "sticky")
BUDGETS = (0.01, 0.03, 0.01, 0.1, 0.02, 0.3, 0.05, 0.01, 0.02, 0.15, 0.01)
WAYS: dict[str, dict[str, Any]] = {
    "both ways": {},
    "directed": {"directed": True},
    "one hop": {"hops": 1},
    "directed, two hops": {"directed": True, "hops": 2},
    "infection": {"spreads": "inactive", "hops": 1},
    "fast infection": {"spreads": "inactive"},
    "directed infection": {"spreads": "inactive", "directed": True, "hops": 1},
}


def turned(instance: Instance, way: str, rng: np.random.Generator) -> Instance:
    """The instance with one of the `WAYS`. If directed, 60% of the arcs are kept, and made likelier to be live."""
    if not WAYS[way].get("directed"):
        return dataclasses.replace(instance, **WAYS[way])
    arcs = np.concatenate([instance.edges, instance.edges[:, ::-1]])
    kept, probs = rng.random(len(arcs)) < 0.6, np.minimum(np.tile(instance.cascade_probs, 2) / 0.6, 0.9)
    return dataclasses.replace(instance, edges=arcs[kept], cascade_probs=probs[kept], **WAYS[way])


class Setting(NamedTuple):
    """A family of instances, one for each seed."""

    graph: str
    cascade: str
    nodes: str
    budget: float
    way: str = "both ways"

    def __str__(self) -> str:
        return f"{self.graph}, {self.cascade}, {self.nodes}, {self.budget:.0%}, {self.way}"

    def instance(self, seed: int) -> Instance:
        """The graph and its nodes, drawn from `seed`."""
        rng = np.random.default_rng(seed)
        graph = GRAPHS[self.graph](rng)
        degrees = np.array([degree for _, degree in graph.degree])
        cascade_prob = min(CASCADES[self.cascade] * degrees.sum() / (degrees @ (degrees - 1)), 0.9)
        profile = self.nodes if self.nodes in ("spillover", "paper", "outbreak") else "relapse"
        drawn = make_instance(graph=graph, profile=profile, cascade_prob=float(cascade_prob), instance_seed=seed)
        p, values, n = drawn.transitions.copy(), drawn.values, drawn.n
        if self.nodes == "p00 = 0":
            p[:, 0, 0] = 0
        elif self.nodes == "flip":  # A third of the nodes are likelier to be active after being inactive.
            flips = rng.random(n) < 1 / 3
            p[flips, 0, 0], p[flips, 1, 0] = rng.uniform((0.1, 0), (0.3, 0.1), (flips.sum(), 2)).T
        elif self.nodes == "unequal":
            values = rng.lognormal(0, 2, n)
        elif self.nodes == "sticky":  # Some stay active for most of an episode.
            p[:, 1, 0] = 1 - 0.5 * rng.random(n) ** 2
            p[:, 1, 1] = rng.uniform(p[:, 1, 0], 1)
        elif self.nodes == "absorbing":
            p[:, 0, 0], p[:, 1] = 0, 1
        elif self.nodes == "retention":  # Treatment keeps a node active, and seldom wakes one.
            p[:, 0, 1], p[:, 1, 1] = p[:, 0, 0] + 0.1 * rng.random(n), 1
        elif self.nodes == "arbitrary":  # Half of all treatments do harm.
            p = rng.random((n, 2, 2))
        instance = Instance(drawn.edges, drawn.cascade_probs, p, values, max(1, round(self.budget * n)))
        return turned(instance, self.way, rng)


# The cycles' lengths are coprime, so that no graph or cascade is tied to one kind of node or budget.
SETTINGS = [
    Setting(*pair, nodes, budget)
    for pair, nodes, budget in zip(
        itertools.product(GRAPHS, CASCADES), itertools.cycle(NODES), itertools.cycle(BUDGETS), strict=False
    )
]
SETTINGS += [
    Setting("cliques", "firm", "relapse", 0.01),
    Setting("cliques", "giant", "relapse", 0.01),
    Setting("cliques", "mild", "absorbing", 0.01),
    Setting("cliques", "firm", "retention", 0.03),
    Setting("cliques", "firm", "arbitrary", 0.05),
    Setting("large cliques", "flood", "spillover", 0.01),
    Setting("stars", "firm", "retention", 0.02),
    Setting("lattice", "rare", "absorbing", 0.01),
    Setting("lattice", "flood", "paper", 0.05),
    Setting("scale-free", "mild", "absorbing", 0.01),
    Setting("India", "giant", "arbitrary", 0.05),
    Setting("Workplace", "strong", "retention", 0.05),
]

_KINDS = ("cliques", "tree", "dense", "scale-free")
SETTINGS += [
    Setting(graph, cascade, nodes, budget, way)
    for (way, graph, cascade), nodes, budget in zip(
        itertools.product(list(WAYS)[1:4], _KINDS, ("firm", "giant")),
        itertools.cycle(NODES),
        itertools.cycle(BUDGETS),
        strict=False,
    )
]
# An infection is contested where about as many are infected in a round as recover, which takes a far rarer cascade.
SETTINGS += [
    Setting(graph, cascade, nodes, budget, way)
    for (way, graph, cascade), nodes, budget in zip(
        itertools.product(list(WAYS)[4:], _KINDS, ("rare", "mild", "strong")),
        itertools.cycle(("outbreak", "outbreak", "paper", "outbreak", "sticky")),
        itertools.cycle(BUDGETS),
        strict=False,
    )
]
