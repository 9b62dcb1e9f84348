"""Random choices among nodes: those asked for beyond the budget, and those with equal scores."""

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.coins import LOTTERY, TIES, Keys, round_stream, rule_stream, uniform
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.jit import jit


@jit
def lottery(masks: Bits, budget: int, keys: Keys, rounds: NDArray[np.int64]) -> Bits:
    """Keep a uniformly random `budget` of the ones in each 0/1 mask (batch, n), leaving the model's coins alone."""
    kept = np.zeros_like(masks)
    for row in range(len(masks)):
        stream = round_stream(keys[row], rounds[row], LOTTERY)
        asking, places = masks[row].sum(), budget
        for v in range(masks.shape[1]):
            if masks[row, v]:
                kept[row, v] = uniform(stream, v) * asking < places
                places -= kept[row, v]
                asking -= 1
    return kept


def tie_breakers(episodes: Episodes) -> Floats:
    """(batch, n) uniform priorities for the coming round, apart from the model's coins. The higher wins a tie."""
    return _priorities(episodes.keys, episodes.rounds, episodes.states.shape[1])


@jit
def _priorities(keys: Keys, rounds: NDArray[np.int64], n: int) -> Floats:
    priorities = np.empty((len(keys), n))
    for row in range(len(keys)):
        stream = rule_stream(keys[row], rounds[row], TIES)
        for v in range(n):
            priorities[row, v] = uniform(stream, v)
    return priorities
