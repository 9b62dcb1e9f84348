"""Rules of thumb, against which the other agents are measured."""

import numpy as np

from nrmab_agents.agent import Agent, Task, checked_states
from nrmab_envs.checks import Bits
from nrmab_envs.gym.actions import top_k


class NoTreatment(Agent):
    """Treats nobody: the zero of relative gain."""

    def act(self, states: Bits) -> Bits:
        return np.zeros_like(checked_states(self, states))


class Random(Agent):
    """Treats nodes chosen uniformly at random."""

    def fit(self, task: Task) -> None:
        super().fit(task)
        self._rng = np.random.default_rng(task.seed)

    def act(self, states: Bits) -> Bits:
        shape = checked_states(self, states).shape
        return top_k(self._rng.random(shape), self.task.instance.budget)


class Degree(Agent):
    """Treats the inactive nodes of highest degree, then active ones if the budget allows."""

    def fit(self, task: Task) -> None:
        super().fit(task)
        self._degrees = np.bincount(task.instance.edges.ravel(), minlength=task.instance.n)

    def act(self, states: Bits) -> Bits:
        active = checked_states(self, states)
        return top_k(np.where(active, self._degrees - self.task.instance.n, self._degrees), self.task.instance.budget)
