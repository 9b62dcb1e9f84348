"""Checking that an agent keeps the contract of `Agent`, on instances small enough for any method."""

import dataclasses
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal
from unittest import SkipTest

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, UnsupportedError
from nrmab_agents.registry import agent_class, check_options, construct, is_agent_class
from nrmab_envs import InputError, Instance, checks, make_instance

Factory = Callable[[], Agent]

_NODES = 6
_BATCH_SIZES = (1, 2, _NODES, 50)  # A batch of n is square, which hides some mix-ups of axes and brings out others.


@dataclass(frozen=True)
class CheckResult:
    """How one check went. `error` is what the agent raised, if anything."""

    check: str
    status: Literal["ok", "skipped", "failed"]
    reason: str = ""
    error: BaseException | None = None


class _BrokenRuleError(Exception):
    """The agent ran, but did something that agents must not."""


def check_agent(agent: str | type[Agent], /, **options: Any) -> None:
    """Raise `AssertionError` unless the agent keeps the contract. Call it from a test.

    Masks must have the shape of the states, hold only 0 and 1 and stay within the budget, for any batch size, with a
    budget of 0 or n, and with isolated nodes. The states must be left unchanged, and the same `Task.seed` must give
    the same masks. A check in which the agent raises `UnsupportedError` is skipped. If all are, so is the test.

    Args:
        agent: a registered name, "module:Class" or an `Agent` subclass.
        **options: passed to the class. The agent is fitted six times, so give a learner a short training.
    """
    __tracebackhide__ = True
    outcomes = list(run_checks(agent, options))
    if failed := [outcome for outcome in outcomes if outcome.status == "failed"]:
        lines = "".join(f"\n  {outcome.check}: {outcome.reason}" for outcome in failed)
        message = f"{_name(agent)} failed {len(failed)} of {len(outcomes)} checks:{lines}"
        raise AssertionError(message) from failed[0].error
    if all(outcome.status == "skipped" for outcome in outcomes):
        raise SkipTest(outcomes[0].reason)


def run_checks(agent: str | type[Agent], options: Mapping[str, Any]) -> Iterator[CheckResult]:
    """Each check's outcome as it finishes. A wrong name or option raises `InputError` instead."""
    if not isinstance(agent, str) and not is_agent_class(agent):
        raise InputError(f"Pass an agent's name or its class, not {agent!r}.")
    cls = agent_class(agent) if isinstance(agent, str) else agent
    check_options(cls, options, _name(agent))
    new_agent = partial(construct, cls, options, _name(agent))
    usual = make_instance("NRMAB-Tiny-v0", nodes=_NODES, edges=7, cascade_prob=0.2)
    two_edges = dataclasses.replace(usual, edges=np.array([[0, 1], [1, 2]]), cascade_probs=np.array([0.3, 1]))
    no_edges = dataclasses.replace(usual, edges=np.empty((0, 2), int), cascade_probs=np.empty(0))

    yield _attempt("shapes, budget, inputs and repeatability", _play_twice, new_agent, usual)
    yield _attempt("a budget of 0", _play, new_agent, dataclasses.replace(usual, budget=0))
    yield _attempt("a budget of n", _play, new_agent, dataclasses.replace(usual, budget=_NODES))
    yield _attempt("isolated nodes and unequal edges", _play, new_agent, two_edges)
    yield _attempt("no edges", _play, new_agent, no_edges)


def _attempt(name: str, check: Callable[[Factory, Instance], object], new_agent: Factory, on: Instance) -> CheckResult:
    try:
        check(new_agent, on)
    except UnsupportedError as error:
        return CheckResult(name, "skipped", str(error), error)
    except _BrokenRuleError as error:
        return CheckResult(name, "failed", str(error))
    except (Exception, SystemExit) as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        return CheckResult(name, "failed", f"{type(error).__name__}: {error} ({where.filename}:{where.lineno})", error)
    return CheckResult(name, "ok")


def _play_twice(new_agent: Factory, instance: Instance) -> None:
    if not np.array_equal(_play(new_agent, instance), _play(new_agent, instance)):
        raise _BrokenRuleError("Two agents fitted with one seed chose differently. Draw all randomness from task.seed.")


def _play(new_agent: Factory, instance: Instance) -> NDArray[Any]:
    """Fit a new agent, and return its checked masks for a fixed series of states."""
    agent = new_agent()
    agent.fit(Task(instance, seed=1))
    rng = np.random.default_rng(0)
    batches: list[checks.Bits] = [np.full((1, instance.n), state, np.int8) for state in (0, 1)]
    batches += [rng.integers(2, size=(size, instance.n), dtype=np.int8) for size in _BATCH_SIZES]
    return np.concatenate([_checked_masks(agent, states, instance.budget) for states in batches])


def _checked_masks(agent: Agent, states: checks.Bits, budget: int) -> checks.Bits:
    given = states.copy()
    returned = agent.act(given)
    if not np.array_equal(given, states):
        raise _BrokenRuleError("act changed the states that it was given. Work on a copy.")
    try:
        masks = checks.bits("What act returns", returned, states.shape)
    except InputError as error:
        raise _BrokenRuleError(error) from None
    if (most := masks.sum(axis=1).max()) > budget:
        raise _BrokenRuleError(f"act treats {most} nodes, but the budget is {budget}.")
    return masks


def _name(agent: str | type[Agent]) -> str:
    return agent if isinstance(agent, str) else agent.__name__
