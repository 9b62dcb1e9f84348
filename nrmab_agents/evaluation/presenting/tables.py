"""A run's results, and the detail behind its summary: by episode, by round and by group, and the failures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nrmab_agents.evaluation.jobs.job import EPISODE_MEASURES, JobResult
from nrmab_agents.evaluation.jobs.manifest import RunManifest
from nrmab_agents.text import printable
from nrmab_envs.checks import Floats


@dataclass(frozen=True)
class Run:
    """What every table and figure is made from. `results` is by job key, and may still be filling up."""

    manifest: RunManifest
    results: Mapping[str, JobResult]

    def results_of(self, keys: Sequence[str]) -> list[JobResult]:
        """A result for each seed."""
        return [self.results[key] for key in keys]

    def is_scored(self, keys: Sequence[str]) -> bool:
        """Whether every seed has scores. With any missing, the rest might be the easy ones, so none count."""
        return bool(keys) and all(result.status == "ok" for result in self.results_of(keys))

    def by_episode(self, keys: Sequence[str], measure: str) -> Floats | None:
        """(seeds, episodes) values of a measure, if every seed has them."""
        return self._stacked(keys, [result.episodes.get(measure) for result in self.results_of(keys)])

    def by_round(self, keys: Sequence[str], measure: str) -> Floats | None:
        """(seeds, rounds) values of a measure, if every seed has them."""
        return self._stacked(keys, [result.rounds.get(measure) for result in self.results_of(keys)])

    def rewards(self, label: str) -> dict[str, Floats]:
        """(seeds, episodes) the reward a round of each agent that has scores on an env, shown or not."""
        env = self.manifest.envs[label]
        totals = {agent: self.by_episode(keys, "cumulative_reward") for agent, keys in env.jobs.items()}
        return {agent: found / env.horizon for agent, found in totals.items() if found is not None}

    def scored_rows(self) -> Iterator[tuple[str, str, list[str]]]:
        """The env, the agent and the job keys of each row that has scores."""
        for label, env in self.manifest.envs.items():
            yield from (
                (label, agent, env.jobs[agent]) for agent in self.manifest.agents if self.is_scored(env.jobs[agent])
            )

    def why_no_bound(self, env: str) -> str:
        """The reason why an env has no upper bound, or "" if it has one."""
        results = self.results_of(self.manifest.envs[env].bound_jobs)
        return next((result.reason for result in results if result.status != "ok"), "")

    def _stacked(self, keys: Sequence[str], rows: list[list[float] | None]) -> Floats | None:
        return np.array(rows) if self.is_scored(keys) and all(rows) else None


EPISODE_COLUMNS = ("env", "agent", "seed", "episode", "episode_seed", "reward_per_step", *EPISODE_MEASURES)
CURVE_COLUMNS = ("env", "agent", "round", "mean", "sd", "reward", "relative_gain", "regret")
GROUP_COLUMNS = ("env", "agent", "group", "nodes", "active_fraction", "treatment_share")


def episodes(run: Run) -> pd.DataFrame:
    """A row for each episode behind the summary's scores."""
    manifest, parts = run.manifest, []
    numbers = np.arange(manifest.episodes)
    for env, agent, keys in run.scored_rows():
        for seed, first, result in zip(manifest.seeds, manifest.first_episode_seeds, run.results_of(keys), strict=True):
            which = {"seed": seed, "episode": numbers, "episode_seed": np.uint64(first) + numbers.astype(np.uint64)}
            per_step = np.divide(result.episodes["cumulative_reward"], manifest.envs[env].horizon)
            parts.append({"env": env, "agent": agent, **which, "reward_per_step": per_step, **result.episodes})
    return _joined(parts, EPISODE_COLUMNS)


def curves(run: Run) -> pd.DataFrame:
    """A row for each round, with means over all seeds and episodes."""
    parts = []
    for label, agent, keys in run.scored_rows():
        env = run.manifest.envs[label]
        means = np.array([result.rounds["active_mean"] for result in run.results_of(keys)])
        variances = means.var(axis=0) + _mean_by_round(run, keys, "active_variance", env.horizon)
        reward, none, whittle, informed = (
            _mean_by_round(run, each, "reward", env.horizon)
            for each in (keys, env.jobs["none"], env.jobs["whittle"], env.regret_jobs)
        )
        parts.append(
            {
                "env": label,
                "agent": agent,
                "round": np.arange(1, env.horizon + 1),
                "mean": means.mean(axis=0),
                "sd": np.sqrt(variances),
                "reward": reward,
                "relative_gain": (reward - none) / np.where(whittle > none, whittle - none, np.nan),
                "regret": np.cumsum(informed - reward),
            }
        )
    return _joined(parts, CURVE_COLUMNS)


def groups(run: Run) -> pd.DataFrame:
    """A row for each group of nodes, with means over the instances that have it."""
    parts = [
        {"env": env, "agent": agent, "group": result.group_names, **result.groups}
        for env, agent, keys in run.scored_rows()
        for result in run.results_of(keys)
        if result.groups
    ]
    table = _joined(parts, GROUP_COLUMNS)
    return table.groupby(["env", "agent", "group"], sort=False).mean().reset_index() if parts else table


def failures(run: Run) -> str:
    """The traceback of every job that failed, or its reason if its process left none."""
    return "".join(
        f"== {printable(who)} on {printable(label)}, seed {seed}\n"
        + "".join(f"{printable(line)}\n" for line in (result.traceback or result.reason).splitlines())
        for label, env in run.manifest.envs.items()
        for who, keys in (*env.jobs.items(), ("the informed planner", env.regret_jobs), ("the bound", env.bound_jobs))
        for seed, result in zip(run.manifest.seeds, run.results_of(keys), strict=False)
        if result.status == "failed"
    )


def _mean_by_round(run: Run, keys: list[str], measure: str, horizon: int) -> Floats:
    found = run.by_round(keys, measure)
    return np.full(horizon, np.nan) if found is None else found.mean(axis=0)


def _joined(parts: list[dict], columns: tuple[str, ...]) -> pd.DataFrame:
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True) if parts else pd.DataFrame(columns=list(columns))
