"""Checking that an agent keeps the contract of `Agent`, on instances small enough for any method."""

import dataclasses
import difflib
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal
from unittest import SkipTest

import numpy as np

from nrmab_agents.agent import Agent, StreaksWarning, Task, UnsupportedError, View, view_of
from nrmab_agents.contract import decider, handled_rules, needs_only_states, task_for
from nrmab_agents.registry import agent_class, check_options, construct, is_agent_class
from nrmab_envs import InputError, Instance, Rules, checks, make_instance
from nrmab_envs.checks import Bits
from nrmab_envs.errors import in_words
from nrmab_envs.rules import RULES
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

Factory = Callable[[], Agent]

_NODES = 6
_ROUNDS = 6
_BATCH_SIZES = (1, 2, _NODES, 20)  # A batch of n is square, which hides some mix-ups of axes and brings out others.
_SETTINGS: dict[str, Any] = {"report_prob": 0.3, "hidden_model": True}  # Any other rule is tried at 2 rounds.
_ARRAYS = tuple(field.name for field in dataclasses.fields(View) if field.name != "round")

_TRIAL_ROUNDS = 24
_TRIALS = 16  # Of `_is_swayed`. An honest agent leans one way in 15 or more of these with chance 1 in 2,000.
_HIDDEN_MODEL = Rules(hidden_model=True)
_HALVES = np.repeat([1, -1], _NODES // 2)


class BrokenRuleError(Exception):
    """The agent ran, but did something that agents must not."""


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
    hold for any batch size, with a budget of 0 or n, with isolated nodes, with streaks and a start, and under each rule
    in the agent's `handles`. Its inputs must be left unchanged, and the same `Task.seed` must give the same masks.
    Under `hidden_model`, nothing may pass between episodes or rows. A check in which the agent raises
    `UnsupportedError` is skipped. If all are, so is the test.

    Args:
        agent: a registered name, "module:Class" or an `Agent` subclass.
        **options: passed to the class. The agent is fitted seven times or more, so give a learner a short training.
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
    variant = partial(dataclasses.replace, tiny, groups=tuple("aabbbb"))
    two_edges = variant(edges=np.array([[0, 1], [1, 2]]), cascade_probs=np.array([0.3, 1]))
    no_edges = variant(edges=np.empty((0, 2), int), cascade_probs=np.empty(0))
    with_streaks = variant(streaks=np.arange(3)[:, None, None] * [[-1, -1], [0.5, 0.5]], start=np.full(_NODES, 0.5))

    for name, check, instance, rule_sets in (
        ("shapes, budget, inputs and repeatability", _check_repeats, variant(), [extremes[0], *singly, extremes[1]]),
        ("a budget of 0", _check_masks, variant(budget=0), extremes),
        ("a budget of n", _check_masks, variant(budget=_NODES), extremes),
        ("isolated nodes and unequal edges", _check_masks, two_edges, extremes),
        ("no edges", _check_masks, no_edges, extremes),
        ("streaks and a start", _check_streaks, with_streaks, extremes),
    ):
        yield _under_each(name, partial(check, new_agent, instance), rule_sets)
    if "hidden_model" in settings:
        yield _attempt("nothing passes between rows", partial(_check_rows, new_agent))
        yield _attempt("nothing passes between episodes", partial(_check_episodes, new_agent))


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
        hint = " Begin your fit with super().fit(task)." if lacks_task else ""
        return CheckResult(name, "failed", in_words(error, located=True) + hint, error)
    return CheckResult(name, "ok")


def _check_repeats(new_agent: Factory, instance: Instance, rules: Rules) -> None:
    if not np.array_equal(_check_masks(new_agent, instance, rules), _check_masks(new_agent, instance, rules)):
        raise BrokenRuleError("Two agents fitted with one seed chose differently. Draw all randomness from task.seed.")


def _check_streaks(new_agent: Factory, instance: Instance, rules: Rules) -> None:
    with warnings.catch_warnings(action="ignore", category=StreaksWarning):  # Ignoring streaks keeps the contract.
        _check_masks(new_agent, instance, rules)


def _check_masks(new_agent: Factory, instance: Instance, rules: Rules) -> Bits:
    """Fit a new agent, and return all its checked masks as (decisions, n)."""
    agent = _fitted(new_agent, Task(instance, seed=1, horizon=_ROUNDS, rules=rules))
    simulator, n = Simulator(instance), instance.n
    masks = [_play(agent, [Episodes(simulator, range(size), rules)], _ROUNDS).reshape(-1, n) for size in _BATCH_SIZES]
    if needs_only_states(agent):  # Then any state is a fair question, and not only those that episodes reach.
        rng = np.random.default_rng(0)
        batches = (np.ones((1, n), np.int8), rng.integers(2, size=(50, n), dtype=np.int8))
        masks += [_checked_masks(agent, View(0, states), instance.budget) for states in batches]
    return np.concatenate(masks)


def _name(agent: str | type[Agent]) -> str:
    return agent if isinstance(agent, str) else agent.__name__


def _fitted(new_agent: Factory, task: Task) -> Agent:
    """A new agent, fitted to what it may know of the task."""
    agent = new_agent()
    agent.fit(task_for(agent, task))
    return agent


def _play(agent: Agent, parts: Sequence[Episodes], rounds: int) -> Bits:
    """The masks (rounds, batch, n) of one batch of episodes, whose rows are those of all the parts in turn."""
    budget, ends = parts[0].simulator.instance.budget, np.cumsum([len(part.states) for part in parts])
    played = []
    for round_number in range(rounds):
        views = [view_of(part) for part in parts]
        arrays = [np.concatenate([getattr(view, name) for view in views]) for name in _ARRAYS]
        played.append(_checked_masks(agent, View(round_number, *arrays), budget))
        for part, masks in zip(parts, np.split(played[-1], ends[:-1]), strict=True):
            part.step(masks)
    return np.array(played)


def _checked_masks(agent: Agent, view: View, budget: int) -> Bits:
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


def _check_rows(new_agent: Factory) -> None:
    """Raise `BrokenRuleError` if what happens in some rows of a batch steers the others."""

    def probes(agent: Agent, taught: Instance, neutral: Instance) -> Bits:
        # Teachers stand both before and after a probe, since an agent may pass things on in one direction only.
        parts = [_episodes(taught, 0, 3), _episodes(neutral, 3, 4), _episodes(taught, 4, 7), _episodes(neutral, 7, 8)]
        return _play(agent, parts, _TRIAL_ROUNDS)[:, [3, 7]]

    if _is_swayed(new_agent, probes):
        raise BrokenRuleError(
            "Its choices in one row follow what happens in other rows. Each row is a separate episode, which must be "
            "learned alone."
        )


def _check_episodes(new_agent: Factory) -> None:
    """Raise `BrokenRuleError` if what happened in earlier episodes steers later ones."""

    def probes(agent: Agent, taught: Instance, neutral: Instance) -> Bits:
        _play(agent, [_episodes(taught, 0, 4)], _TRIAL_ROUNDS)
        return _play(agent, [_episodes(neutral, 4, 8)], _TRIAL_ROUNDS // 2)

    if _is_swayed(new_agent, probes):
        raise BrokenRuleError(
            "Its choices follow what happened in an earlier episode. Forget all that was learned when view.round is 0."
        )


def _ring(if_treated: np.ndarray) -> Instance:
    transitions = np.stack([np.full(_NODES, 0.02), if_treated], axis=1)[:, None].repeat(2, axis=1)
    edges = [(node, (node + 1) % _NODES) for node in range(_NODES)]
    return Instance(edges, 0.02, transitions, np.ones(_NODES), budget=2)


def _episodes(instance: Instance, first_seed: int, end_seed: int) -> Episodes:
    return Episodes(Simulator(instance), range(first_seed, end_seed), _HIDDEN_MODEL)


def _is_swayed(new_agent: Factory, probes: Callable[[Agent, Instance, Instance], Bits]) -> bool:
    """Whether what the agent learns in some episodes reaches others.

    Some episodes, the teachers, run on one of two models: only the first half of the nodes respond to treatment, or
    only the second. Others, the probes, always run on one neutral model with the same coins. An honest agent's choices
    in the probes do not depend on which half its teachers showed it. They may still differ, if it draws a different
    number of random numbers. So the trial is repeated with other seeds, and only a difference that keeps its direction
    counts.
    """
    neutral, teachers = _ring(np.full(_NODES, 0.5)), [_ring(0.5 + 0.48 * half) for half in (_HALVES, -_HALVES)]
    leanings, distinct = [], set()
    for seed in range(_TRIALS):
        task = Task(neutral, seed, _TRIAL_ROUNDS, rules=_HIDDEN_MODEL)
        one, other = (probes(_fitted(new_agent, task), taught, neutral) for taught in teachers)
        leanings.append(np.sign(((one - other) * _HALVES).sum()))
        distinct.add(one.tobytes() + other.tobytes())
        is_always_different = len(distinct) == 1 and not np.array_equal(one, other)  # No chance is involved.
        if len(leanings) - max(leanings.count(1), leanings.count(-1)) > 1 and not is_always_different:
            return False
    return True
