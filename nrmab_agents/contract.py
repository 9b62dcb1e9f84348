"""What an agent is given under each rule, and how it is asked. The leaderboard and `check_agent` share this."""

import dataclasses
import hashlib
import inspect
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from nrmab_agents.agent import Agent, Task, UnsupportedError, View
from nrmab_envs import Instance, Rules
from nrmab_envs.internal import fingerprint

RULES = tuple(field.name for field in dataclasses.fields(Rules))
PLACEHOLDER = 0.5


def handled_rules(agent: Agent | type[Agent]) -> set[str]:
    """The rules that the agent declares. An older agent's `handles` may be something else altogether."""
    declared = [agent.handles] if isinstance(agent.handles, str) else agent.handles
    names = [name for name in declared if isinstance(name, str)] if isinstance(declared, Collection) else []
    return set(RULES).intersection(names)


def task_for(agent: Agent, task: Task) -> Task:
    """What the agent may be told of the true task. A rule that it ignores is an `UnsupportedError`."""
    handled, in_force = handled_rules(agent), task.rules.in_force
    if ignored := [name for name in in_force if name not in handled and name != "hidden_model"]:
        settings = " or ".join(f"{name}={in_force[name]}" for name in ignored)
        raise UnsupportedError(f"It does not handle {settings}. An agent that does says so in its `handles`.")
    return hide_model(task) if task.rules.hidden_model and "hidden_model" in handled else task


def hide_model(task: Task) -> Task:
    """The task with a placeholder for every probability, and a seed that is not the instance's.

    Two models on one graph give equal tasks. Fields are named one by one, so that a new one is hidden by default.
    """
    truth = task.instance
    known = Instance(
        truth.edges,
        PLACEHOLDER,
        np.full_like(truth.transitions, PLACEHOLDER),
        truth.values,
        truth.budget,
        truth.discount,
        truth.labels,
        groups=truth.groups,
        schedule=None if truth.schedule is None else np.full_like(truth.schedule, PLACEHOLDER),
    )
    seed = int.from_bytes(hashlib.sha256(f"{task.seed} {fingerprint(known)}".encode()).digest()[:4]) >> 1
    return dataclasses.replace(task, instance=known, seed=seed)


def decider(agent: Agent) -> Callable[[View], Any]:
    """What to call in each round."""
    return partial(Agent.decide, agent) if needs_only_states(agent) else agent.decide


def needs_only_states(agent: Agent) -> bool:
    """Whether `act` is its policy: it has no `decide`, or one that is a helper from when `act` was the only method."""
    if getattr(agent.decide, "__func__", None) is Agent.decide:
        return True
    return type(agent).act is not Agent.act and not handled_rules(agent) and not _takes_a_view(agent)


def _takes_a_view(agent: Agent) -> bool:
    try:
        signature = inspect.signature(agent.decide)
        (name,) = signature.bind(None).arguments
    except (TypeError, ValueError):
        return False
    if "view" in f"{name} {signature.parameters[name].annotation}".lower():
        return True
    used_by_decide = _names_used(agent.decide)
    reads_a_view = not used_by_decide.isdisjoint(field.name for field in dataclasses.fields(View))
    is_called_by_act = "decide" in _names_used(agent.act) and "View" not in _names_used(agent.act)
    return (reads_a_view and not is_called_by_act) or "decide" not in _names_used_elsewhere(type(agent))


def _names_used_elsewhere(cls: type[Agent]) -> set[str]:
    own = [base for base in cls.__mro__ if not base.__module__.startswith("nrmab_agents.")]
    return {used for base in own for name, part in vars(base).items() if name != "decide" for used in _names_used(part)}


def _names_used(function: Any) -> set[str]:
    """The attributes and globals that a function mentions, in its comprehensions and lambdas too."""
    code = function if inspect.iscode(function) else getattr(inspect.unwrap(function), "__code__", None)
    if code is None:
        return set()
    return set(code.co_names).union(*(_names_used(inner) for inner in code.co_consts if inspect.iscode(inner)))
