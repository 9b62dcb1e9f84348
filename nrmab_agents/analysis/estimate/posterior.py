"""Running the sampler on a log until it has settled, and keeping its draws compactly."""

import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.analysis.findings import Finding
from nrmab_agents.inference import ABSENT, Chain, Summary
from nrmab_envs.checks import Floats
from nrmab_envs.reading import Log

Progress = Callable[[int, int], object]

WARM_UP = 200
DRAWS = 600
STEPS = 65_535
"""A drawn transition is kept as a whole number of parts in so many, which takes two bytes."""

# How many independent draws are enough. A mean over nodes needs fewer, being a small part of any one node's doubt.
_ENOUGH_FOR_THE_CASCADE, _ENOUGH_FOR_A_MEAN = 100, 25
_MOST_STRIDE = 32
_MOST_WORK = 2e9  # Visits to a node or an edge. A larger log gets a third of the draws, and no longer chain.
_WORK_FOR_A_NODE = 100  # Drawing a node's parameters costs about as much as this many visits.
_MOST_THREADS = 4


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
    """Equally likely sets of parameters. `Chain` describes them."""

    cascade_probs: Floats  # (draws,)
    transitions: NDArray[np.uint16]  # (draws, n, 2, 2), in `STEPS`.
    populations: Floats  # (draws, 4, 2)
    directions: NDArray[np.int8]  # (draws, 2)

    def thinned(self, count: int) -> "Posterior":
        """At most `count` of the draws, evenly spaced."""
        draws = len(self.cascade_probs)
        kept = np.linspace(0, draws - 1, min(count, draws)).astype(int)
        return Posterior._make(part[kept] for part in self)

    def settled(self) -> float:
        """What the draws are worth as independent ones, as a share of enough, for the parameter that moves slowest.

        A parameter that stays within a range too narrow to matter to a plan counts as settled.
        """
        means = np.array([draw.reshape(-1, 4).T.copy().mean(axis=1) for draw in self.transitions]) / STEPS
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
    """One model's chain. It first sees only the earlier rounds, so that its warm-up serves the back-test too.

    Args:
        edges: (m, 2), or none for the model without a network.
        log: the rounds.
        present: (T, n) who was in the programme.
        rng: the source of every draw.
        meter: hears of every sweep.
    """

    def __init__(
        self, edges: NDArray[np.int64], log: Log, present: NDArray[np.bool_], rng: np.random.Generator, meter: Meter
    ) -> None:
        rounds, n = present.shape
        self._states, self._treated = np.where(present, log.active, np.int8(ABSENT)), np.roll(log.treated, 1, axis=0)
        has_gaps = bool((((log.active < 0) | (log.treated < 0)) & present)[:-1].any())
        threads = min(os.cpu_count() or 1, _MOST_THREADS)
        self._chain = Chain(edges, n, rng, may_harm=True, learn_habits=has_gaps, threads=threads)
        self._meter, self._has_edges, self._rounds_shown = meter, len(edges) > 0, 0
        self._work = rounds * (n + len(edges)) + _WORK_FOR_A_NODE * n
        self._draws = int(np.clip(_MOST_WORK / self._work, DRAWS // 3, DRAWS))
        # Only the cascade is slow to part from the other parameters.
        self._warm_up = min(WARM_UP, self._draws // 2) // (1 if self._has_edges else 3)
        self._settling = self._warm_up // 5 + 1
        meter.total += self._warm_up + self._settling

    def expect_draws(self) -> None:
        """Add the sweeps of `draws` to the meter's total."""
        self._meter.total += self._settling + self._draws

    def early_fit(self, rounds: int) -> Summary:
        """Warm up on the first `rounds` rounds, and give what they alone say. Call it first, and once."""
        self._show(rounds)
        self._sweep(self._warm_up)
        summary = self._chain.run(self._settling)
        self._meter.add(self._settling)
        return summary if self._has_edges else summary._replace(cascade_prob=0.0)

    def draws(self) -> Posterior:
        """Draws given all rounds. The chain is doubled in length until it has settled or has had its share of work."""
        self._show(len(self._states))
        self._sweep(self._settling)
        count, chain = self._draws, self._chain
        posterior = Posterior(
            np.zeros(count),
            np.zeros((count, *chain.transitions.shape), np.uint16),
            np.zeros((count, *chain.populations.shape)),
            np.zeros((count, 2), np.int8),
        )
        filled, stride = 0, 1
        while True:
            for row in range(filled, count):
                self._sweep(stride)
                posterior.cascade_probs[row] = chain.cascade_prob * self._has_edges
                posterior.transitions[row] = np.rint(chain.transitions * STEPS)
                posterior.populations[row], posterior.directions[row] = chain.populations, chain.directions
            stride *= 2
            if stride > _MOST_STRIDE or stride * count * self._work > _MOST_WORK or posterior.settled() >= 1:
                return posterior
            kept = np.arange(count // 5, count, 2)  # A slow chain needs a longer warm-up too.
            for part in posterior:
                part[: len(kept)] = part[kept]
            filled = len(kept)
            self._meter.total += stride * (count - filled)

    def _show(self, rounds: int) -> None:
        if rounds > self._rounds_shown:
            self._chain.append(self._states[self._rounds_shown : rounds], self._treated[self._rounds_shown : rounds])
            self._rounds_shown = rounds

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
