"""The adapter for Stable-Baselines3, and the ppo that builds on it."""

import dataclasses
import runpy
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from oracles import random_instance

from nrmab_agents import Task, make
from nrmab_envs import InputError, make_instance

stable_baselines3 = pytest.importorskip("stable_baselines3")

import torch  # noqa: E402
from stable_baselines3.common.distributions import DiagGaussianDistribution  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor  # noqa: E402

from nrmab_agents.learners.ppo import QuickGaussian, SharedCoins  # noqa: E402
from nrmab_agents.learners.sb3 import SB3VecEnv  # noqa: E402

TINY = "NRMAB-Tiny-v0"


@pytest.mark.filterwarnings("ignore:An action asks for a node that is resting")
@pytest.mark.parametrize("actions", ["scores", "sequential"])
@pytest.mark.parametrize(
    "mode",
    [{}, {"autoreset_mode": "SameStep"}, {"autoreset_mode": "Disabled"}, {"vectorization_mode": "sync"}],
    ids=str,
)
def test_it_gives_what_sb3s_own_vector_of_single_envs_does(actions, mode):
    options = {"actions": actions, "horizon": 3, "ties": "lottery", "rest": 1, "report_prob": 0.5}
    ours = SB3VecEnv(gymnasium.make_vec(TINY, 3, **options | mode))
    theirs = DummyVecEnv([lambda: gymnasium.make(TINY, **options)] * 3)
    for envs in (ours, theirs):
        envs.seed(5)
        envs.set_options({"state": np.ones(10, np.int8)})
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    for _ in range(14):
        np.testing.assert_array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        choices = np.array([ours.action_space.sample() for _ in range(3)])
        (*results, infos), (*expected, expected_infos) = ours.step(choices), theirs.step(choices)
        np.testing.assert_equal(results, expected)
        np.testing.assert_equal([{"TimeLimit.truncated": False} | info for info in infos], expected_infos)


@pytest.mark.parametrize("options", [{}, {"instance_seed": range(3)}], ids=str)
def test_stock_ppo_and_maskable_ppo_train_on_it(options):
    sb3_contrib = pytest.importorskip("sb3_contrib")
    for algorithm, actions in [(stable_baselines3.PPO, "scores"), (sb3_contrib.MaskablePPO, "sequential")]:
        envs = VecMonitor(SB3VecEnv(gymnasium.make_vec(TINY, 4, actions=actions, ties="lottery", horizon=4, **options)))
        model = algorithm("MlpPolicy", envs, n_steps=16, n_epochs=1, seed=0).learn(64)
        assert all(4 < episode["r"] < 80 for episode in model.ep_info_buffer)  # True rewards: 10 nodes, 4 rounds.
        assert len(model.ep_info_buffer) == (16 if actions == "scores" else 8)
        assert 4 < evaluate_policy(model, envs, n_eval_episodes=4)[0] < 80


def test_a_single_env_is_refused():
    with pytest.raises(InputError, match="make_vec"):
        SB3VecEnv(gymnasium.make(TINY))


def test_ppos_rows_share_coins_and_bootstrap_at_the_horizon():
    envs = SharedCoins(Task(random_instance(0), horizon=1), 3)
    envs.reset()
    outcomes = []
    for _ in range(20):
        states, _, dones, infos = envs.step(np.array([[1, 1, 0, 0, 0], [1, 1, 0, 0, 0], [0, 0, 0, 1, 1]]))
        assert not states.any()
        assert dones.all()
        assert all(info["TimeLimit.truncated"] for info in infos)
        outcomes.append([info["terminal_observation"] for info in infos])
    first, second, third = np.swapaxes(outcomes, 0, 1)
    assert (first == second).all()
    assert (first != third).any()


def test_ppo_gains_nothing_from_the_order_of_nodes():
    instance = dataclasses.replace(make_instance("NRMAB-ScaleFree-v0", nodes=100), budget=10)  # Hubs come first.
    envs = SharedCoins(Task(instance), 2)
    envs.reset()
    in_training = [envs.step(np.ones((2, 100)))[3][0]["treated"] for _ in range(20)]

    agent, in_acting = make("ppo", steps=1, num_envs=2, learning_rate=0), []
    agent.fit(Task(instance))
    for seed in range(20):
        agent.adopt(Task(instance, seed), agent.weights)
        in_acting.append(agent.act(np.zeros((1, 100)))[0])
    for masks in (in_training, in_acting):
        assert np.nonzero(masks)[1].mean() == pytest.approx(49.5, abs=6)  # Three standard errors.


def test_the_quick_gaussian_is_sb3s():
    generator = torch.Generator().manual_seed(0)
    mean, actions = torch.randn(2, 4000, 3, generator=generator)
    log_std = torch.tensor([-1.5, 0, 0.5])
    ours = QuickGaussian(3, generator).proba_distribution(mean, log_std)
    theirs = DiagGaussianDistribution(3).proba_distribution(mean, log_std)
    torch.testing.assert_close(ours.log_prob(actions), theirs.log_prob(actions))
    torch.testing.assert_close(ours.entropy(), theirs.entropy())
    torch.testing.assert_close((ours.sample() - ours.mode()).std(dim=0), log_std.exp(), rtol=0.1, atol=0)


def test_the_sb3_example_runs(monkeypatch, capsys):
    pytest.importorskip("sb3_contrib")
    monkeypatch.setattr(sys, "argv", ["train_sb3.py", "64"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples/train_sb3.py"))
    rewards = {line.split(":")[0]: float(line.split()[1]) for line in capsys.readouterr().out.splitlines()}
    assert rewards.keys() == {"PPO", "MaskablePPO"}
    assert all(10 < reward < 20 for reward in rewards.values())
