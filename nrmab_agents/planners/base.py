"""What `lookahead` and `planner` share: hill-climbing on beliefs, among the eligible, on the round's own edges."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, View, checked_states, checked_view
from nrmab_agents.planners.hill_climbing import Floors, Picks
from nrmab_agents.planners.objective import FINAL_REPEATS, SHORT_RUN_REPEATS, Cascades, Objective, Worth
from nrmab_envs.beliefs import BeliefFilter
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.instance import group_codes

LAST_ROUNDS = 6  # At most this many of an episode's last rounds get a worth that counts only the rounds left.
MOST_KEPT_ENTRIES = 40_000_000  # In the objectives of a schedule's rounds. Any others are made when they are needed.


class HillClimber(Agent):
    """Picks, one at a time, the nodes that add most to the expected worth of the state that ends the round."""

    handles = frozenset({"report_prob", "rest"})
    effort = 1.0

    def fit(self, task: Task) -> None:
        instance, rng = task.instance, np.random.default_rng(task.seed)
        self._cascades = Cascades(instance, instance.cascade_probs, rng, self.effort)
        self._rest_cost: Floats | float = 0.0
        *self._last_worths, self._worth = self._fit_worths(task, self._cascades, rng)
        super().fit(task)
        self._filter = BeliefFilter(instance)
        self._objectives: dict[tuple[int, int], Objective] = {}
        for round_number in (None, *range(min(task.horizon, 1000))):
            if self._has_room():
                self._objective(round_number)

    def act(self, states: Bits) -> Bits:
        return self.rank(checked_states(self, states)).masks

    def decide(self, view: View) -> Bits:
        return self.rank(self._beliefs(checked_view(self, view)), view.eligible, view.round).masks

    def rank(
        self,
        chances: NDArray[Any],
        eligible: NDArray[np.bool_] | None = None,
        round: int | None = None,
        budget: int | None = None,
        owed: NDArray[np.int64] | None = None,
    ) -> Picks:
        """The picks in order, with their gains, for states or chances of being active (batch, n).

        Args:
            eligible: (batch, n) who may be picked.
            round: of the episode. Without it, no end is in sight, and edges have their mean probabilities.
            budget: by default the instance's.
            owed: (batch, groups) the fewest picks for each group, in the order of `group_codes`.
        """
        instance, objective, rest = self.task.instance, self._objective(round), self.task.rules.rest
        budget = instance.budget if budget is None else budget
        if round is not None and round < self.task.horizon:
            rest = min(rest, self.task.horizon - 1 - round)
        parts, size = [], objective.rows_at_once()
        for start in range(0, max(len(chances), 1), size):
            rows = slice(start, start + size)
            allowed = None if eligible is None else eligible[rows]
            floors = None if owed is None else Floors(group_codes(instance)[1], owed[rows].astype(np.int64))
            parts.append(objective.climb(chances[rows], budget, allowed, floors, rest * self._rest_cost))
        return Picks(*map(np.concatenate, zip(*parts, strict=True)))

    @abstractmethod
    def _fit_worths(self, task: Task, cascades: Cascades, rng: np.random.Generator) -> list[Worth]:
        """The worth for an episode's last round, for the one before, and so on. The final one serves all others."""

    def _beliefs(self, view: View) -> Floats:
        return self._filter.update(view.round, view.states, view.treated, view.revealed)

    def _objective(self, round_number: int | None) -> Objective:
        instance, row, left = self.task.instance, -1, -1  # The schedule's row, and the rounds left if they are few.
        if round_number is not None:
            if instance.schedule is not None and len(instance.schedule) > 1:
                row = round_number % len(instance.schedule)
            if 0 <= self.task.horizon - 1 - round_number < len(self._last_worths):
                left = self.task.horizon - 1 - round_number
        if (row, left) in self._objectives:
            return self._objectives[row, left]

        rng = np.random.default_rng([self.task.seed, 1, row + 1, left + 1])  # The same whenever it is made.
        cascades = self._cascades if row < 0 else Cascades(instance, instance.edge_probs(row), rng, self.effort)
        worth, repeats = (self._worth, FINAL_REPEATS) if left < 0 else (self._last_worths[left], SHORT_RUN_REPEATS)
        objective = cascades.objective(worth, rng, repeats)
        if self._has_room():
            self._objectives[row, left] = objective
        return objective

    def _has_room(self) -> bool:
        return sum(len(objective.sets.nodes) for objective in self._objectives.values()) < MOST_KEPT_ENTRIES
