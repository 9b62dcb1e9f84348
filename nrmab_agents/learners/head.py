"""Q(s, ·) as a weighted-coverage function, which is monotone and submodular whatever the network's weights.

    Q(s, A) = level + sum over v in A of direct[v]
                    + sum over nodes j of weights[j] × (1 − product over v in A of (1 − strength[v] × reach[v, j]))

Where inactivity spreads, `strength` and `weights` are at most 0. That makes it the mirror image, which is supermodular.

A network runs once a state and emits these terms. Hill-climbing then needs no network at all.

The arithmetic and its gradient run on the host, as in torch they would take dozens of passes over (rows, n).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.learners.graph import RoundGraph
from nrmab_agents.planners.hill_climbing import Coverage, Picks, hill_climb
from nrmab_envs.checks import Bits, Flags, Floats, Integers, Streaks
from nrmab_envs.simulation.jit import inlined, jit, jit_no_refcount

Singles = NDArray[np.float32]
Places = tuple[np.uint16, np.uint16]

TRAITS = 5
"""The numbers that describe a node in one state and streak: level, direct, strength, worth and message."""

LEVEL, DIRECT, STRENGTH, WORTH, MESSAGE = range(TRAITS)
"""A node's traits, which come as (TRAITS, 2, L, n): one number for each of its states and streaks."""


class States(NamedTuple):
    """Rows of states or beliefs, in groups whose members differ from the first in few nodes.

    Messages cross every edge only for the first, and then only the edges of the nodes that differ.
    """

    chances: Singles  # (rows, n) of being active.
    # (rows, n, 1), from 1 to L. Beliefs have one for either state, (rows, n, 2), and then there is no gradient. None
    # stands for all ones, and the code that looks them up is then not even compiled.
    streaks: Streaks | None
    starts: Integers  # (groups + 1,): a group's rows are from its start to the next.

    @classmethod
    def of(cls, chances: NDArray[Any], streaks: Streaks | None = None, starts: Integers | None = None) -> "States":
        """From states or beliefs (rows, n) and their streaks (rows, n[, 2]). By default each row is a group."""
        if streaks is not None:
            streaks = np.ascontiguousarray(streaks if streaks.ndim == 3 else streaks[..., None])
        starts = np.arange(len(chances) + 1) if starts is None else starts
        return cls(chances.astype(np.float32, order="C"), streaks, starts)


class Twins:
    """Groups of states (groups, size, n), less those that repeat their group's first, as most twins do.

    Attributes:
        states: those that are kept.
        kept: (groups, size) true for those.
        rows: (groups, size) the row of `states` that stands for each.
        differs: (groups, size, n) true where a node's state, streak or eligibility is not as in its group's first.
    """

    def __init__(self, states: NDArray[Any], streaks: Streaks | None = None, eligible: Flags | None = None) -> None:
        self.differs = states != states[:, :1]
        for more in (streaks, eligible):
            if more is not None:
                self.differs |= more != more[:, :1]
        self.kept = self.differs.any(axis=2)
        self.kept[:, 0] = True
        rows = self.kept.cumsum().reshape(self.kept.shape) - 1
        self.rows = np.where(self.kept, rows, rows[:, :1])
        starts = np.append(rows[:, 0], rows[-1, -1] + 1)
        self.states = States.of(states[self.kept], None if streaks is None else streaks[self.kept], starts)


class Terms(NamedTuple):
    """Q(s, ·) for rows of states."""

    level: Singles  # (rows,): Q of treating nobody.
    direct: Singles  # (rows, n), at least 0.
    strength: Singles  # (rows, n), from 0 to below 1. In the mirror image, at most 0.
    weights: Singles  # (rows, n), at least 0. In the mirror image, at most 0.

    def take(self, rows: NDArray[Any]) -> "Terms":
        """Those of some rows."""
        return Terms(*(term[rows] for term in self))

    def climb(self, graph: RoundGraph, budget: int, eligible: Flags | None = None) -> Picks:
        """Each state's hill-climbing picks among the `eligible` (rows, n)."""
        _, direct, strength, weights = self
        if graph.sign < 0:
            strength, weights = -strength, -weights
        return hill_climb(graph.coverage, direct, strength, weights, budget, eligible, coverers=graph.coverers)


