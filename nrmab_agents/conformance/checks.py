"""The checks that `check_agent` and `nrmab check` run."""

import dataclasses
import difflib
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal
from unittest import SkipTest

import numpy as np

from nrmab_agents.agent import Agent, Task, UnsupportedError, View
from nrmab_agents.conformance import independence
from nrmab_agents.conformance.playing import BrokenRuleError, Factory, checked_masks, fitted, play
from nrmab_agents.contract import RULES, handled_rules, needs_only_states
from nrmab_agents.registry import agent_class, check_options, construct, is_agent_class
from nrmab_envs import InputError, Instance, Rules, make_instance
from nrmab_envs.checks import Bits
from nrmab_envs.errors import in_words
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

_NODES = 6
_ROUNDS = 6
_BATCH_SIZES = (1, 2, _NODES, 20)  # A batch of n is square, which hides some mix-ups of axes and brings out others.
_SETTINGS: dict[str, Any] = {
    "report_prob": 0.3,
    "hidden_model": True,
}  # Any other rule is tried at 2 rounds.


@dataclass(frozen=True)
class CheckResult:
    """How one check went. `error` is what the agent raised, if anything."""

    check: str
    status: Literal["ok", "skipped", "failed"]
    reason: str = ""
    error: BaseException | None = None


def check_agent(agent: str | type[Agent], /, **options: Any) -> None:
    """Raise `AssertionError` unless the agent keeps the contract. Call it from a test.

    Masks must have the shape of the states, hold only 0 and 1, and treat at most `budget` eligible nodes. That must
    hold for any batch size, with a budget of 0 or n, with isolated nodes, and under each rule in the agent's `handles`.
    Its inputs must be left unchanged, and the same `Task.seed` must give the same masks. Under `hidden_model`, nothing
    may pass between episodes or rows. A check in which the agent raises `UnsupportedError` is skipped. If all are, so
    is the test.

    Args:
        agent: a registered name, "module:Class" or an `Agent` subclass.
        **options: passed to the class. The agent is fitted six times or more, so give a learner a short training.
    """
    __tracebackhide__ = True
    results = list(run_checks(agent, options))
    if failed := [result for result in results if result.status == "failed"]:
        lines = "".join(f"\n  {result.check}: {result.reason}" for result in failed)
        message = f"{_name(agent)} failed {len(failed)} of {len(results)} checks:{lines}"
        raise AssertionError(message) from failed[0].error
    if all(result.status == "skipped" for result in results):
        raise SkipTest(results[0].reason)


def run_checks(agent: str | type[Agent], options: Mapping[str, Any]) -> Iterator[CheckResult]:
    """Each check's result as it finishes. A wrong name or option raises `InputError` instead."""
    if not isinstance(agent, str) and not is_agent_class(agent):
        raise InputError(f"Pass an agent's name or its class, not {agent!r}.")
    cls = agent_class(agent) if isinstance(agent, str) else agent
    check_options(cls, options, _name(agent))
    new_agent = partial(construct, cls, options, _name(agent))

    settings: dict[str, Any] = {}
    if (made := _attempt("making it", lambda: settings.update(_declared_settings(new_agent())))).status != "ok":
        yield made  # A missing library, say.
        return
    statuses = set()
    for result in _checks(new_agent, settings):
        statuses.add(result.status)
        yield result
    if statuses == {"skipped"} and cls.__module__.startswith("nrmab_agents."):
        yield CheckResult("any instance", "failed", f"A built-in agent must not refuse them all: {result.reason}")


