"""Whether a log's treatments could have been drawn with its column of chances, which is pasted in by hand."""

import numpy as np

from nrmab_agents.analysis.findings import Finding
from nrmab_envs.checks import Flags, Floats
from nrmab_envs.reading import Log
from nrmab_envs.reading.formatting import listed

_MISMATCH = 4  # Standard errors.
_LONG_ODDS = 1000  # A likelihood ratio. A round that was drawn with its chances passes it under once in so many.
_ASTRAY_IN_A_ROUND, _ASTRAY_IN_ALL = 0.1, 0.05  # The shares of treatments that may fail, or go to reserves.
_REMEDY = "Check that each chance stands in its own person's row and round, and that the lists were followed."


def sound_chances(log: Log) -> tuple[Floats | None, list[Finding]]:
    """The log's (T, n) chances without any that do not fit its treatments, and a finding for those."""
    if log.chance is None:
        return None, []
    chances, is_treated = log.chance.astype(float), log.treated == 1
    # A round's treatments may not have been entered yet.
    known = np.isfinite(chances) & (log.treated >= 0) & is_treated.any(axis=1, keepdims=True)
    strays = [t for t, row in enumerate(known) if row.any() and _is_astray(chances[t, row], is_treated[t, row])]
    chances[strays], known[strays] = np.nan, False
    if finding := _check_totals(chances[known], is_treated[known]):
        return None, [finding]
    if not strays:
        return chances, []
    message = (
        f"In round{'s' if len(strays) > 1 else ''} {listed([str(log.rounds[t]) for t in strays], 5)}, the people "
        f"who were treated are not those with the high chances. So those chances were not used. {_REMEDY}"
    )
    return chances, [Finding("chances-mismatch", message)]


def _check_totals(chances: Floats, is_treated: Flags) -> Finding | None:
    """Far more or fewer treatments than the chances add up to, among the high chances or among the low."""
    for which, cells in ("of a half or more", chances >= 0.5), ("below a half", chances < 0.5):
        own, real = chances[cells], int(is_treated[cells].sum())
        if abs(real - own.sum()) > _MISMATCH * np.sqrt(own @ (1 - own)) + _ASTRAY_IN_ALL * own.sum() + 1:
            return Finding(
                "chances-mismatch",
                f"The column chance does not fit the column treated: of {len(own):,} rows with a chance {which}, about "
                f"{own.sum():,.0f} should have been treated, and {real:,} were. So it was not used. {_REMEDY}",
            )
    return None


def _is_astray(chances: Floats, is_treated: Flags) -> bool:
    """Whether one chance for all would explain a round's treatments far better than everyone's own does."""
    even = np.clip(chances.mean(), 1e-9, 1 - 1e-9)
    own = (1 - _ASTRAY_IN_A_ROUND) * chances + _ASTRAY_IN_A_ROUND * even
    return bool(np.log(np.where(is_treated, even / own, (1 - even) / (1 - own))).sum() > np.log(_LONG_ODDS))
