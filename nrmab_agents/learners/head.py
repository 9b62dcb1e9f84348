"""Q(s, ·) as a weighted-coverage function, which is monotone and submodular whatever the network's weights.

    Q(s, A) = level + sum over v in A of direct[v]
                    + sum over nodes j of weights[j] × (1 − product over v in A of (1 − strength[v] × reach[v, j]))

A network runs once a state and emits these terms. Hill-climbing then needs no network at all.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import softplus

from nrmab_agents.learners import head_kernels
from nrmab_agents.learners.graph import RoundGraph
from nrmab_agents.planners.hill_climbing import Picks, hill_climb
from nrmab_envs.checks import Bits

TRAITS = 5
"""The numbers that describe a node in one of its two states: level, direct, strength, worth and message."""


class Terms(NamedTuple):
    """Q(s, ·) for a batch of states."""

    level: Tensor  # (batch,): Q of treating nobody.
    direct: Tensor  # (batch, n), at least 0.
    strength: Tensor  # (batch, n), from 0 to below 1.
    weights: Tensor  # (batch, n), at least 0.

    def climb(self, graph: RoundGraph, budget: int, eligible: NDArray[np.bool_] | None = None) -> Picks:
        """Each state's hill-climbing picks among the `eligible` (batch, n)."""
        direct, strength, weights = _on_host(*self[1:])
        return hill_climb(graph.coverage, direct, strength, weights, budget, eligible)

    def q(self, graph: RoundGraph, masks: Bits) -> Tensor:
        """(batch,) Q of each state and its mask (batch, n)."""
        return self.level + _Gains.apply(graph, masks, *self[1:])


def bounded(outputs: Tensor) -> Tensor:
    """(TRAITS, 2, n) the traits, in the ranges that keep Q submodular, from a network's outputs of that shape."""
    level, direct, strength, worth, message = outputs
    return torch.stack(
        [4 * level, softplus(direct), 0.999 * torch.sigmoid(strength), 2 * softplus(worth), softplus(message - 1)]
    )


def local_terms(graph: RoundGraph, traits: Tensor, states: NDArray[np.float32]) -> Terms:
    """The terms for states or beliefs (groups, size, n), as one batch. It is quickest if a group's states are alike.

    One message crosses each edge: how much the sender, in its present state, spreads untreated. The more a node
    receives, the likelier it is to be reached anyway, and the less there is to gain by treating or covering it:

        unreached[v] = exp(−sum over neighbours u of probability[u, v] × message[u])

    `direct`, `strength` and `weights` are each a trait times that. `level` sums a trait over the active nodes, less
    all the weights.
    """
    return Terms(*_LocalTerms.apply(graph, states, traits))


def _on_host(*tensors: Tensor) -> list[NDArray[np.float32]]:
    return [np.ascontiguousarray(tensor.numpy(force=True)) for tensor in tensors]


class _LocalTerms(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, graph: RoundGraph, states: NDArray[np.float32], traits: Tensor) -> tuple[Tensor, ...]:
        (on_host,) = _on_host(traits)
        direct, strength, weights, unreached = head_kernels.terms(*graph.neighbours, on_host, states)
        inactive, active = on_host[head_kernels.LEVEL]
        level = np.einsum("gsn,n->gs", states, active - inactive).ravel() - np.einsum("rn->r", weights)
        ctx.graph, ctx.inputs = graph, (on_host, states, unreached)
        return tuple(map(graph.floats, (level, direct, strength, weights)))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[None, None, Tensor]:
        by_traits = head_kernels.terms_gradient(*ctx.graph.neighbours, *ctx.inputs, *_on_host(*gradients))
        return None, None, ctx.graph.floats(by_traits)


class _Gains(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, graph: RoundGraph, masks: Bits, direct: Tensor, strength: Tensor, weights: Tensor) -> Tensor:
        terms: list[Any] = [*graph.coverage, *_on_host(direct, strength, weights), masks]
        gains, by_strength, by_weights = head_kernels.gains(*terms)
        ctx.slopes = [graph.floats(masks), graph.floats(by_strength), graph.floats(by_weights)]
        return graph.floats(gains)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        by_gains = gradients[0][:, None]
        return None, None, *(by_gains * slope for slope in ctx.slopes)
