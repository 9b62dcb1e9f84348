"""Running the sampler on a log until it has settled, and keeping its draws compactly."""

import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from nrmab_agents.analysis.estimate.futures import World
from nrmab_agents.analysis.findings import Finding
from nrmab_agents.inference.chain import Chain
from nrmab_agents.inference.coins import ABSENT, LONGEST
from nrmab_agents.inference.regression import PIVOT, Regression
from nrmab_envs import Instance
from nrmab_envs.checks import Floats
from nrmab_envs.instance import derived
from nrmab_envs.reading import Log
from nrmab_envs.simulation.spread import Spread

Progress = Callable[[int, int], object]

WARM_UP = 150
DRAWS = 600
STEPS = 65_535
"""A drawn transition is kept as a whole number of parts in so many, which takes two bytes."""

# How many independent draws are enough. A mean over nodes needs fewer, being a small part of any one node's doubt.
_ENOUGH_FOR_THE_CASCADE, _ENOUGH_FOR_A_MEAN = 60, 20
_MOST_STRIDE = 4
_MOST_WORK = 1e9  # Visits to a node or an edge. A larger log gets fewer sweeps, down to a sixth.
_WORK_FOR_A_NODE = 30  # Drawing a node's parameters costs about as much as this many visits.
_MOST_THREADS = 4

# Streaks count if a state's slope is so many deviations from 0, and so large. In a huge log a tiny slope is clear, but
# may come from people's not being spread quite normally.
_CLEAR_SLOPE, _LEAST_SLOPE = 2.75, 0.1


class Interval(NamedTuple):
    """A posterior mean, and the bounds that hold 95% of the posterior."""

    estimate: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: Floats) -> "Interval":
        """The summary of one number's draws."""
        return cls(float(draws.mean()), *np.quantile(draws, (0.025, 0.975)).tolist())


class Posterior(NamedTuple):
    """Equally likely sets of parameters."""

    cascade_probs: Floats  # (draws,)
    transitions: NDArray[np.uint16]  # (draws, n, 2, 2), in `STEPS`: at typical streaks and the latest round's level.
    streaks: Floats  # (draws, L, 2, 2) as in `Instance`. All 0 if the log does not show any.
    round_sizes: Floats  # (draws, 2) the deviation, in log odds, of a round's shock and of a step of the drift.
    effects: Floats  # (draws,) what treatment added to the chance of those treated. NaN if nobody was.

    def mean_transitions(self) -> Floats:
        """(n, 2, 2)"""
        return self.transitions.mean(axis=0) / STEPS

    def mean_streaks(self) -> Floats | None:
        """(L, 2, 2), or None if the log does not show any."""
        return self.streaks.mean(axis=0) if self.streaks.any() else None

    def shows_streaks(self) -> bool:
        """Whether they clearly matter in either state."""
        slopes = (self.streaks[:, PIVOT - 1, :, 0] - self.streaks[:, 0, :, 0]) / np.log(PIVOT)
        return bool((np.abs(slopes.mean(axis=0)) > np.maximum(_CLEAR_SLOPE * slopes.std(axis=0), _LEAST_SLOPE)).any())

    def population_means(self) -> Floats:
        """(draws, 2, 2) the mean of everyone's transitions."""
        means = [draw.reshape(-1, 4).T.copy().mean(axis=1) for draw in self.transitions]  # A long last axis is quicker.
        return np.array(means).reshape(-1, 2, 2) / STEPS

    def worlds(
        self, instance: Instance, count: int, rng: np.random.Generator, edits: Floats | float = 0
    ) -> Iterator[World]:
        """`count` of the draws, in place of the instance's model, with `edits` (n, 2, 2) added to the transitions.

        Nodes beyond those that were fitted are newcomers, each like a person drawn at random. If the instance has no
        streaks, nor have the worlds.
        """
        n = self.transitions.shape[1]
        for row in np.resize(rng.permutation(len(self.effects)), count):
            drawn = self.transitions[row, np.r_[:n, rng.integers(n, size=instance.n - n)]] / STEPS
            world = derived(
                instance,
                transitions=np.clip(drawn + edits, 0, 1),
                streaks=np.zeros((1, 2, 2)) if instance.streaks is None else self.streaks[row],
                cascade_probs=self.cascade_probs[row],
            )
            yield World(world, *self.round_sizes[row])

    def of_people(self, people: NDArray[np.int64]) -> "Posterior":
        """The draws for some of the nodes."""
        return self._replace(transitions=self.transitions[:, people])

    def thinned(self, count: int) -> "Posterior":
        """At most `count` of the draws, evenly spaced."""
        draws = len(self.cascade_probs)
        return self.taking(np.linspace(0, draws - 1, min(count, draws)).astype(int))

    def taking(self, rows: NDArray[np.int64]) -> "Posterior":
        """Those of the draws."""
        return Posterior._make(part[rows] for part in self)

    def followed_by(self, other: "Posterior") -> "Posterior":
        """The draws of both."""
        pairs: list[Any] = list(zip(self, other, strict=True))
        return Posterior._make(map(np.concatenate, pairs))

    def settled(self) -> float:
        """What the draws are worth as independent ones, as a share of enough, for the parameter that moves slowest.

        A parameter that stays within a range too narrow to matter to a plan counts as settled.
        """
        means = self.population_means().reshape(-1, 4)
        shares = [_effective_size(series) / _ENOUGH_FOR_A_MEAN for series in means.T if np.ptp(series) > 0.01]
        if np.ptp(self.cascade_probs) > max(0.1 * self.cascade_probs.mean(), 0.001):
            shares.append(_effective_size(self.cascade_probs) / _ENOUGH_FOR_THE_CASCADE)
        return min(shares, default=1.0)


