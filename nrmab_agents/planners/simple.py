"""Rules of thumb, against which the other agents are measured."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, View, checked_states, checked_view, known_streaks
from nrmab_envs import Instance
from nrmab_envs.beliefs import BeliefFilter
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.gym.actions import top_k
from nrmab_envs.rules import RULES, shows_every_state
from nrmab_envs.simulation.spread import Spread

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


class Ranker(Agent):
    """Treats the nodes that score highest, by a rule that needs only the network and who is active.

    Where states are hidden, it uses the chance that each node is active. If the model is hidden too, that chance is a
    guess: treatment always works, and an untreated node stays active half of the time.
    """

    handles = EVERY_RULE

    def fit(self, task: Task) -> None:
        super().fit(task)
        instance = task.instance
        self._spread = Spread.of(instance)
        if task.rules.hidden_model:
            instance = Instance([], 0, np.tile([[0, 1], [0.5, 1]], (instance.n, 1, 1)), instance.values, 0)
        self._filter = BeliefFilter(instance)

    def act(self, states: Bits) -> Bits:
        return top_k(self._scores(checked_states(self, states)), self.task.instance.budget)

    def decide(self, view: View) -> Bits:
        view, rules = checked_view(self, view), self.task.rules
        # Streaks matter only to the beliefs, and only if the model is known.
        streaks = None if shows_every_state(rules) or rules.hidden_model else known_streaks(self, view)
        belief = self._filter.update(view.round, view.states, view.treated, view.revealed, streaks)
        return top_k(self._scores(belief.chances), self.task.instance.budget, view.eligible)

    @abstractmethod
    def _scores(self, chances: NDArray[Any]) -> Floats:
        """(batch, n), given each node's chance of being active."""


class Degree(Ranker):
    """Treats the inactive nodes with the most out-edges, then active ones if the budget allows."""

    def fit(self, task: Task) -> None:
        super().fit(task)
        self._degrees = self._spread.out_degrees()

    def _scores(self, chances: NDArray[Any]) -> Floats:
        # An inactive node scores at least 1, and an active one less than 1.
        return (1 - chances) * (self._degrees + 1) + chances * self._degrees / len(self._degrees)


class LRIE(Ranker):
    """Epidemic control's baseline: treats the inactive nodes whose cure most reduces the infectious edges.

    That is the active nodes that a node can infect, less the inactive ones that can infect it (Scaman, Kalogeratos and
    Vayatis, ICTAI 2015). Where activity spreads, it most raises the edges from active to inactive nodes instead.
    """

    def fit(self, task: Task) -> None:
        super().fit(task)
        self._arcs = self._spread.matrix()

    def _scores(self, chances: NDArray[Any]) -> Floats:
        carrying = self._spread.carrying(chances.T.astype(float))
        change = self._arcs @ (1 - carrying) - self._arcs.T @ carrying
        return (1 - chances) * (change.T + self._spread.n)  # No change is as low as −n, so active nodes come last.
