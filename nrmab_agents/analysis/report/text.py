"""A plan in words and rows of text, the same in the terminal and on the page."""

import math
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from nrmab_agents.analysis.findings import UNPROVEN, Finding, Stamp
from nrmab_agents.analysis.plan.forecast import POLICIES
from nrmab_agents.analysis.plan.recommendation import Recommendation
from nrmab_agents.analysis.words import worded
from nrmab_envs import Instance
from nrmab_envs.reading.formatting import counted
from nrmab_envs.streaks import transitions_at

Rows = list[list[str]]
"""The headings, and then the rows."""

MEANINGS = {
    Stamp.UNKNOWN_EFFECT: (
        "The log cannot tell what treatment does, so this list is a guess, and no gain can be promised."
    ),
    Stamp.HARM: "In the log, people did worse after treatment. Find out why before you treat anybody on this list.",
    Stamp.NO_EVIDENCE: "The log does not show that treatment helps, so this list may gain nothing.",
    Stamp.MADE_UP: "This is an exercise. Its figures were not measured on these people, so do not treat anybody by it.",
    Stamp.DEFAULT_CASCADE: "How far a state spreads between contacts was assumed, and not measured.",
}

_CAUTIONS = {
    "forecast-missed": "Such a forecast missed the log's own last rounds, so do not rely on these numbers.",
    "other-state-spreads": "The log suggests that the other state spreads, so do not rely on these numbers.",
    "fixed-arms": "The log hardly shows a treatment starting or stopping, so these gains are extrapolated.",
}
RULE_NAMES = {"plan": "the list", "recent": "whoever did best lately", "random": "anyone"}

_LONG = 6  # A streak, for an example.
_NOTABLY_BEHIND = 0.01  # In the share of a group that is active. The table shows no less.
_SHORT = {"planner": "this plan", "unconstrained": "best total", "random": "at random"}


def when(plan: Recommendation) -> str:
    """Which round the list is for."""
    if isinstance(plan.round, int):
        return f"round {plan.round}"
    return (plan.round or date.today()).isoformat()


def standing(plan: Recommendation) -> str:
    """How many are active, and how many are to be treated."""
    state, n = plan.today.state, plan.instance.n
    active = f"{(state == 1).sum():,} of {n:,}"
    if unknown := int((state < 0).sum()):
        active = f"about {plan.today.chances.sum():,.0f} of {n:,} ({unknown:,} not seen)"
    return worded(plan.instance, f"Active today: {active}. To treat: {len(plan.chosen):,}")


def limits(plan: Recommendation) -> list[str]:
    """Who could not be chosen, and why the list is short, if it is."""
    today, lines = plan.today, []
    resting, ineligible = int((today.eligible & (today.wait > 0)).sum()), int((~today.eligible).sum())
    counts = {
        "not eligible": ineligible,
        f"resting for {counted(plan.settings.rest, 'round')} after a treatment": resting,
    }
    if parts := [f"{count:,} {why}" for why, count in counts.items() if count]:
        lines.append(f"Not considered: {', and '.join(parts)}.")
    if len(plan.chosen) < plan.instance.budget:
        is_all = len(plan.chosen) + resting + ineligible == plan.instance.n
        why = "nobody else may be treated" if is_all else "treating anybody else would gain nothing"
        lines.append(f"The budget is {plan.instance.budget:,}, but {why}.")
    return lines


def outlook(plan: Recommendation) -> str:
    """What the plan is expected to gain, or why that cannot be said."""
    if plan.forecast.stamp in (*UNPROVEN, Stamp.MADE_UP):
        return MEANINGS[plan.forecast.stamp]
    mean, low, high = plan.lead("random")
    if low <= 0 <= high:
        return "It is not clear that planning does better here than treating people at random."
    if (plan.instance.values == 1).all():
        change = f"keep about {abs(mean):,.2f} {'more' if mean > 0 else 'fewer'} people active in a round"
        change = worded(plan.instance, change)
    else:
        change = f"earn about {abs(mean):,.2f} {'more' if mean > 0 else 'less'} value in a round"
    interval = "95% interval {:,.2f} to {:,.2f}".format(*sorted((abs(low), abs(high))))
    proviso = ", if the model is right" if plan.forecast.worlds == 1 else ""
    return f"Planning like this should {change} than treating people at random ({interval}){proviso}."


