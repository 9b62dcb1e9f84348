"""Draws of the parameters given a log, by Gibbs sampling: a history given the parameters, and back.

Treatment is a second coin, tossed if the node's first one fails: p_s1 = p_s0 + (1 − p_s0) × boost_s. So it cannot hurt,
and every chance keeps a conjugate prior.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.analysis.history import History
from nrmab_agents.analysis.population import NEARLY_NEVER, Populations
from nrmab_envs.checks import Bits, Floats

WARM_UP = 200
DRAWS = 600

# How many independent draws are enough. A mean over nodes needs fewer, being a small part of any one node's doubt.
_ENOUGH_FOR_THE_CASCADE, _ENOUGH_FOR_A_MEAN = 100, 25
_MOST_STRIDE = 32
_MOST_WORK = 2e9  # Visits to a node or an edge, past which the chain is not doubled again.


class Posterior(NamedTuple):
    """Equally likely sets of parameters."""

    cascade_probs: Floats  # (draws,)
    transitions: NDArray[np.float32]  # (draws, n, 2, 2)

    def settled(self) -> float:
        """What the draws are worth as independent ones, as a share of enough, for the parameter that moves slowest."""
        means = self.transitions.mean(axis=1, dtype=np.float64).reshape(-1, 4)
        of_means = min(map(_effective_size, means.T)) / _ENOUGH_FOR_A_MEAN
        return min(of_means, _effective_size(self.cascade_probs) / _ENOUGH_FOR_THE_CASCADE)


def sample_posterior(edges: NDArray[np.int64], active: Bits, treated: Bits, rng: np.random.Generator) -> Posterior:
    """Run a chain, doubling its length until it has settled or has had its share of work."""
    chain = _chain(History(edges, active, treated), rng)
    work = DRAWS * (active.size + len(active) * len(edges))
    draws, stride = list(islice(chain, WARM_UP, WARM_UP + DRAWS)), 1
    while True:
        posterior = Posterior(*map(np.array, zip(*draws, strict=True)))
        stride *= 2
        if posterior.settled() >= 1 or stride > _MOST_STRIDE or stride * work > _MOST_WORK:
            return posterior
        draws = draws[DRAWS // 5 :: 2]  # A slow chain needs a longer warm-up too.
        draws += islice(chain, stride - 1, stride * (DRAWS - len(draws)), stride)


def _chain(history: History, rng: np.random.Generator) -> Iterator[tuple[float, NDArray[np.float32]]]:
    n = history.states.shape[1]
    transitions, cascade_prob, habits = np.tile([[0.1, 0.5], [0.5, 0.7]], (n, 1, 1)), 0.1, np.full((n, 2), 0.1)
    populations = Populations(6)
    while True:
        coins, live, dead = history.redraw(transitions, cascade_prob, habits, rng)
        cascade_prob = float(np.clip(rng.beta(1 + live, 1 + dead), NEARLY_NEVER, 1 - NEARLY_NEVER))

        (idle_failed, idle_succeeded), (failed, succeeded) = coins.transpose(2, 3, 0, 1)  # Untreated, then treated.
        boosted = rng.binomial(succeeded, 1 - transitions[:, :, 0] / transitions[:, :, 1])
        successes = [idle_succeeded + succeeded - boosted, boosted, failed + succeeded]
        failures = [idle_failed + failed + boosted, failed, idle_failed + idle_succeeded]
        unaided, boost, habits = np.hsplit(populations.draw(np.hstack(successes), np.hstack(failures), rng), 3)
        aided = np.clip(unaided + (1 - unaided) * boost, unaided, 1 - NEARLY_NEVER)
        transitions = np.stack([unaided, aided], axis=2)
        yield cascade_prob, transitions.astype(np.float32)


def _effective_size(series: Floats) -> float:
    """The length over the autocorrelation time, which is summed up to the first lag that shows none."""
    centred = series - series.mean()
    covariances = np.correlate(centred, centred, "full")[len(series) - 1 :]
    lags = int(np.argmax(covariances <= 0))
    return len(series) / (2 * covariances[:lags].sum() / covariances[0] - 1) if lags else len(series)
