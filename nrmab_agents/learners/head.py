"""Q(s, ·) as a weighted-coverage function, which is monotone and submodular whatever the network's weights.

    Q(s, A) = level + sum over v in A of direct[v]
                    + sum over nodes j of weights[j] × (1 − product over v in A of (1 − strength[v] × reach[v, j]))

A network runs once a state and emits these terms. Hill-climbing then needs no network at all.

The arithmetic and its gradients are compiled, as in torch they would take dozens of passes over (batch, n). States come
in groups, (groups, size, n), whose members differ from the first in few nodes. Messages cross every edge only for the
first, and then only the edges of the nodes that differ. Results have a row for each member of each group.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import softplus

from nrmab_agents.learners.graph import RoundGraph
from nrmab_agents.planners.hill_climbing import Picks, hill_climb
from nrmab_envs.checks import Bits
from nrmab_envs.simulation.jit import inlined, jit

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
        direct, strength, weights, unreached = _terms(*graph.neighbours, on_host, states)
        inactive, active = on_host[LEVEL]
        level = np.einsum("gsn,n->gs", states, active - inactive).ravel() - np.einsum("rn->r", weights)
        ctx.graph, ctx.inputs = graph, (on_host, states, unreached)
        return tuple(map(graph.floats, (level, direct, strength, weights)))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[None, None, Tensor]:
        by_traits = _terms_gradient(*ctx.graph.neighbours, *ctx.inputs, *_on_host(*gradients))
        return None, None, ctx.graph.floats(by_traits)


class _Gains(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, graph: RoundGraph, masks: Bits, direct: Tensor, strength: Tensor, weights: Tensor) -> Tensor:
        terms: list[Any] = [*graph.coverage, *_on_host(direct, strength, weights), masks]
        gains, by_strength, by_weights = _gains(*terms)
        ctx.slopes = [graph.floats(masks), graph.floats(by_strength), graph.floats(by_weights)]
        return graph.floats(gains)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        by_gains = gradients[0][:, None]
        return None, None, *(by_gains * slope for slope in ctx.slopes)


Singles = NDArray[np.float32]
Starts = NDArray[np.int64]
Items = NDArray[np.uint32]

LEVEL, DIRECT, STRENGTH, WORTH, MESSAGE = range(5)
"""A node's traits, which come as (5, 2, n): one number for each of its states."""


@jit
def _terms(starts: Starts, items: Items, probs: Singles, traits: Singles, states: Singles) -> tuple[Singles, ...]:
    """`direct`, `strength`, `weights` and `unreached`, each (rows, n)."""
    groups, size, n = states.shape
    unreached = np.empty((groups * size, n), np.float32)
    direct, strength, weights = np.empty_like(unreached), np.empty_like(unreached), np.empty_like(unreached)
    sent, first_received, first_unreached, received = [np.empty(n, np.float32) for _ in range(4)]
    for group in range(groups):
        first = states[group, 0]
        for v in range(n):
            sent[v] = _now(traits, MESSAGE, v, first[v])
        for v in range(n):
            first_received[v] = _gathered(starts, items, probs, sent, v)
        for v in range(n):
            first_unreached[v] = np.exp(-first_received[v])

        for member in range(size):
            row, state = group * size + member, states[group, member]
            for v in range(n):
                received[v], unreached[row, v] = first_received[v], first_unreached[v]
            for v in range(n):
                if state[v] != first[v]:
                    extra = _now(traits, MESSAGE, v, state[v]) - sent[v]
                    for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
                        j = items[entry]
                        received[j] += probs[entry] * extra
                        unreached[row, j] = np.exp(-received[j])
            # A loop each, because only then do they run in vector registers.
            for v in range(n):
                direct[row, v] = _now(traits, DIRECT, v, state[v]) * unreached[row, v]
            for v in range(n):
                strength[row, v] = _now(traits, STRENGTH, v, state[v]) * unreached[row, v]
            for v in range(n):
                weights[row, v] = _now(traits, WORTH, v, state[v]) * unreached[row, v]
    return direct, strength, weights, unreached


