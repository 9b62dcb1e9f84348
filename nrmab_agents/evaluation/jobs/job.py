"""The unit of work: one agent on one instance."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

from nrmab_agents.agent import Task
from nrmab_agents.evaluation.jobs.agent_source import AgentSource
from nrmab_agents.evaluation.jobs.job_result import FORMAT_VERSION
from nrmab_agents.evaluation.jobs.pickling import instance_hash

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
        play = self.agent and [self.agent.identity, self.episodes, task.device, task.rules.in_force, self.keep_policy]
        facts = [FORMAT_VERSION, instance_hash(task.instance), task.seed, task.horizon, play]
        return hashlib.sha256(json.dumps(facts, default=repr).encode()).hexdigest()[:24]


def episode_seeds(seed: int, episodes: int) -> range:
    """The `reset` seeds of an instance's evaluation episodes. Agents' own episodes have seeds below 2^63."""
    first = 2**63 + (seed << 32)
    return range(first, first + episodes)
