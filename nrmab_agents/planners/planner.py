"""The agents that hill-climb on a model: `lookahead`, and the recommended `planner`."""

from abc import abstractmethod
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, UnsupportedError, View, checked_states, checked_view, known_streaks
from nrmab_agents.planners.fairness import group_sums, quota_timetable
from nrmab_agents.planners.hill_climbing import Floors, Picks
from nrmab_agents.planners.long_run import LongRun
from nrmab_agents.planners.objective import FINAL_REPEATS, SHORT_RUN_REPEATS, Cascades, Objective, Worth
from nrmab_envs import InputError, checks
from nrmab_envs.beliefs import Belief, BeliefFilter
from nrmab_envs.checks import Bits, Floats, Integers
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
        return self.rank(Belief.of(checked_states(self, states), known_streaks(self))).masks

    def decide(self, view: View) -> Bits:
        return self.rank(self._belief(checked_view(self, view)), view.eligible, view.round).masks

    def rank(
        self,
        belief: Belief,
        eligible: NDArray[np.bool_] | None = None,
        round: int | None = None,
        budget: int | None = None,
        owed: NDArray[np.int64] | None = None,
    ) -> Picks:
        """The picks in order, with their gains.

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
        for start in range(0, max(len(belief.chances), 1), size):
            rows = slice(start, start + size)
            allowed = None if eligible is None else eligible[rows]
            floors = None if owed is None else Floors(group_codes(instance)[1], owed[rows].astype(np.int64))
            parts.append(objective.climb(belief.of_rows(rows), budget, allowed, floors, rest * self._rest_cost))
        return Picks(*map(np.concatenate, zip(*parts, strict=True)))

    @abstractmethod
    def _fit_worths(self, task: Task, cascades: Cascades, rng: np.random.Generator) -> list[Worth]:
        """The worth for an episode's last round, for the one before, and so on. The final one serves all others."""

    def _belief(self, view: View) -> Belief:
        return self._filter.update(view.round, view.states, view.treated, view.revealed, known_streaks(self, view))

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


class Lookahead(HillClimber):
    """Hill-climbs on the expected reward of the next round, cascade included, or of the next `depth` rounds.

    Attributes:
        depth: how many rounds count. In those after the first, nodes are taken to be treated as `planner` would.
    """

    def __init__(self, depth: int = 1) -> None:
        self.depth = checks.whole_number("depth", depth, 1, 1000)

    def _fit_worths(self, task: Task, cascades: Cascades, rng: np.random.Generator) -> list[Worth]:
        if self.depth == 1:
            return [Worth(task.instance.values)]
        worths = LongRun(task, cascades, rng).short_runs()
        last_rounds = list(islice(worths, min(self.depth - 1, LAST_ROUNDS)))
        return [*last_rounds, next(islice(worths, self.depth - 1 - len(last_rounds), None))]


class NoGroupsError(UnsupportedError, InputError):
    """Fairness is asked for on an instance without groups. A leaderboard skips that, and other callers must mend it."""


class Planner(HillClimber):
    """Weighs spill-over and the future together, by hill-climbing on the long-run worth of a state. No training.

    Attributes:
        fairness: α. Each node's value is weighted by its group's active share to the power −α. 0 seeks the total, 1 is
            Nash welfare, and large values approach the best for the worst-off group.
        quota: q, from 0 to 1. Over an episode, each group gets at least q times its proportional share of the budget,
            rounded down.
        effort: scales how much fitting samples. Below 1 it is quicker and rougher.
    """

    def __init__(self, fairness: float = 0, quota: float = 0, effort: float = 1) -> None:
        self.fairness = checks.number("fairness", fairness)
        self.quota = checks.probability("quota", quota)
        self.effort = checks.number("effort", effort, 0.01, 100)

    def fit(self, task: Task) -> None:
        if (self.fairness or self.quota) and task.instance.groups is None:
            raise NoGroupsError(
                "fairness and quota are between groups, and this instance has none. Give it groups, as "
                "NRMAB-Equity-v0 has."
            )
        self._due = quota_timetable(task, self.quota) if self.quota else None
        self._given: Integers | None = None
        super().fit(task)

    def act(self, states: Bits) -> Bits:
        if self.quota:
            raise InputError("A quota spans an episode. Call decide(View.of(env)) in each round instead of act.")
        return super().act(states)

    def decide(self, view: View) -> Bits:
        belief = self._belief(checked_view(self, view, remembers=bool(self.quota)))
        if self._due is None:
            return self.rank(belief, view.eligible, view.round).masks

        names, groups = group_codes(self.task.instance)
        if (round_number := view.round % self.task.horizon) == 0:
            self._given = np.zeros((len(view.states), len(names)), np.int64)
        elif self._given is None or len(self._given) != len(view.states):
            raise InputError("A quota spans an episode. Begin with round 0, and keep the same rows.")
        else:
            self._given += group_sums(groups, view.treated).astype(np.int64)
        owed = np.maximum(self._due[round_number] - self._given, 0)
        masks = self.rank(belief, view.eligible, view.round, owed=owed).masks
        if round_number == self.task.horizon - 1 and (short := group_sums(groups, masks) < owed).any():
            raise InputError(
                f"quota={self.quota:g} cannot be met: too few nodes of group {names[checks.first(short)[1]]!r} were "
                "eligible. Lower the quota."
            )
        return masks

    def _fit_worths(self, task: Task, cascades: Cascades, rng: np.random.Generator) -> list[Worth]:
        long_run = LongRun(task, cascades, rng, self.fairness, self.effort)
        self._rest_cost = long_run.rest_cost
        if self.fairness:  # The groups' weights were balanced for the long-run worth, so it serves every round.
            return [long_run.worth]
        # On a huge instance each of the last rounds' objectives costs seconds, for a gain of a thousandth.
        last_rounds = min(LAST_ROUNDS, 500_000 // task.instance.n, task.horizon)
        return [*islice(long_run.short_runs(), last_rounds), long_run.worth]
