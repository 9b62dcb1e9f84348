"""From jobs' outcomes to tables."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nrmab_agents.evaluation import statistics
from nrmab_agents.evaluation.outcome import EPISODE_MEASURES, Outcome
from nrmab_agents.evaluation.record import Record
from nrmab_agents.text import printable
from nrmab_envs.checks import Floats

SUMMARY_COLUMNS = (
    *("env", "agent", "status", "rank", "tied", "reward_per_step", *EPISODE_MEASURES),
    *("relative_gain", "relative_gain_low", "relative_gain_high", "upper_bound", "max_percent_below_optimal"),
    *("fit_seconds", "decision_seconds", "seeds", "episodes", "reason"),
)
EPISODE_COLUMNS = ("env", "agent", "seed", "episode", "episode_seed", "reward_per_step", *EPISODE_MEASURES)
CURVE_COLUMNS = ("env", "agent", "round", "mean", "sd")


class Tables:
    """A run's numbers. `outcomes` is by job key, and may still be filling up."""

    def __init__(self, record: Record, outcomes: Mapping[str, Outcome]) -> None:
        self.record, self.outcomes = record, outcomes

    def summary(self) -> pd.DataFrame:
        """A row for each env and agent, the best of each env first."""
        rows = []
        for env in self.record.envs:
            rewards = {agent: self._rewards(env, agent) for agent in self.record.agents}
            none, whittle = self._rewards(env, "none"), self._rewards(env, "whittle")
            unit = None if none is None or whittle is None else whittle - none
            ranks = statistics.ranks({agent: found for agent, found in rewards.items() if found is not None}, unit)
            holders = Counter(ranks.values())
            for agent in dict.fromkeys([*ranks, *rewards]):
                rank = ranks.get(agent)
                rows.append({**self.row(env, agent), "rank": rank, "tied": rank is not None and holders[rank] > 1})
        return pd.DataFrame(rows, columns=list(SUMMARY_COLUMNS)).astype({"rank": "Int64"})

    def row(self, env: str, agent: str) -> dict[str, Any]:
        """The summary's row, less the rank. An agent with any seed missing gets no scores, lest they be biased."""
        row = {"env": env, "agent": agent, "seeds": len(self.record.seeds), "episodes": self.record.episodes}
        outcomes = self._outcomes(env, agent)
        if (rewards := self._rewards(env, agent)) is None:
            status = "failed" if any(outcome.status == "failed" for outcome in outcomes) else "skipped"
            seed, why = next(
                (s, o.reason) for s, o in zip(self.record.seeds, outcomes, strict=True) if o.status == status
            )
            return {**row, "status": status, "reason": f"seed {seed}: {why}" if status == "failed" else why}

        none, whittle = self._rewards(env, "none"), self._rewards(env, "whittle")
        gain = (math.nan,) * 3 if none is None or whittle is None else statistics.relative_gain(rewards, none, whittle)
        bounds = [self.outcomes.get(key, Outcome()).upper_bound for key in self.record.envs[env].bound_jobs]
        bound = float(np.array(bounds or [None], float).mean())
        return {
            **row,
            "status": "ok",
            "reason": "",
            "reward_per_step": rewards.mean(),
            **{name: np.mean([outcome.episodes[name] for outcome in outcomes]) for name in EPISODE_MEASURES},
            **dict(zip(("relative_gain", "relative_gain_low", "relative_gain_high"), gain, strict=True)),
            "upper_bound": bound,
            "max_percent_below_optimal": statistics.percent_below(bound, rewards),
            "fit_seconds": np.array([outcome.fit_seconds for outcome in outcomes]).mean(),
            "decision_seconds": np.array([outcome.decision_seconds for outcome in outcomes]).mean(),
        }

    def episodes(self) -> pd.DataFrame:
        """A row for each episode behind the summary's scores."""
        rows = [
            (env, agent, seed, episode, first + episode, measures[0] / self.record.envs[env].horizon, *measures)
            for env, agent, outcomes in self._scored()
            for seed, first, outcome in zip(self.record.seeds, self.record.first_episode_seeds, outcomes, strict=True)
            for episode, measures in enumerate(zip(*map(outcome.episodes.get, EPISODE_MEASURES), strict=True))
        ]
        return pd.DataFrame(rows, columns=list(EPISODE_COLUMNS))

    def curves(self) -> pd.DataFrame:
        """The active fraction after each round: its mean and standard deviation over all seeds and episodes."""
        rows = []
        for env, agent, outcomes in self._scored():
            means = np.array([outcome.active_mean for outcome in outcomes])
            variances = means.var(axis=0) + np.mean([outcome.active_variance for outcome in outcomes], axis=0)
            points = zip(means.mean(axis=0), np.sqrt(variances), strict=True)
            rows += [(env, agent, number, *point) for number, point in enumerate(points, 1)]
        return pd.DataFrame(rows, columns=list(CURVE_COLUMNS))

    def failures(self) -> str:
        """The traceback of every job that failed, or its reason if its process left none."""
        return "".join(
            f"== {printable(agent)} on {printable(label)}, seed {seed}\n"
            + "".join(f"{printable(line)}\n" for line in (outcome.traceback or outcome.reason).splitlines())
            for label, env in self.record.envs.items()
            for agent in env.jobs
            for seed, outcome in zip(self.record.seeds, self._outcomes(label, agent), strict=True)
            if outcome.status == "failed"
        )

    def _outcomes(self, env: str, agent: str) -> list[Outcome]:
        return [self.outcomes[key] for key in self.record.envs[env].jobs[agent]]

    def _rewards(self, env: str, agent: str) -> Floats | None:
        """(seeds, episodes) rewards per step, if every seed has them."""
        outcomes = self._outcomes(env, agent)
        if any(outcome.status != "ok" for outcome in outcomes):
            return None
        return np.array([outcome.episodes["cumulative_reward"] for outcome in outcomes]) / self.record.envs[env].horizon

    def _scored(self) -> list[tuple[str, str, list[Outcome]]]:
        pairs = [(env, agent) for env in self.record.envs for agent in self.record.agents]
        return [(*pair, self._outcomes(*pair)) for pair in pairs if self._rewards(*pair) is not None]
