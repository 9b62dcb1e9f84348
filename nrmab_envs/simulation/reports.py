"""Which nodes show their states under `Rules.report_prob`."""

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits
from nrmab_envs.simulation import simd
from nrmab_envs.simulation.coins import REPORTS, Keys, node_coins, rule_stream
from nrmab_envs.simulation.jit import jit


@jit
def reported(states: Bits, keys: Keys, rounds: NDArray[np.int64], report_prob: float) -> Bits:
    """`states` (batch, n), with -1 for each node that does not report. In round 0, all do."""
    n, flat = states.shape[1], states.ravel()
    seen = np.empty_like(flat)
    for row in range(len(states)):
        threshold = int(np.rint(report_prob * 2.0**31)) if rounds[row] else 2**31
        stream, start = rule_stream(keys[row], rounds[row], REPORTS), row * n
        for v in range(0, n, simd.LANES):  # The last step runs into the next row, which is written afterwards.
            state = simd.load(flat, start + v, len(flat))
            simd.store(seen, start + v, len(flat), simd.where(node_coins(stream, v) < threshold, state, -1))
    return seen.reshape(states.shape)
