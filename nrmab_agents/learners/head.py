"""Q(s, ·) as a weighted-coverage function, which is monotone and submodular whatever the network's weights.

    Q(s, A) = level + sum over v in A of direct[v]
                    + sum over nodes j of weights[j] × (1 − product over v in A of (1 − strength[v] × reach[v, j]))

Where inactivity spreads, `strength` and `weights` are at most 0. That makes it the mirror image, which is supermodular.

A network runs once a state and emits these terms. Hill-climbing then needs no network at all.

The arithmetic and its gradients are compiled, as in torch they would take dozens of passes over (batch, n). States come
in groups, (groups, size, n), whose members differ from the first in few nodes. Messages cross every edge only for the
first, and then only the edges of the nodes that differ. Results have a row for each member of each group.

A node has traits for each state and streak, (TRAITS, 2, L, n). Beside the states come their `streaks`, from 1 to L and
of the same shape. Beliefs have one for either state, (groups, size, n, 2), and then there is no gradient. None stands
for all ones, and the code that looks them up is then not even compiled.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import softplus

from nrmab_agents.learners.graph import RoundGraph
from nrmab_agents.planners.hill_climbing import Coverage, Picks, hill_climb
from nrmab_envs.checks import Bits, Streaks
from nrmab_envs.simulation.jit import inlined, jit, jit_no_refcount

TRAITS = 5
"""The numbers that describe a node in one state and streak: level, direct, strength, worth and message."""


class Terms(NamedTuple):
    """Q(s, ·) for a batch of states."""

    level: Tensor  # (batch,): Q of treating nobody.
    direct: Tensor  # (batch, n), at least 0.
    strength: Tensor  # (batch, n), from 0 to below 1. In the mirror image, at most 0.
    weights: Tensor  # (batch, n), at least 0. In the mirror image, at most 0.

    def climb(self, graph: RoundGraph, budget: int, eligible: NDArray[np.bool_] | None = None) -> Picks:
        """Each state's hill-climbing picks among the `eligible` (batch, n)."""
        direct, strength, weights = _on_host(*self[1:])
        if graph.sign < 0:
            strength, weights = -strength, -weights
        return hill_climb(graph.coverage, direct, strength, weights, budget, eligible, coverers=graph.coverers)

    def q(self, graph: RoundGraph, masks: Bits) -> Tensor:
        """(batch,) Q of each state and its mask (batch, n)."""
        return self.level + _Gains.apply(graph, masks, *self[1:])


def bounded(outputs: Tensor, sign: int = 1) -> Tensor:
    """(TRAITS, 2, L, n) the traits, in their ranges for a `Spread` of this `sign`, from outputs of that shape."""
    level, direct, strength, worth, message = outputs
    if sign > 0:
        strength, worth, message = 0.999 * torch.sigmoid(strength), 2 * softplus(worth), softplus(message - 1)
    else:  # Here a strength is no chance, but the share by which a cure raises what an item pays, so it may pass 1.
        strength, worth, message = -softplus(strength), -4 * softplus(worth), softplus(message - 2)
    return torch.stack([4 * level, softplus(direct), strength, worth, message])


def local_terms(
    graph: RoundGraph, traits: Tensor, states: NDArray[np.float32], streaks: Streaks | None = None
) -> Terms:
    """The terms for states or beliefs (groups, size, n), as one batch. It is quickest if a group's states are alike.

    One message crosses each edge: how much the sender, in its present state, spreads untreated. The more a node
    receives, the likelier it is to be reached anyway, and the less there is to gain by treating or covering it:

        unreached[v] = exp(−sum over senders u of probability[u, v] × message[u])

    `direct`, `strength` and `weights` are each a trait times that. `level` sums a trait over the nodes, counted from
    its value for an inactive node with a streak of 1, less all the weights.
    """
    if streaks is not None:
        streaks = np.ascontiguousarray(streaks if streaks.ndim > states.ndim else streaks[..., None])
        assert streaks.shape[-1] == 1 or not traits.requires_grad
    return Terms(*_LocalTerms.apply(graph, states, streaks, traits))


def _on_host(*tensors: Tensor) -> list[NDArray[np.float32]]:
    return [np.ascontiguousarray(tensor.numpy(force=True)) for tensor in tensors]


class _LocalTerms(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, graph: RoundGraph, states: NDArray[np.float32], streaks: Streaks | None, traits: Tensor
    ) -> tuple[Tensor, ...]:
        (on_host,) = _on_host(traits)
        direct, strength, weights, unreached, level_of_streaks = _terms(
            graph.senders, graph.receivers, on_host, states, streaks
        )
        inactive, active = on_host[LEVEL, :, 0]
        level = np.einsum("gsn,n->gs", states, active - inactive).ravel() - np.einsum("rn->r", weights)
        ctx.graph, ctx.inputs = graph, (on_host, states, streaks, unreached)
        return tuple(map(graph.floats, (level + level_of_streaks, direct, strength, weights)))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[None, None, None, Tensor]:
        by_traits = _terms_gradient(ctx.graph.receivers, *ctx.inputs, *_on_host(*gradients))
        return None, None, None, ctx.graph.floats(by_traits)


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
Places = tuple[np.uint16, np.uint16]

LEVEL, DIRECT, STRENGTH, WORTH, MESSAGE = range(5)
"""A node's traits, which come as (5, 2, L, n): one number for each of its states and streaks."""


