"""A quota for a programme that has no last round.

A group's due is the quota times its share of the people, out of every round's treatments. With a small budget that is a
fraction, so it is carried over as arrears, and a group must be treated before its arrears reach a whole treatment. Then
every run of rounds gives each group its due, rounded down, though a quota near 1 leaves so little room that a treatment
may come late. Treatments beyond the due earn no credit.
"""

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.planners.fairness import group_sums
from nrmab_envs.checks import Floats, Integers

_TINY = 1e-9  # So that 0.7 × 10 is not rounded down to 6.
_FORESIGHT = 50  # Rounds.


class Quota:
    """The floors for people in `groups` (n,), numbered from 0. Arrears are (batch, groups)."""

    def __init__(self, quota: float, groups: Integers, budget: int) -> None:
        self._groups = groups
        self._shares, self._budget = quota * np.bincount(groups) / len(groups), budget

    def counts(self, flags: NDArray[np.integer | np.bool_]) -> Integers:
        """(batch, groups) how many of each group have a flag (batch, n)."""
        return group_sums(self._groups, flags.astype(np.int8)).astype(np.int64)

    def arrears(self, treated: NDArray[np.bool_]) -> Floats:
        """(1, groups) the arrears after the treatments (T, n) of past rounds."""
        arrears = np.zeros((1, len(self._shares)))
        for masks in treated:
            arrears = self.after(arrears, masks[None])
        return arrears

    def after(self, arrears: Floats, masks: NDArray[np.integer | np.bool_]) -> Floats:
        """The arrears after one more round. Long neglect is forgiven, or a new quota would take the whole budget."""
        got = self.counts(masks)
        return np.clip(
            arrears + self._shares * got.sum(axis=1, keepdims=True) - got, 0, 1 + self._shares * self._budget
        )

    def due(self, arrears: Floats, rounds: int = 1) -> Integers:
        """(batch, groups) the whole treatments that fall due within the next `rounds`."""
        return (arrears + rounds * self._shares * self._budget + _TINY).astype(np.int64)

    def unmet(self, arrears: Floats, masks: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """(batch, groups) which are left behind: due more than they get, and not even catching up."""
        got = self.counts(masks)
        return (got < self.due(arrears)) & (got + _TINY < self._shares * self._budget)

    def owed(self, arrears: Floats, eligible: NDArray[np.bool_]) -> Integers:
        """(batch, groups) the treatments to give now, within the budget and among the `eligible` (batch, n).

        Several groups may fall due in one later round, whose budget cannot hold them all. The soonest are served early.
        """
        room, rows = self.counts(eligible), np.arange(len(arrears))
        needs = [self.due(arrears, 1 + later).sum(axis=1) - later * self._budget for later in range(_FORESIGHT)]
        owed, whole = np.minimum(self.due(arrears), room), self.due(np.zeros_like(arrears))
        early = np.max(needs, axis=0) - needs[0]
        places = np.minimum(owed.sum(axis=1) + early, np.minimum(room.sum(axis=1), self._budget))
        while (steps := np.sign(places - owed.sum(axis=1))).any():
            soonest = np.where(owed < room, (owed + 1 - arrears) / self._shares, np.inf).argmin(axis=1)
            latest = np.where(owed > whole, (owed - arrears) / self._shares, -np.inf).argmax(axis=1)
            owed[rows, np.where(steps > 0, soonest, latest)] += steps
        return owed
