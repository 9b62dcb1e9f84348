"""Paired comparisons. Every argument is (seeds, episodes) rewards from the same instances and coins.

Episodes of one instance are not independent evidence about a scenario, so the unit is the instance. With only one
instance it is the episode, and an interval then speaks of that instance alone.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import stdtr, stdtrit

from nrmab_envs.checks import Floats

Estimate = tuple[float, float, float]  # A value, and the two ends of its 95% interval.

ABOVE_BOUND_CONFIDENCE = 0.999  # High, because an optimal agent sits right at a tight bound.
FEWEST_EQUAL_EPISODES = 10  # To count as free of luck. On a tiny instance, a few episodes can all be equally lucky.


def mean(values: Floats) -> Estimate:
    """The mean, and its 95% interval."""
    return _ratio(values, np.ones_like(values))


def relative_gain(agent: Floats, none: Floats, whittle: Floats) -> Estimate:
    """(agent − none) / (whittle − none) and its 95% interval, by the delta method. NaN if Whittle gains nothing."""
    unit = whittle - none
    return _ratio(agent - none, unit) if unit.mean() > 0 else (math.nan, math.nan, math.nan)


def unit_of_gain(rewards: Mapping[str, Floats]) -> Floats | None:
    """whittle − none, from each agent's rewards. None if Whittle gains nothing, or either has no scores."""
    unit = rewards["whittle"] - rewards["none"] if {"none", "whittle"} <= rewards.keys() else None
    return unit if unit is not None and unit.mean() > 0 else None


def paired_test(one: Floats, other: Floats, unit: Floats | None = None) -> tuple[float, float, float, float]:
    """The difference, the ends of its 95% interval, and the two-sided p-value of its being 0, by Student's t.

    Given a `unit_of_gain`, it is the difference in relative gain, so that rows whose intervals are apart never tie.
    """
    difference, low, high = _ratio(one - other, np.ones_like(one) if unit is None else unit)
    if not high > low:  # With no spread it is certain, unless there is only one sample.
        return difference, low, high, float(difference == 0) if high == low else math.nan
    freedom = len(_samples(one)) - 1
    error = (high - low) / 2 / stdtrit(freedom, 0.975)
    return difference, low, high, float(2 * stdtr(freedom, -abs(difference) / error))


def is_better(one: Floats, other: Floats, unit: Floats | None = None) -> bool:
    """Whether the 95% interval of the `paired_test` lies above 0."""
    return paired_test(one, other, unit)[1] > 0


def ranks(rewards: Mapping[str, Floats], unit: Floats | None = None) -> dict[str, int]:
    """Best first. An agent shares the rank above it unless any holder of that rank is better."""
    order = sorted(rewards, key=lambda agent: -rewards[agent].mean())
    ranked, first = {}, 0
    for place, agent in enumerate(order):
        if any(is_better(rewards[holder], rewards[agent], unit) for holder in order[first:place]):
            first = place
        ranked[agent] = first + 1
    return ranked


def is_above(bounds: Floats, agent: Floats) -> bool:
    """Whether the agent beats its instances' (seeds,) upper bounds by more than the episodes' luck explains."""
    excess = agent - bounds[:, None]
    if excess.shape[1] == 1:  # One episode says nothing of its own luck, so the instances must.
        excess = excess.T
    if excess.shape[1] < 2 or np.isnan(excess).any():
        return False
    luck = _luck(excess, ABOVE_BOUND_CONFIDENCE)
    if luck == 0 and excess.size < FEWEST_EQUAL_EPISODES:
        return False
    return bool(excess.mean() - luck > 1e-9 * bounds.mean())


def percent_below(bound: float, agent: Floats) -> float:
    """The most by which the agent falls short of `bound` on these instances, with 95% confidence over the episodes."""
    if agent.shape[1] < 2 or not bound > 0:
        return math.nan
    return float(np.clip(100 * (1 - (agent.mean() - _luck(agent, 0.95)) / bound), 0, 100))


def _luck(rewards: Floats, confidence: float) -> float:
    """The one-sided margin of error of the mean, by Student's t on the variance within instances."""
    error = math.sqrt(rewards.var(axis=1, ddof=1).mean() / rewards.size)
    return float(stdtrit(rewards.size - len(rewards), confidence) * error)


def _ratio(above: Floats, below: Floats) -> Estimate:
    above, below = _samples(above), _samples(below)
    ratio = float(above.mean() / below.mean())
    reach = _half_width((above - ratio * below) / below.mean())
    return ratio, ratio - reach, ratio + reach


def _samples(rewards: Floats) -> Floats:
    return rewards.mean(axis=1) if len(rewards) > 1 else rewards[0]


def _half_width(samples: Floats) -> float:
    if len(samples) < 2:
        return math.nan
    return float(stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / math.sqrt(len(samples)))
