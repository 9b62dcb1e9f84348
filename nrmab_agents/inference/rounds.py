"""How rounds differ. Each adds to everyone's log odds a level, which drifts as a random walk, and a shock of its own.

A round's coins are many, so their likelihood is taken as Gaussian about the present draw. That makes this a local level
model, in which Kalman's filter sums the levels and shocks out while their sizes are drawn.
"""

import math

import numpy as np

from nrmab_envs.checks import Floats
from nrmab_envs.simulation.jit import jit

# The mean deviations of a shock, and of a step of the walk. Each has a gamma prior of shape 1/2, whose peak at 0 keeps
# the noise of a small log from passing for rounds that differ.
_PRIOR_SIZES = (0.2, 0.1)
_LONGEST_STEP = 3.0  # A Gaussian whose peak lay further off would mislead, so it is made narrower and nearer.
_PROPOSALS = 6


class RoundEffects:
    """The current draw.

    Attributes:
        effects: (T,) each round's level plus its shock. The first level is 0.
        level: that of the latest round.
        sizes: (2,) the deviation of a shock, and of a step of the walk.
    """

    def __init__(self) -> None:
        self.effects, self.level, self.sizes = np.zeros(0), 0.0, np.array(_PRIOR_SIZES)

    def extend(self, rounds: int) -> None:
        """Make room for `rounds` in all. New ones begin at the latest level."""
        self.effects = np.append(self.effects, np.full(rounds - len(self.effects), self.level))

    def redraw(
        self, scores: Floats, information: Floats, prior: tuple[float, float], rng: np.random.Generator
    ) -> float:
        """Take a step, given (T,) the gradient and the curvature of each round's log likelihood.

        The first level is drawn too, from a `prior` mean and variance. It is returned, for the caller to take over.
        """
        information = np.maximum(information, np.maximum(np.abs(scores) / _LONGEST_STEP, 1e-9))
        readings, noise = self.effects + scores / information, 1 / information
        levels, effects = _draw(readings, noise, *prior, self.sizes, rng)
        self.effects, self.level = effects - levels[0], levels[-1] - levels[0]
        return levels[0]


@jit
def _draw(
    readings: Floats, noise: Floats, mean: float, variance: float, sizes: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Move `sizes` in place, and draw the levels and effects (T,), given the effects' `readings` and variances."""
    means, variances, proposed = np.empty(len(noise)), np.empty(len(noise)), sizes.copy()
    density = _filter(readings, noise, mean, variance, sizes, means, variances)
    for step in range(_PROPOSALS):
        proposed[:] = sizes
        proposed[step % 2] *= math.exp(2 * rng.random() * rng.standard_normal())  # Steps of many sizes need no tuning.
        new_density = _filter(readings, noise, mean, variance, proposed, means, variances)
        if new_density - density > -rng.standard_exponential():
            density, sizes[step % 2] = new_density, proposed[step % 2]

    _filter(readings, noise, mean, variance, sizes, means, variances)
    shock, drift, levels, effects = sizes[0] ** 2, sizes[1] ** 2, means.copy(), means.copy()
    for t in range(len(noise) - 1, -1, -1):
        pull = variances[t] / (variances[t] + drift) if t + 1 < len(noise) else 0.0
        levels[t] += pull * (levels[min(t + 1, len(noise) - 1)] - means[t])
        levels[t] += math.sqrt(variances[t] * (1 - pull)) * rng.standard_normal()
        share = shock / (shock + noise[t])
        effects[t] = levels[t] + share * (readings[t] - levels[t]) + math.sqrt(share * noise[t]) * rng.standard_normal()
    return levels, effects


@jit
def _filter(
    readings: Floats, noise: Floats, mean: float, variance: float, sizes: Floats, means: Floats, variances: Floats
) -> float:
    """Fill in each level's mean and variance, given the readings so far. Return the log density of log `sizes`."""
    density = 0.0
    for i in range(2):
        density += (math.log(sizes[i]) - sizes[i] / _PRIOR_SIZES[i]) / 2
    for t in range(len(readings)):
        total, surprise = variance + sizes[0] ** 2 + noise[t], readings[t] - mean
        density -= (math.log(total) + surprise**2 / total) / 2
        means[t], variances[t] = mean + variance / total * surprise, variance * (1 - variance / total)
        mean, variance = means[t], variances[t] + sizes[1] ** 2
    return density
