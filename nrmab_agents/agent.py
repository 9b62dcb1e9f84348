"""What an agent is, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_envs import InputError, Instance, NRMABError, checks
from nrmab_envs.checks import Bits
from nrmab_envs.scenarios import CUSTOM, HORIZON

DEVICES = ("auto", "cpu", "cuda", "mps")


class UnsupportedError(NRMABError):
    """The agent cannot run here: the instance is too large for it, say. The leaderboard shows it as skipped."""


@dataclass(frozen=True)
class Task:
    """All that an agent may know before it acts.

    Attributes:
        instance: the model.
        seed: the source of all the agent's randomness. It says nothing of the coins that the agent is scored on.
        horizon: the rounds in an episode.
        device: "auto", "cpu", "cuda" or "mps", for agents that use torch.
    """

    instance: Instance
    seed: int = 0
    horizon: int = HORIZON
    device: str = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.instance, Instance):
            raise InputError(f"Task needs an Instance, such as env.unwrapped.instance, not {self.instance!r}.")
        object.__setattr__(self, "seed", checks.whole_number("seed", self.seed))
        object.__setattr__(self, "horizon", checks.whole_number("horizon", self.horizon, 1))
        checks.one_of("device", self.device, DEVICES)

    def make_env(self, **options: Any) -> gymnasium.Env[Any, Any]:
        """A training env, already reset with the task's seed. `options` go to `gymnasium.make`."""
        env = gymnasium.make(CUSTOM, instance=self.instance, **{"horizon": self.horizon, **options})
        env.reset(seed=self.seed)
        env.action_space.seed(self.seed)
        return env

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv:
        """A vector of training envs, already reset with the task's seed. `options` go to `gymnasium.make_vec`."""
        envs = gymnasium.make_vec(CUSTOM, num_envs, instance=self.instance, **{"horizon": self.horizon, **options})
        envs.reset(seed=self.seed)
        envs.action_space.seed(self.seed)
        return envs


class Agent(ABC):
    """A policy. Its options are keyword arguments of `__init__`, and its docstring's first line describes it."""

    task: Task

    def fit(self, task: Task) -> None:
        """Plan or train for a task. This default only keeps it, as `self.task`."""
        self.task = task

    @abstractmethod
    def act(self, states: NDArray[np.int8]) -> NDArray[Any]:
        """For 0/1 states (batch, n), the 0/1 masks (batch, n) of nodes to treat, at most `budget` in a row."""


def checked_states(agent: Agent, states: ArrayLike) -> Bits:
    """`states` as a new (batch, n) int8 array that a fitted agent can safely index with."""
    if not hasattr(agent, "task"):
        raise InputError("Call fit(Task(instance)) before act().")
    array, n = checks.numbers("states", states), agent.task.instance.n
    if array.shape[1:] != (n,):
        raise InputError(f"states must have shape (batch, {n}), not {array.shape}. For one state, pass state[None].")
    return checks.bits("states", array, array.shape)


def in_chunks(decide: Callable[[Bits], Bits], states: Bits, rows: int) -> Bits:
    """`decide(states)`, taking `rows` states at a time to keep the memory small."""
    masks = np.empty_like(states)
    for start in range(0, len(states), rows):
        masks[start : start + rows] = decide(states[start : start + rows])
    return masks