def check_settled(share: float) -> Iterator[Finding]:
    """`share` is `Posterior.settled`. Half of enough draws still gives fair intervals."""
    if share < 0.5:
        yield Finding(
            "fit-unsettled",
            "The fit did not settle, so the intervals may be too narrow. Fit again with another seed, and compare.",
        )


class Meter:
    """Counts sweeps for a progress callback, which gets those done and those expected in all."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress, self.done, self.total = progress, 0, 0

    def add(self, sweeps: int) -> None:
        """Report that more sweeps are done."""
        self.done += sweeps
        self.total = max(self.total, self.done)
        if self._progress:
            self._progress(self.done, self.total)


class Sampler:
    """One model's chain. It first sees only the earlier rounds, so that its warm-up serves the back-tests too.

    Args:
        spread: it has no edges for the model without a network.
        log: the rounds.
        present: (T, n) who was in the programme.
        rng: the source of every draw.
        meter: hears of every sweep.
        is_likelier: whether the plan will probably use this model. On a large log, the other gets few sweeps.
    """

    def __init__(
        self,
        spread: Spread,
        log: Log,
        present: NDArray[np.bool_],
        rng: np.random.Generator,
        meter: Meter,
        is_likelier: bool,
    ) -> None:
        (rounds, self._n), edges = present.shape, spread.edges
        self._states, self._treated = np.where(present, log.active, np.int8(ABSENT)), np.roll(log.treated, 1, axis=0)
        has_gaps = bool((((log.active < 0) | (log.treated < 0)) & present)[:-1].any())
        threads = min(os.cpu_count() or 1, _MOST_THREADS)
        self._regression = Regression(self._n, rng, threads)
        self._chain = Chain(spread, self._regression, rng, learn_habits=has_gaps, threads=threads)
        self._meter, self._rounds_shown = meter, 0
        self._work = rounds * (self._n + len(edges)) + _WORK_FOR_A_NODE * self._n
        affordable = max(_MOST_WORK / self._work, DRAWS / 6)
        self._draws = int(min(affordable if is_likelier else 0.4 * affordable, DRAWS))
        # Only the cascade is slow to part from the other parameters.
        self._warm_up = min(WARM_UP, self._draws * 2 // 3) // (1 if len(edges) else 2)
        self._settling, self._trial = self._warm_up // 8 + 1, self._draws // 5 + 1
        self._glance = self._draws // 60 + 1
        # A large log has shown whether it has streaks before its last rounds.
        self._tries_again = self._draws == DRAWS
        meter.total += self._warm_up - self._settling

    def expect(self, early: int, glances: int, final: bool) -> None:
        """Add to the meter's total so many calls of `early_draws` and of `glance`, and perhaps one of `draws`."""
        stage = 2 * self._settling + self._trial
        self._meter.total += early * (stage + self._trial) + glances * 5 * self._glance + final * (stage + self._draws)

    def glance(self, rounds: int) -> Posterior:
        """As `early_draws`, after which it may be called, but far fewer, and with streaks kept or left as they are."""
        self._show(rounds)
        self._sweep(self._glance)
        return self._record(4 * self._glance)

    def early_draws(self, rounds: int) -> Posterior:
        """A few draws given the first `rounds` rounds alone. Call it before `draws`, with more rounds each time."""
        if (trial := self._move_on(rounds)) is None:
            return self._record(self._trial)
        self._meter.add(self._trial)
        return trial

    def draws(self) -> Posterior:
        """Draws given all rounds."""
        self._move_on(len(self._states))
        posterior = self._until_settled()
        if self._tries_again and posterior.streaks.any() and not posterior.shows_streaks():  # The trial was misled.
            self._meter.total += self._settling + self._draws
            self._regression.has_streaks = False
            self._sweep(self._settling)
            return self._until_settled()
        return posterior

    def _move_on(self, rounds: int) -> Posterior | None:
        """Let the chain settle on the first `rounds` rounds, and keep the streaks only if a trial clearly shows them.

        Needless streaks blur everything else. Returns the trial's draws, if they stand.
        """
        regression, is_first = self._regression, not self._rounds_shown
        self._show(rounds)
        sweeps, tries = self._warm_up if is_first else self._settling, is_first or self._tries_again
        regression.climbing = True
        self._sweep(sweeps // 4)
        regression.has_streaks |= tries  # Only now, or they would stand in for the differences between people.
        self._sweep(sweeps // 4)
        regression.climbing = False
        self._sweep(sweeps - sweeps // 4 * 2)
        if not tries:
            self._meter.add(self._trial + self._settling)
            return None
        if (trial := self._record(self._trial)).shows_streaks():
            self._meter.add(self._settling)
            return trial
        regression.has_streaks = False
        self._sweep(self._settling)
        return None

    def _show(self, rounds: int) -> None:
        if rounds > self._rounds_shown:
            self._chain.append(self._states[self._rounds_shown : rounds], self._treated[self._rounds_shown : rounds])
            self._rounds_shown = rounds

    def _until_settled(self) -> Posterior:
        """The chain is doubled in length until it has settled, or has had its share of work."""
        count, stride, typical = self._draws, 2, self._regression.typical_lengths(self._chain.cells)
        posterior = self._record(count, 1, typical)
        while stride <= _MOST_STRIDE and stride * count * self._work <= _MOST_WORK and posterior.settled() < 1:
            kept = np.arange(count // 5, count, 2)  # A slow chain needs a longer warm-up too.
            self._meter.total += stride * (count - len(kept))
            posterior = posterior.taking(kept).followed_by(self._record(count - len(kept), stride, typical))
            stride *= 2
        return posterior

    def _record(self, count: int, stride: int = 1, typical: Floats | None = None) -> Posterior:
        """`count` draws, `stride` sweeps apart. `typical` (2,) is the streaks' length that is to add nothing."""
        chain, regression = self._chain, self._regression
        typical = regression.typical_lengths(chain.cells) if typical is None else typical
        draws = Posterior(
            np.zeros(count),
            np.zeros((count, self._n, 2, 2), np.uint16),
            np.zeros((count, LONGEST, 2, 2)),
            np.zeros((count, 2)),
            np.zeros(count),
        )
        for row in range(count):
            self._sweep(stride)
            draws.cascade_probs[row], draws.round_sizes[row] = chain.cascade_prob, regression.rounds.sizes
            centre = regression.slopes * typical[:, None]
            draws.transitions[row] = np.rint(STEPS * expit(regression.log_odds() + centre))
            draws.streaks[row] = regression.by_streak() - centre
            draws.effects[row] = regression.effect_on_the_treated(chain.cells)
        return draws

    def _sweep(self, count: int) -> None:
        for _ in range(count):
            self._chain.sweep()
            self._meter.add(1)


def _effective_size(series: Floats) -> float:
    """The length over the autocorrelation time, which is summed up to the first lag that shows none."""
    centred = series - series.mean()
    covariances = np.correlate(centred, centred, "full")[len(series) - 1 :]
    lags = int(np.argmax(covariances <= 0))
    return len(series) / (2 * covariances[:lags].sum() / covariances[0] - 1) if lags else len(series)
