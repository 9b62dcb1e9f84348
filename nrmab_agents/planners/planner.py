"""The recommended agent."""

from itertools import islice

import numpy as np

from nrmab_agents.agent import Task, UnsupportedError, View, checked_view
from nrmab_agents.planners.base import LAST_ROUNDS, HillClimber
from nrmab_agents.planners.fairness import group_sums, quota_timetable
from nrmab_agents.planners.long_run import LongRun
from nrmab_agents.planners.objective import Cascades, Worth
from nrmab_envs import InputError, checks
from nrmab_envs.checks import Bits, Integers
from nrmab_envs.instance import group_codes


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
        beliefs = self._beliefs(checked_view(self, view, remembers=bool(self.quota)))
        if self._due is None:
            return self.rank(beliefs, view.eligible, view.round).masks

        names, groups = group_codes(self.task.instance)
        if (round_number := view.round % self.task.horizon) == 0:
            self._given = np.zeros((len(beliefs), len(names)), np.int64)
        elif self._given is None or len(self._given) != len(beliefs):
            raise InputError("A quota spans an episode. Begin with round 0, and keep the same rows.")
        else:
            self._given += group_sums(groups, view.treated).astype(np.int64)
        owed = np.maximum(self._due[round_number] - self._given, 0)
        masks = self.rank(beliefs, view.eligible, view.round, owed=owed).masks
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
