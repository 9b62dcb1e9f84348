"""The unit of work, which is one agent on one instance, and what became of it."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal

from nrmab_agents.agent import Task
from nrmab_agents.evaluation.jobs.agent_source import AgentSource
from nrmab_agents.evaluation.jobs.dependencies import instance_hash
from nrmab_envs import InputError
from nrmab_envs.migrations import Migrations, unchanged

FINAL_ROUNDS = 10  # final_active_fraction is over this many of the last rounds,
LATE_ROUNDS = 30  # and late_reward_per_step over this many.
EPISODE_MEASURES = ("cumulative_reward", "discounted_reward", "active_fraction", "final_active_fraction")

Status = Literal["ok", "skipped", "failed"]
Fields = dict[str, Any]


def _open_up_measures(old: Fields) -> Fields:
    """Version 1 had a field for each measure."""
    scalars = {name: old.pop(name) for name in ("fit_seconds", "decision_seconds", "upper_bound")}
    rounds = {name: old.pop(name) for name in ("active_mean", "active_variance")}
    measures = {name: value for name, value in scalars.items() if value is not None}
    return {**old, "measures": measures, "rounds": {name: values for name, values in rounds.items() if values}}


MIGRATIONS = Migrations[Fields]({1: _open_up_measures, 2: unchanged})  # Version 3 adds `ran_on`.
FORMAT_VERSION = MIGRATIONS.version


@dataclass(frozen=True)
class JobResult:
    """The scores of one agent on one instance, or that instance's bound, or the reason why there are none.

    Measures are open-ended: any name in `measures` or `episodes` becomes a column of the summary.

    Attributes:
        measures: one number each, such as "fit_seconds" or "upper_bound".
        episodes: a number for each episode. A scored agent has at least `EPISODE_MEASURES`.
        rounds: a number for each round, taken over the episodes.
        groups: a number for each of `group_names`.
        informed: whether the agent was given a model that the rules hide.
        policy: if it was asked for, the mask for each state, both as binary numbers.
        dependencies: the version of all the code and files that the job used.
        ran_on: the device, such as "cpu" or "cuda:1". Empty if the job has no scores, or its release did not record it.
    """

    status: Status = "ok"
    reason: str = ""
    traceback: str = ""
    warnings: list[str] = field(default_factory=list)
    measures: dict[str, float] = field(default_factory=dict)
    episodes: dict[str, list[float]] = field(default_factory=dict)
    rounds: dict[str, list[float]] = field(default_factory=dict)
    groups: dict[str, list[float]] = field(default_factory=dict)
    group_names: list[str] = field(default_factory=list)
    informed: bool = False
    policy: list[int] = field(default_factory=list)
    dependencies: dict[str, str] = field(default_factory=dict)
    ran_on: str = ""

    def to_json(self, key: str) -> str:
        """One line, from which floats come back exactly. Its checksum also ties it to its job's key."""
        fields = asdict(self)
        return json.dumps({"format_version": FORMAT_VERSION, **fields, "checksum": _checksum(key, fields)})

    @classmethod
    def from_json(cls, text: str | bytes, key: str) -> "JobResult":
        """The inverse of `to_json`, for this version or an older one."""
        try:
            fields = json.loads(text)
            version = MIGRATIONS.check(fields.pop("format_version"), "it")
            if version > 1 and fields.pop("checksum") != _checksum(key, fields):
                raise ValueError
            return cls(**MIGRATIONS.upgrade(fields, version, "it"))
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise InputError("it is damaged.") from None

    def is_whole(self, episodes: int, horizon: int) -> bool:
        """Whether an agent's result has all the numbers that a run of this size needs."""
        if self.status != "ok":
            return self.status in ("skipped", "failed")
        needed = [
            (self.episodes, EPISODE_MEASURES, episodes),
            (self.rounds, ("active_mean", "active_variance"), horizon),
        ]
        return all(_holds(found.get(name), count) for found, names, count in needed for name in names)


def storable(text: object) -> str:
    """Text that tables and files can hold. A lone surrogate, as from an undecodable file name, is spelt out."""
    return str(text).encode(errors="backslashreplace").decode()


def _holds(values: object, count: int) -> bool:
    return isinstance(values, list) and len(values) == count and all(isinstance(value, float) for value in values)


def _checksum(key: str, fields: Fields) -> str:
    return hashlib.sha256(json.dumps([key, fields], sort_keys=True).encode()).hexdigest()[:16]


MOST_SEED = 2**30
MOST_EPISODES = 10**7


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs, so that it reads no file.

    Attributes:
        task: with the true model, whatever the rules.
        agent: the agent to score, or None to compute the upper bound.
        episodes: how many to play.
        timeout: the seconds allowed for fitting and playing.
        keep_policy: whether to ask the agent afterwards what it does in every state.
    """

    task: Task
    agent: AgentSource | None
    episodes: int
    timeout: float | None = None
    keep_policy: bool = False

    @cached_property
    def key(self) -> str:
        """A hash of what is asked for. The code and files that it turns out to need are in its result."""
        task = self.task
        device = task.device if self.agent and self.agent.uses_device else "auto"
        play = self.agent and [self.agent.identity, self.episodes, device, task.rules.in_force, self.keep_policy]
        facts = [FORMAT_VERSION, instance_hash(task.instance), task.seed, task.horizon, play]
        return hashlib.sha256(json.dumps(facts, default=repr).encode()).hexdigest()[:24]


def episode_seeds(seed: int, episodes: int) -> range:
    """The `reset` seeds of an instance's evaluation episodes. Agents' own episodes have seeds below 2^63."""
    first = 2**63 + (seed << 32)
    return range(first, first + episodes)
