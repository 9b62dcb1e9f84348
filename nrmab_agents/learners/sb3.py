"""Stable-Baselines3's PPO on the native vector env."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from nrmab_agents.agent import Task
from nrmab_agents.learners import devices
from nrmab_agents.learners.learner import Report, Weights
from nrmab_envs.checks import Bits
from nrmab_envs.gym.actions import top_k
from nrmab_envs.gym.spaces import spaces_for

if TYPE_CHECKING:
    from nrmab_agents.learners.agents import PPO


class TwinVecEnv(VecEnv):
    """The native vector env behind SB3's interface, with `actions="scores"`.

    All rows share their coins, and each is paid its reward's standard score among them. That takes out the round's
    luck, which would otherwise drown what the actions did.

    Attributes:
        mean_reward: the latest round's, in the instance's own units.
    """

    def __init__(self, task: Task, num_envs: int) -> None:
        self._envs = task.make_vec(num_envs, actions="scores", autoreset_mode="SameStep")
        self._seed, self.mean_reward = task.seed, 0.0
        super().__init__(num_envs, self._envs.single_observation_space, self._envs.single_action_space)

    def reset(self) -> Bits:
        return self._envs.reset(seed=[self._seed] * self.num_envs)[0]  # type: ignore[arg-type]

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        states, rewards, _, truncated, info = self._envs.step(self._actions)
        self.mean_reward = rewards.mean()
        infos = [
            {"TimeLimit.truncated": True, "terminal_observation": info["final_obs"][row]} if ended else {}
            for row, ended in enumerate(truncated)
        ]
        return states, (rewards - self.mean_reward) / (rewards.std() or 1), truncated, infos

    def close(self) -> None:
        self._envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("The rows are not separate envs.")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise NotImplementedError("The rows are not separate envs.")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def train(task: Task, options: "PPO", report: Report) -> Weights:
    """The weights of a trained `ActorCriticPolicy`."""
    device, envs = devices.find_device(task.device), TwinVecEnv(task, options.num_envs)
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
        model.set_logger(Logger(folder=None, output_formats=[]))  # The default one makes a folder for each fit.
        for step in range(options.steps):
            model.learn(rollout, reset_num_timesteps=False)
            report(step + 1, {"loss": model.logger.name_to_value["train/loss"], "reward_per_step": envs.mean_reward})
    return devices.weights_of(model.policy)


class TopScores:
    """Treats the nodes with the highest mean scores under a trained policy."""

    def __init__(self, task: Task, options: "PPO", weights: Weights) -> None:
        self._budget, self._device = task.instance.budget, devices.find_device(task.device)
        with devices.initialising(task.seed):
            policy = ActorCriticPolicy(*spaces_for(task.instance, "scores"), lambda _: 0.0, **_architecture(options))
        devices.set_weights(policy, weights)
        # The actor alone. `predict` would clip the scores to -1..1, and so tie the best nodes.
        self._actor = torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
        self._actor.requires_grad_(False).to(self._device)

    def __call__(self, states: Bits) -> Bits:
        scores = self._actor(torch.as_tensor(states, dtype=torch.float32, device=self._device))
        return top_k(scores.numpy(force=True), self._budget)


def _architecture(options: "PPO") -> dict[str, Any]:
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
