"""An example NRMAB plug-in, with an agent and a scenario. Copy its folder to start your own."""

import networkx as nx
import numpy as np
from numpy.typing import NDArray

import nrmab_agents
import nrmab_envs


class PageRank(nrmab_agents.Agent):
    """Treats the nodes where PageRank times the effect of treatment is highest.

    Args:
        damping: the chance that the random walk follows an edge rather than jumps.
    """

    def __init__(self, damping: float = 0.85) -> None:
        if not 0 <= damping < 1:
            raise ValueError(f"damping must be at least 0 and below 1, not {damping!r}.")
        self.damping = damping

    def fit(self, task: nrmab_agents.Task) -> None:
        super().fit(task)
        instance = task.instance
        graph = nx.empty_graph(instance.n)
        graph.add_weighted_edges_from(zip(*instance.edges.T.tolist(), instance.cascade_probs.tolist(), strict=True))
        ranks = nx.pagerank(graph, self.damping, max_iter=10_000, tol=1e-4 / instance.n)
        effects = instance.transitions[:, :, 1] - instance.transitions[:, :, 0]
        self._scores = np.array([ranks[node] for node in range(instance.n)])[:, None] * effects  # (n, state)

    def act(self, states: NDArray[np.int8]) -> NDArray[np.int8]:
        scores = np.where(states, self._scores[:, 1], self._scores[:, 0])
        best = np.argsort(-scores, axis=1, kind="stable")[:, : self.task.instance.budget]
        masks = np.zeros_like(states)
        np.put_along_axis(masks, best, 1, axis=1)
        return masks


def small_world(instance_seed: int, nodes: int = 200, rewiring: float = 0.1) -> nrmab_envs.Instance:
    """A ring in which each node knows its four nearest, with a share `rewiring` of the edges moved at random."""
    ring = nx.watts_strogatz_graph(nodes, 4, rewiring, seed=instance_seed)
    return nrmab_envs.make_instance(
        graph=ring, instance_seed=instance_seed, profile="spillover", budget=4, cascade_prob=0.1
    )


@nrmab_agents.hookimpl
def nrmab_register_scenarios() -> None:
    """The scenarios that this plug-in offers."""
    nrmab_envs.register_scenario("SmallWorld-v0", small_world, about="A ring of neighbours, with a few shortcuts")


@nrmab_agents.hookimpl
def nrmab_register_agents() -> dict[str, type[nrmab_agents.Agent]]:
    """The agents that this plug-in offers, by name."""
    return {"pagerank": PageRank}