def _checks(new_agent: Factory, settings: dict[str, Any]) -> Iterator[CheckResult]:
    extremes = [Rules(), Rules(**settings)]
    singly = [Rules(**{name: value}) for name, value in settings.items()]
    tiny = make_instance("NRMAB-Tiny-v0", nodes=_NODES, edges=7, cascade_prob=0.2)
    changed = partial(dataclasses.replace, tiny, groups=tuple("aabbbb"))
    two_edges = changed(edges=np.array([[0, 1], [1, 2]]), cascade_probs=np.array([0.3, 1]))
    no_edges = changed(edges=np.empty((0, 2), int), cascade_probs=np.empty(0))

    for name, check, instance, rule_sets in (
        ("shapes, budget, inputs and repeatability", _play_twice, changed(), [extremes[0], *singly, extremes[1]]),
        ("a budget of 0", _play, changed(budget=0), extremes),
        ("a budget of n", _play, changed(budget=_NODES), extremes),
        ("isolated nodes and unequal edges", _play, two_edges, extremes),
        ("no edges", _play, no_edges, extremes),
    ):
        yield _under_each(name, partial(check, new_agent, instance), rule_sets)
    if "hidden_model" in settings:
        yield _attempt("nothing passes between rows", partial(independence.check_rows, new_agent))
        yield _attempt("nothing passes between episodes", partial(independence.check_episodes, new_agent))


def _declared_settings(agent: Agent) -> dict[str, Any]:
    for name in agent.handles if isinstance(agent.handles, Collection) else ():
        if isinstance(name, str) and name not in RULES and (meant := difflib.get_close_matches(name, RULES, 1)):
            raise BrokenRuleError(f"Its `handles` names {name!r}, which is no rule. Did you mean {meant[0]!r}?")
    return {name: _SETTINGS.get(name, 2) for name in RULES if name in handled_rules(agent)}


def _under_each(name: str, check: Callable[[Rules], object], rule_sets: list[Rules]) -> CheckResult:
    """The first failure. Failing that, the check is passed if the agent took part under any of the rules."""
    results = []
    for rules in dict.fromkeys(rule_sets):
        results.append(result := _attempt(name, partial(check, rules)))
        if result.status == "failed":
            settings = ", ".join(f"{rule}={value}" for rule, value in rules.in_force.items())
            return dataclasses.replace(result, reason=f"Under {settings}: {result.reason}") if settings else result
    return next((result for result in results if result.status == "ok"), results[0])


def _attempt(name: str, check: Callable[[], object]) -> CheckResult:
    try:
        check()
    except UnsupportedError as error:
        return CheckResult(name, "skipped", str(error), error)
    except BrokenRuleError as error:
        return CheckResult(name, "failed", str(error))
    except (Exception, SystemExit) as error:
        lacks_task = isinstance(error, AttributeError) and error.name == "task"
        hint = " Begin your fit with super().fit(task)." * lacks_task
        return CheckResult(name, "failed", in_words(error, located=True) + hint, error)
    return CheckResult(name, "ok")


def _play_twice(new_agent: Factory, instance: Instance, rules: Rules) -> None:
    if not np.array_equal(_play(new_agent, instance, rules), _play(new_agent, instance, rules)):
        raise BrokenRuleError("Two agents fitted with one seed chose differently. Draw all randomness from task.seed.")


def _play(new_agent: Factory, instance: Instance, rules: Rules) -> Bits:
    """Fit a new agent, and return all its checked masks as (decisions, n)."""
    agent = fitted(new_agent, Task(instance, seed=1, horizon=_ROUNDS, rules=rules))
    simulator, n = Simulator(instance), instance.n
    masks = [play(agent, [Episodes(simulator, range(size), rules)], _ROUNDS).reshape(-1, n) for size in _BATCH_SIZES]
    if needs_only_states(agent):  # Then any state is a fair question, and not only those that episodes reach.
        rng = np.random.default_rng(0)
        batches = (np.ones((1, n), np.int8), rng.integers(2, size=(50, n), dtype=np.int8))
        masks += [checked_masks(agent, View(0, states), instance.budget) for states in batches]
    return np.concatenate(masks)


def _name(agent: str | type[Agent]) -> str:
    return agent if isinstance(agent, str) else agent.__name__