@jit
def _terms(
    senders: Coverage, receivers: Coverage, traits: Singles, states: Singles, streaks: Streaks | None
) -> tuple[Singles, ...]:
    """`direct`, `strength`, `weights` and `unreached`, each (rows, n), and (rows,) what streaks add to `level`."""
    (groups, size, n), (starts, items, probs) = states.shape, receivers
    unreached, level_of_streaks = np.empty((groups * size, n), np.float32), np.zeros(groups * size, np.float32)
    direct, strength, weights = np.empty_like(unreached), np.empty_like(unreached), np.empty_like(unreached)
    sent, first_received, first_unreached, received = [np.empty(n, np.float32) for _ in range(4)]
    for group in range(groups):
        first = states[group, 0]
        for v in range(n):
            sent[v] = _now(traits, MESSAGE, v, first[v], _places(streaks, group, 0, v))
        for v in range(n):
            first_received[v] = _gathered(senders, sent, v)
        for v in range(n):
            first_unreached[v] = np.exp(-first_received[v])

        for member in range(size):
            row, state = group * size + member, states[group, member]
            for v in range(n):
                received[v], unreached[row, v] = first_received[v], first_unreached[v]
            for v in range(n):
                places = _places(streaks, group, member, v)
                if places != _AT_ONE:
                    at_one = _now(traits, LEVEL, v, state[v], _AT_ONE)
                    level_of_streaks[row] += _now(traits, LEVEL, v, state[v], places) - at_one
                if state[v] != first[v] or places != _places(streaks, group, 0, v):
                    extra = _now(traits, MESSAGE, v, state[v], places) - sent[v]
                    for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
                        j = items[entry]
                        received[j] += probs[entry] * extra
                        unreached[row, j] = np.exp(-received[j])
            # A loop each, because only then do they run in vector registers.
            for trait, term in (DIRECT, direct), (STRENGTH, strength), (WORTH, weights):
                for v in range(n):
                    places = _places(streaks, group, member, v)
                    term[row, v] = _now(traits, trait, v, state[v], places) * unreached[row, v]
    return direct, strength, weights, unreached, level_of_streaks


@jit
def _terms_gradient(
    receivers: Coverage,
    traits: Singles,
    states: Singles,
    streaks: Streaks | None,
    unreached: Singles,
    by_level: Singles,
    by_direct: Singles,
    by_strength: Singles,
    by_weights: Singles,
) -> Singles:
    """(5, 2, L, n) a loss's gradient by the traits, from its gradient by each of the four `terms`."""
    (groups, size, n), longest = states.shape, traits.shape[2]
    # At one streak, a trait is `base + state × rise`: base is its inactive value, and rise its active value less that.
    by_base, by_rise = np.zeros((5, longest, n), np.float32), np.zeros((5, longest, n), np.float32)
    by_received, by_group = np.empty(n, np.float32), np.empty(n, np.float32)
    nothing = np.float32(0)
    for group in range(groups):
        first = states[group, 0]
        by_group[:] = 0
        for member in range(size):
            row, state = group * size + member, states[group, member]
            for v in range(n):
                place, _ = _places(streaks, group, member, v)
                by_rise[LEVEL, place, v] += by_level[row] * state[v]
                if place:
                    by_base[LEVEL, place, v] += by_level[row]
                    by_base[LEVEL, 0, v] -= by_level[row]
                by_received[v] = 0
            paths = (DIRECT, by_direct, nothing), (STRENGTH, by_strength, nothing), (WORTH, by_weights, by_level[row])
            for trait, by_term, through_level in paths:
                for v in range(n):
                    place, _ = _places(streaks, group, member, v)
                    by_trait = (by_term[row, v] - through_level) * unreached[row, v]
                    by_base[trait, place, v] += by_trait
                    by_rise[trait, place, v] += by_trait * state[v]
                    by_received[v] -= by_trait * _now(traits, trait, v, state[v], (place, place))
            by_group += by_received
            for v in range(n):
                (place, _), (first_place, _) = _places(streaks, group, member, v), _places(streaks, group, 0, v)
                if state[v] != first[v] or place != first_place:  # It sends its own message, and not the first's.
                    by_sent = _gathered(receivers, by_received, v)
                    by_rise[MESSAGE, place, v] += by_sent * state[v]
                    by_rise[MESSAGE, first_place, v] -= by_sent * first[v]
                    if place != first_place:
                        by_base[MESSAGE, place, v] += by_sent
                        by_base[MESSAGE, first_place, v] -= by_sent
        for v in range(n):
            place, _ = _places(streaks, group, 0, v)
            by_sent = _gathered(receivers, by_group, v)
            by_base[MESSAGE, place, v] += by_sent
            by_rise[MESSAGE, place, v] += by_sent * first[v]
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


_AT_ONE = np.uint16(0), np.uint16(0)  # The `_places` of a streak of 1. Unsigned indices are the quicker.


@jit_no_refcount
def _places(streaks: Streaks | None, group: int, member: int, v: int) -> Places:
    """Where a node's traits lie along the axis of streaks, if it is inactive and if it is active."""
    if streaks is None:
        return _AT_ONE
    return np.uint16(streaks[group, member, v, 0] - 1), np.uint16(streaks[group, member, v, -1] - 1)


@inlined
def _now(traits: Singles, trait: int, v: int, state: np.float32, places: Places) -> np.float32:
    """A node's trait in its present state and streak. For a belief, it lies between those of the two states."""
    inactive, active = traits[trait, 0, places[0], v], traits[trait, 1, places[1], v]
    return inactive + state * (active - inactive)


@inlined
def _gathered(neighbours: Coverage, amounts: Singles, v: int) -> np.float32:
    """The `amounts` of a node's neighbours, each times its edge's probability, summed."""
    (starts, items, probs), total = neighbours, np.float32(0)
    for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
        total += probs[entry] * amounts[items[entry]]
    return total
