"""One agent against another, on each env of a run."""

import math

import pandas as pd

from nrmab_agents.evaluation.presenting import statistics
from nrmab_agents.evaluation.presenting.tables import Run
from nrmab_envs import checks
from nrmab_envs.errors import unknown

MEASURES = ("relative_gain", "reward_per_step")
COLUMNS = ("env", "difference", "low", "high", "p_value", "measure")


def compare(run: Run, agent: str, other: str, measure: str = MEASURES[0]) -> pd.DataFrame:
    """A row for each env, with `agent` less `other`. It is NaN where either has no scores."""
    checks.one_of("measure", measure, MEASURES)
    played = next(iter(run.manifest.envs.values())).jobs  # With none and whittle, which always run.
    if strays := [name for name in (agent, other) if name not in played]:
        raise unknown("agent of this run:", strays[0], played)
    rows = []
    for label, env in run.manifest.envs.items():
        rewards = run.rewards(label)
        unit = statistics.unit_of_gain(rewards) if measure == "relative_gain" else None
        found = (math.nan,) * 4
        if agent in rewards and other in rewards:
            found = statistics.paired_test(rewards[agent], rewards[other], unit)
        row = dict(zip(COLUMNS, (label, *found, MEASURES[unit is None]), strict=True))
        rows.append(row | env.swept)
    return pd.DataFrame(rows)


def against_all(run: Run) -> pd.DataFrame:
    """The rows of `compare` for the run's chosen agent against each `other` that has scores, the best first."""
    agent = run.manifest.compare
    others = [other for other in run.manifest.agents if agent and other != agent]
    if not others:
        return pd.DataFrame(columns=[*COLUMNS, "other"])
    rows = pd.concat([compare(run, agent, other)[list(COLUMNS)].assign(other=other) for other in others])
    return rows.dropna(subset="difference").sort_values("difference", kind="stable")
