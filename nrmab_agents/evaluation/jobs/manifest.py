"""What was run: the content of run.json."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from nrmab_agents.evaluation.jobs.job import Fields, JobResult
from nrmab_envs import InputError
from nrmab_envs.migrations import Migrations, unchanged

_LIBRARIES = ("nrmab", "numpy", "numba", "scipy", "gymnasium", "torch", "torch_geometric", "stable_baselines3")


def _add_rules(old: Fields) -> Fields:
    """Version 1 knew no rules."""
    return {**old, "envs": {label: {**env, "rules": {}, "regret_jobs": []} for label, env in old["envs"].items()}}


MIGRATIONS = Migrations[Fields]({1: _add_rules, 2: unchanged})  # Version 3 adds sweeps, `compare` and `ran_on`.


@dataclass(frozen=True)
class EnvManifest:
    """One env's part in a run. Each list of job keys has one for each seed.

    Attributes:
        instances: their fingerprints.
        jobs: by agent, with "none" and "whittle" always among them.
        cautions: what in the env is made up.
        rules: those that are in force, by name.
        regret_jobs: under `hidden_model`, those of the planner that is given the model.
        scenario, swept: in a sweep, the label of the env that it is a setting of, and that setting.
    """

    horizon: int
    nodes: int
    budget: int
    instances: list[str]
    jobs: dict[str, list[str]]
    bound_jobs: list[str]
    cautions: list[str] = field(default_factory=list)
    rules: dict[str, float] = field(default_factory=dict)
    regret_jobs: list[str] = field(default_factory=list)
    scenario: str = ""
    swept: dict[str, Any] = field(default_factory=dict)

    @property
    def repeats_an_instance(self) -> bool:
        """Whether several seeds all play one instance, so that intervals speak of it alone."""
        return len(self.instances) > 1 and len(set(self.instances)) == 1

    def played_jobs(self) -> list[str]:
        """The keys of the jobs that play episodes, which is all but the bound's."""
        return [key for keys in (*self.jobs.values(), self.regret_jobs) for key in keys]


@dataclass(frozen=True)
class RunManifest:
    """A run's seeds, options and versions.

    Attributes:
        first_episode_seeds: one for each seed. The other episodes' seeds count up from it.
        device: as it was asked for.
        agents: the identities of the agents asked for, by label.
        versions: of Python, the system and the main libraries, as the jobs found them.
        ran_on: the device on which each job really ran, by its key, where that is known.
        compare: the agent that the report sets against each other one, if any.
    """

    command: str
    seeds: list[int]
    episodes: int
    first_episode_seeds: list[int]
    device: str
    agents: dict[str, dict[str, Any]]
    envs: dict[str, EnvManifest]
    versions: dict[str, str] = field(default_factory=dict)
    ran_on: dict[str, str] = field(default_factory=dict)
    compare: str = ""

    def completed(self, results: Mapping[str, JobResult]) -> "RunManifest":
        """With what is known only once the jobs have run."""
        ran_on = {key: results[key].ran_on for key in sorted(results) if results[key].ran_on}
        return replace(self, versions=_versions_used(results.values()), ran_on=ran_on)

    @property
    def seed_noun(self) -> str:
        """The word for a seed in headings: "instance", unless some env gives all its seeds the same one."""
        return "seed" if any(env.repeats_an_instance for env in self.envs.values()) else "instance"

    def job_keys(self) -> set[str]:
        """All the jobs behind this run."""
        return {key for env in self.envs.values() for key in (*env.played_jobs(), *env.bound_jobs)}

    def rows(self) -> set[tuple[str, ...]]:
        """The rows of its summary, each with the jobs that it comes from."""
        return {(label, agent, *env.jobs[agent]) for label, env in self.envs.items() for agent in self.agents}

    def to_json(self) -> str:
        """For people and programs to read."""
        return json.dumps({"format_version": MIGRATIONS.version, **asdict(self)}, indent=1, default=repr) + "\n"

    @classmethod
    def from_json(cls, text: bytes) -> "RunManifest":
        """The inverse of `to_json`, for this version or an older one."""
        try:
            fields = json.loads(text)
            fields = MIGRATIONS.upgrade(fields, fields.pop("format_version"), "it")
            manifest = cls(**{**fields, "envs": {label: EnvManifest(**env) for label, env in fields["envs"].items()}})
            if manifest._is_whole():
                return manifest
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            pass
        raise InputError("it is damaged.")

    def _is_whole(self) -> bool:
        lists = [env.jobs[agent] for env in self.envs.values() for agent in (*self.agents, "none", "whittle")]
        is_even = {*map(len, lists), len(self.first_episode_seeds)} == {len(self.seeds)}
        is_even = is_even and self.compare in ("", *self.agents)
        return bool(self.rows()) and is_even and all(key.isalnum() for key in self.job_keys())


def _versions_used(results: Iterable[JobResult]) -> dict[str, str]:
    """The versions that these jobs ran with. Where workers differed, all are named."""
    found: dict[str, set[str]] = {name: set() for name in ("python", "system", *_LIBRARIES)}
    for used in (result.dependencies for result in results if result.dependencies):
        for name, version in zip(("python", "system"), used["python"].split(" on ", 1), strict=True):
            found[name].add(version)
        for name in _LIBRARIES:
            if f"library:{name}" in used:
                found[name].add(used[f"library:{name}"])
    return {name.replace("_", "-"): " and ".join(sorted(versions)) for name, versions in found.items() if versions}
