"""The coming rounds under several policies, simulated on the same coins, in worlds that all fit the log."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from nrmab_agents.analysis.estimate.futures import Futures, World, affordable
from nrmab_agents.analysis.findings import UNPROVEN, Stamp
from nrmab_agents.analysis.plan.lottery import Lottery
from nrmab_agents.analysis.plan.model import Model
from nrmab_agents.analysis.plan.quota import Quota
from nrmab_agents.analysis.plan.today import Today
from nrmab_agents.planners.planner import Planner
from nrmab_agents.planners.whittle import WhittleIndex
from nrmab_envs import Instance, Rules, checks
from nrmab_envs.beliefs import Belief, BeliefFilter
from nrmab_envs.checks import Bits, Flags, Floats
from nrmab_envs.gym.actions import top_k

POLICIES = {
    "planner": "this plan",
    "no_lottery": "with no lottery",
    "unconstrained": "best total",
    "whittle": "Whittle index",
    "random": "random treatment",
    "none": "doing nothing",
}
"""What a reader sees each policy called. The best total is the planner without fairness, quota or lottery."""


class Policy(NamedTuple):
    """A function that is called once in each round, and whether it looks at the beliefs, which take time to keep."""

    choose: Callable[[Belief, Flags], Bits]
    needs_beliefs: bool = True


def planning(
    planner: Planner,
    quota: Quota | None = None,
    arrears: Floats | None = None,
    lottery: tuple[Lottery, np.random.Generator] | None = None,
) -> Policy:
    """A fitted planner, under a quota that has `arrears` (1, groups) today, and with a lottery and its draws."""

    def choose(belief: Belief, eligible: Flags) -> Bits:
        nonlocal arrears
        owed = None
        if quota and arrears is not None:
            arrears = np.broadcast_to(arrears, (len(eligible), arrears.shape[1]))
            owed = quota.owed(arrears, eligible)
        masks = planner.rank(belief, eligible, owed=owed).masks
        if lottery:
            masks = lottery[0].draw(lottery[0].chances(masks, eligible, owed), lottery[1])
        if quota and arrears is not None:
            arrears = quota.after(arrears, masks)
        return masks

    return Policy(choose)


def whittle(instance: Instance, report_prob: float) -> Policy:
    """The highest Whittle indices, which ignore the network."""
    index = WhittleIndex(instance, report_prob)

    def choose(belief: Belief, eligible: Flags) -> Bits:
        return index.choose(belief, eligible, all_seen=report_prob == 1 and bool(np.isin(belief.chances, (0, 1)).all()))

    return Policy(choose)


def at_random(budget: int, rng: np.random.Generator) -> Policy:
    """`budget` of the eligible, drawn by lot."""
    return Policy(lambda _, eligible: top_k(rng.random(eligible.shape), budget, eligible), False)


class Lead(NamedTuple):
    """How much more one policy earns in a round than another, on average, with a 95% interval."""

    mean: float
    low: float
    high: float


class Outcomes(NamedTuple):
    """What one policy came to."""

    active: Floats  # (episodes, 1 + horizon) how many people are active, beginning with today.
    rewards: Floats  # (episodes, 1 + horizon) their total value.
    shares: Floats  # (n,) the share of the coming rounds in which each person is active.
    treatments: Floats  # (n,) the share of the rounds in which each is treated.


@dataclass(frozen=True)
class Forecast:
    """Simulated futures.

    Attributes:
        outcomes: of each policy.
        worlds: how many draws of the model the episodes are split between, in equal runs. 1 takes the model as true.
        stamp: the gravest doubt about the model.
    """

    outcomes: dict[str, Outcomes]
    worlds: int
    stamp: Stamp

    def table(self) -> pd.DataFrame:
        """A row for each policy and round: the means, and the ranges that hold 90% of the futures."""
        tables = []
        for policy, outcomes in self.outcomes.items():
            table = {"policy": policy, "round": range(outcomes.active.shape[1])}
            for name, futures in (("active", outcomes.active), ("reward", outcomes.rewards)):
                table[name] = futures.mean(axis=0)
                table[f"{name}_low"], table[f"{name}_high"] = np.quantile(futures, [0.05, 0.95], axis=0)
            tables.append(pd.DataFrame(table))
        return pd.concat(tables, ignore_index=True)

    def lead(self, policy: str = "planner", other: str = "random") -> Lead:
        """How much more `policy` earns in a round than `other`.

        The interval allows for the model's uncertainty, if that is known. It reaches down to 0 unless the log shows
        that treatment helps, and all three figures are NaN if the log cannot tell what treatment does.
        """
        first, second = (self.outcomes[checks.one_of("policy", name, self.outcomes)] for name in (policy, other))
        if self.stamp == Stamp.UNKNOWN_EFFECT:
            return Lead(np.nan, np.nan, np.nan)
        leads = (first.rewards - second.rewards)[:, 1:].mean(axis=1)
        count, variance = len(leads), leads.var(ddof=1) / len(leads)
        if self.worlds > 1:
            count, by_world = self.worlds, leads.reshape(self.worlds, -1)
            between, luck = by_world.mean(axis=1).var(ddof=1), by_world.var(axis=1, ddof=1).mean() / by_world.shape[1]
            # The variance between the worlds' means includes their episodes' luck, which is taken out. What is left is
            # noisy, so one standard error is added to it, and then the variance of the overall mean.
            noise = between * np.sqrt(2 / (count - 1))
            variance = max(between - luck, 0) + noise + between / count
        mean, reach = float(leads.mean()), float(stdtrit(count - 1, 0.975) * np.sqrt(variance))
        return Lead(mean, min(mean - reach, 0.0) if self.stamp in UNPROVEN else mean - reach, mean + reach)


def forecast(
    model: Model, today: Today, policies: Mapping[str, Policy], rest: int, horizon: int, rng: np.random.Generator
) -> Forecast:
    """Play `policies` for `horizon` rounds from today. They know only `model.instance`, and what would be recorded."""
    instance, (episodes, count) = model.instance, affordable(model.instance)
    worlds = list(model.worlds(rng, count)) if model.worlds else [World(instance)]
    futures = Futures(worlds, episodes, horizon, rng)
    states = (rng.random((futures.rows, instance.n)) < today.chances).astype(np.int8)
    belief = today.belief.of_rows(np.zeros(futures.rows, int))
    streaks = np.ones(states.shape)
    if belief.streaks is not None:
        streaks = np.where(states, belief.streaks[..., 1], belief.streaks[..., 0])
    rules, beliefs = Rules(None if today.report_prob == 1 else today.report_prob, rest), BeliefFilter(instance)

    outcomes = {}
    for name, policy in policies.items():
        futures.begin(states, np.rint(streaks).astype(np.int16), rules)
        outcomes[name] = _play(futures, policy, today, belief, beliefs, horizon)
    return Forecast(outcomes, len(worlds), model.stamp)


def _play(
    futures: Futures, policy: Policy, today: Today, belief: Belief, beliefs: BeliefFilter, horizon: int
) -> Outcomes:
    stacked = futures.stacked
    states, values = stacked("states"), beliefs.instance.values
    active, rewards, (shares, treatments) = [states.sum(axis=1)], [states @ values], np.zeros((2, len(values)))
    for number in range(horizon):
        eligible = stacked("eligible") & today.eligible & (today.wait <= number)
        masks, before = policy.choose(belief, eligible), stacked("seen")
        futures.step(masks)
        if policy.needs_beliefs and number + 1 < horizon:
            seen, revealed, streaks = stacked("seen"), stacked("revealed"), stacked("seen_streaks")
            if today.is_late:
                seen, revealed = np.full_like(seen, -1), np.maximum(before, revealed)
            belief = beliefs.advance(belief, number + 1, seen, masks, revealed, streaks)
        states = stacked("states")
        active.append(states.sum(axis=1))
        rewards.append(states @ values)
        shares += states.mean(axis=0) / horizon
        treatments += masks.mean(axis=0) / horizon
    return Outcomes(np.column_stack(active), np.column_stack(rewards), shares, treatments)
