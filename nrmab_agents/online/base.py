"""What online agents share: a separate learner for each episode, which sees that episode's views and nothing else."""

import zlib
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import (
    Agent,
    Task,
    UnsupportedError,
    View,
    checked_states,
    checked_view,
    warn_if_streaks_are_ignored,
)
from nrmab_envs import InputError
from nrmab_envs.checks import Bits
from nrmab_envs.rules import shows_every_state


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
        if "report_prob" not in self.handles and not shows_every_state(task.rules):
            raise UnsupportedError(f"{name} must see every state. Leave out report_prob, or use bayes.")
        super().fit(task)
        warn_if_streaks_are_ignored(self, task)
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
