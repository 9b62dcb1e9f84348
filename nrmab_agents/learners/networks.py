"""The Q-networks: a fully connected one for `dqn`, and a graph network for `gnn`."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn
from torch.nn.functional import silu, softplus

from nrmab_agents.learners.graph import FEATURES, STREAK_FEATURES, RoundGraph
from nrmab_agents.learners.head import TRAITS, States
from nrmab_envs import Instance
from nrmab_envs.streaks import longest_streak


class QNetwork(nn.Module, ABC):
    """The layers that feed a `Head`. No state affects their `traits`, so a batch shares those.

    Attributes:
        by_streak: None in a network that knows no streaks.
    """

    by_streak: "StreakDecoder | None"

    @property
    def device(self) -> torch.device:
        """Where its weights are."""
        return next(self.parameters()).device

    def traits(self, graph: RoundGraph) -> Tensor:
        """(TRAITS, 2, L, n) what the network makes of each node in each state and streak. L is 1 if it knows none."""
        typical, descriptions = self.read_nodes(graph)
        outputs = typical[:, :, None]
        return bounded(outputs if self.by_streak is None else outputs + self.by_streak(graph, descriptions), graph.sign)

    def work(self, instance: Instance, states: int) -> int:
        """About how many multiply-adds its layers take for the traits of an instance, and for that many states."""
        if self.by_streak is None:
            return 0
        for_each_streak = self.by_streak.of_streak.numel() + self.by_streak.decode.numel()
        return instance.n * (_size(self.by_streak.of_node) + longest_streak(instance) * for_each_streak)

    @abstractmethod
    def read_nodes(self, graph: RoundGraph) -> tuple[Tensor, Tensor]:
        """(TRAITS, 2, n) the outputs for nodes at their typical chances, and (n, any) a description of each node."""

    def corrections(self, graph: RoundGraph, states: States) -> tuple[Tensor, ...]:
        """What it makes of each whole state, as `Head` takes that. By default nothing."""
        return ()


def bounded(outputs: Tensor, sign: int = 1) -> Tensor:
    """(TRAITS, 2, L, n) the traits, in their ranges for a `Spread` of this `sign`, from outputs of that shape."""
    level, direct, strength, worth, message = outputs
    if sign > 0:
        strength, worth, message = 0.999 * torch.sigmoid(strength), 2 * softplus(worth), softplus(message - 1)
    else:  # Here a strength is no chance, but the share by which a cure raises what an item pays, so it may pass 1.
        strength, worth, message = -softplus(strength), -4 * softplus(worth), softplus(message - 2)
    return torch.stack([4 * level, softplus(direct), strength, worth, message])


class StreakDecoder(nn.Module):
    """What a streak adds to a node's outputs, by one hidden layer for each state.

    It reads the streak's effect on the node's chances and not its length, so its weights fit any L. A streak that has
    no effect adds exactly 0.
    """

    def __init__(self, description_size: int, width: int) -> None:
        super().__init__()
        self.of_node = nn.Linear(description_size, 2 * width)
        self.of_streak = nn.Parameter(torch.randn(2, STREAK_FEATURES, width) / STREAK_FEATURES**0.5)
        self.decode = nn.Parameter(torch.zeros(2, TRAITS, width))

    def forward(self, graph: RoundGraph, descriptions: Tensor) -> Tensor:
        """(TRAITS, 2, L, n), for nodes with these `descriptions` (n, description_size)."""
        node = self.of_node(descriptions).view(graph.n, 2, 1, -1).permute(1, 2, 0, 3)
        streak = torch.einsum("slnf,sfw->slnw", graph.streak_features, self.of_streak)
        return torch.einsum("slnw,stw->tsln", silu(streak + node) - silu(node), self.decode)


class DenseNetwork(QNetwork):
    """Three fully connected hidden layers read the whole state, and correct terms that are learned node by node.

    Without that short path, each node's own state would have to squeeze through layers narrower than the graph.
    """

    # Adam moves every weight at about one speed. A trait is a single weight, and a correction sums a whole layer.
    TRAIT_SCALE = 10.0
    CORRECTION_SCALE = 0.03

    def __init__(self, n: int, width: int, knows_streaks: bool = False) -> None:
        super().__init__()
        self.own = nn.Parameter(torch.zeros(TRAITS, 2, n))
        self.shared = nn.Parameter(torch.zeros(TRAITS, 2, 1))
        self.hidden = nn.Sequential(
            nn.Linear(n, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh()
        )
        self.level, self.direct, self.weights = nn.Linear(width, 1), nn.Linear(width, n), nn.Linear(width, n)
        self.by_streak = StreakDecoder(TRAITS * 2, width) if knows_streaks else None

    def work(self, instance: Instance, states: int) -> int:
        return super().work(instance, states) + states * _size(self.hidden, self.level, self.direct, self.weights)

    def read_nodes(self, graph: RoundGraph) -> tuple[Tensor, Tensor]:
        outputs = self.TRAIT_SCALE * (self.own + self.shared)
        return outputs, outputs.view(-1, graph.n).T

    def corrections(self, graph: RoundGraph, states: States) -> tuple[Tensor, ...]:
        hidden = self.CORRECTION_SCALE * self.hidden(graph.floats(states.chances))
        return self.level(hidden), self.direct(hidden).exp_(), self.weights(hidden).exp_()


class GraphNetwork(QNetwork):
    """Residual graph convolutions turn node parameters and edge probabilities into each node's traits.

    No weight depends on the graph. States enter afterwards, in the head's one-number messages. A state thus costs a
    few operations a node and an edge, rather than a pass through the wide layers.
    """

    def __init__(self, width: int, layers: int, knows_streaks: bool = False) -> None:
        super().__init__()
        self.encode = nn.Sequential(nn.Linear(FEATURES, width), nn.SiLU())
        self.convolutions = nn.ModuleList(GraphConvolution(width) for _ in range(layers))
        self.decode = nn.Linear(width, TRAITS * 2)
        self.by_streak = StreakDecoder(width, width) if knows_streaks else None
        # The last feature is 0 without a schedule. Its weights are then never trained, and must not act on one.
        nn.init.zeros_(self.get_parameter("encode.0.weight")[:, -1])

    def work(self, instance: Instance, states: int) -> int:
        arcs = len(instance.edges) * (1 if instance.directed else 2)
        messages = arcs * self.decode.in_features * len(self.convolutions)
        return (
            super().work(instance, states) + messages + instance.n * _size(self.encode, self.convolutions, self.decode)
        )

    def read_nodes(self, graph: RoundGraph) -> tuple[Tensor, Tensor]:
        hidden = self.encode(graph.features)
        for convolution in self.convolutions:
            hidden = hidden + silu(convolution(graph, hidden))
        return self.decode(hidden).T.contiguous().view(TRAITS, 2, graph.n), hidden


class GraphConvolution(nn.Module):
    """PyTorch Geometric's `GraphConv`, with its names for the weights. That library takes seconds to import."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.lin_rel, self.lin_root = nn.Linear(width, width), nn.Linear(width, width, bias=False)

    def forward(self, graph: RoundGraph, hidden: Tensor) -> Tensor:
        """(n, width) a linear map of each node's row of `hidden` (n, width) and of its neighbours' rows."""
        return self.lin_rel(graph.neighbour_mean(hidden)) + self.lin_root(hidden)


def _size(*layers: nn.Module) -> int:
    """The weights in these layers, and so their multiply-adds for one row."""
    return sum(weight.numel() for layer in layers for weight in layer.parameters())
