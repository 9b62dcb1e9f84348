"""Gathering experience in twins, and replaying it.

A round's reward is mostly the luck of nodes that the action never touched. So each round is played several times on
the same coins: once as a reference, and once for each twin, which differs from the reference at a single node. What
differs afterwards is the effect of that node alone.

That effect is still a matter of chance. A round costs far less to simulate than to learn from, so it is played again
on other coins, to see how lucky its reward was.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Task
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.simulator import Simulator

if TYPE_CHECKING:
    from nrmab_agents.learners.agents import QLearner

REFERENCE, GREEDY = 0, 1
"""Places in a family. The episode goes on from the greedy twin, and those after it explore."""


class Families(NamedTuple):
    """Rounds, each with its reference and twins."""

    states: Bits  # (families, 1 + twins, n)
    masks: Bits  # (families, 1 + twins, n)
    rewards: Floats  # (families, 1 + twins)
    luck: Floats  # (families, 1 + twins): the reward less its mean over the repeats. Its expectation is 0.
    next_states: Bits  # (families, 1 + twins, n)


class TwinEpisodes:
    """Episodes that follow the greedy policy, with a family of variations on each round.

    Attributes:
        states: (episodes, n) where the episodes stand.
    """

    def __init__(self, task: Task, options: "QLearner", rng: np.random.Generator) -> None:
        episodes = options.batch_size
        self.states: Bits = np.zeros((episodes, task.instance.n), np.int8)
        self._simulator, self._horizon = Simulator(task.instance), task.horizon
        self._options, self._rng = options, rng
        self._rounds = rng.integers(task.horizon, size=episodes)  # Staggered, so that they do not all restart at once.

    def step(self, ranking: NDArray[np.int64]) -> Families:
        """Play a round. `ranking` (episodes, budget or more) has the greedy picks, then runners-up, or -1 for none."""
        states, masks = self._variations(ranking)
        next_states, rewards = self._play(states, masks)
        repeats = [rewards, *(self._play(states, masks)[1] for _ in range(self._options.repeats))]
        self._rounds = (self._rounds + 1) % self._horizon
        self.states = next_states[:, GREEDY] * (self._rounds > 0)[:, None]
        return Families(states, masks, rewards, rewards - np.mean(repeats, axis=0), next_states)

    def _play(self, states: Bits, masks: Bits) -> tuple[Bits, Floats]:
        """The next states and rewards, on new coins that each family shares."""
        episodes, size, n = states.shape
        keys = self._rng.integers(2**64, size=episodes, dtype=np.uint64).repeat(size)
        next_states, rewards = self._simulator.step(
            states.reshape(-1, n), masks.reshape(-1, n), keys, self._rounds.repeat(size)
        )
        return next_states.reshape(states.shape), rewards.reshape(episodes, size)

    def _variations(self, ranking: NDArray[np.int64]) -> tuple[Bits, Bits]:
        """The families' states and masks. The reference leaves out one greedy pick, so any twin can afford one more."""
        (episodes, n), budget, rng = self.states.shape, self._simulator.instance.budget, self._rng
        ranking = np.where(ranking < 0, rng.integers(n, size=ranking.shape), ranking)
        rows, shape = np.arange(episodes), (episodes, 1 + self._options.twins)
        left_out = ranking[rows, rng.integers(budget, size=episodes)]
        reference = np.zeros_like(self.states)
        reference[rows[:, None], ranking[:, :budget]] = 1
        reference[rows, left_out] = 0

        contenders = np.take_along_axis(ranking, rng.integers(ranking.shape[1], size=shape), axis=1)
        nodes = np.where(rng.random(shape) < self._options.exploration, rng.integers(n, size=shape), contenders)
        flips_state = rng.random(shape) < 0.4  # These teach what an active node is worth; the rest, what treating does.
        flips_mask = ~flips_state
        nodes[:, GREEDY], flips_mask[:, GREEDY] = left_out, True
        flips_mask[:, REFERENCE] = flips_state[:, REFERENCE] = flips_state[:, GREEDY] = False

        states, masks = (array[:, None].repeat(shape[1], axis=1) for array in (self.states, reference))
        changed = rows[:, None], np.arange(shape[1]), nodes
        states[changed] ^= flips_state
        masks[changed] ^= flips_mask
        return states, masks


class ReplayBuffer:
    """The latest `capacity` families."""

    def __init__(self, capacity: int, rng: np.random.Generator) -> None:
        self._capacity, self._rng = capacity, rng
        self._columns: list[NDArray[Any]] = []
        self._added = 0

    def add(self, families: Families) -> None:
        """Keep these, in place of the oldest."""
        if not self._columns:
            self._columns = [np.empty((self._capacity, *new.shape[1:]), new.dtype) for new in families]
        places = (self._added + np.arange(len(families.states))) % self._capacity
        for column, new in zip(self._columns, families, strict=True):
            column[places] = new
        self._added += len(places)

    def sample(self, count: int) -> Families:
        """Families drawn uniformly, with replacement."""
        places = self._rng.integers(min(self._added, self._capacity), size=count)
        return Families(*(column[places] for column in self._columns))