def forecast_caution(findings: Sequence[Finding]) -> str:
    """What to put beside every forecast figure, which is nothing unless a finding casts doubt on them all."""
    return next((text for code, text in _CAUTIONS.items() if any(each.code == code for each in findings)), "")


def about_streaks(instance: Instance) -> str:
    """Whether a fitted model has streaks, and what they do to an untreated person's mean chance of changing state."""
    if instance.streaks is None:
        return worded(instance, "The log does not show that it matters how long someone has been active or inactive.")
    fresh, long = (
        transitions_at(instance, np.full((instance.n, 2), streak))[:, :, 0].mean(axis=0) for streak in (1, _LONG)
    )
    return worded(
        instance,
        f"Those are at typical streaks. Untreated, people become active with chance {fresh[0]:.2f} after 1 inactive "
        f"round, and {long[0]:.2f} after {_LONG}. They stay so with chance {fresh[1]:.2f} after 1 active round, and "
        f"{long[1]:.2f} after {_LONG}.",
    )


def about_backtest(instance: Instance, table: pd.DataFrame) -> str:
    """How the forecast did on the log's last rounds."""
    later, end = table[1:], table.iloc[-1]
    held = ((later["low"] <= later["real"]) & (later["real"] <= later["high"])).sum()
    vague = " So wide a range says little." if 2 * (end["high"] - end["low"]) > end["people"] else ""
    return worded(
        instance,
        f"The 90% range of a forecast from round {table['round'][0]} held the real count in {held} of the next "
        f"{counted(len(later), 'round')}. For the last it gave {end['forecast']:,.0f} active people ({end['low']:,.0f} "
        f"to {end['high']:,.0f}), and there were {end['real']:,.0f}.{vague}",
    )


def replay_rows(table: pd.DataFrame) -> Rows:
    """A row for each rule that was replayed."""
    rows = [["treating", "real gain", "95% interval", "promised"]]
    for rule, (gain, low, high, promised) in table.iterrows():
        figures = [f"{gain:+z.3f}", f"{low:+z.3f} to {high:+z.3f}", f"{promised:+z.3f}"]
        rows.append([RULE_NAMES[str(rule)], *(["cannot tell", "", ""] if math.isnan(gain) else figures)])
    return rows


def lasting_rows(table: pd.DataFrame) -> Rows:
    """A row for each number of rounds after a treatment."""
    return [
        ["rounds later", "in the log", "95% interval", "in the model"],
        *(
            [str(later), f"{effect:+z.3f}", f"{low:+z.3f} to {high:+z.3f}", f"{implied:+z.3f}"]
            for later, effect, low, high, implied in table.itertuples(index=False)
        ),
    ]


def about_lottery(plan: Recommendation) -> list[str]:
    """What the lottery does, costs and can show, if it leaves anything to chance."""
    if not plan.chances["chance"].round(9).between(0, 1, "neither").any():
        return []
    lines = [
        f"The lottery gives about {plan.settings.lottery:.0%} of the places by chance. Paste the column chance of "
        "chances.csv into this round's rows of the log, so that later estimates can test the list. If a reserve "
        "stands in for someone, leave the chances of both empty."
    ]
    if plan.forecast.stamp in UNPROVEN:
        lines.append("No gain has been shown yet, so the lottery has no known cost.")
    else:
        cost, gain = plan.forecast.lead("no_lottery", "planner"), plan.forecast.lead("no_lottery", "none").mean
        share = f", or {cost.mean / gain:z.0%} of the gain over doing nothing" if gain > 0 else ""
        lines.append(f"It costs {cost.mean:z,.2f} in value a round ({cost.low:z,.2f} to {cost.high:z,.2f}){share}.")
    if plan.rounds_needed is None:
        return [*lines, "There is no estimated gain from which to tell how many rounds it needs."]
    proviso = ", which may be no effect at all" if plan.forecast.stamp in UNPROVEN else ""
    rounds = counted(plan.rounds_needed, "round")
    return [
        *lines,
        f"It needs about {rounds} to show an effect of the estimated size{proviso}, and more to test the list.",
    ]


