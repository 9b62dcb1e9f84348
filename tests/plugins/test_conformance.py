"""`check_agent` and `nrmab check` pass sound agents, and catch each kind of broken one."""

import itertools
from pathlib import Path
from unittest import SkipTest

import numpy as np
import pytest

from nrmab_agents import Agent, UnsupportedError, check_agent
from nrmab_agents.builtin import nrmab_register_agents
from nrmab_agents.conformance import run_checks
from nrmab_agents.registry import agent_class
from nrmab_envs import InputError
from nrmab_envs.gym.actions import top_k

CALLS = itertools.count()


class Acting(Agent):
    def __init__(self, act):
        self._act = act

    def act(self, states):
        return self._act(states, self.task.instance)


def first_nodes(states, count):
    return np.tile(np.arange(states.shape[1]) < count, (len(states), 1))


def overwrites(states, instance):
    states[:] = 0
    return states


def by_mean_neighbour(states, instance):
    mean_weights = [1 / sum(node in edge for edge in instance.edges.tolist()) for node in range(instance.n)]
    return first_nodes(states, instance.budget) & (np.array(mean_weights) > 0)


def refuses_budget_0(states, instance):
    if not instance.budget:
        raise UnsupportedError("needs a budget")
    return first_nodes(states, 1)


BROKEN = {
    "one row": (lambda states, _: 0 * states[0], r"must have shape \(1, 6\), not \(6,\)"),
    "only batches of one": (lambda states, _: 0 * states[:1], r"must have shape \(2, 6\)"),
    "nothing": (lambda states, _: None, "numbers"),
    "NaN": (lambda states, _: states * np.nan, "is nan for node 0"),
    "fractions": (lambda states, _: 0 * states + 0.1, "must be 0 or 1"),
    "over budget": (lambda states, i: first_nodes(states, i.budget + 1), "treats 3 nodes, but the budget is 2"),
    "budget 0": (lambda states, i: first_nodes(states, max(i.budget, 1)), "1 of 6 checks:\n  a budget of 0"),
    "budget n": (lambda states, i: 0 * np.partition(states, i.budget), "1 of 6 checks:\n  a budget of n: ValueError"),
    "isolated nodes": (by_mean_neighbour, r"isolated nodes.*ZeroDivisionError.*test_conformance\.py:\d+"),
    "streaks": (lambda states, i: 0 * states + 2 * (i.streaks is not None), "1 of 6 checks:\n  streaks and a start"),
    "changes the states": (overwrites, "changed the states"),
    "changes the instance": (lambda states, i: i.values.sort(), "read-only"),
    "not repeatable": (lambda states, i: np.roll(first_nodes(states, i.budget), next(CALLS) % 5, 1), "task.seed"),
}


@pytest.mark.parametrize(("act", "message"), BROKEN.values(), ids=BROKEN)
def test_broken_agents_are_caught(act, message):
    with pytest.raises(AssertionError, match=message):
        check_agent(Acting, act=act)


@pytest.mark.filterwarnings("error:.*streaks")
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name == "bayes" else ())
        for name, path in nrmab_register_agents().items()
        if ".learners." not in path
    ],
)
def test_built_in_agents_pass_every_check_and_skip_none(name):
    assert {(result.status, result.reason) for result in run_checks(name, {})} == {("ok", "")}


def test_an_unsupported_case_is_no_failure():
    check_agent(Acting, act=refuses_budget_0)


def test_an_agent_that_supports_nothing_skips_the_test():
    class NeedsHardware(Acting):
        def fit(self, task):
            raise UnsupportedError("needs a GPU")

    with pytest.raises(SkipTest, match="needs a GPU"):
        check_agent(NeedsHardware, act=None)


def test_mistakes_in_the_call_are_not_blamed_on_the_agent():
    with pytest.raises(InputError, match="Did you mean 'act'"):
        check_agent(Acting, acts=None)
    with pytest.raises(InputError, match="name or its class"):
        check_agent(Acting(None))


