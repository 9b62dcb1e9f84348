"""Whom to treat now, and what to expect."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nrmab_agents.agent import Task
from nrmab_agents.analysis.estimate.propagation import unreached
from nrmab_agents.analysis.estimate.saved import TrackRecord
from nrmab_agents.analysis.findings import Finding, Stamp
from nrmab_agents.analysis.plan.forecast import Forecast, Lead, Policy, at_random, forecast, planning, whittle
from nrmab_agents.analysis.plan.lottery import Lottery, draw_for_round, rounds_to_show
from nrmab_agents.analysis.plan.model import Model
from nrmab_agents.analysis.plan.quota import Quota
from nrmab_agents.analysis.plan.tables import BY_LOT, FOR_QUOTA, group_table, list_table
from nrmab_agents.analysis.plan.today import Today
from nrmab_agents.analysis.records.timeline import day_of
from nrmab_agents.planners.hill_climbing import Picks
from nrmab_agents.planners.planner import Planner
from nrmab_envs import InputError, Instance, Rules, checks
from nrmab_envs.checks import Floats
from nrmab_envs.instance import derived, group_codes
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import transitions_at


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
    lottery: float = 0

    def __post_init__(self) -> None:
        Rules(rest=self.rest), Planner(self.fairness, self.quota)  # They check their arguments.
        checks.whole_number("reserves", 0 if self.reserves is None else self.reserves)
        checks.whole_number("left_after", 1 if self.left_after is None else self.left_after, 1)
        checks.whole_number("horizon", self.horizon, 1, 1000)
        checks.whole_number("seed", self.seed)
        try:
            checks.probability("lottery", self.lottery)
        except InputError as error:
            raise InputError(f"{error} It is the share of the places to give by chance, such as 0.2.") from None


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
        chances: person and chance, for everyone who has not left: their chance of being on this round's list.
        rounds_needed: about how many rounds of this lottery would show an effect of the estimated size. None if there
            is no lottery, or no effect to show.

    `chosen`, `today`, `settings`, `short_of_quota` and `record` serve its own checks and reports, and are not public.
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
    chances: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    rounds_needed: int | None = None
    record: TrackRecord = field(default_factory=TrackRecord, repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the findings."""
        return tuple(finding.message for finding in self.findings)

    def lead(self, other: str = "random") -> Lead:
        """The mean value a round that the plan adds to "random", "whittle" or "none", with its 95% interval.

        With a lottery there is also "no_lottery", against which the lead is the lottery's cost, below 0.
        """
        return self.forecast.lead("planner", other)


def recommend(
    model: Model,
    today: Today,
    settings: Settings,
    round_name: int | date | None = None,
    carried: Mapping[str, Sequence[str]] | None = None,
    occasion: str = "",
) -> Recommendation:
    """Rank the people to treat today, and forecast.

    `carried` are further columns, with a cell for each person. Each `occasion` has its own draw of the lottery.
    """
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

    best = planner.rank(today.belief, eligible, owed=owed)
    (chosen, scores), chances, lottery = _picked(best), best.masks.astype(float), None
    remarks = dict.fromkeys(np.setdiff1d(chosen, planner.rank(today.belief, eligible).order), FOR_QUOTA)
    if settings.lottery:
        # Places that the planner leaves empty go to the lottery too, unless treatment seems to harm.
        places = 0 if model.stamp == Stamp.HARM else instance.budget
        lottery = Lottery(settings.lottery, places, group_codes(instance)[1])
        chances = lottery.chances(best.masks, eligible, owed)
        drawn = draw_for_round(lottery, chances[0], instance.labels, settings.seed, occasion or str(round_name))[None]
        remarks |= dict.fromkeys(np.flatnonzero(drawn & (best.masks == 0)), BY_LOT)
        ranked, scores = _picked(planner.rank(today.belief, drawn))
        chosen = np.r_[ranked, np.setdiff1d(np.flatnonzero(drawn), ranked)]
        scores = np.pad(scores, (0, len(chosen) - len(scores)))

    if (spare := settings.reserves) is None:
        spare = max(2, round(instance.budget / 5)) if len(chosen) else 0
    longer, more = _picked(planner.rank(today.belief, eligible, budget=min(instance.budget + spare, instance.n)))
    next_best = np.flatnonzero(~np.isin(longer, chosen))[:spare]
    short: tuple[Hashable, ...] = ()
    if quota and arrears is not None:
        (unmet,) = quota.unmet(arrears, np.isin(range(instance.n), chosen)[None])
        short = tuple(compress(group_codes(instance)[0], unmet))

    # These samples are not the planner's, which would flatter the people that it picked on them.
    gains_rng, forecast_rng, lot_rng, lottery_rng = np.random.default_rng(task.seed).spawn(4)
    rivals = _planning_policies(planner, settings, quota, arrears, lottery and (lottery, lottery_rng))
    rivals["whittle"] = whittle(instance, 0 if today.is_late else today.report_prob)
    rivals |= {"random": at_random(instance.budget, lot_rng), "none": at_random(0, lot_rng)}
    futures = forecast(model, today, rivals, settings.rest, settings.horizon, forecast_rng)

    nodes, scores = np.r_[chosen, longer[next_best]], np.r_[scores, more[next_best]]
    notes = [remarks.get(node, "") for node in chosen] + [""] * len(next_best)
    table = list_table(model, today, nodes, scores, notes, carried or {}, gains_rng)
    table["date"] = day_of(round_name).isoformat()
    if isinstance(round_name, int):
        table["round"] = round_name
    return Recommendation(
        ranking=table[: len(chosen)],
        reserves=table[len(chosen) :].reset_index(drop=True),
        groups=group_table(instance, today, chosen, futures),
        forecast=futures,
        round=round_name,
        instance=instance,
        chosen=chosen,
        today=today,
        settings=settings,
        short_of_quota=short,
        chances=pd.DataFrame({"person": list(instance.labels), "chance": chances[0]}),
        rounds_needed=_rounds_needed(model, today, chances[0]) if lottery else None,
        record=model.record,
    )


def _planning_policies(
    planner: Planner,
    settings: Settings,
    quota: Quota | None,
    arrears: Floats | None,
    lottery: tuple[Lottery, np.random.Generator] | None,
) -> dict[str, Policy]:
    """The plan, and the plan without each thing whose cost is to be told."""
    policies = {"planner": planning(planner, quota, arrears, lottery)}
    if lottery:
        policies["no_lottery"] = planning(planner, quota, arrears)
    if settings.fairness:
        task, planner = planner.task, Planner()
        planner.fit(task)
    if settings.fairness or quota:
        policies["unconstrained"] = planning(planner)
    return policies


def _picked(picks: Picks) -> tuple[NDArray[np.int64], Floats]:
    """The nodes of one row, in order, and their gains."""
    return picks.order[picks.order >= 0], picks.gains[picks.order >= 0]


def _rounds_needed(model: Model, today: Today, chances: Floats) -> int | None:
    if model.stamp in (Stamp.UNKNOWN_EFFECT, Stamp.HARM):
        return None
    instance, spread, (active, streaks) = model.instance, Spread.of(model.instance), today.belief.of_rows(0)
    if_inactive, if_active = transitions_at(instance, streaks).transpose(1, 2, 0)
    own = if_inactive + active * (if_active - if_inactive)
    cascade_prob = instance.cascade_probs.mean() if len(instance.edges) else 0
    spared = unreached(own[0] + chances * (own[1] - own[0]), spread, min(cascade_prob, 1 - 1e-9))
    return rounds_to_show(chances, *spread.carrying(1 - (1 - spread.carrying(own)) * spared))
