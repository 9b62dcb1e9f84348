"""Rules of thumb, against which the other agents are measured."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, View, checked_states, checked_view, known_streaks
from nrmab_envs import Instance
from nrmab_envs.beliefs import BeliefFilter
from nrmab_envs.checks import Bits
from nrmab_envs.gym.actions import top_k
from nrmab_envs.rules import RULES

EVERY_RULE = frozenset(RULES)


class NoTreatment(Agent):
    """Treats nobody: the zero of relative gain."""

    handles = EVERY_RULE

    def act(self, states: Bits) -> Bits:
        return np.zeros_like(checked_states(self, states))

    def decide(self, view: View) -> Bits:
        return np.zeros_like(checked_view(self, view).states)


class Random(Agent):
    """Treats nodes chosen uniformly at random."""

    handles = EVERY_RULE

    def fit(self, task: Task) -> None:
        super().fit(task)
        self._rng = np.random.default_rng(task.seed)

    def act(self, states: Bits) -> Bits:
        return self.decide(View(0, checked_states(self, states)))

    def decide(self, view: View) -> Bits:
        shape = checked_view(self, view).states.shape
        return top_k(self._rng.random(shape), self.task.instance.budget, view.eligible)


class Degree(Agent):
    """Treats the inactive nodes of highest degree, then active ones if the budget allows.

    Where states are hidden, it weighs each degree by the chance that the node is inactive. If the model is hidden too,
    that chance is a guess: treatment always works, and an untreated node stays active half of the time.
    """

    handles = EVERY_RULE

    def fit(self, task: Task) -> None:
        super().fit(task)
        instance = task.instance
        self._degrees = np.bincount(instance.edges.ravel(), minlength=instance.n)
        if task.rules.hidden_model:
            instance = Instance([], 0, np.tile([[0, 1], [0.5, 1]], (instance.n, 1, 1)), instance.values, 0)
        self._filter = BeliefFilter(instance)

    def act(self, states: Bits) -> Bits:
        return self._choose(checked_states(self, states))

    def decide(self, view: View) -> Bits:
        view, rules = checked_view(self, view), self.task.rules
        # Streaks matter only to the beliefs, and only if the model is known.
        streaks = None if rules.report_prob in (None, 1) or rules.hidden_model else known_streaks(self, view)
        belief = self._filter.update(view.round, view.states, view.treated, view.revealed, streaks)
        return self._choose(belief.chances, view.eligible)

    def _choose(self, chances: NDArray[Any], eligible: NDArray[np.bool_] | None = None) -> Bits:
        # An inactive node scores at least 1, and an active one less than 1.
        scores = (1 - chances) * (self._degrees + 1) + chances * self._degrees / len(self._degrees)
        return top_k(scores, self.task.instance.budget, eligible)
