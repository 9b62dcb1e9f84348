"""Every id's instance and coins are frozen. If one of these fails, the change needs a new version of the id."""

import hashlib
import os
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from oracles import IDS

from nrmab_envs import Rules, make_instance
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.lottery import tie_breakers
from nrmab_envs.simulation.simulator import Simulator

PINNED = {
    "NRMAB-v0": (138310, 598.807527, "0d94c9f65bae", 1973.252187),
    "NRMAB-India-v0": (143884, 598.807527, "082b2f6b1534", 1936.208182),
    "NRMAB-Tiny-v0": (165, 28.185688, "2d9b8dc7902a", 102.501246),
    "NRMAB-IndiaSpillover-v0": (143884, 496.413235, "394134eb1721", 222.005677),
    "NRMAB-ScaleFree-v0": (335206, 1194.706411, "1dae9d95c834", 487.871029),
    "NRMAB-Communities-v0": (127748, 722.217123, "b8ace6874895", 343.874493),
    "NRMAB-Relapse-v0": (335206, 1011.465715, "e84a55911690", 386.226304),
    "NRMAB-Workplace-v0": (917354, 537.422525, "27f727e32812", 282.412803),
    "NRMAB-Households-v0": (229480, 668.568453, "2535a764f74d", 310.036963),
    "NRMAB-Hidden-v0": (496638, 1011.465715, "0d6ffc342953", 239.4792),
    "NRMAB-Meetings-v0": (280256, 719.565123, "a3148bbf04fb", 224.271555),
    "NRMAB-WorkplaceDays-v0": (950263, 532.199642, "f0d8f59566ee", 431.629446),
    "NRMAB-Equity-v0": (208931, 722.217123, "8ef79445dacf", 333.28065),
    "NRMAB-Online-v0": (496638, 1011.465715, "368b2e62aa43", 239.4792),
    "NRMAB-Dropout-v0": (229480, 515.148103, "93c67558e777", 2036.104693),
    "NRMAB-Followers-v0": (686069, 1103.965715, "cf79fda0f32d", 258.601274),
    "NRMAB-Outbreak-v0": (496638, 1500.977289, "05b583546845", 1854.848707),
    "NRMAB-IndiaOutbreak-v0": (138367, 606.938746, "2ceae71522c7", 750.965353),
}
GROUPS = {
    "NRMAB-Meetings-v0": "9c8eb1b46350",
    "NRMAB-WorkplaceDays-v0": "f78795e9085a",
    "NRMAB-Equity-v0": "db456e23d28e",
}


def trajectory(scenario):
    """Sums over instance 1, then a hash of the states and streaks and the total reward, in two episodes of seed 7."""
    env = gymnasium.make(scenario, instance_seed=1, horizon=5)
    instance, states, total = env.unwrapped.instance, hashlib.sha256(), 0.0
    for seed in (7, None):
        env.reset(seed=seed)
        for round_number in range(5):
            state, reward, *_, info = env.step(np.roll(np.arange(instance.n) < instance.budget, 3 * round_number))
            states.update(state.tobytes())
            states.update(info["streaks"].tobytes() if "streaks" in info else b"")
            total += reward
    sums = [int(instance.edges.sum()), round(float(instance.transitions.sum() + instance.cascade_probs.sum()), 6)]
    return *sums, states.hexdigest()[:12], round(total, 6)


@pytest.mark.parametrize("scenario", IDS)
def test_trajectory_is_unchanged(scenario):
    assert trajectory(scenario) == PINNED[scenario]


def digest(*arrays):
    return hashlib.sha256(b"".join(np.asarray(array).tobytes() for array in arrays)).hexdigest()[:12]


def rule_streams():
    """Hashes of six rounds with reports and rest, in which the tie lottery alone picks among the eligible."""
    episodes = Episodes(Simulator(make_instance("NRMAB-Tiny-v0")), [7, 8], Rules(report_prob=0.5, rest=3))
    seen = {"ties": [], "reports": [], "rest": []}
    for _ in range(6):
        seen["ties"].append(priorities := tie_breakers(episodes))
        episodes.step((np.argsort(-priorities * episodes.eligible).argsort() < 2).astype(np.int8))
        seen["reports"].append(episodes.seen < 0)
        seen["rest"] += [episodes.states, episodes.eligible]
    return {name: digest(*arrays) for name, arrays in seen.items()}


def test_the_rules_streams_are_unchanged():
    assert rule_streams() == {"ties": "29e72365fa34", "reports": "a04f1ce9c46f", "rest": "6bc53124a42f"}


def test_dropouts_streaks_and_the_stream_of_the_start_are_unchanged():
    instance = make_instance("NRMAB-Dropout-v0", start=0.5)
    assert digest(instance.streaks + 0, Episodes(Simulator(instance), [7, 8]).states) == "6a86ce3addb6"


@pytest.mark.parametrize("scenario", IDS)
def test_groups_are_unchanged(scenario):
    groups = make_instance(scenario, instance_seed=1).groups
    assert (groups and digest(repr(groups).encode())) == GROUPS.get(scenario)


@pytest.mark.slow
def test_a_processor_without_wide_vectors_plays_the_same_episodes(tmp_path):
    plain = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "unchanged"]
    run = subprocess.run(command, env=plain, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
