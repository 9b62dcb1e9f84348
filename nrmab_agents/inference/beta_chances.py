"""Chances with beta populations, for `bayes`. Treatment is a second coin, which may succeed where the first failed.

So p_s1 = p_s0 + (1 − p_s0) × b. That suits an agent that knows treatment to help and rounds to be alike: it learns more
from its few treatments than the estimator's regression would, and every draw is conjugate, and so cheap.
"""

import numpy as np

from nrmab_agents.inference.coins import LONGEST, Cells, Odds
from nrmab_agents.inference.population import draw_chances, redraw_populations
from nrmab_envs.checks import Floats
from nrmab_envs.simulation.jit import jit


class BetaChances:
    """The current draw of each node's chances (n, 4): of the first coin in each state, and then of the second."""

    def __init__(self, n: int, rng: np.random.Generator) -> None:
        self._rng, self._populations, self._chances = rng, np.full((4, 2), 0.5), np.tile([0.1, 0.5, 0.45, 0.4], (n, 1))

    def odds(self, rounds: int) -> Odds:
        """The factors of every coin's odds. Streaks and rounds change nothing."""
        first, second = self._chances[:, :2], self._chances[:, 2:]
        odds = np.stack([first, first + second - first * second], axis=2) / np.stack(
            [1 - first, (1 - first) * (1 - second)], axis=2
        )
        return Odds(odds.reshape(-1, 4).astype(np.float32), np.ones((1 + LONGEST, 4)), np.ones(rounds))

    def redraw(self, cells: Cells) -> None:
        """Draw which successes were the second coin's, and then the populations and the chances."""
        (failed, succeeded), (failed_treated, succeeded_treated) = _count(cells).transpose(2, 3, 0, 1)
        first, second = self._chances[:, :2], self._chances[:, 2:]
        saved = self._rng.binomial(succeeded_treated, (1 - first) * second / (first + (1 - first) * second))
        firsts = np.stack([succeeded + succeeded_treated - saved, failed + failed_treated + saved], axis=2)
        counts = np.hstack([firsts, np.stack([saved, failed_treated], axis=2)]).astype(np.int32)
        self._shapes = redraw_populations(self._populations, counts, self._rng.bit_generator.random_raw(1)[0])
        self._chances = draw_chances(self._shapes, self._rng)

    def moments(self) -> Floats:
        """(2, n, 2, 2) the means of the transitions and of their squares, given the latest coins."""
        alpha, size = self._shapes[..., 0], self._shapes.sum(axis=-1)
        means = alpha / size
        squares = means * (alpha + 1) / (size + 1)
        u, uu, b, bb = means[:, :2], squares[:, :2], means[:, 2:], squares[:, 2:]
        # Treated, the chance is u × (1 − b) + b, in which u and b are independent.
        treated = u * (1 - b) + b, uu * (1 - 2 * b + bb) + 2 * u * (b - bb) + bb
        return np.stack([(u, uu), treated], axis=-1)


@jit
def _count(cells: Cells) -> np.ndarray:
    """(n, 2, 2, 2) [node, state, action, coin] -> how many rounds."""
    counts = np.zeros((len(cells), 8), np.int64)
    for v in range(len(cells)):
        for cell in cells[v]:
            counts[v, cell & 7] += cell > 0
    return counts.reshape(-1, 2, 2, 2)