class Head:
    """Q(s, ·) for some states, from what a network emits: the `traits` (TRAITS, 2, L, n) and any `corrections`.

    One message crosses each edge: how much the sender, in its present state, spreads untreated. The more a node
    receives, the likelier it is to be reached anyway, and the less there is to gain by treating or covering it:

        unreached[v] = exp(−sum over senders u of probability[u, v] × message[u])

    `direct`, `strength` and `weights` are each a trait times that. `level` sums a trait over the nodes, counted from
    its value for an inactive node with a streak of 1, less all the weights. The corrections are then (rows, 1) to add
    to `level`, and two of (rows, n) by which to multiply `direct` and `weights`.

    Attributes:
        terms: a row for each state.
    """

    def __init__(self, graph: RoundGraph, states: States, traits: Singles, *corrections: Singles) -> None:
        self._graph, self._states, self._traits, self._corrections = graph, states, traits, corrections
        direct, strength, weights, self._unreached, level = _terms(graph.senders, graph.receivers, traits, *states)
        inactive, active = traits[LEVEL, :, 0]
        level += np.einsum("rn,n->r", states.chances, active - inactive) - np.einsum("rn->r", weights)
        self.terms = self._uncorrected = Terms(level, direct, strength, weights)
        if corrections:
            more, on_direct, on_weights = corrections
            self.terms = Terms(level + more[:, 0], direct * on_direct, strength, weights * on_weights)

    def q(self, masks: Bits, rows: Integers) -> Singles:
        """(batch,) Q of each mask (batch, n) in the state of its row (batch,)."""
        gains, by_strength, by_weights = _gains(self._graph.coverage, *self.terms[1:], masks, rows)
        self._slopes = masks, by_strength, by_weights, rows
        return self.terms.level[rows] + gains

    def gradient(self, by_q: Floats) -> list[Singles]:
        """A loss's gradient by the traits and by each correction, from (batch,) that by the latest `q`."""
        assert self._states.streaks is None or self._states.streaks.shape[-1] == 1
        by_level, by_direct, by_strength, by_weights = _by_terms(by_q, *self._slopes, len(self.terms.level))
        by_corrections = []
        if self._corrections:
            plain = self._uncorrected
            by_corrections = [by_level[:, None], by_direct * plain.direct, by_weights * plain.weights]
            by_direct *= self._corrections[1]
            by_weights *= self._corrections[2]
        by_terms = by_level, by_direct, by_strength, by_weights
        by_traits = _terms_gradient(self._graph.receivers, self._traits, *self._states, self._unreached, *by_terms)
        return [by_traits, *by_corrections]


@jit
def _terms(
    senders: Coverage, receivers: Coverage, traits: Singles, states: Singles, streaks: Streaks | None, groups: Integers
) -> tuple[Singles, ...]:
    """`direct`, `strength`, `weights` and `unreached`, each (rows, n), and (rows,) what streaks add to `level`."""
    (rows, n), (starts, items, probs) = states.shape, receivers
    unreached, level_of_streaks = np.empty((rows, n), np.float32), np.zeros(rows, np.float32)
    direct, strength, weights = np.empty_like(unreached), np.empty_like(unreached), np.empty_like(unreached)
    sent, first_received, first_unreached, received = [np.empty(n, np.float32) for _ in range(4)]
    for group in range(len(groups) - 1):
        top, first = groups[group], states[groups[group]]
        for v in range(n):
            sent[v] = _now(traits, MESSAGE, v, first[v], _places(streaks, top, v))
        for v in range(n):
            first_received[v] = _gathered(senders, sent, v)
        for v in range(n):
            first_unreached[v] = np.exp(-first_received[v])

        for row in range(top, groups[group + 1]):
            state = states[row]
            for v in range(n):
                received[v], unreached[row, v] = first_received[v], first_unreached[v]
            for v in range(n):
                places = _places(streaks, row, v)
                if places != _AT_ONE:
                    at_one = _now(traits, LEVEL, v, state[v], _AT_ONE)
                    level_of_streaks[row] += _now(traits, LEVEL, v, state[v], places) - at_one
                if state[v] != first[v] or places != _places(streaks, top, v):
                    extra = _now(traits, MESSAGE, v, state[v], places) - sent[v]
                    for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
                        j = items[entry]
                        received[j] += probs[entry] * extra
                        unreached[row, j] = np.exp(-received[j])
            # A loop each, because only then do they run in vector registers.
            for trait, term in (DIRECT, direct), (STRENGTH, strength), (WORTH, weights):
                for v in range(n):
                    places = _places(streaks, row, v)
                    term[row, v] = _now(traits, trait, v, state[v], places) * unreached[row, v]
    return direct, strength, weights, unreached, level_of_streaks


