"""Asking an agent for its masks as the leaderboard does, and checking every answer."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from nrmab_agents.agent import Agent, Task, View, view_of
from nrmab_agents.contract import decider, task_for
from nrmab_envs import InputError, checks
from nrmab_envs.checks import Bits
from nrmab_envs.simulation.episodes import Episodes

Factory = Callable[[], Agent]

_ARRAYS = tuple(field.name for field in fields(View) if field.name != "round")


class BrokenRuleError(Exception):
    """The agent ran, but did something that agents must not."""


def fitted(new_agent: Factory, task: Task) -> Agent:
    """A new agent, fitted to what it may know of the task."""
    agent = new_agent()
    agent.fit(task_for(agent, task))
    return agent


def play(agent: Agent, parts: Sequence[Episodes], rounds: int) -> Bits:
    """The masks (rounds, batch, n) of one batch of episodes, whose rows are those of all the parts in turn."""
    budget, ends = parts[0].simulator.instance.budget, np.cumsum([len(part.states) for part in parts])
    played = []
    for round_number in range(rounds):
        views = [view_of(part) for part in parts]
        arrays = [np.concatenate([getattr(view, name) for view in views]) for name in _ARRAYS]
        played.append(checked_masks(agent, View(round_number, *arrays), budget))
        for part, masks in zip(parts, np.split(played[-1], ends[:-1]), strict=True):
            part.step(masks)
    return np.array(played)


def checked_masks(agent: Agent, view: View, budget: int) -> Bits:
    """The agent's masks (batch, n) for a view, if they keep the contract."""
    before: dict[str, Any] = {name: getattr(view, name).copy() for name in _ARRAYS}
    returned = decider(agent)(view)
    for name, array in before.items():
        if not np.array_equal(getattr(view, name), array):
            what = "the states" if name == "states" else f"view.{name}"
            raise BrokenRuleError(f"It changed {what} that it was given. Work on a copy.")
    try:
        masks = checks.bits("What it returns", returned, view.states.shape)
    except InputError as error:
        raise BrokenRuleError(error) from None
    if (most := masks.sum(axis=1).max()) > budget:
        raise BrokenRuleError(f"It treats {most} nodes, but the budget is {budget}.")
    if (masks > view.eligible).any():
        raise BrokenRuleError("It treats a node that is resting. Choose among those in view.eligible.")
    return masks
