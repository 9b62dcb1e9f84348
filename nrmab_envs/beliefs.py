"""The belief filter: each node's chance of being active, from what the rules have let a policy see."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.simulation.belief_kernel import after_cascade, after_observing
from nrmab_envs.simulation.components import Components, affordable_samples, sample_components
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator


class BeliefFilter:
    """Keeps one probability for each node, and carries it from round to round.

    A round has three steps. Each node's own transition moves its belief. The cascade is averaged over a fixed sample of
    live-edge graphs, allowing for neighbours being alike. Then each node that is seen gets its state, and moves its
    neighbours' beliefs by Bayes' rule. The result is deterministic, and no row depends on the rest of its batch.

    Attributes:
        instance: the model. It may be replaced by one with the same edges, such as a newer estimate. What has been
            sampled of the cascade by then is kept.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self._period = 1 if instance.schedule is None else len(instance.schedule)
        self._components: dict[int, Components] = {}
        self._recent: dict[int, Floats] = {}

    def update(self, round: int, states: Bits, treated: Bits, revealed: Bits) -> Floats:
        """The (batch, n) chances of being active now, given the fields of this round's `View`.

        Round 0 begins anew. So does any round whose previous one was not the last to be given.
        """
        before = self._recent.get(round - 1)
        if before is None or before.shape != states.shape:
            self._recent = {round: self.advance(states, 0, states, treated, revealed)}
        else:
            self._recent = {round - 1: before, round: self.advance(before, round, states, treated, revealed)}
        return self._recent[round].copy()

    def advance(
        self, chances: NDArray, round: int | NDArray[np.int64], states: Bits, treated: Bits, revealed: Bits
    ) -> Floats:
        """As `update`, but with no memory, so rows may be in different rounds. Arrays are (batch, n).

        Args:
            chances: the beliefs before the latest choice. A row in round 0 ignores them.
            round: the rounds played so far, as one number or (batch,).
            states, treated, revealed: as in `View`.
        """
        if (
            states.shape[1:] != (self.instance.n,)
            or not states.shape == chances.shape == treated.shape == revealed.shape
        ):
            raise InputError(f"The beliefs' arrays must all have shape (batch, {self.instance.n}), not {states.shape}.")
        beliefs, unsure = states.astype(np.float64), (states < 0).any(axis=1)
        if not unsure.any():
            return beliefs
        rounds = np.broadcast_to(round, len(states))
        phases = np.where(rounds > 0, (rounds - 1) % self._period, -1)
        for phase in np.unique(phases[unsure]).tolist():
            rows = unsure & (phases == phase)
            if phase < 0:
                beliefs[rows] = np.where(states[rows] < 0, self._unaided_shares(), states[rows])
            else:
                beliefs[rows] = self._play(phase, chances[rows], states[rows], treated[rows], revealed[rows])
        return beliefs

    def _play(self, round: int, chances: Floats, states: Bits, treated: Bits, revealed: Bits) -> Floats:
        instance = self.instance
        chances = self._observe(np.clip(chances, 0, 1, dtype=np.float64), revealed, round - 1)
        (p00, p01), (p10, p11) = instance.transitions.transpose(1, 2, 0)
        if_active, if_inactive = np.where(treated, p11, p10), np.where(treated, p01, p00)
        own = chances * if_active + (1 - chances) * if_inactive
        # Neighbours tend to be active together, and then have less to give each other than independent nodes would.
        # Averaging a better and a worse day for all of them gives their chances that correlation.
        swing = (if_active - if_inactive) * np.sqrt(self._likeness * chances * (1 - chances))
        days = after_cascade(np.vstack([own + swing, own - swing]), self._sample(round))
        return self._observe(np.clip((days[: len(own)] + days[len(own) :]) / 2, own, 1), states, round)

    def _observe(self, chances: Floats, seen: Bits, round: int) -> Floats:
        # One memory layout means one compilation.
        chances, seen = np.ascontiguousarray(chances), seen.astype(np.int8, order="C")
        return after_observing(chances, seen, self.instance.edges, self.instance.edge_probs(round))

    def _sample(self, round: int) -> Components:
        if round not in self._components:
            samples = affordable_samples(self.instance, 30_000, 64, 8192)
            rng = np.random.default_rng(0)
            self._components[round] = sample_components(self.instance, samples, rng, self.instance.edge_probs(round))
        return self._components[round]

    @cached_property
    def _likeness(self) -> Floats:
        """(n,) how strongly a node's state is correlated with those of the nodes that a cascade joins it to."""
        instance, (u, v) = self.instance, self.instance.edges.T
        rng, rows = np.random.default_rng(0), int(np.clip(2**15 // instance.n, 16, 512))
        episodes = Episodes(Simulator(instance), rng.integers(2**63, size=rows).tolist())
        covariances, spreads = np.zeros((2, len(u)))
        for round in range(20):
            # All rows get the same treatments, because the filter knows those.
            episodes.step(np.tile((rng.permutation(instance.n) < instance.budget).astype(np.int8), (rows, 1)))
            if round % 2:
                states = np.ascontiguousarray(episodes.states.T)
                means = states.mean(axis=1)
                deviations = np.sqrt(means * (1 - means))
                covariances += instance.cascade_probs * ((states[u] & states[v]).mean(axis=1) - means[u] * means[v])
                spreads += instance.cascade_probs * deviations[u] * deviations[v]
        shared, most = (np.bincount(np.r_[u, v], np.tile(x, 2), instance.n) for x in (covariances, spreads))
        with_neighbours = np.clip(shared / np.maximum(most, 1e-300), 0, 1)
        # Correlation fades beyond the nearest neighbours, the more so if it is weak. The two numbers are fitted.
        return with_neighbours * np.minimum(2.5 * with_neighbours, 0.8)

    def _unaided_shares(self) -> Floats:
        """(n,) the long-run chance of being active with no treatment or cascade, for a node that has no history."""
        start, stop = self.instance.transitions[:, 0, 0], 1 - self.instance.transitions[:, 1, 0]
        return np.divide(start, start + stop, out=np.full(len(start), 0.5), where=start + stop > 0)