@pytest.mark.parametrize(
    ("spec", "code", "message"),
    [
        ("whittle", 0, "whittle: 6 ok"),
        ("checked_by_command:Eager", 0, "6 ok"),
        ("checked_by_command:Eager:extra=1", 1, "1 ok, 5 failed"),
        ("checked_by_command:Eager:extr=1", 2, "Did you mean 'extra'"),
        ("whitle", 2, "Did you mean 'whittle'"),
    ],
)
def test_the_command(nrmab, spec, code, message):
    Path("checked_by_command.py").write_text("""
import nrmab_agents

class Eager(nrmab_agents.Agent):
    def __init__(self, extra=0):
        self.extra = extra

    def act(self, states):
        masks = 0 * states
        masks[:, : self.task.instance.budget + self.extra] = 1
        return masks
""")
    finished = nrmab("check", spec)
    assert finished.code == code and message in finished.out + finished.err


@pytest.mark.parametrize("name", ["whittle", "optimal"])
def test_a_built_in_that_refuses_every_instance_fails(name, monkeypatch):
    def refuse(self, task):
        raise UnsupportedError("too large")

    monkeypatch.setattr(agent_class(name), "fit", refuse)
    try:
        with pytest.raises(AssertionError, match="must not refuse them all: too large"):
            check_agent(name)
    except SkipTest:
        pytest.fail("it was skipped")


class Remembers(Agent):
    """Fails unless it is shown whole episodes, in order, with each row's own last masks."""

    handles = frozenset({"report_prob", "rest"})

    def decide(self, view):
        if view.round:
            assert view.round == self.round + 1 and (view.treated == self.masks).all()
        rng = np.random.default_rng([self.task.seed, view.round])
        self.round = view.round
        self.masks = top_k(rng.random(view.states.shape) + view.eligible, self.task.instance.budget) * view.eligible
        return self.masks


class IgnoresRest(Remembers):
    def decide(self, view):
        return first_nodes(view.states, self.task.instance.budget)


class CountsStates(Remembers):
    def decide(self, view):
        np.bincount(view.states.ravel())
        return super().decide(view)


class UsesUpTheView(Remembers):
    def decide(self, view):
        view.eligible[:] = False
        return super().decide(view)


class Misspelt(Remembers):
    handles = frozenset({"report_probs"})


def test_an_agent_with_memory_is_shown_whole_episodes():
    check_agent(Remembers)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (IgnoresRest, "Under rest=2: It treats a node that is resting"),
        (CountsStates, "Under report_prob=0.3: ValueError"),
        (UsesUpTheView, "changed view.eligible"),
        (Misspelt, "Did you mean 'report_prob'"),
    ],
)
def test_a_declared_rule_is_tested(agent, message):
    with pytest.raises(AssertionError, match=message):
        check_agent(agent)


class Counting(Agent):
    """Learns how often each node responds. Its Beta draws use a number of random words that depends on the data."""

    handles = frozenset({"hidden_model"})

    def __init__(self, pools=0, keeps=0, draws=True, offset=0):
        self.pools, self.keeps, self.draws, self.offset = pools, keeps, draws, offset

    def fit(self, task):
        super().fit(task)
        self.rng, self.counts = np.random.default_rng(task.seed + self.offset), np.zeros((2, 1, task.instance.n))

    def decide(self, view):
        if view.round == 0:
            self.counts = self.keeps * self.counts.mean(axis=1, keepdims=True) + np.zeros((2, *view.states.shape))
        self.counts += [view.treated * view.states, view.treated * (1 - view.states)]
        wins, losses = 1 + self.counts + self.pools * self.counts.sum(axis=1, keepdims=True)
        return top_k(self.rng.beta(wins, losses) if self.draws else wins / (wins + losses), self.task.instance.budget)


@pytest.mark.parametrize("offset", range(8))
def test_an_honest_randomised_learner_passes(offset):
    check_agent(Counting, offset=offset)


@pytest.mark.parametrize("draws", [True, False])
@pytest.mark.parametrize("share", [1, 0.3])
@pytest.mark.parametrize(("option", "between"), [("pools", "rows"), ("keeps", "episodes")])
def test_a_learner_that_pools_rows_or_remembers_episodes_is_caught(option, between, share, draws):
    with pytest.raises(AssertionError, match=f"nothing passes between {between}"):
        check_agent(Counting, draws=draws, **{option: share})


def test_a_fit_that_does_not_keep_the_task_is_told_how_to():
    class Forgets(Acting):
        def fit(self, task):
            pass

    with pytest.raises(AssertionError, match=r"Begin your fit with super\(\).fit\(task\)"):
        check_agent(Forgets, act=None)
