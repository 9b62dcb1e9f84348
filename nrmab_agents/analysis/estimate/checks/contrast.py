"""Comparing the treated with the untreated. That needs no model, and so can check one."""

from typing import NamedTuple

import numpy as np

from nrmab_envs.checks import Bits

# In standard errors. Chance passes the first once in 40 logs, and the second once in 700.
LIKELY, CLEAR = 2, 3


class Contrast(NamedTuple):
    """A difference between two rates, and its standard error if there is truly none."""

    difference: float
    error: float

    @property
    def score(self) -> float:
        """The difference in standard errors."""
        return self.difference / self.error if self.error else 0.0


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
