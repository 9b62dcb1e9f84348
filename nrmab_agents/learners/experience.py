"""Gathering experience in twins, and replaying it.

A round's reward is mostly the luck of nodes that the action never touched. So each round is played several times on
the same coins: once as a reference, and once for each twin, which differs from the reference at a single node. What
differs afterwards is the effect of that node alone.

That effect is still a matter of chance. A round costs far less to simulate than to learn from, so it is played again
on other coins, to see how lucky its reward was.
"""

from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Task
from nrmab_envs.checks import Bits, Floats, Streaks
from nrmab_envs.rules import treatment_rules
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator, next_streaks
from nrmab_envs.streaks import longest_streak

T = TypeVar("T")

REFERENCE, GREEDY = 0, 1
"""Places along a `TwinBatch`'s second axis. The greedy twin does what the policy would, and those after it explore."""

STATE_TWINS = 0.4
"""The share of exploring twins that change a node's state, and with it any streak. The rest change its treatment."""

FRESH_STREAKS = 0.5
"""The share of changed states that get a streak of 1, as a real change does. The rest get a streak at random."""


class TwinOptions(Protocol):
    """The options of `dqn` and `gnn` that shape their experience."""

    batch_size: int
    twins: int
    repeats: int
    exploration: float


class TwinBatch(NamedTuple):
    """One round of several episodes, each played as a reference and its twins."""

    round: int
    states: Bits  # (episodes, 1 + twins, n)
    masks: Bits  # (episodes, 1 + twins, n)
    rewards: Floats  # (episodes, 1 + twins)
    luck: Floats  # (episodes, 1 + twins): the reward less its mean over the repeats. Its expectation is 0.
    next_states: Bits  # (episodes, 1 + twins, n)
    next_eligible: NDArray[np.bool_]  # (episodes, 1 + twins, n)
    streaks: Streaks | None  # (episodes, 1 + twins, n), or None if the instance has none.
    next_streaks: Streaks | None  # Likewise.


class TwinEpisodes:
    """Episodes that follow the greedy policy, all in the same round, with twins played beside each round.

    Nodes rest as the task's rules say. No state is hidden: Q is learned for true states, and then applied to beliefs.

    Attributes:
        episodes: where they stand.
    """

    def __init__(self, task: Task, options: TwinOptions, rng: np.random.Generator) -> None:
        self._task, self._options, self._rng = task, options, rng
        self._longest = longest_streak(task.instance)
        seeds = rng.integers(2**63, size=options.batch_size).tolist()
        self.episodes = Episodes(Simulator(task.instance), seeds, treatment_rules(task.rules))

    @property
    def round(self) -> int:
        """The rounds played so far in these episodes."""
        return int(self.episodes.rounds[0])

    def step(self, ranking: NDArray[np.int64]) -> TwinBatch:
        """Play a round. `ranking` (episodes, budget or more) has the greedy picks, then runners-up, or -1 for none."""
        played_round, (states, masks) = self.round, self._variations(ranking)
        streaks = self._streaks_of(states)
        next_states, rewards, luck = self._play(states, masks, streaks)
        later = None if streaks is None else next_streaks(streaks, states, next_states, self._longest)
        treated = masks[:, GREEDY] & self.episodes.eligible
        self.episodes.step(treated)
        if self._task.rules.rest:  # Each twin's own picks rest, in place of those that were really treated.
            next_eligible = (self.episodes.eligible | (treated == 1))[:, None] & (masks == 0)
        else:
            next_eligible = np.broadcast_to(True, masks.shape)
        if self.round == self._task.horizon:
            self.episodes.restart(np.ones(len(states), bool))
        return TwinBatch(played_round, states, masks, rewards, luck, next_states, next_eligible, streaks, later)

    def _play(self, states: Bits, masks: Bits, streaks: Streaks | None) -> tuple[Bits, Floats, Floats]:
        """The next states, rewards and luck, on new coins that each reference shares with its twins."""
        (episodes, size, n), simulator = states.shape, self.episodes.simulator
        keys = self._rng.integers(2**64, size=(1 + self._options.repeats, episodes), dtype=np.uint64).repeat(size, 1)
        rows, rounds = (states.reshape(-1, n), masks.reshape(-1, n)), self.episodes.rounds.repeat(size)
        next_states, rewards = simulator.step(*rows, keys[0], rounds, streaks)
        mean = sum((simulator.step(*rows, others, rounds, streaks)[1] for others in keys[1:]), rewards) / len(keys)
        return next_states.reshape(states.shape), rewards.reshape(-1, size), (rewards - mean).reshape(-1, size)

    def _variations(self, ranking: NDArray[np.int64]) -> tuple[Bits, Bits]:
        """The twins' states and masks. The reference leaves out one greedy pick, so any twin can afford one more."""
        (episodes, n), budget, rng = self.episodes.states.shape, self._task.instance.budget, self._rng
        ranking = np.where(ranking < 0, rng.integers(n, size=ranking.shape), ranking)
        rows, shape = np.arange(episodes), (episodes, 1 + self._options.twins)
        left_out = ranking[rows, rng.integers(budget, size=episodes)]
        reference = np.zeros((episodes, n), np.int8)
        reference[rows[:, None], ranking[:, :budget]] = 1
        reference[rows, left_out] = 0

        contenders = ranking[rows[:, None], rng.integers(ranking.shape[1], size=shape)]
        nodes = np.where(rng.random(shape) < self._options.exploration, rng.integers(n, size=shape), contenders)
        flips_state = rng.random(shape) < STATE_TWINS
        flips_mask = ~flips_state
        nodes[:, GREEDY], flips_mask[:, GREEDY] = left_out, True
        flips_mask[:, REFERENCE] = flips_state[:, REFERENCE] = flips_state[:, GREEDY] = False

        states, masks = (array[:, None].repeat(shape[1], axis=1) for array in (self.episodes.states, reference))
        flipped = rows[:, None], np.arange(shape[1]), nodes
        states[flipped] ^= flips_state
        masks[flipped] ^= flips_mask
        return states, masks

    def _streaks_of(self, states: Bits) -> Streaks | None:
        """(episodes, 1 + twins, n) the episodes' streaks, but for a new one where a twin's `states` differ."""
        if self.episodes.streaks is None:
            return None
        shape = (*states.shape[:2], 1)
        drawn = self._rng.integers(1, self._longest, shape, np.int16, endpoint=True)
        drawn[self._rng.random(shape) < FRESH_STREAKS] = 1
        return np.where(states == self.episodes.states[:, None], self.episodes.streaks[:, None], drawn)


class ReplayBuffer(Generic[T]):
    """Gives experience back in random order.

    Once it is full, what is replayed makes room for what is new. Dropping the oldest instead would waste a third of
    the experience, which would never be drawn, and count other parts several times.
    """

    def __init__(self, capacity: int, rng: np.random.Generator) -> None:
        self._capacity, self._rng = capacity, rng
        self._items: list[T] = []

    def exchange(self, new: T) -> T:
        """Add an item, and return one at random."""
        self._items.append(new)
        place = self._rng.integers(len(self._items))
        return self._items.pop(place) if len(self._items) > self._capacity else self._items[place]
