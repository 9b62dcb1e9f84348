"""What treatment does. It is a second coin, which can overturn a node's first one.

In each state, treatment has one direction for everyone. If it helps (1), the second coin turns a failure into a
success with the node's own chance b, so p_s1 = p_s0 + (1 − p_s0) × b. If it harms (-1), it turns a success into a
failure, so p_s1 = p_s0 × (1 − b). It may also do nothing (0). Every chance thus keeps a conjugate prior, and people
who merely differ from each other are not mistaken for people whom treatment helps.
"""

import math

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.inference.population import NEARLY_NEVER, beta_shapes, draw_chances
from nrmab_envs.checks import Floats
from nrmab_envs.simulation.coins import uniform, word
from nrmab_envs.simulation.jit import inlined, jit

Counts = NDArray[np.int32]

# Harm, no effect and help lie on one line, from -1 - _NOTHING to 1 + _NOTHING, on which the prior is flat. Beyond
# ±_NOTHING, the distance is the population's mean of b. So "no effect" has a prior chance of a fifth.
_NOTHING = 0.25
_AGREEMENT = math.log(4)  # The prior favours one direction for both states by this much.
_PROPOSALS = 2


def with_treatment(untreated: Floats, overturns: Floats, directions: NDArray[np.integer]) -> Floats:
    """Transitions (..., 2, 2) from the chances of both coins and the direction, each (..., 2) by state."""
    treated = untreated + overturns * (directions != 0) * ((directions > 0) - untreated)
    return np.stack([untreated, treated.clip(NEARLY_NEVER, 1 - NEARLY_NEVER)], axis=-1)


def population_means(populations: Floats, directions: NDArray[np.integer]) -> Floats:
    """(draws, 2, 2) the mean transitions in each draw of a chain's `populations` and `directions`."""
    return with_treatment(populations[:, :2, 0], populations[:, 2:, 0], directions)


def draw_newcomers(
    populations: Floats, directions: NDArray[np.integer], count: int, rng: np.random.Generator
) -> Floats:
    """(draws, count, 2, 2) the transitions of new nodes, in each draw of a chain's `populations` and `directions`."""
    shapes = np.stack(beta_shapes(populations[..., 0], populations[..., 1]), axis=-1)
    chances = draw_chances(np.repeat(shapes[:, None], count, axis=1), rng)
    return with_treatment(chances[..., :2], chances[..., 2:], directions[:, None])


@jit
def split_coins(
    coins: Counts,
    transitions: Floats,
    populations: Floats,
    directions: NDArray[np.int64],
    may_harm: bool,
    key: np.uint64,
) -> Counts:
    """Draw how often each of the two coins succeeded and failed: (n, 4, 2), first coins in both states, then second.

    With `may_harm`, first move `directions` (2,) and the means of the second coins' `populations` (2, 2), in place.
    Those Metropolis steps sum the second coins out, without which an effect near 0 would hardly move.
    """
    n = len(coins)
    counts, overturned, proposed = np.zeros((n, 4, 2), np.int32), np.zeros(n, np.int32), np.zeros(n, np.int32)
    for state in range(2):
        stream, (mean, spread) = word(key, state), populations[state]
        data = coins[:, state, 1], transitions[:, state, 0]
        density = _weigh(data, directions[state], mean, spread, overturned, word(stream, 0))
        density += _AGREEMENT * (directions[0] == directions[1])
        for step in range(1, 1 + _PROPOSALS * may_harm):
            dice = word(stream, step)
            place = (
                directions[state] * (_NOTHING + mean) if directions[state] else _NOTHING * (2 * uniform(dice, 0) - 1)
            )
            place += (2 * uniform(dice, 1) - 1) * 2.5 * uniform(dice, 2) ** 2  # Steps of many sizes need no tuning.
            direction, new_mean = (place > _NOTHING) - (place < -_NOTHING), abs(place) - _NOTHING
            if direction and not NEARLY_NEVER < new_mean < 1 - NEARLY_NEVER:
                continue
            new_density = _weigh(data, direction, new_mean, spread, proposed, word(dice, 3))
            new_density += _AGREEMENT * (direction == directions[1 - state])
            if new_density - density > math.log(1 - uniform(dice, 4)):
                density, directions[state], overturned, proposed = new_density, direction, proposed, overturned
                mean = populations[state, 0] = new_mean if direction else mean

        direction = directions[state]
        for v in range(n):
            failed, succeeded = coins[v, state, 1, 0], coins[v, state, 1, 1]
            counts[v, state, 0] = coins[v, state, 0, 1] + succeeded - direction * overturned[v]
            counts[v, state, 1] = coins[v, state, 0, 0] + failed + direction * overturned[v]
            counts[v, 2 + state, 0] = overturned[v]
            counts[v, 2 + state, 1] = (direction > 0) * failed + (direction < 0) * succeeded
    return counts


@jit
def _weigh(data: tuple, direction: int, mean: float, spread: float, overturned: Counts, key: np.uint64) -> float:
    """The log likelihood of the treated rounds, less that of no effect. Also draws `overturned` (n,), given them.

    `data` is each node's failures and successes when treated (n, 2), and its chance of success when not (n,).
    """
    outcomes, untreated = data
    alpha, beta = beta_shapes(mean, spread)
    total, wanted = 0.0, np.int64(direction > 0)
    for v in range(len(untreated)):
        overturned[v] = 0
        if direction and outcomes[v, 0] + outcomes[v, 1]:
            odds = (1 - untreated[v]) / untreated[v] if wanted else untreated[v] / (1 - untreated[v])
            ratio, overturned[v] = _node(outcomes[v, wanted], outcomes[v, 1 - wanted], odds, alpha, beta, word(key, v))
            total += ratio
    return total


@inlined
def _node(hits: int, misses: int, odds: float, alpha: float, beta: float, key: np.uint64) -> tuple[float, int]:
    """Sum over how many of the `hits`, the outcomes that the second coin favours, were its doing, and draw that."""
    term, scale, drawn = 1.0, 0.0, 0
    for k in range(misses):
        term *= (beta + k) / (alpha + beta + k)
        if term < 1e-200:
            term, scale = 1.0, scale + math.log(term)
    total = term
    for k in range(hits):
        term *= odds * (hits - k) * (alpha + k) / ((k + 1) * (alpha + beta + misses + k))
        total += term
        drawn = k + 1 if uniform(key, k) * total < term else drawn
        if total > 1e200:
            term, total, scale = term / total, 1.0, scale + math.log(total)
    return scale + math.log(total), drawn
