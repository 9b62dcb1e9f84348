"""What a Q-network is, and the fully connected one."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from nrmab_agents.learners.graph import Graph
from nrmab_agents.learners.head import TRAITS, Terms, local_terms


class QNetwork(nn.Module, ABC):
    """From states to the terms of Q. The part that no state affects is a method apart, so that a batch shares it."""

    @abstractmethod
    def traits(self, graph: Graph) -> Tensor:
        """(TRAITS, 2, n) what the network makes of each node, inactive and active."""

    def forward(self, graph: Graph, traits: Tensor, states: Tensor) -> Terms:
        """Q(s, ·) for float states (batch, n)."""
        return local_terms(graph, traits, states)


class DenseNetwork(QNetwork):
    """Three fully connected hidden layers read the whole state, and correct terms that are learned node by node.

    Without that short path, each node's own state would have to squeeze through layers narrower than the graph.
    """

    # Adam moves every weight at about one speed. A trait is a single weight, and a correction sums a whole layer.
    TRAIT_SCALE = 10.0
    CORRECTION_SCALE = 0.03

    def __init__(self, n: int, width: int) -> None:
        super().__init__()
        self.own = nn.Parameter(torch.zeros(TRAITS, 2, n))
        self.shared = nn.Parameter(torch.zeros(TRAITS, 2, 1))
        self.hidden = nn.Sequential(
            nn.Linear(n, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh()
        )
        self.level, self.direct, self.weights = nn.Linear(width, 1), nn.Linear(width, n), nn.Linear(width, n)

    def traits(self, graph: Graph) -> Tensor:
        return self.TRAIT_SCALE * (self.own + self.shared)

    def forward(self, graph: Graph, traits: Tensor, states: Tensor) -> Terms:
        local = local_terms(graph, traits, states)
        hidden = self.CORRECTION_SCALE * self.hidden(states)
        return Terms(
            level=local.level + self.level(hidden)[:, 0],
            direct=local.direct * self.direct(hidden).exp(),
            strength=local.strength,
            weights=local.weights * self.weights(hidden).exp(),
        )
