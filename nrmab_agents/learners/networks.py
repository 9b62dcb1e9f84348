"""The Q-networks: a fully connected one for `dqn`, and a graph network for `gnn`."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import silu

from nrmab_agents.learners.graph import FEATURES, RoundGraph
from nrmab_agents.learners.head import TRAITS, Terms, bounded, local_terms


class QNetwork(nn.Module, ABC):
    """From states to the terms of Q. The part that no state affects is a method apart, so that a batch shares it."""

    @property
    def device(self) -> torch.device:
        """Where its weights are."""
        return next(self.parameters()).device

    @abstractmethod
    def traits(self, graph: RoundGraph) -> Tensor:
        """(TRAITS, 2, n) what the network makes of each node, inactive and active."""

    def forward(self, graph: RoundGraph, traits: Tensor, states: NDArray[np.float32]) -> Terms:
        """Q(s, ·) for states or beliefs (groups, size, n), as one batch."""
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

    def traits(self, graph: RoundGraph) -> Tensor:
        return bounded(self.TRAIT_SCALE * (self.own + self.shared))

    def forward(self, graph: RoundGraph, traits: Tensor, states: NDArray[np.float32]) -> Terms:
        local = local_terms(graph, traits, states)
        hidden = self.CORRECTION_SCALE * self.hidden(graph.floats(states.reshape(-1, graph.n)))
        return Terms(
            level=local.level + self.level(hidden)[:, 0],
            direct=local.direct * self.direct(hidden).exp_(),
            strength=local.strength,
            weights=local.weights * self.weights(hidden).exp_(),
        )


class GraphNetwork(QNetwork):
    """Residual graph convolutions turn node parameters and edge probabilities into each node's traits.

    No weight depends on the graph. States enter afterwards, in the head's one-number messages. A state thus costs a
    few operations a node and an edge, rather than a pass through the wide layers.
    """

    def __init__(self, width: int, layers: int) -> None:
        super().__init__()
        self.encode = nn.Sequential(nn.Linear(FEATURES, width), nn.SiLU())
        self.convolutions = nn.ModuleList(GraphConvolution(width) for _ in range(layers))
        self.decode = nn.Linear(width, TRAITS * 2)
        # The last feature is 0 without a schedule. Its weights are then never trained, and must not act on one.
        nn.init.zeros_(self.get_parameter("encode.0.weight")[:, -1])

    def traits(self, graph: RoundGraph) -> Tensor:
        hidden = self.encode(graph.features)
        for convolution in self.convolutions:
            hidden = hidden + silu(convolution(graph, hidden))
        return bounded(self.decode(hidden).T.contiguous().view(TRAITS, 2, graph.n))


class GraphConvolution(nn.Module):
    """PyTorch Geometric's `GraphConv`, with its names for the weights. That library takes seconds to import."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.lin_rel, self.lin_root = nn.Linear(width, width), nn.Linear(width, width, bias=False)

    def forward(self, graph: RoundGraph, hidden: Tensor) -> Tensor:
        """(n, width) a linear map of each node's row of `hidden` (n, width) and of its neighbours' rows."""
        return self.lin_rel(graph.neighbour_mean(hidden)) + self.lin_root(hidden)
