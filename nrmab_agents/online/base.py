"""What online agents share: a separate learner for each episode, which sees that episode's views and nothing else."""

import zlib
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, UnsupportedError, View, checked_states, checked_view
from nrmab_envs import InputError
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.gym.actions import top_k


class Row(NamedTuple):
    """One episode's part of a `View`. Arrays are (n,)."""

    round: int
    states: Bits
    eligible: NDArray[np.bool_]
    treated: Bits
    revealed: Bits


class EpisodeLearner(ABC):
    """All that an agent learns in one episode."""

    @abstractmethod
    def step(self, row: Row, rng: np.random.Generator) -> Bits:
        """Learn from the last round, and return the mask (n,) for this one."""


class OnlineAgent(Agent):
    """Starts a new learner for each row of a batch in round 0, so that nothing passes between episodes."""

    handles = frozenset({"hidden_model", "rest"})

    @abstractmethod
    def new_learner(self) -> EpisodeLearner:
        """A learner that has seen nothing."""

    def fit(self, task: Task) -> None:
        name = type(self).__name__
        if not task.rules.hidden_model:
            raise UnsupportedError(
                f"{name} learns the model during an episode, but here the model is given. "
                "Use NRMAB-Online-v0, or set hidden_model=True."
            )
        if "report_prob" not in self.handles and task.rules.report_prob not in (None, 1):
            raise UnsupportedError(f"{name} must see every state. Leave out report_prob, or use bayes.")
        super().fit(task)
        self._learners: list[EpisodeLearner] = []
        self._digests: list[int] = []
        self._next_round = 0

    def decide(self, view: View) -> Bits:
        view = checked_view(self, view, remembers=True)
        if "report_prob" not in self.handles:
            checked_states(self, view.states)
        if view.round == 0:
            self._learners, self._digests = [self.new_learner() for _ in view.states], [0] * len(view.states)
        elif (view.round, len(view.states)) != (self._next_round, len(self._learners)):
            raise InputError(
                f"{type(self).__name__} must see every round of the same episodes in order. It expected round "
                f"{self._next_round} of {len(self._learners)} episode(s), not round {view.round} of "
                f"{len(view.states)}. Round 0 begins new episodes."
            )
        self._next_round = view.round + 1
        masks = np.empty_like(view.states)
        for i, learner in enumerate(self._learners):
            # Seeding by what the episode has shown gives each its own coins, whatever its place in the batch.
            self._digests[i] = zlib.crc32(view.states[i].tobytes(), self._digests[i])
            rng = np.random.default_rng([self.task.seed, view.round, self._digests[i]])
            row = Row(view.round, view.states[i], view.eligible[i], view.treated[i], view.revealed[i])
            masks[i] = learner.step(row, rng)
        return masks


class IndexLearner(EpisodeLearner):
    """Learns each node from its own moves alone, ignoring the network, and treats the nodes of highest index.

    Attributes:
        trials: (n, 2, 2) [node, state, action] -> how many rounds began so.
        successes: (n, 2, 2) how many of those ended active.
    """

    def __init__(self, task: Task) -> None:
        self.values, self.budget, self.discount = task.instance.values, task.instance.budget, task.instance.discount
        self.nodes = np.arange(len(self.values))
        self.trials, self.successes = np.zeros((2, len(self.values), 2, 2))
        self._states = np.zeros(len(self.values), np.int8)

    @abstractmethod
    def indices(self, round: int, states: Bits, rng: np.random.Generator) -> Floats:
        """(n,) each node's priority in its state."""

    def learn(self, before: Bits, treated: Bits, after: Bits) -> None:
        """Take in one round. Arrays are (n,)."""
        self.trials[self.nodes, before, treated] += 1
        self.successes[self.nodes, before, treated] += after

    def step(self, row: Row, rng: np.random.Generator) -> Bits:
        if row.round:
            self.learn(self._states, row.treated, row.states)
        self._states = row.states.copy()
        order = rng.permutation(self.nodes)  # Nodes not yet tried may tie, and their position should not decide.
        mask = np.empty_like(row.states)
        mask[order] = top_k(self.indices(row.round, row.states, rng)[order], self.budget, row.eligible[order])
        return mask
