"""PettingZoo environments, in which every node is an agent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from nrmab_envs import checks
from nrmab_envs.checks import Bits, Floats, Integers
from nrmab_envs.errors import InputError
from nrmab_envs.gym.encodings import granted
from nrmab_envs.gym.env import METADATA, NRMABEnv, RunsEpisodes
from nrmab_envs.gym.observations import Beliefs, Info, known_model
from nrmab_envs.gym.setting import Setting
from nrmab_envs.instance import Instance
from nrmab_envs.rules import hides_states
from nrmab_envs.scenarios import DEFAULT_ID
from nrmab_envs.simulation.spread import Spread

FEATURES = ("active", "p00", "p01", "p10", "p11", "value", "degree", "active_neighbours", "exposure", "influence")


class NodeFeatures:
    """Makes a row of `FEATURES` for each node. All lie in 0..1, so every instance has the same space.

    A node's neighbours are those that can pass a state to it. Its degree and influence count edges out of it.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance, self._spread = instance, Spread.of(instance)
        # Each is (2, arcs): a node, and the arc's other end.
        self._out, self._in = (each.arcs.T.copy() for each in (self._spread, self._spread.reversed()))
        self._divisors = np.maximum(np.bincount(self._in[0], minlength=instance.n), 1)
        self._fixed = np.column_stack([_scaled(instance.values), _scaled(self._spread.out_degrees())])

    def __call__(self, active: NDArray[np.floating], transitions: Floats, round_number: int) -> NDArray[np.float32]:
        """(n, 10) before a round, given each node's state or chance of being active (n,), and its present chances."""
        # The cap keeps the logarithms finite.
        live = self._spread.on_arcs(np.minimum(self._instance.edge_probs(round_number), 1 - 1e-12))
        carrying = self._spread.carrying(active.astype(np.float64))
        exposure, influence = (
            1 - np.exp(self._sums(nodes, np.log1p(-live * chances[others])))
            for (nodes, others), chances in ((self._in, carrying), (self._out, 1 - carrying))
        )
        active_neighbours = self._sums(self._in[0], active[self._in[1]]) / self._divisors
        columns = [active, transitions.reshape(-1, 4), self._fixed, active_neighbours, exposure, influence]
        return np.column_stack(columns).astype(np.float32)

    def _sums(self, nodes: Integers, amounts: NDArray[np.floating]) -> NDArray[Any]:
        """(n,) the total of each node's `amounts`."""
        return np.bincount(nodes, amounts, self._instance.n)


def _scaled(amounts: NDArray[Any]) -> Floats:
    return amounts / (amounts.max() or 1)


Observations = dict[str, NDArray[np.float32]]
Infos = dict[str, dict[str, Any]]


