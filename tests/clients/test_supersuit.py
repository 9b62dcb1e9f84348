"""SuperSuit."""

import pytest

from nrmab_envs import aec_env, parallel_env

supersuit = pytest.importorskip("supersuit")

TINY = "NRMAB-Tiny-v0"


def test_the_quick_start(quick_start):
    pytest.importorskip("stable_baselines3")
    found = quick_start("SuperSuit")
    assert (found["envs"].num_envs, found["model"].num_timesteps) == (20, 640)


def test_random_frame_skips_follow_from_the_seed():
    def rounds(seed):
        env = supersuit.frame_skip_v0(parallel_env(TINY), (1, 4))
        env.reset(seed=seed)
        return [env.step(dict.fromkeys(env.agents, 0))[4]["node_0"]["round"] for _ in range(6)]

    assert rounds(0) == rounds(0) != rounds(1)


def test_wrappers_on_the_turn_taking_env():
    env = supersuit.frame_stack_v1(supersuit.frame_skip_v0(aec_env(TINY, horizon=4, report_prob=0.5), 2), 3)
    env.reset(seed=0)
    for _ in env.agent_iter():
        observation, _, _, truncated, _ = env.last()
        env.step(None if truncated else 1)
    assert observation.shape == (30,) and not env.unwrapped.agents
