"""The summary: a row for each env and agent, with its rank."""

import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from nrmab_agents.evaluation.jobs.job import EPISODE_MEASURES, JobResult
from nrmab_agents.evaluation.jobs.manifest import EnvManifest
from nrmab_agents.evaluation.presenting import statistics
from nrmab_agents.evaluation.presenting.tables import Run

COLUMNS = (
    *("env", "agent", "status", "rank", "tied", "reward_per_step", *EPISODE_MEASURES),
    *("relative_gain", "relative_gain_low", "relative_gain_high", "upper_bound", "max_percent_below_optimal"),
    *("fit_seconds", "decision_seconds", "seeds", "episodes", "reason", "above_bound", "reference"),
    *("never_treated_fraction", "worst_group_active_fraction", "group_gini"),
    *("late_reward_per_step", "late_relative_gain", "late_relative_gain_low", "late_relative_gain_high"),
    *("regret", "regret_low", "regret_high", "warnings"),
)
_MOST_WARNINGS = 5
ABOVE_BOUND = (
    "Its reward is significantly above the upper bound on any policy's, so do not trust it. "
    "Check that the agent does not replay the evaluation episodes."
)


def summary_table(run: Run) -> pd.DataFrame:
    """For each env, the ranked agents from the best down, then the references, then those with no scores."""
    rows = [row for env in run.manifest.envs for row in _ranked_rows(run, env)]
    columns = dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)])
    return pd.DataFrame(rows, columns=list(columns)).astype({"rank": "Int64"})


def summary_row(run: Run, label: str, agent: str) -> dict[str, Any]:
    """One row, without its rank."""
    env, seeds = run.manifest.envs[label], run.manifest.seeds
    keys = env.jobs[agent]
    results = run.results_of(keys)
    row = {"env": label, "agent": agent, "seeds": len(seeds), "episodes": run.manifest.episodes}
    row |= {"scenario": env.scenario, **env.swept} if env.swept else {}
    said = dict.fromkeys(message for result in results for message in result.warnings)
    row |= {"above_bound": False, "reference": False, "warnings": " | ".join(list(said)[:_MOST_WARNINGS])}
    if (totals := run.by_episode(keys, "cumulative_reward")) is None:
        status = "failed" if any(result.status == "failed" for result in results) else "skipped"
        seed, why = next((seed, r.reason) for seed, r in zip(seeds, results, strict=True) if r.status == status)
        return {**row, "status": status, "reason": f"seed {seed}: {why}" if status == "failed" else why}

    rewards = totals / env.horizon
    bounds = np.array([run.results.get(key, JobResult()).measures.get("upper_bound") for key in env.bound_jobs], float)
    above = statistics.is_above(bounds, rewards)
    informed_totals = run.by_episode(env.regret_jobs, "cumulative_reward")
    return {
        **row,
        **_means(results),
        "status": "ok",
        "reason": ABOVE_BOUND if above else "",
        "reward_per_step": rewards.mean(),
        **_with_interval("relative_gain", _gain(run, env, keys, "cumulative_reward")),
        **_with_interval("late_relative_gain", _gain(run, env, keys, "late_reward_per_step")),
        **_with_interval("regret", None if informed_totals is None else statistics.mean(informed_totals - totals)),
        "upper_bound": bounds.mean(),
        "max_percent_below_optimal": math.nan if above else statistics.percent_below(bounds.mean(), rewards),
        "above_bound": above,
        "reference": any(result.informed for result in results),
    }


def _ranked_rows(run: Run, label: str) -> list[dict[str, Any]]:
    rows, rewards = {agent: summary_row(run, label, agent) for agent in run.manifest.agents}, run.rewards(label)
    scored = sorted((agent for agent in rows if agent in rewards), key=lambda agent: -rewards[agent].mean())
    rivals = {agent: rewards[agent] for agent in scored if not rows[agent]["reference"]}
    ranks = statistics.ranks(rivals, statistics.unit_of_gain(rewards))
    holders = Counter(ranks.values())
    return [
        {**rows[agent], "rank": ranks.get(agent), "tied": agent in ranks and holders[ranks[agent]] > 1}
        for agent in dict.fromkeys([*ranks, *scored, *rows])
    ]


def _means(results: list[JobResult]) -> dict[str, float]:
    """The mean over the seeds of each measure that all of them have."""
    found: list[dict[str, Any]] = [{**result.episodes, **result.measures} for result in results]
    return {name: float(np.mean([each[name] for each in found])) for name in found[0] if all(name in f for f in found)}


def _gain(run: Run, env: EnvManifest, keys: list[str], measure: str) -> statistics.Estimate | None:
    agent, none, whittle = (run.by_episode(each, measure) for each in (keys, env.jobs["none"], env.jobs["whittle"]))
    return None if agent is None or none is None or whittle is None else statistics.relative_gain(agent, none, whittle)


def _with_interval(name: str, estimate: statistics.Estimate | None) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), estimate or (math.nan,) * 3, strict=True))
