"""The parallel environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from nrmab_envs import checks
from nrmab_envs.checks import Bits
from nrmab_envs.errors import InputError
from nrmab_envs.gym.env import METADATA, NRMABEnv
from nrmab_envs.instance import Instance
from nrmab_envs.multiagent.observations import FEATURES, Observer
from nrmab_envs.scenarios import HORIZON
from nrmab_envs.simulation.lottery import lottery

Observations = dict[str, NDArray[np.float32]]
Infos = dict[str, dict[str, Any]]


class NRMABParallelEnv(ParallelEnv[str, NDArray[np.float32], int]):
    """A networked restless bandit whose nodes each ask for treatment or not.

    For the same seed and requests it goes through the same states as the Gymnasium env, which it runs on.

    Agents:
        "node_0", "node_1" and so on, in the order of `instance.labels`.
    Observation:
        `Box(0, 1, (10,))`: the node's state and parameters, and a summary of its neighbours. `features` names them.
    Action:
        `Discrete(2)`: 1 asks for treatment. If more than k ask, a lottery that follows from the seed picks k of them.
    Reward:
        "own": the node's value if it ends the round active. "team": the total of those, for every node.
    Episode end:
        All agents are truncated after `horizon` rounds, and none is ever terminated.
    Info:
        "treated": whether the node was treated in this round. "round": the rounds played in this episode.
    """

    metadata = {**METADATA, "name": "nrmab_v0", "is_parallelizable": True}  # noqa: RUF012
    features = FEATURES

    def __init__(
        self, instance: Instance, horizon: int = HORIZON, reward: str = "own", render_mode: str | None = None
    ) -> None:
        self.instance = instance
        self.render_mode = render_mode
        self.possible_agents = [f"node_{node}" for node in range(instance.n)]
        self.agents: list[str] = []
        self.observation_spaces = dict.fromkeys(self.possible_agents, spaces.Box(0, 1, (len(FEATURES),), np.float32))
        self.action_spaces = {agent: spaces.Discrete(2) for agent in self.possible_agents}
        self.state_space = spaces.Box(0, 1, (instance.n,), np.int8)
        self._shares_reward = checks.one_of("reward", reward, ("own", "team")) == "team"
        self._core = NRMABEnv(instance, horizon, render_mode)
        self._observer = Observer(instance)

    @property
    def max_cycles(self) -> int:
        """The horizon, by PettingZoo's name for it."""
        return self._core.horizon

    @max_cycles.setter
    def max_cycles(self, rounds: int) -> None:
        self._core.horizon = checks.whole_number("max_cycles", rounds, 1)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """One space, shared by all agents."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """Each agent has its own, so that each can be seeded."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Infos]:
        """Begin the next episode, or the first episode of `seed`. `options["state"]` sets the start."""
        state, info = self._core.reset(seed=seed, options=options)
        self.agents = self.possible_agents.copy()
        return self._by_agent(self._observer(state)), self._infos(info, np.zeros_like(state))

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one round. A refused action changes nothing."""
        if not self.agents:
            raise ResetNeeded("No episode is in progress: call reset() before step().")
        episodes = self._core._episodes
        treated = lottery(self._requests(actions)[None], self.instance.budget, episodes.keys, episodes.rounds)[0]
        state, total, _, truncated, info = self._core.step(treated)
        if truncated:
            self.agents = []
        rewards = np.full(len(state), total) if self._shares_reward else self.instance.values * state
        return (
            self._by_agent(self._observer(state)),
            self._by_agent(rewards.tolist()),
            dict.fromkeys(self.possible_agents, False),
            dict.fromkeys(self.possible_agents, truncated),
            self._infos(info, treated),
        )

    def state(self) -> Bits:
        """(n,) which nodes are active: the Gymnasium env's observation."""
        return self._core._episodes.states[0].copy()

    def render(self) -> Any:
        """Draw the latest round as `render_mode` asks."""
        return self._core.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._core.close()

    def _requests(self, actions: Mapping[str, Any]) -> Bits:
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict from each agent to 0 or 1, not {type(actions).__name__}.")
        if actions.keys() != self.action_spaces.keys():
            if strangers := [agent for agent in actions if agent not in self.action_spaces]:
                raise InputError(f"Unknown agent {strangers[0]!r}. The agents are node_0 to {self.agents[-1]}.")
            missing = next(agent for agent in self.agents if agent not in actions)
            raise InputError(f"actions has nothing for {missing}. Give every agent 0 or 1.")
        return np.array([asks(agent, actions[agent]) for agent in self.possible_agents], np.int8)

    def _by_agent(self, rows: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, rows, strict=True))

    def _infos(self, info: dict[str, Any], treated: Bits) -> Infos:
        return self._by_agent({**info, "treated": flag} for flag in (treated == 1).tolist())


def asks(agent: str, action: Any) -> bool:
    """Whether `action` asks for treatment."""
    if getattr(action, "ndim", 0) == 0 and action in (0, 1):
        return bool(action)
    raise InputError(f"The action of {agent} must be 0 or 1, not {action!r}.")