@jit
def _terms_gradient(
    starts: Starts,
    items: Items,
    probs: Singles,
    traits: Singles,
    states: Singles,
    unreached: Singles,
    by_level: Singles,
    by_direct: Singles,
    by_strength: Singles,
    by_weights: Singles,
) -> Singles:
    """(5, 2, n) a loss's gradient by the traits, from its gradient by each of the four `terms`."""
    groups, size, n = states.shape
    # A trait is `base + state × rise`, where base is its inactive value, and rise its active value less that.
    by_base, by_rise = np.zeros((5, n), np.float32), np.zeros((5, n), np.float32)
    by_received, by_group = np.empty(n, np.float32), np.empty(n, np.float32)
    nothing = np.float32(0)
    for group in range(groups):
        first = states[group, 0]
        by_group[:] = 0
        for member in range(size):
            row, state = group * size + member, states[group, member]
            for v in range(n):
                by_rise[LEVEL, v] += by_level[row] * state[v]
                by_received[v] = 0
            paths = (DIRECT, by_direct, nothing), (STRENGTH, by_strength, nothing), (WORTH, by_weights, by_level[row])
            for trait, by_term, through_level in paths:
                for v in range(n):
                    by_trait = (by_term[row, v] - through_level) * unreached[row, v]
                    by_base[trait, v] += by_trait
                    by_rise[trait, v] += by_trait * state[v]
                    by_received[v] -= by_trait * _now(traits, trait, v, state[v])
            by_group += by_received
            for v in range(n):
                if state[v] != first[v]:
                    by_rise[MESSAGE, v] += (state[v] - first[v]) * _gathered(starts, items, probs, by_received, v)
        for v in range(n):
            by_sent = _gathered(starts, items, probs, by_group, v)
            by_base[MESSAGE, v] += by_sent
            by_rise[MESSAGE, v] += by_sent * first[v]
    return np.stack((by_base - by_rise, by_rise), axis=1)


@jit
def _gains(
    starts: Starts, items: Items, reach: Singles, direct: Singles, strength: Singles, weights: Singles, masks: Bits
) -> tuple[Singles, Singles, Singles]:
    """(rows,) what each mask adds to Q, and (rows, n) that number's gradients by `strength` and by `weights`."""
    rows, n = masks.shape
    totals, by_strength, covered = np.empty(rows, np.float32), np.zeros_like(strength), np.zeros_like(weights)
    treated = np.empty(n + 1, np.int64)
    for row in range(rows):
        count, total = 0, 0.0
        for v in range(n):
            if masks[row, v]:
                treated[count] = v
                count += 1
        for v in treated[:count]:
            total += direct[row, v]
            for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
                j = items[entry]
                newly = (np.float32(1) - covered[row, j]) * strength[row, v] * reach[entry]
                covered[row, j] += newly
                total += weights[row, j] * newly
        for v in treated[:count]:
            slope = np.float32(0)
            for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
                j = items[entry]
                others_miss = (np.float32(1) - covered[row, j]) / (np.float32(1) - strength[row, v] * reach[entry])
                slope += weights[row, j] * others_miss * reach[entry]
            by_strength[row, v] = slope
        totals[row] = total
    return totals, by_strength, covered


@inlined
def _now(traits: Singles, trait: int, v: int, state: np.float32) -> np.float32:
    """A node's trait in its present state. For a belief, it lies between those of the two states."""
    return traits[trait, 0, v] + state * (traits[trait, 1, v] - traits[trait, 0, v])


@inlined
def _gathered(starts: Starts, items: Items, probs: Singles, amounts: Singles, v: int) -> np.float32:
    """The `amounts` of a node's neighbours, each times its edge's probability, summed."""
    total = np.float32(0)
    for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
        total += probs[entry] * amounts[items[entry]]
    return total
