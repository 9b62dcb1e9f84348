"""Stable-Baselines3's PPO on the native vector env."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol, Self

import numpy as np
import stable_baselines3
import torch
from gymnasium.wrappers.vector import TransformReward
from numpy.typing import NDArray
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor
from torch.nn.functional import mse_loss

from nrmab_agents.agent import Task
from nrmab_agents.learners import devices
from nrmab_agents.learners.checkpoint_file import Weights
from nrmab_agents.learners.sb3 import SB3VecEnv
from nrmab_agents.learners.streaks import whole_streaks
from nrmab_envs.checks import Bits, Floats, Streaks
from nrmab_envs.gym.actions import spaces_for, top_k


class PPOOptions(Protocol):
    """The options of `ppo`."""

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
    """SB3's distribution of scores, in a third of the passes: what depends on `log_std` alone is worked out once.

    Its noise comes from a `generator` on the CPU, so it is the same for every device.
    """

    def __init__(self, action_dim: int, generator: torch.Generator) -> None:
        super().__init__(action_dim)
        self._generator = generator

    def proba_distribution(self, mean_actions: Tensor, log_std: Tensor) -> Self:
        self._mean, self._log_std = mean_actions, log_std
        return self

    def log_prob(self, actions: Tensor) -> Tensor:
        squares = mse_loss(self._mean, actions, reduction="none")
        return squares @ (-0.5 * torch.exp(-2 * self._log_std)) - self._log_normaliser()

    def entropy(self) -> Tensor:
        return (self._log_normaliser() + 0.5 * self.action_dim).expand(len(self._mean))

    def sample(self) -> Tensor:
        noise = torch.randn(self._mean.shape, generator=self._generator, device="cpu")
        return torch.addcmul(self._mean, noise.to(self._mean.device), self._log_std.exp())

    def mode(self) -> Tensor:
        return self._mean

    def _log_normaliser(self) -> Tensor:
        return self._log_std.sum() + 0.5 * math.log(2 * math.pi) * self.action_dim


class UncapturedAdam(torch.optim.Adam):
    """torch's Adam, but it does not ask whether a CUDA graph is being captured, as none is here.

    Asking starts CUDA on the current GPU, even if the weights are on another or on the CPU.
    """

    def _accelerator_graph_capture_health_check(self) -> None:
        pass

    _cuda_graph_capture_health_check = _accelerator_graph_capture_health_check  # Its name in older versions.


class Training:
    """SB3's PPO on a task, with random numbers of its own.

    SB3 is given no seed, as it would seed Python, NumPy and every GPU for the whole process, and set cuDNN's flags.

    Attributes:
        model: SB3's `PPO`.
    """

    def __init__(self, task: Task, options: PPOOptions) -> None:
        # "auto" is the CPU at any size, as SB3 advises for a policy with no convolutions.
        device, seed = devices.find_device(task.device), task.seed % 2**32
        self._envs, self._streaks = SharedCoins(task, options.num_envs), task.instance.streaks
        optimiser = {"optimizer_class": UncapturedAdam, "optimizer_kwargs": {"eps": 1e-5}}  # SB3's own for Adam.
        with devices.initialising(seed):
            self.model = stable_baselines3.PPO(
                ActorCriticPolicy,
                self._envs,
                learning_rate=options.learning_rate,
                n_steps=options.rounds,
                batch_size=options.num_envs * options.rounds,
                n_epochs=options.epochs,
                gamma=task.instance.discount,
                gae_lambda=options.gae_lambda,
                policy_kwargs=_architecture(options) | optimiser,
                device=device,
            )
            noise = torch.Generator().set_state(torch.get_rng_state())
        self.model.policy.action_dist = QuickGaussian(task.instance.n, noise)
        self.model.set_logger(Logger(folder=None, output_formats=[]))  # The default one makes a folder for each fit.
        self._shuffling = np.random.MT19937()
        np.random.RandomState(self._shuffling).seed(seed)  # As `np.random.seed` would.

    def step(self) -> dict[str, float]:
        """Gather a rollout and learn from it. Return the measurements to report."""
        with _as_global(self._shuffling):
            self.model.learn(self.model.batch_size, reset_num_timesteps=False)
        return {"loss": self.model.logger.name_to_value["train/loss"], "reward_per_step": self._envs.mean_reward}

    def learn_from(self, rollout: RolloutBuffer) -> None:
        """Make a step's updates on a rollout that another `Training` gathered."""
        self.model.rollout_buffer, rollout.device = rollout, self.model.device
        with _as_global(self._shuffling):
            self.model.train()

    def outputs(self, observations: NDArray[Any]) -> NDArray[np.float32]:
        """(batch, n + 1) the mean scores and then the value, for observations (batch, n)."""
        policy, inputs = self.model.policy, torch.as_tensor(observations, device=self.model.device)
        return np.hstack(devices.to_host([policy.get_distribution(inputs).mode(), policy.predict_values(inputs)]))

    def weights(self) -> Weights:
        """Those of the `ActorCriticPolicy`, and as "longest_streak" the L of any streaks that it observed."""
        weights = devices.weights_of(self.model.policy)
        if self._streaks is not None:
            weights["longest_streak"] = np.array(len(self._streaks))
        return weights


class TopScores:
    """Treats the nodes with the highest mean scores under a trained policy."""

    def __init__(self, task: Task, options: PPOOptions, weights: Weights) -> None:
        self._instance, device = task.instance, devices.find_device(task.device)
        weights = dict(weights)
        self._longest = weights.pop("longest_streak", None)
        with devices.initialising(task.seed):
            policy = ActorCriticPolicy(*spaces_for(task.instance, "scores"), lambda _: 0.0, **_architecture(options))
        devices.set_weights(policy, weights)
        # The actor alone. `predict` would clip the scores to -1..1, and so tie the best nodes.
        self._actor = torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)
        self._actor.requires_grad_(False).to(device)
        self.device = next(self._actor.parameters()).device
        # Ties go by this order. Before training, every score is 0 when no node is active.
        self._lottery = np.random.default_rng(task.seed).permutation(task.instance.n)

    def __call__(self, states: Bits, streaks: Streaks | None = None) -> Bits:
        """The masks (batch, n) for states (batch, n), and any streaks (batch, n, 2) as a `Belief` holds them."""
        scores = self._actor(torch.as_tensor(self.observe(states, streaks), dtype=torch.float32, device=self.device))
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
def _as_global(own: np.random.BitGenerator) -> Iterator[None]:
    """SB3 shuffles a rollout with NumPy's global generator. For that long, `own` stands in for it."""
    callers = np.random.get_state(legacy=False)  # noqa: NPY002
    bit_generator = np.random.mtrand.get_bit_generator()
    try:
        np.random.mtrand.set_bit_generator(own)
        yield
    finally:
        np.random.mtrand.set_bit_generator(bit_generator)
        np.random.set_state(callers)  # noqa: NPY002
