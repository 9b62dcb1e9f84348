"""`check_agent` and `nrmab check` pass sound agents, and catch each kind of broken one."""

import itertools
from pathlib import Path
from unittest import SkipTest

import numpy as np
import pytest

from nrmab_agents import Agent, UnsupportedError, check_agent
from nrmab_envs import InputError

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
    "budget 0": (lambda states, i: first_nodes(states, max(i.budget, 1)), "1 of 5 checks:\n  a budget of 0"),
    "budget n": (lambda states, i: 0 * np.partition(states, i.budget), "1 of 5 checks:\n  a budget of n: ValueError"),
    "isolated nodes": (by_mean_neighbour, r"isolated nodes.*ZeroDivisionError.*test_conformance\.py:\d+"),
    "changes the states": (overwrites, "changed the states"),
    "changes the instance": (lambda states, i: i.values.sort(), "read-only"),
    "not repeatable": (lambda states, i: np.roll(first_nodes(states, i.budget), next(CALLS) % 5, 1), "task.seed"),
}


@pytest.mark.parametrize(("act", "message"), BROKEN.values(), ids=BROKEN)
def test_broken_agents_are_caught(act, message):
    with pytest.raises(AssertionError, match=message):
        check_agent(Acting, act=act)


@pytest.mark.parametrize(
    "name", ["none", "random", "degree", "whittle", "lookahead", "planner", "greedy-vi", "optimal"]
)
def test_built_in_planners_pass(name):
    check_agent(name)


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
        ("whittle", 0, "whittle: 5 ok"),
        ("checked_by_command:Eager", 0, "5 ok"),
        ("checked_by_command:Eager:extra=1", 1, "1 ok, 4 failed"),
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
