"""What a policy is shown. Every env's observations and infos come from here, so this is where nothing may leak."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.spaces import GraphInstance
from numpy.typing import NDArray

from nrmab_envs import checks
from nrmab_envs.beliefs import Belief, BeliefFilter
from nrmab_envs.checks import Bits, Flags, Floats, Streaks
from nrmab_envs.instance import Instance, without_model
from nrmab_envs.rules import Rules, hides_states
from nrmab_envs.scenarios import OBSERVATIONS
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.jit import jit
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import longest_streak, transitions_at

Info = dict[str, Any]

NODE_FEATURES = ("state", "p00", "p01", "p10", "p11", "value", "belief", "eligible")
"""The columns of a graph observation's `nodes`."""


class States:
    """Each node's state: 1, 0, or -1 where it is not seen.

    Attributes:
        space: one env's observation space.
    """

    space: spaces.Space[Any]

    def __init__(self, instance: Instance, rules: Rules) -> None:
        n = instance.n
        self.space = spaces.Box(-1, 1, (n,), np.int8) if hides_states(rules) else spaces.MultiBinary(n)

    def observe(self, episodes: Episodes) -> Any:
        """A new observation for each row. It must be called after every round."""
        return episodes.seen.copy()


class SignedStreaks(States):
    """Each node's streak over L: positive if it is active, negative if it is inactive, and 0 where it is not seen."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.space = spaces.Box(-1, 1, (instance.n,), np.float32)
        self._longest = longest_streak(instance)

    def observe(self, episodes: Episodes) -> Any:
        return _signed(episodes.seen, episodes.seen_streaks, self._longest)


class Beliefs(States):
    """Each node's chance of being active, given all that has been seen in the episode."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.space = spaces.Box(0, 1, (instance.n,), np.float32)
        self._instance = instance
        self._filter = BeliefFilter(instance) if hides_states(rules) else None
        self._belief = Belief(np.empty((0, instance.n)))
        self._rounds: NDArray[np.int64] = np.empty(0, np.int64)

    def observe(self, episodes: Episodes) -> Any:
        if self._filter is None:
            return episodes.seen.astype(np.float32)
        shape, has_streaks = episodes.states.shape, self._instance.streaks is not None
        if len(self._rounds) != len(episodes.rounds):
            self._belief = Belief(np.zeros(shape), np.ones((*shape, 2)) if has_streaks else None)
            self._rounds = np.zeros_like(episodes.rounds)
        # The rows of a vector env can be in different rounds, and some may not have moved since the last call.
        behind = (episodes.rounds == 0) | (episodes.rounds != self._rounds)
        if behind.any():
            arrays: list[Any] = [episodes.rounds, episodes.seen, episodes.treated, episodes.revealed]
            if has_streaks:
                arrays.append(episodes.seen_streaks)
            latest = self._filter.advance(self._belief.of_rows(behind), *(array[behind] for array in arrays))
            for kept, new in zip(self._belief, latest, strict=True):
                if kept is not None:
                    kept[behind] = new
        self._rounds = episodes.rounds.copy()
        return self._belief.chances.astype(np.float32)

    def transitions(self, episodes: Episodes) -> Floats:
        """(batch, n, 2, 2) the nodes' chances at their streaks, as far as the latest `observe` knew those."""
        belief = Belief.of(episodes.states, episodes.streaks) if self._filter is None else self._belief
        return np.broadcast_to(transitions_at(self._instance, belief.streaks), (*episodes.states.shape, 2, 2))


class Graph(Beliefs):
    """`NODE_FEATURES` for each node, and each edge in every direction that it passes, with its coming chance."""

    def __init__(self, instance: Instance, rules: Rules) -> None:
        super().__init__(instance, rules)
        low, high = np.zeros(len(NODE_FEATURES), np.float32), np.ones(len(NODE_FEATURES), np.float32)
        low[NODE_FEATURES.index("state")], high[NODE_FEATURES.index("value")] = -1, np.inf
        self.space = spaces.Graph(spaces.Box(low, high), spaces.Box(0, 1, (1,), np.float32))
        self._spread = Spread.of(instance)
        self._links = self._spread.arcs

    def observe(self, episodes: Episodes) -> Any:
        beliefs = super().observe(episodes)
        rows = episodes.seen, self.transitions(episodes), beliefs, episodes.eligible, episodes.rounds.tolist()
        return tuple(map(self._graph, *rows))

    def _graph(self, seen: Bits, transitions: Floats, beliefs: Floats, eligible: Flags, round: int) -> GraphInstance:
        nodes = np.column_stack([seen, transitions.reshape(-1, 4), self._instance.values, beliefs, eligible])
        edges = self._spread.on_arcs(self._instance.edge_probs(round).astype(np.float32))[:, None]
        return GraphInstance(nodes.astype(np.float32), edges, self._links.copy())


_OBSERVERS = dict(zip(OBSERVATIONS, (States, SignedStreaks, Beliefs, Graph), strict=True))


def make_observer(observations: str, instance: Instance, rules: Rules) -> States:
    """The observer of that name. It is given only as much of the instance as the rules let a policy know."""
    return _OBSERVERS[checks.one_of("observations", observations, _OBSERVERS)](known_model(instance, rules), rules)


def known_model(instance: Instance, rules: Rules) -> Instance:
    """The instance, or under `hidden_model` a stand-in with 0.5 for all transitions and 0 for all edges."""
    return without_model(instance, edge_prob=0) if rules.hidden_model else instance


def node_info(episodes: Episodes, rows: int | slice, action_mask: Bits | None = None) -> Info:
    """The info's new arrays for some rows. An `action_mask` that is known already is used as it is."""
    if action_mask is None:
        action_mask = episodes.eligible[rows].astype(np.int8)
    info: Info = {"treated": episodes.treated[rows].copy(), "action_mask": action_mask}
    if episodes.hides_states:
        info["revealed"] = episodes.revealed[rows]
    if episodes.streaks is not None:
        info["streaks"] = episodes.seen_streaks[rows].copy()
    return info


def space_with_picks(space: spaces.Space[Any]) -> spaces.Space[Any]:
    """The space of `with_picks`."""
    if isinstance(space, spaces.Graph):
        return spaces.Graph(_widened(space.node_space, 1), space.edge_space)
    assert space.shape is not None
    if isinstance(space, spaces.MultiBinary):
        return spaces.MultiBinary(2 * space.shape[0])
    return _widened(space, space.shape[0])


def with_picks(observation: Any, picks: Bits) -> Any:
    """A new observation, or batch of them, followed by this round's picks. In a graph they are the last column."""
    if isinstance(observation, GraphInstance):
        nodes, edges, links = map(np.array, observation)
        return GraphInstance(np.column_stack([nodes, picks]), edges, links)
    if isinstance(observation, tuple):
        return tuple(map(with_picks, observation, picks))
    return np.concatenate([observation, picks], axis=-1)


@jit
def _signed(states: Bits, streaks: Streaks, longest: int) -> NDArray[np.float32]:
    flat_states, flat_streaks, result = states.ravel(), streaks.ravel(), np.empty(states.size, np.float32)
    for i in range(len(result)):
        share = np.float32(flat_streaks[i]) / np.float32(longest)
        result[i] = np.float32(0) if flat_states[i] < 0 else (share if flat_states[i] else -share)
    return result.reshape(states.shape)


def _widened(box: Any, count: int) -> spaces.Box:
    """The box with `count` more entries, each from 0 to 1."""
    return spaces.Box(np.pad(box.low, (0, count)), np.pad(box.high, (0, count), constant_values=1), dtype=box.dtype)
