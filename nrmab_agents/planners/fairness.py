"""Two ways to be fair to groups: weights on their outcomes, and a floor on their treatments."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrmab_agents.agent import Task
from nrmab_envs import InputError, Instance
from nrmab_envs.checks import Bits, Floats, Integers
from nrmab_envs.instance import group_codes


def group_sums(groups: Integers, amounts: NDArray[np.number | np.bool_]) -> Floats:
    """(batch, groups) the sums of `amounts` (batch, n) over the nodes of each of `groups` (n,)."""
    return np.array([np.bincount(groups, row) for row in amounts], float).reshape(len(amounts), groups.max() + 1)


class GroupWeights:
    """Seeks the weights at which each group's is its active share to the power −α, as in α-fair welfare.

    There, share × weight^(1/α) is the same for all groups. Steps follow the error in that product, which is linear in
    the noisy shares. Following their logarithms would favour groups whose activity comes in bursts.
    """

    def __init__(self, instance: Instance, alpha: float) -> None:
        self._groups, self._alpha = group_codes(instance)[1], alpha
        self._sizes = np.bincount(self._groups)
        self._log_roots = np.zeros(len(self._sizes))  # log(weight) / α
        self._mean_product, self._updates = 0.0, 0

    def update(self, states: Bits) -> Floats:
        """(n,) each node's weight, at most 1, after a small step towards what the latest `states` (batch, n) ask."""
        self._updates += 1
        shares = group_sums(self._groups, states).mean(axis=0) / self._sizes
        products = shares * np.exp(self._log_roots)
        self._mean_product += max(0.2, 1 / self._updates) * (products.mean() - self._mean_product)
        errors = np.minimum(products / max(self._mean_product, 1e-9), 5)
        # The shares answer a change slowly and steeply, so the step shrinks with α and with time.
        self._log_roots -= 0.2 / (1 + self._alpha) / min(1 + self._updates / 12, 8) * (errors - errors.mean())
        return np.exp(np.maximum(self._alpha * (self._log_roots - self._log_roots.max()), -30))[self._groups]


def quota_timetable(task: Task, quota: float) -> Integers:
    """(horizon, groups) how many treatments each group must have had by the end of each round.

    The timetable itself keeps to the budget and to rest. A policy that never falls behind it can then always catch
    up: a group with no eligible node has had all its nodes treated lately, and so is not behind.
    """
    instance = task.instance
    sizes, places = np.bincount(group_codes(instance)[1]), instance.budget * task.horizon
    share = Fraction(quota).limit_denominator(10**6)  # So that 0.7 × 10 is not rounded down to 6.
    floors = np.array([math.floor(share * places * size / instance.n) for size in sizes.tolist()])
    due = _even_timetable(task, sizes, floors)
    return due if (due[-1] == floors).all() else _tight_timetable(task, sizes, floors, quota)


def _even_timetable(task: Task, sizes: Integers, floors: Integers) -> Integers:
    """Each round has an even share of the places, and gives them to the groups that are furthest behind."""
    due = np.zeros((task.horizon + 1, len(sizes)), np.int64)
    for t in range(task.horizon):
        resting = due[t] - due[max(t - task.rules.rest, 0)]
        room = np.minimum(sizes - resting, floors - due[t])
        places = min(task.instance.budget, math.ceil(floors.sum() * (t + 1) / task.horizon) - due[t].sum())
        asking = np.repeat(np.arange(len(sizes)), room)
        turn = np.arange(len(asking)) - np.repeat(np.cumsum(room) - room, room)
        served = asking[np.argsort((due[t, asking] + turn) / floors[asking], kind="stable")[:places]]
        due[t + 1] = due[t] + np.bincount(served, minlength=len(sizes))
    return due[1:]


def _tight_timetable(task: Task, sizes: Integers, floors: Integers, quota: float) -> Integers:
    """Where rest leaves little room, an integer program finds a timetable or shows that there is none."""
    from scipy.optimize import LinearConstraint, milp

    rounds, rest = task.horizon, task.rules.rest
    windows = sum(sparse.eye_array(rounds, k=-back) for back in range(min(rest + 1, rounds)))
    each_group, each_round = sparse.eye_array(len(sizes)), sparse.eye_array(rounds)
    limits = [
        LinearConstraint(sparse.kron(each_round, np.ones((1, len(sizes)))), ub=task.instance.budget),
        LinearConstraint(sparse.kron(windows, each_group), ub=np.tile(sizes, rounds)),
        LinearConstraint(sparse.kron(np.ones((1, rounds)), each_group), floors, floors),
    ]
    found = milp(np.zeros(rounds * len(sizes)), constraints=limits, integrality=1)
    if not found.success:
        raise InputError(
            f"quota={quota:g} cannot be met: the groups are owed {floors.sum():,} treatments in {rounds} rounds, but "
            f"with rest={rest} too few of their nodes are eligible in time. Lower the quota, the budget or the rest."
        )
    return np.rint(found.x).astype(np.int64).reshape(rounds, -1).cumsum(axis=0)
