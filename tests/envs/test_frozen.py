"""Every id's instance and coins are frozen. If one of these fails, the change needs a new version of the id."""

import hashlib

import gymnasium
import numpy as np
import pytest
from oracles import IDS

PINNED = {
    "NRMAB-v0": (138310, 598.807527, "0d94c9f65bae", 1973.252187),
    "NRMAB-India-v0": (143884, 598.807527, "082b2f6b1534", 1936.208182),
    "NRMAB-Tiny-v0": (165, 28.185688, "2d9b8dc7902a", 102.501246),
    "NRMAB-IndiaSpillover-v0": (143884, 496.413235, "394134eb1721", 222.005677),
    "NRMAB-ScaleFree-v0": (335206, 1194.706411, "1dae9d95c834", 487.871029),
    "NRMAB-Communities-v0": (127748, 722.217123, "b8ace6874895", 343.874493),
    "NRMAB-Relapse-v0": (335206, 1011.465715, "e84a55911690", 386.226304),
    "NRMAB-Workplace-v0": (917354, 537.422525, "27f727e32812", 282.412803),
}


def trajectory(scenario):
    """Sums over instance 1, then a hash of the states and the total reward, over two short episodes from seed 7."""
    env = gymnasium.make(scenario, instance_seed=1, horizon=5)
    instance, states, total = env.unwrapped.instance, hashlib.sha256(), 0.0
    for seed in (7, None):
        env.reset(seed=seed)
        for round_number in range(5):
            state, reward, *_ = env.step(np.roll(np.arange(instance.n) < instance.budget, 3 * round_number))
            states.update(state.tobytes())
            total += reward
    sums = [int(instance.edges.sum()), round(float(instance.transitions.sum() + instance.cascade_probs.sum()), 6)]
    return *sums, states.hexdigest()[:12], round(total, 6)


@pytest.mark.parametrize("scenario", IDS)
def test_trajectory_is_unchanged(scenario):
    assert trajectory(scenario) == PINNED[scenario]
