"""Stable-Baselines3's PPO on the native vector env."""

import math
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol, Self

import numpy as np
import stable_baselines3
import torch
from gymnasium.wrappers.vector import TransformReward
from numpy.typing import NDArray
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor
from torch.nn.functional import mse_loss

from nrmab_agents.agent import Task
from nrmab_agents.learners import devices
from nrmab_agents.learners.checkpoint_file import Weights
from nrmab_agents.learners.learner import StepReport
from nrmab_agents.learners.sb3 import SB3VecEnv
from nrmab_agents.learners.streaks import whole_streaks
from nrmab_envs.checks import Bits, Floats, Streaks
from nrmab_envs.gym.actions import spaces_for, top_k


class PPOOptions(Protocol):
    """The options of `ppo`."""

    steps: int
    num_envs: int
    rounds: int
    epochs: int
    learning_rate: float
    gae_lambda: float
    layers: int
    width: int


class SharedCoins(SB3VecEnv):
    """Rows that all meet the same coins, each paid its reward's standard score among them.

    That takes out the round's luck, which would otherwise drown what the actions did.

    Attributes:
        mean_reward: the latest round's, in the instance's own units.
    """

    def __init__(self, task: Task, num_envs: int) -> None:
        # SB3 clips the scores, so many tie. Given to the lower index, ties would reward the order of the nodes.
        observations = "states" if task.instance.streaks is None else "streaks"
        envs = task.make_vec(num_envs, actions="scores", ties="lottery", observations=observations)
        super().__init__(TransformReward(envs, self._standardised))
        self._seed, self.mean_reward = task.seed, 0.0

    def reset(self) -> Bits:
        self._seeds = [self._seed] * self.num_envs
        return super().reset()

    def _standardised(self, rewards: Floats) -> Floats:
        self.mean_reward = rewards.mean()
        return (rewards - self.mean_reward) / (rewards.std() or 1)


class QuickGaussian(DiagGaussianDistribution):
    """SB3's distribution of scores, in a third of the passes: what depends on `log_std` alone is worked out once."""

    def proba_distribution(self, mean_actions: Tensor, log_std: Tensor) -> Self:
        self._mean, self._log_std = mean_actions, log_std
        return self

    def log_prob(self, actions: Tensor) -> Tensor:
        squares = mse_loss(self._mean, actions, reduction="none")
        return squares @ (-0.5 * torch.exp(-2 * self._log_std)) - self._log_normaliser()

    def entropy(self) -> Tensor:
        return (self._log_normaliser() + 0.5 * self.action_dim).expand(len(self._mean))

    def sample(self) -> Tensor:
        return torch.addcmul(self._mean, torch.randn_like(self._mean), self._log_std.exp())

    def mode(self) -> Tensor:
        return self._mean

    def _log_normaliser(self) -> Tensor:
        return self._log_std.sum() + 0.5 * math.log(2 * math.pi) * self.action_dim


def train(task: Task, options: PPOOptions, report: StepReport) -> Weights:
    """The weights of a trained `ActorCriticPolicy`, and as "longest_streak" the L of any streaks that it observed."""
    device, envs = devices.find_device(task.device), SharedCoins(task, options.num_envs)
    rollout = options.num_envs * options.rounds
    with _global_generators_kept(device):
        model = stable_baselines3.PPO(
            ActorCriticPolicy,
            envs,
            learning_rate=options.learning_rate,
            n_steps=options.rounds,
            batch_size=rollout,
            n_epochs=options.epochs,
            gamma=task.instance.discount,
            gae_lambda=options.gae_lambda,
            policy_kwargs=_architecture(options),
            seed=task.seed % 2**32,
            device=device,
        )
        model.policy.action_dist = QuickGaussian(task.instance.n)
        model.set_logger(Logger(folder=None, output_formats=[]))  # The default one makes a folder for each fit.
        for step in range(options.steps):
            model.learn(rollout, reset_num_timesteps=False)
            report(step + 1, {"loss": model.logger.name_to_value["train/loss"], "reward_per_step": envs.mean_reward})
    weights = devices.weights_of(model.policy)
    if task.instance.streaks is not None:
        weights["longest_streak"] = np.array(len(task.instance.streaks))
    return weights


class TopScores:
    """Treats the nodes with the highest mean scores under a trained policy."""

    def __init__(self, task: Task, options: PPOOptions, weights: Weights) -> None:
        self._instance, self._device = task.instance, devices.find_device(task.device)
        weights = dict(weights)
        self._longest = weights.pop("longest_streak", None)
        with devices.initialising(task.seed):
            policy = ActorCriticPolicy(*spaces_for(task.instance, "scores"), lambda _: 0.0, **_architecture(options))
        devices.set_weights(policy, weights)
        # The actor alone. `predict` would clip the scores to -1..1, and so tie the best nodes.
        self._actor = torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
        self._actor.requires_grad_(False).to(self._device)
        # Ties go by this order. Before training, every score is 0 when no node is active.
        self._lottery = np.random.default_rng(task.seed).permutation(task.instance.n)

    def __call__(self, states: Bits, streaks: Streaks | None = None) -> Bits:
        """The masks (batch, n) for states (batch, n), and any streaks (batch, n, 2) as a `Belief` holds them."""
        scores = self._actor(torch.as_tensor(self.observe(states, streaks), dtype=torch.float32, device=self._device))
        masks = np.empty_like(states)
        masks[:, self._lottery] = top_k(scores.numpy(force=True)[:, self._lottery], self._instance.budget)
        return masks

    def observe(self, states: Bits, streaks: Streaks | None) -> NDArray[Any]:
        """(batch, n) what the env that it trained on would show of them."""
        if self._longest is None:
            return states
        streaks = whole_streaks(self._instance, states, streaks)
        shares = np.minimum((1, 1) if streaks is None else streaks, self._longest) / self._longest
        return np.where(states, shares[..., 1], -shares[..., 0])


def _architecture(options: PPOOptions) -> dict[str, Any]:
    # Scores are clipped to -1..1 in training, so their noise starts well inside that.
    return {"net_arch": {"pi": [options.width] * options.layers, "vf": [options.width]}, "log_std_init": -1.5}


@contextmanager
def _global_generators_kept(device: torch.device) -> Iterator[None]:
    """SB3 seeds and draws from the global generators of Python, NumPy and torch. This puts them back."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with (
            torch.random.fork_rng(devices=[])
            if device.type == "cpu"
            else torch.random.fork_rng(device_type=device.type)
        ):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
