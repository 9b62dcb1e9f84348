"""The unit of work: one agent on one instance."""

import hashlib
import json
import random
import sys
import traceback
import warnings
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.metadata import version

import numpy as np

from nrmab_agents.agent import Task, UnsupportedError
from nrmab_agents.evaluation.describing.agent_source import AgentSource
from nrmab_agents.evaluation.describing.job_result import FORMAT_VERSION, JobResult
from nrmab_agents.evaluation.running.scoring import score
from nrmab_agents.learners.learner import Learner
from nrmab_envs import NRMABError, make_instance
from nrmab_envs.instance import fingerprint


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs, so that it reads no file. With no entrant, the job is the upper bound."""

    task: Task
    entrant: AgentSource | None
    episodes: int
    timeout: float | None = None

    @cached_property
    def key(self) -> str:
        """A hash of all that the outcome depends on."""
        task = self.task
        agent = self.entrant and [self.entrant.identity, self.episodes, task.device]
        facts = [FORMAT_VERSION, _own_version(), fingerprint(task.instance), task.seed, task.horizon, agent]
        return hashlib.sha256(json.dumps(facts, sort_keys=True, default=repr).encode()).hexdigest()[:24]

    def run(self) -> JobResult:
        """Do the job here. This runs the agent's code and reseeds global generators, so only a worker calls it."""
        with warnings.catch_warnings(record=True) as caught:
            try:
                outcome = self._bound() if self.entrant is None else self._score(self.entrant)
            except UnsupportedError as error:
                outcome = JobResult("skipped", str(error))
            except BaseException as error:
                reason = (
                    str(error)
                    if isinstance(error, NRMABError)
                    else f"{type(error).__name__}: {error}".removesuffix(": ")
                )
                outcome = JobResult("failed", reason[:2000], traceback.format_exc())
        messages = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning | RuntimeWarning))
        return replace(outcome, warnings=list(messages)[:10])

    def _bound(self) -> JobResult:
        from nrmab_agents.planners.bound import upper_bound

        return JobResult(upper_bound=upper_bound(self.task.instance, self.task.horizon, self.task.seed))

    def _score(self, entrant: AgentSource) -> JobResult:
        build = entrant.builder()
        if entrant.learns and isinstance(agent := build(), Learner):
            _rehearse(type(agent))
        # An agent that draws from global generators must still score the same whichever jobs ran here before it.
        random.seed(self.task.seed)
        np.random.seed(self.task.seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            torch.manual_seed(self.task.seed)
        return score(build(), self.task, self.episodes)


@cache
def _own_version() -> str:
    return version("nrmab")


@cache
def _rehearse(learner: type[Learner]) -> None:
    """Take one step on a tiny instance, so that the seconds that torch takes to load are in no agent's fit time."""
    learner(steps=1).fit(Task(make_instance(nodes=4), device="cpu"))
