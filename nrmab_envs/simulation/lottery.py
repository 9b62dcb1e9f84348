"""Who is treated when more nodes are asked for than the budget allows."""

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits
from nrmab_envs.simulation.coins import LOTTERY, Keys, round_stream, uniform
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
