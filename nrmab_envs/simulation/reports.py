"""Which nodes show their states under `Rules.report_prob`."""

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits
from nrmab_envs.simulation.coins import REPORTS, Keys, rule_stream, word
from nrmab_envs.simulation.jit import jit


@jit
def reported(states: Bits, keys: Keys, rounds: NDArray[np.int64], report_prob: float) -> Bits:
    """`states` (batch, n), with -1 for each node that does not report. In round 0, all do."""
    n = states.shape[1]
    seen, coin_pairs = np.empty_like(states), np.empty((n + 1) // 2, np.uint64)
    coins = coin_pairs.view(np.uint32)
    for row in range(len(states)):
        threshold = np.uint32(np.rint((report_prob if rounds[row] else 1.0) * 2.0**31))
        stream = rule_stream(keys[row], rounds[row], REPORTS)
        for i in range(len(coin_pairs)):
            coin_pairs[i] = word(stream, i)
        for v in range(n):
            seen[row, v] = states[row, v] | -np.int8(np.uint32(coins[v] >> np.uint32(1)) >= threshold)
    return seen
