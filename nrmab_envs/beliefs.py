"""The belief filter: each node's chance of being active, from what the rules have let a policy see."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Floats, Streaks
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.jit import inlined, jit
from nrmab_envs.simulation.reach import Reach, affordable_samples
from nrmab_envs.simulation.simulator import Simulator
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import longest_streak, transitions_at

_TINY = 1e-300


class Belief(NamedTuple):
    """What is known of the nodes in a batch of episodes.

    Attributes:
        chances: (batch, n) of being active, which are the states where those are seen.
        streaks: (batch, n, 2) the streak to expect if the node is inactive, and if it is active. None if the instance
            has no streaks, or nothing is known of them.
    """

    chances: NDArray[Any]
    streaks: NDArray[Any] | None = None

    @classmethod
    def of(cls, states: Bits, streaks: Streaks | None = None) -> "Belief":
        """For states that are all seen. In its other state a node would have just arrived, with a streak of 1."""
        return cls(states, None if streaks is None else np.where(states[..., None] == (0, 1), streaks[..., None], 1))

    def of_rows(self, rows: Any) -> "Belief":
        """For some of the episodes."""
        return Belief(self.chances[rows], None if self.streaks is None else self.streaks[rows])


class BeliefFilter:
    """Keeps one probability for each node, and carries it from round to round.

    A round has three steps. Each node's own transition moves its belief. The cascade is averaged over a fixed sample of
    live-edge graphs, allowing for neighbours being alike. Then each node that is seen gets its state, and moves its
    neighbours' beliefs by Bayes' rule. The result is deterministic, and no row depends on the rest of its batch. Of an
    unseen node's streak it keeps the mean in either state.

    Attributes:
        instance: the model. It may be replaced by one with the same edges, such as a newer estimate. What has been
            sampled of the cascade by then is kept.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self._spread = instance, Spread.of(instance)
        self._period = 1 if instance.schedule is None else len(instance.schedule)
        self._samples: dict[int, Reach] = {}
        self._recent: dict[int, Belief] = {}

    def update(self, round: int, states: Bits, treated: Bits, revealed: Bits, streaks: Streaks | None = None) -> Belief:
        """The belief now, given the fields of this round's `View`. Do not write to it.

        Round 0 begins anew. So does any round whose previous one was not the last to be given.
        """
        before = self._recent.get(round - 1)
        if before is None or before.chances.shape != states.shape:
            self._recent = {round: self.advance(Belief(states), 0, states, treated, revealed, streaks)}
        else:
            self._recent = {round - 1: before, round: self.advance(before, round, states, treated, revealed, streaks)}
        return self._recent[round]

    def advance(
        self,
        before: Belief,
        round: int | NDArray[np.int64],
        states: Bits,
        treated: Bits,
        revealed: Bits,
        streaks: Streaks | None = None,
    ) -> Belief:
        """As `update`, but with no memory, so rows may be in different rounds. Arrays are (batch, n).

        Args:
            before: the belief before the latest choice. A row in round 0 ignores it.
            round: the rounds played so far, as one number or (batch,).
            states, treated, revealed, streaks: as in `View`. Without streaks, nodes have their typical chances.
        """
        n = self.instance.n
        if states.shape[1:] != (n,) or not states.shape == before.chances.shape == treated.shape == revealed.shape:
            raise InputError(f"The beliefs' arrays must all have shape (batch, {n}), not {states.shape}.")
        if self.instance.streaks is None:
            streaks = None
        chances, unsure = states.astype(np.float64), (states < 0).any(axis=1)
        if not unsure.any():
            return Belief(chances, Belief.of(states, streaks).streaks)
        expected = None if streaks is None else np.ones((*states.shape, 2))
        rounds = np.broadcast_to(round, len(states))
        phases = np.where(rounds > 0, (rounds - 1) % self._period, -1)
        for phase in np.unique(phases[unsure]).tolist():
            rows = unsure & (phases == phase)
            if phase < 0:
                chances[rows] = np.where(states[rows] < 0, self._unaided_shares(), states[rows])
                continue
            played = self._play(phase, before.of_rows(rows), treated[rows], revealed[rows])
            chances[rows] = self._observe(played.chances, states[rows], phase)
            if expected is not None and played.streaks is not None:
                expected[rows] = played.streaks
        if expected is not None and (told := Belief.of(states, streaks).streaks) is not None:
            expected = np.where(((states >= 0) & (told.min(axis=-1) > 0))[..., None], told, expected)
        return Belief(chances, expected)

    def _play(self, round: int, before: Belief, treated: Bits, revealed: Bits) -> Belief:
        """The belief after a round, before anything is seen of its result."""
        chances = self._observe(np.clip(before.chances, 0, 1, dtype=np.float64), revealed, round - 1)
        transitions = transitions_at(self.instance, before.streaks)
        if_inactive, if_active = (np.where(treated, transitions[..., s, 1], transitions[..., s, 0]) for s in (0, 1))
        own = chances * if_active + (1 - chances) * if_inactive
        # Neighbours tend to be active together, and then have less to give each other than independent nodes would.
        # Averaging a better and a worse day for all of them gives their chances that correlation.
        swing = (if_active - if_inactive) * np.sqrt(self._likeness * chances * (1 - chances))
        carrying, own = self._spread.carrying, self._spread.carrying(own)
        days = after_cascade(np.vstack([own + swing, own - swing]), self._sample(round))
        after = np.clip((days[: len(own)] + days[len(own) :]) / 2, own, 1)
        if before.streaks is None:
            return Belief(carrying(after))
        # The chances of ending inactive, and active, having been so before too. Otherwise the streak is 1.
        unreached, after = (1 - after) / np.maximum(1 - own, _TINY), carrying(after)
        if_inactive, if_active = (carrying(1 - (1 - carrying(each)) * unreached) for each in (if_inactive, if_active))
        stays = (1 - chances) * (1 - if_inactive), chances * if_active
        share = np.stack(stays, axis=-1) / np.maximum(np.stack([1 - after, after], axis=-1), _TINY)
        return Belief(after, 1 + np.minimum(share, 1) * np.minimum(before.streaks, longest_streak(self.instance) - 1))

    def _observe(self, chances: Floats, seen: Bits, round: int) -> Floats:
        spread, edge_probs = self._spread, self.instance.edge_probs(round)
        # One memory layout means one compilation.
        chances, seen = np.ascontiguousarray(spread.carrying(chances)), spread.carrying_seen(seen.astype(np.int8, "C"))
        return spread.carrying(after_observing(chances, seen, spread.edges, edge_probs, spread.directed))

    def _sample(self, round: int) -> Reach:
        if round not in self._samples:
            samples, rng = affordable_samples(self.instance, 30_000, 64, 8192), np.random.default_rng(0)
            self._samples[round] = self._spread.sample(self.instance.edge_probs(round), samples, rng)
        return self._samples[round]

    @cached_property
    def _likeness(self) -> Floats:
        """(n,) how strongly a node's state is correlated with those of the nodes that a cascade joins it to."""
        instance, (u, v) = self.instance, self.instance.edges.T
        rng, rows = np.random.default_rng(0), int(np.clip(2**15 // instance.n, 16, 512))
        episodes = Episodes(Simulator(instance), rng.integers(2**63, size=rows).tolist())
        covariances, highest = np.zeros((2, len(u)))
        for round in range(20):
            # All rows get the same treatments, because the filter knows those.
            episodes.step(np.tile((rng.permutation(instance.n) < instance.budget).astype(np.int8), (rows, 1)))
            if round % 2:
                states = np.ascontiguousarray(episodes.states.T)
                means = states.mean(axis=1)
                deviations = np.sqrt(means * (1 - means))
                covariances += instance.cascade_probs * ((states[u] & states[v]).mean(axis=1) - means[u] * means[v])
                highest += instance.cascade_probs * deviations[u] * deviations[v]
        shared, most = (np.bincount(np.r_[u, v], np.tile(x, 2), instance.n) for x in (covariances, highest))
        with_neighbours = np.clip(shared / np.maximum(most, 1e-300), 0, 1)
        # Correlation fades beyond the nearest neighbours, the more so if it is weak. The two numbers are fitted.
        return with_neighbours * np.minimum(2.5 * with_neighbours, 0.8)

    def _unaided_shares(self) -> Floats:
        """(n,) the long-run chance of being active with no treatment or cascade, for a node that has no history."""
        start, stop = self.instance.transitions[:, 0, 0], 1 - self.instance.transitions[:, 1, 0]
        return np.divide(start, start + stop, out=np.full(len(start), 0.5), where=start + stop > 0)


_ROWS_AT_ONCE = 32


def after_cascade(own: Floats, sample: Reach) -> Floats:
    """(batch, n) the chances of being a carrier after the cascade, given independent chances before it."""
    result, sets = own.copy(), [(each.indptr, each.indices) for each in (sample.members, sample.targets)]
    for first in range(0, len(own), _ROWS_AT_ONCE):
        rows = result[first : first + _ROWS_AT_ONCE]
        misses = np.ascontiguousarray(1 - rows.T)  # Rows go last, so that the innermost loops run in vector registers.
        reached = np.zeros_like(misses)
        _add_reach(misses, *sets[0], *sets[1], sample.shares, reached, np.empty(len(rows)))
        rows += reached.T
    return result


@jit
def _add_reach(
    misses: Floats,
    starts: NDArray,
    members: NDArray,
    firsts: NDArray,
    targets: NDArray,
    shares: Floats,
    reached: Floats,
    none: Floats,
) -> None:
    """Add to `reached` (n, rows) the chance that a node's own coin fails and another source's does not."""
    for c in range(len(shares)):
        for row in range(len(none)):
            none[row] = 1
        for i in range(starts[c], starts[c + 1]):
            v = np.uint32(members[i])
            for row in range(len(none)):
                none[row] *= misses[v, row]
        for i in range(firsts[c], firsts[c + 1]):
            v, share = np.uint32(targets[i]), shares[c]
            for row in range(len(none)):
                reached[v, row] += share * (misses[v, row] - none[row])


@jit
def after_observing(
    chances: Floats, seen: Bits, edges: NDArray[np.int64], edge_probs: Floats, directed: bool
) -> Floats:
    """(batch, n) the chances of being a carrier, given `seen`, which is -1 for a node that is not seen.

    An unseen node's odds are multiplied by a likelihood ratio for each of its seen neighbours.
    """
    result = np.ones(chances.shape)
    for row in range(len(chances)):
        prior, state, ratios = chances[row], seen[row], result[row]
        for e in range(len(edges)):
            u, v = edges[e, 0], edges[e, 1]
            if (state[u] < 0) != (state[v] < 0) and 0 < prior[u] < 1 and 0 < prior[v] < 1:
                neither = _neither(1 - prior[u], 1 - prior[v], edge_probs[e], directed)
                if state[u] < 0:
                    u, v = v, u
                ratios[v] = min(ratios[v] * _likelihood_ratio(prior[u], prior[v], neither, state[u]), 1e100)
        for v in range(len(prior)):
            active = prior[v] * ratios[v]
            result[row, v] = state[v] if state[v] >= 0 else active / (active + (1 - prior[v]))
    return result


@inlined
def _neither(a: float, b: float, p: float, directed: bool) -> float:
    """The chance that neither end of an edge is a carrier, if the first is none with chance a, and the second with b.

    Take the edge, live with chance p, as all that the two have in common. Without it those chances would be x and y,
    and the answer is xy. With it, b = (1 - p) y + p xy. One way, a = x. Both ways, a = (1 - p) x + p xy, which gives a
    quadratic in xy.
    """
    if directed:
        return min(a * b / (1 - p + p * a), a)
    middle = p * (a + b) + (1 - p) ** 2
    return 2 * a * b / (middle + np.sqrt(max(middle**2 - 4 * p * p * a * b, 0.0)))


@inlined
def _likelihood_ratio(seen_prior: float, other_prior: float, neither: float, state: int) -> float:
    """How much likelier a node's `state` is if its neighbour is a carrier than if not."""
    if_active, if_inactive = (1 - seen_prior - neither) / other_prior, neither / (1 - other_prior)
    if state:
        if_active, if_inactive = 1 - if_active, 1 - if_inactive
    return _clipped(if_active) / _clipped(if_inactive)


@inlined
def _clipped(chance: float) -> float:
    return min(max(chance, 1e-9), 1.0)  # Beliefs are approximate, so no observation may count as impossible.
