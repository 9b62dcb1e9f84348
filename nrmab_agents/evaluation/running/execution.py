"""Doing one job. This runs the agent's code and reseeds global generators, so only a worker process calls it."""

import contextlib
import importlib.abc
import random
import sys
import traceback
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nrmab_agents.agent import Agent, Task, UnsupportedError
from nrmab_agents.contract import hide_model
from nrmab_agents.evaluation.jobs.agent_source import AgentSource
from nrmab_agents.evaluation.jobs.job import Job, JobResult, storable
from nrmab_agents.evaluation.running.devices import device_used
from nrmab_agents.evaluation.running.scoring import score, whole_policy
from nrmab_agents.evaluation.running.tracing import Trace
from nrmab_envs import Instance
from nrmab_envs.errors import in_words

_TINY = Instance([(0, 1), (1, 2), (2, 3)], 0.5, [[[0.1, 0.5], [0.6, 0.9]]] * 4, [1] * 4, 1, groups=list("aabb"))


class _Idle(Agent):
    def act(self, states: Any) -> Any:
        return np.zeros_like(states)


def warm_up() -> None:
    """Load the compiled simulator, which every job needs."""
    score(_Idle(), Task(_TINY, horizon=1), 1)


def run_job(job: Job, starting: Callable[[], None]) -> JobResult:
    """The job's result, with its warnings and all that it depended on. `starting` is called as its time begins."""
    trace = Trace(job.agent.paths if job.agent else ())
    if job.agent:
        _rehearse(job.agent, job.task)
    starting()
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = _bound(job.task) if job.agent is None else _score(job.agent, job)
        except UnsupportedError as error:
            result = JobResult("skipped", storable(error))
        except BaseException as error:
            result = JobResult("failed", storable(in_words(error).removesuffix(": ")[:2000]), traceback.format_exc())
    messages = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning | RuntimeWarning))
    return replace(result, warnings=list(messages)[:10], dependencies=trace.finish())


def _bound(task: Task) -> JobResult:
    from nrmab_agents.planners.bound import upper_bound

    return JobResult(measures={"upper_bound": upper_bound(task.instance, task.horizon, task.seed)}, ran_on="cpu")


def _score(source: AgentSource, job: Job) -> JobResult:
    seed = (hide_model(job.task) if job.task.rules.hidden_model else job.task).seed
    _seed_globals(seed)  # For what the agent's module draws as it is imported.
    build = source.builder()
    _seed_globals(seed)
    agent = build()
    result = score(agent, job.task, job.episodes)
    result = replace(result, ran_on=device_used(agent))
    return replace(result, policy=whole_policy(agent, job.task.instance.n)) if job.keep_policy else result


def _rehearse(source: AgentSource, task: Task) -> None:
    """Play on four nodes first, so that loading our libraries and compiled code is not counted in the agent's time.

    They have the task's kind of cascade and its streaks, each of which has code of its own. A built-in agent plays
    itself. For any other the planner stands in, since that is the code that plug-ins build on.
    """
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):  # The job will meet it again.
        agent = source.rehearsal() if source.rehearsal else _quick_planner()
        like = {name: getattr(task.instance, name) for name in ("directed", "hops", "spreads", "streaks")}
        score(agent, Task(replace(_TINY, **like), horizon=2, device="cpu", rules=task.rules), 2)


def _quick_planner() -> Agent:
    from nrmab_agents.planners.planner import Planner

    return Planner(effort=0.01)


def _seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)
    elif not any(isinstance(finder, _SeedTorchOnImport) for finder in sys.meta_path):
        sys.meta_path.insert(0, _SeedTorchOnImport(seed))


class _SeedTorchOnImport(importlib.abc.MetaPathFinder):
    """Seeds torch for an agent that imports it late. Importing it here would cost all other agents seconds."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name != "torch":
            return None
        specs = (finder.find_spec(name, path) for finder in sys.meta_path if finder is not self)
        spec: Any = next(filter(None, specs), None)
        if spec and spec.loader:
            load = spec.loader.exec_module

            def load_and_seed(torch: Any) -> None:
                load(torch)
                torch.manual_seed(self._seed)

            spec.loader.exec_module = load_and_seed
        return spec
