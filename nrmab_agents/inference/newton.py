"""A Metropolis-Hastings step that needs no tuning: it proposes from the Gaussian that Newton's method sees."""

import math
from collections.abc import Callable

import numpy as np

from nrmab_envs.checks import Floats
from nrmab_envs.simulation.jit import jit

Target = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""For points (batch, d): the log density (batch,), its gradient (batch, d), and minus its Hessian (batch, d, d)."""

_LONGEST_STEP = 2.0  # Further than this, in log odds, a logistic likelihood is nothing like a Gaussian.
_MEMORIES = np.array([0, 0, 0.6, 0.9])  # Where the Gaussian fits badly, only a step that stays near is taken.


def newton_step(points: Floats, target: Target, rng: np.random.Generator, climbing: bool = False) -> Floats:
    """The next points of independent chains (batch, d).

    While `climbing`, every step uphill is taken. That is for a warm-up: far from the mode, a good step is otherwise
    refused, because the way back would be so unlikely.
    """
    memory = _MEMORIES[rng.integers(len(_MEMORIES), size=len(points))]
    density, gradients, precisions = target(points)
    proposed, forward = _propose(points, rng.standard_normal(points.shape), gradients, precisions, memory, True)
    new_density, gradients, precisions = target(proposed)
    _, backward = _propose(proposed, points, gradients, precisions, memory, False)
    rise = new_density - density
    accepted = (rise + backward - forward > -rng.standard_exponential(len(points))) | (climbing & (rise > 0))
    return np.where(accepted[:, None], proposed, points)


@jit
def _propose(
    starts: Floats, given: Floats, gradients: Floats, precisions: Floats, memory: Floats, draw: bool
) -> tuple[Floats, Floats]:
    """The proposals from `starts`, and their log densities. `given` is standard noise to `draw` with, or the ends.

    The mean is (1 − memory) of a Newton step, and the covariance (1 − memory²) over the precision. For a Gaussian
    target that is always accepted.
    """
    batch, d = starts.shape
    ends, densities, root, step = given.copy(), np.zeros(batch), np.zeros((d, d)), np.empty(d)
    for row in range(batch):
        determinant = 1.0
        for i in range(d):  # Cholesky's factor of the precision, and the first half of solving with it.
            for j in range(i + 1):
                rest = precisions[row, i, j]
                for k in range(j):
                    rest -= root[i, k] * root[j, k]
                root[i, j] = math.sqrt(max(rest, 1e-12)) if i == j else rest / root[j, j]
            step[i] = gradients[row, i]
            for k in range(i):
                step[i] -= root[i, k] * step[k]
            step[i] /= root[i, i]
            determinant *= root[i, i]
        longest, width = _LONGEST_STEP, math.sqrt(1 - memory[row] ** 2)
        for i in range(d - 1, -1, -1):
            for k in range(i + 1, d):
                step[i] -= root[k, i] * step[k]
                ends[row, i] -= draw * root[k, i] * ends[row, k]
            step[i] /= root[i, i]
            ends[row, i] /= root[i, i] if draw else 1.0
            longest = max(longest, abs(step[i]))
        for i in range(d):
            mean = starts[row, i] + (1 - memory[row]) * step[i] * _LONGEST_STEP / longest
            ends[row, i] = mean + width * ends[row, i] if draw else ends[row, i]
            step[i] = (ends[row, i] - mean) / width
        densities[row] = math.log(determinant)
        for i in range(d):
            noise = 0.0
            for k in range(i, d):
                noise += root[k, i] * step[k]
            densities[row] -= noise * noise / 2
    return ends, densities
