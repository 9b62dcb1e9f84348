"""Whom to treat now, and what to expect."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nrmab_agents.agent import Task
from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.plan.forecast import Forecast, Lead, at_random, forecast, planning, whittle
from nrmab_agents.analysis.plan.model import Model
from nrmab_agents.analysis.plan.quota import Quota
from nrmab_agents.analysis.plan.tables import group_table, list_table
from nrmab_agents.analysis.plan.today import Today
from nrmab_agents.analysis.records.timeline import day_of
from nrmab_agents.planners.planner import Planner
from nrmab_envs import Instance, Rules, checks
from nrmab_envs.instance import derived, group_codes


@dataclass(frozen=True)
class Settings:
    """How to plan. The fields are as in `plan`."""

    rest: int = 0
    fairness: float = 0
    quota: float = 0
    reserves: int | None = None
    horizon: int = 12
    seed: int = 0
    left_after: int | None = None

    def __post_init__(self) -> None:
        Rules(rest=self.rest), Planner(self.fairness, self.quota)  # They check their arguments.
        checks.whole_number("reserves", 0 if self.reserves is None else self.reserves)
        checks.whole_number("left_after", 1 if self.left_after is None else self.left_after, 1)
        checks.whole_number("horizon", self.horizon, 1, 1000)
        checks.whole_number("seed", self.seed)


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The list for one round, and its forecast.

    Attributes:
        ranking: a row for each person to treat, best first, as in plan.csv. They are fewer than the budget if nobody
            else is eligible or would gain.
        reserves: likewise, the people to treat in place of any who cannot be reached.
        groups: a row for each group, as in by-group.csv, or None if there are no groups.
        forecast: its `table()` is that of forecast.csv.
        findings: every reason to trust the plan less, each with a `code` and a `message`.
        round: the number or date of the round that is planned, if there is a log.
        instance: the model of the people who have not left.
        notes: what was read, and what was made of it.

    `chosen`, `today`, `settings` and `short_of_quota` serve its own checks and reports, and are not public.
    """

    ranking: pd.DataFrame
    reserves: pd.DataFrame = field(repr=False)
    groups: pd.DataFrame | None = field(repr=False)
    forecast: Forecast = field(repr=False)
    round: int | date | None
    instance: Instance
    chosen: NDArray[np.int64] = field(repr=False)
    today: Today = field(repr=False)
    settings: Settings = field(repr=False)
    short_of_quota: tuple[Hashable, ...] = field(default=(), repr=False)
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the findings."""
        return tuple(finding.message for finding in self.findings)

    def lead(self, other: str = "random") -> Lead:
        """The mean value a round that the plan adds to "random", "whittle" or "none", with its 95% interval."""
        return self.forecast.lead("planner", other)


def recommend(
    model: Model,
    today: Today,
    settings: Settings,
    round_name: int | date | None = None,
    carried: Mapping[str, Sequence[str]] | None = None,
) -> Recommendation:
    """Rank the people to treat today, and forecast. `carried` are further columns, with a cell for each person."""
    instance, eligible = model.instance, (today.eligible & (today.wait == 0))[None]
    untreatable = np.where(today.eligible[:, None, None], instance.transitions, instance.transitions[:, :, :1])
    # The planner practises on episodes that begin as today does.
    start = None if instance.streaks is None else today.chances
    task = Task(derived(instance, transitions=untreatable, start=start), settings.seed, rules=Rules(rest=settings.rest))
    planner = Planner(settings.fairness)
    planner.fit(task)
    quota = Quota(settings.quota, group_codes(instance)[1], instance.budget) if settings.quota else None
    arrears = quota.arrears(today.treated) if quota else None
    owed = quota.owed(arrears, eligible) if quota and arrears is not None else None

    _, (order,), (scores,) = planner.rank(today.belief, eligible, owed=owed)
    chosen = order[order >= 0]
    if (spare := settings.reserves) is None:
        spare = max(2, round(instance.budget / 5)) if len(chosen) else 0
    _, (longer,), (more,) = planner.rank(today.belief, eligible, budget=min(instance.budget + spare, instance.n))
    places = np.flatnonzero((longer >= 0) & ~np.isin(longer, chosen))[:spare]
    for_quota = ~np.isin(chosen, planner.rank(today.belief, eligible).order if quota else chosen)
    short: tuple[Hashable, ...] = ()
    if quota and arrears is not None:
        (unmet,) = quota.unmet(arrears, np.isin(range(instance.n), chosen)[None])
        short = tuple(compress(group_codes(instance)[0], unmet))

    # These samples are not the planner's, which would flatter the people that it picked on them.
    gains_rng, forecast_rng, lot_rng = np.random.default_rng(task.seed).spawn(3)
    rivals = {"planner": planning(planner, quota, arrears)}
    if settings.fairness:
        planner = Planner()
        planner.fit(task)
    if settings.fairness or quota:
        rivals["unconstrained"] = planning(planner)
    rivals["whittle"] = whittle(instance, 0 if today.is_late else today.report_prob)
    rivals |= {"random": at_random(instance.budget, lot_rng), "none": at_random(0, lot_rng)}
    futures = forecast(model, today, rivals, settings.rest, settings.horizon, forecast_rng)

    nodes, scores = np.r_[chosen, longer[places]], np.r_[scores[: len(chosen)], more[places]]
    table = list_table(model, today, nodes, scores, chosen[for_quota], carried or {}, gains_rng)
    table["date"] = day_of(round_name).isoformat()
    if isinstance(round_name, int):
        table["round"] = round_name
    ranking, reserves = table[: len(chosen)], table[len(chosen) :].reset_index(drop=True)
    groups = group_table(instance, today, chosen, futures)
    return Recommendation(ranking, reserves, groups, futures, round_name, instance, chosen, today, settings, short)
