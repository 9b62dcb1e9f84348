"""Paired comparisons. Every argument is (seeds, episodes) rewards from the same instances and coins.

Episodes of one instance are not independent evidence about a scenario, so the unit is the instance. With only one
instance it is the episode, and an interval then speaks of that instance alone.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import stdtrit

from nrmab_envs.checks import Floats


def relative_gain(agent: Floats, none: Floats, whittle: Floats) -> tuple[float, float, float]:
    """(agent − none) / (whittle − none) and its 95% interval, by the delta method. NaN if Whittle gains nothing."""
    unit = whittle - none
    return _ratio(agent - none, unit) if unit.mean() > 0 else (math.nan, math.nan, math.nan)


def is_better(one: Floats, other: Floats, unit: Floats | None = None) -> bool:
    """Whether the 95% interval of the paired difference lies above 0.

    Given whittle − none as the `unit`, it is the difference in relative gain, so that rows whose intervals are apart
    never tie. Otherwise, or if Whittle gains nothing, it is the difference in reward.
    """
    if unit is None or unit.mean() <= 0:
        unit = np.ones_like(one)
    return _ratio(one - other, unit)[1] > 0


def ranks(rewards: Mapping[str, Floats], unit: Floats | None = None) -> dict[str, int]:
    """Best first. An agent shares the rank above it unless the first holder of that rank is better."""
    order = sorted(rewards, key=lambda agent: -rewards[agent].mean())
    ranked, leader = {}, 0
    for place, agent in enumerate(order):
        if is_better(rewards[order[leader]], rewards[agent], unit):
            leader = place
        ranked[agent] = leader + 1
    return ranked


def percent_below(bound: float, agent: Floats) -> float:
    """The most by which the agent falls short of `bound` on these instances, with 95% confidence over the episodes."""
    if agent.shape[1] < 2 or not bound > 0:
        return math.nan
    error = math.sqrt(agent.var(axis=1, ddof=1).mean() / agent.size)
    lowest = agent.mean() - stdtrit(agent.size - len(agent), 0.95) * error
    return float(np.clip(100 * (1 - lowest / bound), 0, 100))


def _ratio(above: Floats, below: Floats) -> tuple[float, float, float]:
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