@jit
def _terms_gradient(
    receivers: Coverage,
    traits: Singles,
    states: Singles,
    streaks: Streaks | None,
    groups: Integers,
    unreached: Singles,
    by_level: Singles,
    by_direct: Singles,
    by_strength: Singles,
    by_weights: Singles,
) -> Singles:
    """(5, 2, L, n) a loss's gradient by the traits, from its gradient by each of the four `terms`."""
    longest, n = traits.shape[2:]
    # At one streak, a trait is `base + state × rise`: base is its inactive value, and rise its active value less that.
    by_base, by_rise = np.zeros((5, longest, n), np.float32), np.zeros((5, longest, n), np.float32)
    by_received, by_group = np.empty(n, np.float32), np.empty(n, np.float32)
    nothing = np.float32(0)
    for group in range(len(groups) - 1):
        top, first = groups[group], states[groups[group]]
        by_group[:] = 0
        for row in range(top, groups[group + 1]):
            state = states[row]
            for v in range(n):
                place, _ = _places(streaks, row, v)
                by_rise[LEVEL, place, v] += by_level[row] * state[v]
                if place:
                    by_base[LEVEL, place, v] += by_level[row]
                    by_base[LEVEL, 0, v] -= by_level[row]
                by_received[v] = 0
            paths = (DIRECT, by_direct, nothing), (STRENGTH, by_strength, nothing), (WORTH, by_weights, by_level[row])
            for trait, by_term, through_level in paths:
                for v in range(n):
                    place, _ = _places(streaks, row, v)
                    by_trait = (by_term[row, v] - through_level) * unreached[row, v]
                    by_base[trait, place, v] += by_trait
                    by_rise[trait, place, v] += by_trait * state[v]
                    by_received[v] -= by_trait * _now(traits, trait, v, state[v], (place, place))
            by_group += by_received
            for v in range(n):
                (place, _), (first_place, _) = _places(streaks, row, v), _places(streaks, top, v)
                if state[v] != first[v] or place != first_place:  # It sends its own message, and not the first's.
                    by_sent = _gathered(receivers, by_received, v)
                    by_rise[MESSAGE, place, v] += by_sent * state[v]
                    by_rise[MESSAGE, first_place, v] -= by_sent * first[v]
                    if place != first_place:
                        by_base[MESSAGE, place, v] += by_sent
                        by_base[MESSAGE, first_place, v] -= by_sent
        for v in range(n):
            place, _ = _places(streaks, top, v)
            by_sent = _gathered(receivers, by_group, v)
            by_base[MESSAGE, place, v] += by_sent
            by_rise[MESSAGE, place, v] += by_sent * first[v]
    return np.stack((by_base - by_rise, by_rise), axis=1)


@jit
def _gains(
    coverage: Coverage, direct: Singles, strength: Singles, weights: Singles, masks: Bits, rows: Integers
) -> tuple[Singles, Singles, Singles]:
    """(batch,) what each mask adds to its row's Q, and (batch, n) its slopes by `strength` and by `weights`."""
    (batch, n), (starts, items, reach) = masks.shape, coverage
    totals, treated = np.empty(batch, np.float32), np.empty(n + 1, np.uint32)
    by_strength, covered = np.zeros((batch, n), np.float32), np.zeros((batch, n), np.float32)
    for i in range(batch):
        row, count, total = rows[i], 0, 0.0
        for v in range(n):
            if masks[i, v]:
                treated[count] = v
                count += 1
        for v in treated[:count]:
            total += direct[row, v]
            for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
                j = items[entry]
                newly = (np.float32(1) - covered[i, j]) * strength[row, v] * reach[entry]
                covered[i, j] += newly
                total += weights[row, j] * newly
        for v in treated[:count]:
            slope = np.float32(0)
            for entry in range(np.uint64(starts[v]), np.uint64(starts[v + 1])):
                j = items[entry]
                others_miss = (np.float32(1) - covered[i, j]) / (np.float32(1) - strength[row, v] * reach[entry])
                slope += weights[row, j] * others_miss * reach[entry]
            by_strength[i, v] = slope
        totals[i] = total
    return totals, by_strength, covered


@jit
def _by_terms(
    by_q: Floats, masks: Bits, strength_slopes: Singles, weight_slopes: Singles, rows: Integers, count: int
) -> tuple[Singles, ...]:
    """A loss's gradient by the four terms of `count` rows, from that by each mask's Q and the slopes from `_gains`."""
    batch, n = masks.shape
    by_level, by_direct = np.zeros(count, np.float32), np.zeros((count, n), np.float32)
    by_strength, by_weights = np.zeros_like(by_direct), np.zeros_like(by_direct)
    for i in range(batch):
        row, share = rows[i], np.float32(by_q[i])
        by_level[row] += share
        for v in range(n):
            by_direct[row, v] += share * np.float32(masks[i, v])
        for by_term, slopes in (by_strength, strength_slopes), (by_weights, weight_slopes):
            for v in range(n):
                by_term[row, v] += share * slopes[i, v]
    return by_level, by_direct, by_strength, by_weights


_AT_ONE = np.uint16(0), np.uint16(0)  # The `_places` of a streak of 1. Unsigned indices are the quicker.


@jit_no_refcount
def _places(streaks: Streaks | None, row: int, v: int) -> Places:
    """Where a node's traits lie along the axis of streaks, if it is inactive and if it is active."""
    if streaks is None:
        return _AT_ONE
    return np.uint16(streaks[row, v, 0] - 1), np.uint16(streaks[row, v, -1] - 1)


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
