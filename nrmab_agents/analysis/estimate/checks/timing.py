"""Whether treatment seems to be recorded one row late."""

from collections.abc import Iterator

import numpy as np

from nrmab_agents.analysis.estimate.checks.contrast import CLEAR, LIKELY, contrast
from nrmab_agents.analysis.findings import Finding
from nrmab_envs.reading import Log

# In standard errors, like LIKELY and CLEAR. benchmarks/false_alarms.py measures how often the rules below err.
_FAIRLY_CLEAR, _A_HINT = 2.5, 1


def check_timing(log: Log) -> Iterator[Finding]:
    """Late records put treatment beside activity in its own row, more than in the next."""
    if len(log.active) < 3:
        return
    previous, current, following, treated = log.active[:-2], log.active[1:-1], log.active[2:], log.treated[1:-1]
    same_row, next_row = contrast(current, treated, previous, log.treated[:-2]), contrast(following, treated, current)
    lead = same_row.difference - next_row.difference
    if same_row.score <= CLEAR or lead <= LIKELY * np.hypot(same_row.error, next_row.error):
        return

    # Staff who choose active people also put treatment beside activity. But then the previous state goes with
    # treatment only through the current one: `overall` is positive, and `direct` is 0. Late records make `direct`
    # negative, since the treated are active without having been so, unless the choice itself went by that state.
    overall, direct = contrast(previous, treated), contrast(previous, treated, current)
    if next_row.score > LIKELY:  # A log with an effect where it should be is likelier to be sound, so ask more proof.
        is_late = direct.score < -CLEAR and direct.difference < -overall.difference
    else:
        is_late = direct.score < -_FAIRLY_CLEAR or (direct.score < -_A_HINT and overall.score < _FAIRLY_CLEAR)
    if is_late or (direct.score > CLEAR and direct.difference > same_row.difference):
        yield Finding(
            "treated-late",
            f"Treatment seems to be recorded one row late: it goes with a change of {same_row.difference:+.2f} in the "
            f"chance of being active in its own row, but {next_row.difference:+.2f} in the next. Check the timing. If "
            "each row's treatment came before that row's state, say so with treated_late=True (--treated-late).",
        )
