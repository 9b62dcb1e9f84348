"""A log as moves from one round to the next, and the plain comparisons that need no model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betaincinv

from nrmab_envs.checks import Bits
from nrmab_envs.reading import Log

_BY_CHANCE = 0.01  # A run of missing rows that is less likely than this, at either end of the log, is an absence.


class Moves(NamedTuple):
    """What happened to each node between rounds. Each array is (T − 1, n), with -1 for unknown."""

    before: Bits
    treated: Bits
    after: Bits

    @classmethod
    def of(cls, log: Log) -> "Moves":
        """The moves of a log."""
        return cls(log.active[:-1], log.treated[:-1], log.active[1:])

    @property
    def situations(self) -> Bits:
        """(T − 1, n) 2 × state + action where the log shows both, and the state that followed. Elsewhere -1."""
        known = (self.before >= 0) & (self.treated >= 0) & (self.after >= 0)
        return np.where(known, 2 * self.before + self.treated, np.int8(-1))


class Contrast(NamedTuple):
    """A difference between two rates, and its standard error if there is truly none."""

    difference: float
    error: float

    @property
    def score(self) -> float:
        """The difference in standard errors."""
        return self.difference / self.error if self.error else 0.0


def presence(log: Log) -> NDArray[np.bool_]:
    """(T, n) who was in the programme: everyone, except well before their first row and well after their last.

    Someone with no row at all is taken to be there, unseen, since their contacts may still feel them.
    """
    recorded = (log.active >= 0) | (log.treated == 1)  # A sheet may keep blank rows for people who are away.
    early, late = recorded.argmax(axis=0), recorded[::-1].argmax(axis=0)  # Rounds without a row at each end.
    spans = (len(recorded) - early - late)[recorded.any(axis=0)]
    inner_rounds = np.maximum(spans - 2, 0).sum()
    gap_rate = (spans.sum() - recorded.sum()) / max(inner_rounds, 1)
    early, late = (np.where(gap_rate**run < _BY_CHANCE, run, 0) for run in (early, late))
    rounds = np.arange(len(recorded))[:, None]
    return (early <= rounds) & (rounds < len(recorded) - late)


def raw_rates(moves: Moves) -> pd.DataFrame:
    """How often people were active in the next round, by state and treatment, with Jeffreys 95% intervals."""
    situations = moves.situations
    rounds, hits = (
        np.bincount(situations[cells], minlength=4)
        for cells in (situations >= 0, (situations >= 0) & (moves.after == 1))
    )
    low, high = betaincinv(hits + 0.5, rounds - hits + 0.5, [[0.025], [0.975]])
    shares = {
        "rate": hits / np.maximum(rounds, 1),
        "low": np.where(hits == 0, 0, low),
        "high": np.where(hits == rounds, 1, high),
    }
    table = pd.DataFrame({"active": [0, 0, 1, 1], "treated": [0, 1, 0, 1], "rounds": rounds})
    return table.assign(**{name: np.where(rounds, share, np.nan) for name, share in shares.items()})


def gain_by_timing(moves: Moves) -> tuple[Contrast, Contrast] | None:
    """Whether treatment seems to help only because it was given in rounds that were good for everyone.

    If so, returns its apparent effect over all rounds, and its effect within rounds.
    """
    arrays = moves.after, moves.treated, moves.before
    pooled, within = contrast(*(each.reshape(1, -1) for each in arrays)), contrast(*arrays)
    vanishes = within.score < 2 and within.difference < pooled.difference / 2
    return (pooled, within) if pooled.score > 3 and vanishes else None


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

    Cells are compared only within a round, and with those that agree in each of `alike`. All arrays are (rounds, n).
    Cells whose outcome or treatment is unknown are left out, and an unknown in `alike` is a value like the others.
    """
    kinds = np.zeros(outcome.shape, np.int16)
    for each in alike:
        kinds = 3 * kinds + each + 1
    kinds, known = 4 * kinds + 2 * treated + outcome, (outcome >= 0) & (treated >= 0)
    rows = [np.bincount(row[cells], minlength=4 * 3 ** len(alike)) for row, cells in zip(kinds, known, strict=True)]
    tables = np.reshape(rows, (-1, 2, 2)).astype(float)  # [stratum, treated, outcome]
    tables = tables[tables.sum(axis=2).all(axis=1)]
    if not len(tables):
        return Contrast(0.0, np.inf)
    sizes, totals = tables.sum(axis=2), tables.sum(axis=(1, 2))
    weights, rates = sizes.prod(axis=1) / totals, tables[:, :, 1] / sizes
    variance = weights @ (tables.sum(axis=1).prod(axis=1) / (totals * (totals - 1)))
    return Contrast(weights @ (rates[:, 1] - rates[:, 0]) / weights.sum(), np.sqrt(variance) / weights.sum())
