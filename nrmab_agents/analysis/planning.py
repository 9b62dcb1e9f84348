"""Whom to treat now, and what to expect."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nrmab_agents.agent import Task
from nrmab_agents.analysis.forecast import Forecast, forecast
from nrmab_agents.analysis.gains import split_gains
from nrmab_agents.planners.planner import Planner
from nrmab_agents.planners.simple import NoTreatment
from nrmab_agents.planners.whittle import Whittle
from nrmab_envs import Instance, checks
from nrmab_envs.checks import Bits

POLICIES = {"planner": "this plan", "whittle": "Whittle index", "none": "doing nothing"}
"""The agents of a forecast, and what a reader sees them called."""


@dataclass(frozen=True)
class Plan:
    """The planner's choice for one round.

    Attributes:
        instance: the model.
        state: (n,) who is active today.
        chosen: the nodes to treat, best first. They are fewer than the budget if nobody else would gain.
        ranking: a row for each of them: rank, person, active, direct_gain, spill_over_gain and long_run_score.
        forecast: of `POLICIES`.
    """

    instance: Instance
    state: Bits
    chosen: NDArray[np.int64]
    ranking: pd.DataFrame
    forecast: Forecast


def make_plan(instance: Instance, state: Bits, horizon: int, seed: int) -> Plan:
    """Rank the people to treat in `state` (n,), and forecast `horizon` rounds."""
    horizon, task = checks.whole_number("horizon", horizon, 1, 1000), Task(instance, seed)
    planner = Planner()
    agents = dict(zip(POLICIES, (planner, Whittle(), NoTreatment()), strict=True))
    for agent in agents.values():
        agent.fit(task)
    _, (order,), (scores,) = planner.one_round.climb(state[None], planner.worth)
    chosen = order[order >= 0]

    # These samples are not the planner's, which would flatter the people that it picked on them.
    gains_rng, forecast_rng = np.random.default_rng(task.seed).spawn(2)
    direct, spill_over = split_gains(instance, state, chosen, gains_rng)
    ranking = pd.DataFrame(
        {
            "rank": range(1, len(chosen) + 1),
            "person": [instance.labels[node] for node in chosen],
            "active": state[chosen],
            "direct_gain": direct,
            "spill_over_gain": spill_over,
            "long_run_score": scores[: len(chosen)],
        }
    )
    return Plan(instance, state, chosen, ranking, forecast(instance, state, agents, horizon, forecast_rng))
