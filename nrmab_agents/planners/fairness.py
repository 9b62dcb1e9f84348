"""Two ways to be fair to groups: weights on their outcomes, and a floor on their treatments."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Task
from nrmab_envs import InputError, Instance
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.instance import group_codes

Counts = NDArray[np.int64]


def group_sums(groups: Counts, amounts: NDArray[np.number]) -> Floats:
    """(batch, groups) the sums of `amounts` (batch, n) over the nodes of each of `groups` (n,)."""
    return np.array([np.bincount(groups, row) for row in amounts]).reshape(len(amounts), groups.max() + 1)


class GroupWeights:
    """Seeks the weights at which each group's is its active share to the power −α, as in α-fair welfare."""

    def __init__(self, instance: Instance, alpha: float) -> None:
        self._groups, self._alpha = group_codes(instance)[1], alpha
        self._sizes = np.bincount(self._groups)
        self._log_weights, self._shares, self._updates = np.zeros(len(self._sizes)), np.zeros(len(self._sizes)), 0

    def update(self, states: Bits) -> Floats:
        """(n,) each node's weight, at most 1, after a small step towards what the latest `states` (batch, n) ask."""
        self._updates += 1
        latest = group_sums(self._groups, states).mean(axis=0) / self._sizes
        self._shares += max(0.2, 1 / self._updates) * (latest - self._shares)
        wanted = -self._alpha * np.log(self._shares + 1e-3)
        # The shares answer a change slowly and steeply, so the step shrinks with α and with time.
        step = 0.25 / (1 + self._alpha) / (1 + self._updates / 40)
        self._log_weights += step * (wanted - self._log_weights)
        return np.exp(np.maximum(self._log_weights - self._log_weights.max(), -30))[self._groups]


def quota_timetable(task: Task, quota: float) -> Counts:
    """(horizon, groups) how many treatments each group must have had by the end of each round.

    The timetable itself keeps to the budget and to rest. A policy that never falls behind it can then always catch
    up: a group with no eligible node has had all its nodes treated lately, and so is not behind.
    """
    instance, (names, groups) = task.instance, group_codes(task.instance)
    sizes, places = np.bincount(groups), instance.budget * task.horizon
    share = Fraction(quota).limit_denominator(10**6)  # So that 0.7 × 10 is not rounded down to 6.
    floors = np.array([math.floor(share * places * size / instance.n) for size in sizes.tolist()])
    for evenly in (True, False):
        due = _timetable(task, sizes, floors, evenly)
        if (due[-1] == floors).all():
            return due
    short = int((floors - due[-1]).argmax())
    raise InputError(
        f"quota={quota:g} cannot be met: group {names[short]!r} is owed {floors[short]:,} treatments in {task.horizon} "
        f"rounds, but with rest={task.rules.rest} its {sizes[short]:,} nodes can get only {due[-1, short]:,}. "
        "Lower the quota, the budget or the rest."
    )


def _timetable(task: Task, sizes: Counts, floors: Counts, evenly: bool) -> Counts:
    """Each round's places go to the groups that are furthest behind: all the budget, or just an even share of it."""
    due = np.zeros((task.horizon + 1, len(sizes)), np.int64)
    for t in range(task.horizon):
        resting = due[t] - due[max(t - task.rules.rest, 0)]
        room = np.minimum(sizes - resting, floors - due[t])
        places = task.instance.budget
        if evenly:
            places = min(places, math.ceil(floors.sum() * (t + 1) / task.horizon) - due[t].sum())
        asking = np.repeat(np.arange(len(sizes)), room)
        turn = np.arange(len(asking)) - np.repeat(np.cumsum(room) - room, room)
        served = asking[np.argsort((due[t, asking] + turn) / floors[asking], kind="stable")[:places]]
        due[t + 1] = due[t] + np.bincount(served, minlength=len(sizes))
    return due[1:]
