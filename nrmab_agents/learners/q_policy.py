"""Acting with a Q-network."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from nrmab_agents.learners.graph import RoundGraph, RoundGraphs
from nrmab_agents.learners.head import Terms
from nrmab_agents.learners.networks import QNetwork
from nrmab_agents.planners.hill_climbing import Picks
from nrmab_envs import Instance
from nrmab_envs.beliefs import BeliefFilter
from nrmab_envs.checks import Bits, Flags

RUNNERS_UP = 6  # The nodes beyond the budget that stay on the shortlist in `FrozenQ.values`.


class FrozenQ:
    """A copy of a network that learns nothing more: the target network, and in the end the policy."""

    def __init__(self, network: QNetwork) -> None:
        self._network = copy.deepcopy(network).requires_grad_(False)
        self._traits: dict[RoundGraph, Tensor] = {}

    def terms(self, graph: RoundGraph, states: NDArray[Any]) -> Terms:
        """Q(s, ·) for states or beliefs (groups, size, n), as one batch."""
        if graph not in self._traits:
            self._traits[graph] = self._network.traits(graph)
        return self._network(graph, self._traits[graph], states.astype(np.float32, order="C"))

    def climb(self, graph: RoundGraph, states: NDArray[Any], budget: int, eligible: Flags | None = None) -> Picks:
        """The hill-climbing picks among the `eligible`, for states or beliefs. Both are (batch, n)."""
        return self.terms(graph, states[:, None]).climb(graph, budget, eligible)

    def values(self, graph: RoundGraph, states: Bits, eligible: Flags) -> Tensor:
        """(groups, size) Q of each state and its hill-climbing mask. `states` and `eligible` are (groups, size, n).

        A group's first state is climbed in full. The others differ from it in few nodes, so they choose among those
        nodes and the first's picks and runners-up.
        """
        (groups, size, n), terms = states.shape, self.terms(graph, states)
        firsts = Terms(*(term[::size] for term in terms))
        ranked = firsts.climb(graph, min(graph.budget + RUNNERS_UP, n), eligible[:, 0])
        differs = (states != states[:, :1]) | (eligible != eligible[:, :1])
        shortlist = (differs | ranked.masks.view(bool)[:, None]) & eligible
        gains = terms.climb(graph, graph.budget, shortlist.reshape(-1, n)).gains.sum(axis=1)
        return (terms.level + graph.floats(gains)).view(groups, size)


class QPolicy:
    """Hill-climbs a trained network's Q on one instance.

    Attributes:
        beliefs: follows the episodes that the policy is playing.
    """

    def __init__(self, network: QNetwork, instance: Instance) -> None:
        self._q, self._graphs = FrozenQ(network), RoundGraphs(instance, network.device)
        self.beliefs = BeliefFilter(instance)

    def __call__(self, chances: NDArray[Any], eligible: Flags | None = None, round: int | None = None) -> Bits:
        """The masks (batch, n) for states or beliefs (batch, n). With no `round`, edges have their mean chances."""
        graph = self._graphs[round]
        return self._q.climb(graph, chances, graph.budget, eligible).masks
