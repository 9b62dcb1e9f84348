"""From jobs' job_results to tables."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nrmab_agents.evaluation.describing.job_result import EPISODE_MEASURES, JobResult
from nrmab_agents.evaluation.describing.manifest import RunManifest
from nrmab_agents.evaluation.presenting import statistics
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
    """A run's numbers. `job_results` is by job key, and may still be filling up."""

    def __init__(self, manifest: RunManifest, job_results: Mapping[str, JobResult]) -> None:
        self.manifest, self.job_results = manifest, job_results

    def summary(self) -> pd.DataFrame:
        """A row for each env and agent, the best of each env first."""
        rows = []
        for env in self.manifest.envs:
            rewards = {agent: self._rewards(env, agent) for agent in self.manifest.agents}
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
        row = {"env": env, "agent": agent, "seeds": len(self.manifest.seeds), "episodes": self.manifest.episodes}
        job_results = self._outcomes(env, agent)
        if (rewards := self._rewards(env, agent)) is None:
            status = "failed" if any(outcome.status == "failed" for outcome in job_results) else "skipped"
            seed, why = next(
                (s, o.reason) for s, o in zip(self.manifest.seeds, job_results, strict=True) if o.status == status
            )
            return {**row, "status": status, "reason": f"seed {seed}: {why}" if status == "failed" else why}

        none, whittle = self._rewards(env, "none"), self._rewards(env, "whittle")
        gain = (math.nan,) * 3 if none is None or whittle is None else statistics.relative_gain(rewards, none, whittle)
        bounds = [self.job_results.get(key, JobResult()).upper_bound for key in self.manifest.envs[env].bound_jobs]
        bound = float(np.array(bounds or [None], float).mean())
        return {
            **row,
            "status": "ok",
            "reason": "",
            "reward_per_step": rewards.mean(),
            **{name: np.mean([outcome.episodes[name] for outcome in job_results]) for name in EPISODE_MEASURES},
            **dict(zip(("relative_gain", "relative_gain_low", "relative_gain_high"), gain, strict=True)),
            "upper_bound": bound,
            "max_percent_below_optimal": statistics.percent_below(bound, rewards),
            "fit_seconds": np.array([outcome.fit_seconds for outcome in job_results]).mean(),
            "decision_seconds": np.array([outcome.decision_seconds for outcome in job_results]).mean(),
        }

    def episodes(self) -> pd.DataFrame:
        """A row for each episode behind the summary's scores."""
        rows = [
            (env, agent, seed, episode, first + episode, measures[0] / self.manifest.envs[env].horizon, *measures)
            for env, agent, job_results in self._scored()
            for seed, first, outcome in zip(
                self.manifest.seeds, self.manifest.first_episode_seeds, job_results, strict=True
            )
            for episode, measures in enumerate(zip(*map(outcome.episodes.get, EPISODE_MEASURES), strict=True))
        ]
        return pd.DataFrame(rows, columns=list(EPISODE_COLUMNS))

    def curves(self) -> pd.DataFrame:
        """The active fraction after each round: its mean and standard deviation over all seeds and episodes."""
        rows = []
        for env, agent, job_results in self._scored():
            means = np.array([outcome.active_mean for outcome in job_results])
            variances = means.var(axis=0) + np.mean([outcome.active_variance for outcome in job_results], axis=0)
            points = zip(means.mean(axis=0), np.sqrt(variances), strict=True)
            rows += [(env, agent, number, *point) for number, point in enumerate(points, 1)]
        return pd.DataFrame(rows, columns=list(CURVE_COLUMNS))

    def failures(self) -> str:
        """The traceback of every job that failed, or its reason if its process left none."""
        return "".join(
            f"== {printable(agent)} on {printable(label)}, seed {seed}\n"
            + "".join(f"{printable(line)}\n" for line in (outcome.traceback or outcome.reason).splitlines())
            for label, env in self.manifest.envs.items()
            for agent in env.jobs
            for seed, outcome in zip(self.manifest.seeds, self._outcomes(label, agent), strict=True)
            if outcome.status == "failed"
        )

    def _outcomes(self, env: str, agent: str) -> list[JobResult]:
        return [self.job_results[key] for key in self.manifest.envs[env].jobs[agent]]

    def _rewards(self, env: str, agent: str) -> Floats | None:
        """(seeds, episodes) rewards per step, if every seed has them."""
        job_results = self._outcomes(env, agent)
        if any(outcome.status != "ok" for outcome in job_results):
            return None
        return (
            np.array([outcome.episodes["cumulative_reward"] for outcome in job_results])
            / self.manifest.envs[env].horizon
        )

    def _scored(self) -> list[tuple[str, str, list[JobResult]]]:
        pairs = [(env, agent) for env in self.manifest.envs for agent in self.manifest.agents]
        return [(*pair, self._outcomes(*pair)) for pair in pairs if self._rewards(*pair) is not None]