def forecast_rows(plan: Recommendation) -> Rows:
    """A row for each policy."""
    rows = [["", worded(plan.instance, "active at the end"), "value a round", "this plan's lead"]]
    for policy, figures in plan.forecast.table().groupby("policy", sort=False):
        end = "{active:,.1f} ({active_low:,.0f} to {active_high:,.0f})".format(**figures.iloc[-1])
        row = [POLICIES[policy], end, f"{figures['reward'].iloc[1:].mean():,.2f}", _lead(plan, policy)]
        if math.isnan(plan.lead(policy).mean) and policy != "none":
            row[1:3] = ["cannot tell"] * 2
        rows.append([*row[:3], ""] if policy == "planner" else row)
    return rows


def about_intervals(plan: Recommendation) -> str:
    """What the forecast's ranges do and do not allow for."""
    if plan.forecast.worlds > 1:
        allowed = (
            "They allow for the uncertainty of the estimates, and for good and bad rounds like the log's, but not for "
            "faults in the records or the model."
        )
    else:
        allowed = "They allow for luck, and not for errors in the model or its inputs."
    return f"In brackets: 90% of simulated futures, and the 95% interval of the mean lead. {allowed}"


def group_rows(plan: Recommendation) -> Rows:
    """A row for each group, with the share of it that is active today and over the forecast."""
    assert plan.groups is not None
    shown = [] if math.isnan(plan.lead().mean) else [name for name in plan.forecast.outcomes if name in _SHORT]
    shares = ["share_of_treatments", "active_today", *(f"active_{name}" for name in shown)]
    today = worded(plan.instance, "active today")
    rows = [["group", "people", "on the list", "budget share", today, *(_SHORT[name] for name in shown)]]
    for row in plan.groups.to_dict("records"):
        counts = f"{row['people']:,}", f"{row['on_list']:,}"
        rows.append([str(row["group"]), *counts, *(f"{row[name]:.0%}" for name in shares)])
    return rows


def about_groups(plan: Recommendation) -> list[str]:
    """What fairness and the quota cost and buy, or else which group does worse than under random treatment."""
    groups, settings = plan.groups, plan.settings
    if groups is None or plan.forecast.stamp in UNPROVEN:
        return []
    if "unconstrained" not in plan.forecast.outcomes:
        is_behind = groups["active_planner"] < groups["active_random"] - _NOTABLY_BEHIND
        if not (behind := groups["group"][is_behind].astype(str).tolist()):
            return []
        names = ", ".join(behind if len(behind) <= 5 else [*behind[:5], "and others"])
        return [f"Forecast to do worse than under random treatment: {names}. Fairness or a quota can change that."]
    rules = [f"{name} {level:g}" for name in ("fairness", "quota") if (level := getattr(settings, name))]
    fair = "no_lottery" if settings.lottery else "planner"  # The lottery's cost is told apart.
    cost, best = plan.forecast.lead("unconstrained", fair), plan.forecast.outcomes["unconstrained"].rewards
    total = float(np.mean(best[:, 1:])) or 1
    return [
        f"The cost of {' and '.join(rules)} is {cost.mean:z,.2f} in value a round ({cost.low:z,.2f} to "
        f"{cost.high:z,.2f}), or {cost.mean / total:z.0%} of the best total. The worst-off group is "
        f"{groups['active_planner'].min():.0%} {worded(plan.instance, 'active')}, against "
        f"{groups['active_unconstrained'].min():.0%} without."
    ]


def _lead(plan: Recommendation, policy: str) -> str:
    if math.isnan((lead := plan.lead(policy)).mean):
        return "cannot tell"
    if plan.forecast.stamp in UNPROVEN and lead.low == 0:
        return "no gain shown"
    return "{:+z,.2f} ({:+z,.2f} to {:+z,.2f})".format(*lead)
