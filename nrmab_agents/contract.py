"""What an agent is given under each rule, and how it is asked. The leaderboard and `check_agent` share this."""

import dataclasses
import hashlib
import inspect
import warnings
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from nrmab_agents.agent import Agent, Task, UnsupportedError, View
from nrmab_envs.instance import fingerprint, without_model
from nrmab_envs.rules import RULES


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
    """The task with a stand-in for its model, and a seed that is not the instance's."""
    known = without_model(task.instance)
    seed = int.from_bytes(hashlib.sha256(f"{task.seed} {fingerprint(known)}".encode()).digest()[:4]) >> 1
    return dataclasses.replace(task, instance=known, seed=seed)


def decider(agent: Agent) -> Callable[[View], Any]:
    """What to call in each round."""
    return partial(Agent.decide, agent) if needs_only_states(agent) else agent.decide


def needs_only_states(agent: Agent) -> bool:
    """Whether `act` is its policy: it has no `decide`, or one that is a helper from when `act` was the only method.

    Beside an `act`, and with no rules declared, `decide` is the policy if it takes one argument that is called `view`
    or annotated as a `View`. If it takes one argument of another name, a warning says that it is passed over.
    """
    if getattr(agent.decide, "__func__", None) is Agent.decide:
        return True
    if type(agent).act is Agent.act or handled_rules(agent):
        return False
    try:
        signature = inspect.signature(agent.decide)
        (name,) = signature.bind(None).arguments
    except (TypeError, ValueError):  # It could not be called with a view.
        return True
    if "view" in f"{name} {signature.parameters[name].annotation}".lower():
        return False
    warnings.warn(
        f"{type(agent).__name__}.decide({name}) is taken for a helper, so act is what plays. If decide is the policy, "
        "call its argument `view`. If it is a helper, give it another name.",
        stacklevel=2,
    )
    return True
