"""Comparisons of the treated with the untreated that need no model, and so can check one."""

from typing import NamedTuple

import numpy as np

from nrmab_agents.analysis.moves import Moves
from nrmab_envs.checks import Bits
from nrmab_envs.reading import Log


class Contrast(NamedTuple):
    """A difference between two rates, and its standard error if there is truly none."""

    difference: float
    error: float

    @property
    def score(self) -> float:
        """The difference in standard errors."""
        return self.difference / self.error if self.error else 0.0


class Confounding(NamedTuple):
    """A difference between the treated and the untreated that is gone when like is compared with like."""

    by: str  # "round" or "person".
    pooled: Contrast
    within: Contrast


def find_confounding(moves: Moves) -> Confounding | None:
    """Whether treatment only seems to matter, because of the rounds in which it was given or the people who got it."""
    arrays = moves.after, moves.treated, moves.before
    pooled = contrast(*(each.reshape(1, -1) for each in arrays))
    if abs(pooled.score) <= 3:
        return None
    sign = np.sign(pooled.difference)
    for by, within in ("round", contrast(*arrays)), ("person", contrast(*(each.T for each in arrays))):
        gap = sign * (pooled.difference - within.difference)
        is_gone = sign * within.score < 2 and gap > abs(pooled.difference) / 2
        # A trial may never treat its control arm, which is sound. Treating everyone in the same rounds is not.
        if is_gone and (by == "round" or gap > 2 * within.error):
            return Confounding(by, pooled, within)
    return None


def gain_in_own_row(log: Log) -> tuple[Contrast, Contrast] | None:
    """Whether treatment seems to be recorded one row late. If so, returns its effect in its own row and in the next."""
    if len(log.active) < 3:
        return None
    previous, current, following, treated = log.active[:-2], log.active[1:-1], log.active[2:], log.treated[1:-1]
    same_row, next_row = contrast(current, treated, previous, log.treated[:-2]), contrast(following, treated, current)
    lead = same_row.difference - next_row.difference
    if same_row.score <= 3 or lead <= 2 * np.hypot(same_row.error, next_row.error):
        return None

    # Staff who choose active people also put treatment beside activity. But then the previous state goes with
    # treatment only through the current one: `overall` is positive, and `direct` is 0. Late records make `direct`
    # negative, since the treated are active without having been so, unless the choice itself went by that state.
    overall, direct = contrast(previous, treated), contrast(previous, treated, current)
    if (
        next_row.score > 2
    ):  # A log that shows an effect where it should is likelier to be sound, so more proof is asked.
        is_late = direct.score < -3 and direct.difference < -overall.difference
    else:
        is_late = direct.score < -2.5 or (direct.score < -1 and overall.score < 2.5)
    is_late |= direct.score > 3 and direct.difference > same_row.difference
    return (same_row, next_row) if is_late else None


def contrast(outcome: Bits, treated: Bits, *alike: Bits) -> Contrast:
    """Mantel and Haenszel's rate of `outcome` among the treated, less that among the others.

    Cells are compared only within a row, and with those that agree in each of `alike`. All arrays have one 2-D shape.
    Cells whose outcome or treatment is unknown are left out, and an unknown in `alike` is a value like the others.
    """
    strata, known = np.arange(len(outcome), dtype=np.int32)[:, None], (outcome >= 0) & (treated >= 0)
    for each in alike:
        strata = 3 * strata + each + 1
    counts = np.bincount((4 * strata + 2 * treated + outcome)[known], minlength=4 * len(outcome) * 3 ** len(alike))
    tables = counts.reshape(-1, 2, 2).astype(float)  # [stratum, treated, outcome]
    tables = tables[tables.sum(axis=2).all(axis=1)]
    if not len(tables):
        return Contrast(0.0, np.inf)
    sizes, totals = tables.sum(axis=2), tables.sum(axis=(1, 2))
    weights, rates = sizes.prod(axis=1) / totals, tables[:, :, 1] / sizes
    variance = weights @ (tables.sum(axis=1).prod(axis=1) / (totals * (totals - 1)))
    return Contrast(weights @ (rates[:, 1] - rates[:, 0]) / weights.sum(), np.sqrt(variance) / weights.sum())
