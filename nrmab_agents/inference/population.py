"""Shrinkage: nodes' chances come from one beta distribution, whose mean and spread are learnt from all of them.

A population is an array of two numbers: the mean, and the spread, which is 1 / sqrt(alpha + beta). Both have a uniform
prior from 0 to 1.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Floats
from nrmab_envs.simulation.coins import uniform, word
from nrmab_envs.simulation.jit import inlined, jit

NEARLY_NEVER = 1e-9
"""No chance is drawn nearer than this to 0 or 1, so that every account of the rounds stays possible."""


@jit
def redraw_populations(populations: Floats, counts: NDArray[np.int32], key: np.uint64) -> Floats:
    """Move independent `populations` (count, 2) in place, by slice sampling with the nodes' chances integrated out.

    `counts` (n, count, 2) holds each node's successes and failures. Returns the shapes of its posterior, likewise.
    """
    n, most = len(counts), 0
    for v in range(n):
        for i in range(len(populations)):
            most = max(most, counts[v, i, 0] + counts[v, i, 1])
    shapes = np.empty(counts.shape)
    for i, population in enumerate(populations):
        # The likelihood needs only how many nodes have at least k successes, failures or trials: its cost is free of n.
        at_least = np.zeros((most + 1, 3))
        for v in range(n):
            at_least[counts[v, i, 0], 0] += 1
            at_least[counts[v, i, 1], 1] += 1
            at_least[counts[v, i, 0] + counts[v, i, 1], 2] += 1
        for k in range(most, 0, -1):
            for column in range(3):
                at_least[k - 1, column] += at_least[k, column]
        for which in range(2):
            _slice_step(population, which, at_least, word(key, 2 * i + which))
        alpha, beta = beta_shapes(population[0], population[1])
        for v in range(n):
            shapes[v, i, 0], shapes[v, i, 1] = alpha + counts[v, i, 0], beta + counts[v, i, 1]
    return shapes


def draw_chances(shapes: Floats, rng: np.random.Generator) -> Floats:
    """A draw from each beta distribution in `shapes` (..., 2)."""
    return np.clip(rng.beta(shapes[..., 0], shapes[..., 1]), NEARLY_NEVER, 1 - NEARLY_NEVER)


@inlined
def beta_shapes(mean: Any, spread: Any) -> tuple[Any, Any]:
    """The alpha and beta of one population, or of arrays of them."""
    return mean / spread**2, (1 - mean) / spread**2


@inlined
def _slice_step(population: Floats, which: int, at_least: Floats, key: np.uint64) -> None:
    """Neal's shrinkage from the whole range suits ten observations as well as a million, with no tuning."""
    start, low, high = population[which], NEARLY_NEVER, 1 - NEARLY_NEVER
    level = _log_likelihood(population, at_least) + math.log(1 - uniform(key, 0))
    for attempt in range(1, 200):
        population[which] = low + (high - low) * uniform(key, attempt)
        if _log_likelihood(population, at_least) >= level:
            return
        low, high = (population[which], high) if population[which] < start else (low, population[which])
    population[which] = start


@jit
def _log_likelihood(population: Floats, at_least: Floats) -> float:
    alpha, beta = beta_shapes(population[0], population[1])
    total = 0.0
    for k in range(len(at_least) - 1):
        total -= at_least[k + 1, 2] * math.log(alpha + beta + k)
        if at_least[k + 1, 0]:
            total += at_least[k + 1, 0] * math.log(alpha + k)
        if at_least[k + 1, 1]:
            total += at_least[k + 1, 1] * math.log(beta + k)
    return total