class NRMABParallelEnv(RunsEpisodes, ParallelEnv[str, NDArray[np.float32], int]):
    """A networked restless bandit whose nodes each ask for treatment or not.

    For the same seed and requests it goes through the same states as the Gymnasium env, which it runs on.

    Agents:
        "node_0", "node_1" and so on, in the order of `instance.labels`.
    Observation:
        `Box(0, 1, (10,))`: the node's state and parameters, and a summary of its neighbours. `features` names them.
        A state that is not seen is replaced by the chance that it is active. p00 to p11 are those at its streak.
    Action:
        `Discrete(2)`: 1 asks for treatment. If more than k ask, a lottery that follows from the seed picks k of them.
        A resting node asks in vain.
    Reward:
        "own": the node's value if it ends the round active. "team": the total of those, for every node. Rewards
        are the true ones, so "own" gives an unseen state away.
    Episode end:
        All agents are truncated after `horizon` rounds, and none is ever terminated.
    Info:
        "treated": whether the node was treated in this round. "round": the rounds played in this episode.
        "action_mask": (2,) the actions that are open to it. Under `report_prob`, "revealed": the state that it was in
        if it was treated, and otherwise -1. If the instance has streaks, "streaks": its own, or -1 if it is not seen.
    """

    metadata = {**METADATA, "name": "nrmab_v0", "is_parallelizable": True}  # noqa: RUF012
    features = FEATURES

    def __init__(self, setting: Setting, reward: str = "own", render_mode: str | None = None) -> None:
        n = setting.instance.n
        self.render_mode = render_mode
        self.possible_agents = [f"node_{node}" for node in range(n)]
        self.agents: list[str] = []
        self.observation_spaces = dict.fromkeys(self.possible_agents, spaces.Box(0, 1, (len(FEATURES),), np.float32))
        self.action_spaces = {agent: spaces.Discrete(2) for agent in self.possible_agents}
        self.state_space = spaces.Box(-1 if hides_states(setting.rules) else 0, 1, (n,), np.int8)
        self._shares_reward = checks.one_of("reward", reward, ("own", "team")) == "team"
        self._core = NRMABEnv(setting, "beliefs", render_mode)
        self._episodes = self._core._episodes

    @property
    def instance_seed(self) -> int | None:
        """The seed of `instance`, or None if reset was given the instance itself."""
        return self._core.instance_seed

    @property
    def np_random(self) -> np.random.Generator:
        """A generator that `reset(seed=...)` seeds, for wrappers. Drawing from it changes no coin of the model."""
        return self._core.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._core.np_random = generator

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
        """Begin the next episode, or the first episode of `seed`. The options are the Gymnasium env's."""
        beliefs, info = self._core.reset(seed=seed, options=options)
        self.agents = self.possible_agents.copy()
        self._features = NodeFeatures(known_model(self.instance, self.rules))
        return self._observations(beliefs, 0), self._infos(info)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one round. A refused action changes nothing."""
        if not self.agents:
            raise ResetNeeded("No episode is in progress: call reset() before step().")
        treated = granted(self._requests(actions)[None], self._episodes)[0]
        beliefs, total, _, truncated, info = self._core.step(treated)
        if truncated:
            self.agents = []
        state = self._episodes.states[0]
        rewards = np.full(len(state), total) if self._shares_reward else self.instance.values * state
        return (
            self._observations(beliefs, info["round"]),
            self._by_agent(rewards.tolist()),
            dict.fromkeys(self.possible_agents, False),
            dict.fromkeys(self.possible_agents, truncated),
            self._infos(info),
        )

    def state(self) -> Bits:
        """(n,) the Gymnasium env's observation: 1 for active, 0 for inactive, and -1 for a node that is not seen."""
        return self._episodes.seen[0].copy()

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

    def _observations(self, beliefs: NDArray[np.floating], round_number: int) -> Observations:
        observer = self._core._observer
        assert isinstance(observer, Beliefs)
        return self._by_agent(self._features(beliefs, observer.transitions(self._episodes)[0], round_number))

    def _by_agent(self, rows: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, rows, strict=True))

    def _infos(self, info: Info) -> Infos:
        action_masks = np.column_stack([np.ones_like(info["action_mask"]), info["action_mask"]])
        infos = [
            {"round": info["round"], "treated": treated, "action_mask": action_mask}
            for treated, action_mask in zip((info["treated"] == 1).tolist(), action_masks, strict=True)
        ]
        for name in info.keys() & {"revealed", "streaks"}:
            for own, value in zip(infos, info[name].tolist(), strict=True):
                own[name] = value
        return self._by_agent(infos)


def asks(agent: str, action: Any) -> bool:
    """Whether `action` asks for treatment."""
    if getattr(action, "ndim", 0) == 0 and action in (0, 1):
        return bool(action)
    raise InputError(f"The action of {agent} must be 0 or 1, not {action!r}.")


def parallel_env(
    scenario: str = DEFAULT_ID,
    *,
    horizon: int | None = None,
    max_cycles: int | None = None,
    reward: str = "own",
    render_mode: str | None = None,
    **changes: Any,
) -> NRMABParallelEnv:
    """A scenario as a PettingZoo parallel env, in which each node asks for treatment or not.

    Args:
        scenario: an id such as "NRMAB-India-v0".
        horizon: the rounds in an episode, the scenario's by default. `max_cycles` is PettingZoo's name for it.
        reward: "own" pays each active node its value. "team" pays every node the total of those.
        render_mode: "rgb_array", "human" or "ansi".
        **changes: the fields of `Rules`, and the arguments of `make_instance`. `instance_seed` may be a range.
    """
    if horizon is not None and max_cycles is not None:
        raise InputError("horizon and max_cycles both set the length of an episode. Pass only one of them.")
    for name in changes.keys() & {"actions", "observations", "over_budget", "ties"}:
        raise InputError(
            f"{name} is for the Gymnasium env. Here each node sees its own features and asks for treatment or not, and "
            "a lottery keeps the budget."
        )
    setting = Setting(scenario, {"horizon": max_cycles if horizon is None else horizon, **changes})
    return NRMABParallelEnv(setting, reward, render_mode)


def aec_env(scenario: str = DEFAULT_ID, **options: Any) -> AECEnv:
    """As `parallel_env`, but the nodes answer in turn, unseen by each other. The last answer plays the round."""
    return OrderEnforcingWrapper(_InTurn(parallel_env(scenario, **options)))


class _InTurn(parallel_to_aec_wrapper):
    def step(self, action: Any) -> None:
        # Refuse a bad action now. By the end of the round it would be too late for its agent to send another.
        if not self.truncations[self.agent_selection]:
            action = asks(self.agent_selection, action)
        super().step(action)
