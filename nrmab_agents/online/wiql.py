"""Whittle index Q-learning (Biswas et al., 2021)."""

import numpy as np

from nrmab_agents.agent import Task
from nrmab_agents.online.base import EpisodeLearner, IndexLearner, OnlineAgent
from nrmab_envs.checks import Bits, Floats


class WIQL(OnlineAgent):
    """Learns on the job by Q-learning for each node, and treats the highest Q(s, 1) − Q(s, 0) (Biswas et al., 2021).

    In round t, counted from 0, it treats random nodes instead with chance n / (n + t).
    """

    def new_learner(self) -> EpisodeLearner:
        return QTables(self.task)


class QTables(IndexLearner):
    """Keeps `q` (n, 2, 2), in which each entry is the mean of its targets so far."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.q = np.zeros_like(self.trials)

    def learn(self, before: Bits, treated: Bits, after: Bits) -> None:
        super().learn(before, treated, after)
        taken = self.nodes, before, treated
        targets = self.values * after + self.discount * self.q[self.nodes, after].max(axis=1)
        self.q[taken] += (targets - self.q[taken]) / self.trials[taken]

    def indices(self, round: int, states: Bits, rng: np.random.Generator) -> Floats:
        n = len(states)
        if rng.random() < n / (n + round):
            return rng.random(n)
        return self.q[self.nodes, states, 1] - self.q[self.nodes, states, 0]
