"""A log as moves from one round to the next, with who was there and the rates that need no model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betaincinv

from nrmab_envs.checks import Bits
from nrmab_envs.reading import Log

STATES = ("inactive", "active")
SITUATIONS = [f"{state} and {action}" for state in STATES for action in ("untreated", "treated")]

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
