"""TorchRL."""

import gymnasium
import numpy as np
import pytest

import nrmab_envs

envs = pytest.importorskip("torchrl.envs")

TINY = "NRMAB-Tiny-v0"
pytestmark = pytest.mark.filterwarnings("ignore:A mask asks for more", "ignore:An action asks for")


def test_the_quick_start(quick_start):
    found = quick_start("TorchRL")
    assert found["episode"]["next", "truncated"].flatten().tolist() == [False] * 29 + [True]
    assert found["batch"]["next", "truncated"].sum() == 64 * 3


@pytest.mark.parametrize("options", [{}, {"report_prob": 0.5, "rest": 1}], ids=str)
@pytest.mark.parametrize("actions", ["mask", "scores", "sequential"])
def test_an_id(actions, options):
    envs.check_env_specs(envs.GymEnv(TINY, actions=actions, ties="lottery", **options))


@pytest.mark.parametrize("options", [{}, {"report_prob": 1, "rest": 1}, {"instance_seed": range(1)}], ids=str)
@pytest.mark.parametrize("actions", ["mask", "scores", "sequential"])
@pytest.mark.parametrize("mode", ["SameStep", "Disabled"])
def test_a_vector_env_pays_for_the_states_that_it_shows(mode, actions, options):
    vector = gymnasium.make_vec(TINY, 3, actions=actions, ties="lottery", autoreset_mode=mode, horizon=4, **options)
    env = envs.GymWrapper(vector)
    envs.check_env_specs(env)
    after = env.rollout(20, break_when_any_done=False)["next"]
    if actions == "sequential":
        after = after[:, 1::2]
    expected = after["observation"][..., :10].numpy() @ nrmab_envs.make_instance(TINY).values
    assert np.allclose(after["reward"][..., 0], expected) and after["truncated"][:, 3::4].all()


def test_the_pettingzoo_env():
    env = envs.PettingZooWrapper(nrmab_envs.parallel_env(TINY, rest=2), use_mask=True)
    envs.check_env_specs(env)
    assert env.rollout(40).shape == (30,)
