"""Shrinkage: nodes' chances come from one beta distribution, whose mean and spread are learnt from all of them."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, expit, log_expit

from nrmab_envs.checks import Floats

NEARLY_NEVER = 1e-9
"""No chance is drawn nearer than this to 0 or 1, so that every history stays possible."""


class Populations:
    """Several independent beta-binomial models, side by side.

    Each has a mean and a spread, which is 1 / sqrt(alpha + beta). Both have a uniform prior from 0 to 1.
    """

    def __init__(self, count: int) -> None:
        self._logits = np.zeros((2, count))

    def draw(self, successes: NDArray[np.int64], failures: NDArray[np.int64], rng: np.random.Generator) -> Floats:
        """Move the populations by Metropolis steps, then draw every node's chances. All arrays are (n, count)."""
        density = _log_density(self._logits, successes, failures)
        for row in range(2):
            proposal = self._logits.copy()
            # Steps of many sizes suit ten observations as well as a million, with no tuning.
            proposal[row] += rng.normal(size=len(density)) * 10 ** rng.uniform(-1.5, 0.5, len(density))
            proposed = _log_density(proposal, successes, failures)
            accepted = proposed - density > -rng.exponential(size=len(density))
            self._logits, density = np.where(accepted, proposal, self._logits), np.where(accepted, proposed, density)
        alpha, beta = _shapes(self._logits)
        return rng.beta(alpha + successes, beta + failures).clip(NEARLY_NEVER, 1 - NEARLY_NEVER)


def _shapes(logits: Floats) -> Floats:
    mean, spread = logits
    return expit([mean, -mean]) / expit(spread) ** 2


def _log_density(logits: Floats, successes: NDArray[np.int64], failures: NDArray[np.int64]) -> Floats:
    """The posterior of each population, with the nodes' chances integrated out."""
    alpha, beta = _shapes(logits)
    likelihood = (betaln(alpha + successes, beta + failures) - betaln(alpha, beta)).sum(axis=0)
    prior = (log_expit(logits) + log_expit(-logits)).sum(axis=0)
    return np.where(logits[1] > -9, likelihood + prior, -np.inf)  # At a smaller spread, betaln is mostly rounding.
