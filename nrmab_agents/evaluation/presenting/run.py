"""A run's manifest together with its jobs' results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nrmab_agents.evaluation.jobs.job_result import JobResult
from nrmab_agents.evaluation.jobs.manifest import RunManifest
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
