import dataclasses

import markovianbandit
import numpy as np
import pytest
from oracles import all_states, random_instance

import nrmab_agents
from nrmab_agents import Task
from nrmab_agents.planners.whittle import whittle_indices
from nrmab_envs import InputError, Instance, make_instance

QUICK = ["none", "random", "degree", "whittle", "lookahead", "planner", "greedy-vi", "optimal"]


def fitted(name, instance, **options):
    agent = nrmab_agents.make(name, **options)
    agent.fit(Task(instance))
    return agent


@pytest.mark.parametrize("discount", [0.3, 0.8, 0.95])
def test_whittle_indices_match_markovianbandit(discount):
    rng = np.random.default_rng(0)
    # Half of the nodes are arbitrary, so that treatment sometimes hurts them.
    transitions = np.concatenate([make_instance(nodes=30).transitions, rng.random((30, 2, 2))])
    values = 1 + rng.random(60)
    for p, value, ours in zip(transitions, values, whittle_indices(transitions, values, discount), strict=True):
        kernels = [np.column_stack([1 - p[:, action], p[:, action]]) for action in (0, 1)]
        bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(*kernels, value * p[:, 0], value * p[:, 1])
        np.testing.assert_allclose(ours, bandit.whittle_indices(discount=discount), atol=1e-6)


def test_whittle_treats_the_highest_indices_of_the_current_states():
    instance = make_instance()
    states = np.random.default_rng(0).integers(2, size=(4, instance.n))
    indices = whittle_indices(instance.transitions, instance.values, instance.discount)[np.arange(instance.n), states]
    for mask, row in zip(fitted("whittle", instance).act(states), indices, strict=True):
        assert set(np.flatnonzero(mask)) == set(np.argsort(row)[-30:])


def test_degree_prefers_the_inactive():
    instance = Instance([(0, 1), (0, 2), (0, 3), (1, 2)], 0.1, [[[0, 1], [0, 1]]] * 5, np.ones(5), budget=2)
    states = [[0, 0, 0, 0, 0], [1, 0, 1, 0, 0], [1, 1, 1, 1, 0]]
    assert fitted("degree", instance).act(states).tolist() == [[1, 1, 0, 0, 0], [0, 1, 0, 1, 0], [1, 0, 0, 0, 1]]


def test_random_is_uniform():
    masks = fitted("random", random_instance(0)).act(np.zeros((20_000, 5)))
    assert (masks.sum(axis=1) == 2).all()
    np.testing.assert_allclose(masks.mean(axis=0), 0.4, atol=0.012)


@pytest.mark.parametrize("name", ["whittle", "lookahead", "planner", "optimal", "greedy-vi"])
def test_nobody_is_treated_whom_it_would_harm(name):
    instance = random_instance(0, budget=5)
    transitions = np.sort(instance.transitions, axis=1)  # Being active helps, so harm now is harm later too.
    transitions[0] = transitions[0, :, ::-1]
    with pytest.warns(UserWarning, match="Treatment lowers"):
        instance = dataclasses.replace(instance, transitions=transitions)
    assert not fitted(name, instance).act(all_states(5))[:, 0].any()


@pytest.mark.parametrize("name", QUICK)
def test_states_are_checked(name):
    with pytest.raises(InputError, match="fit"):
        nrmab_agents.make(name).act(np.zeros((1, 5)))
    agent = fitted(name, random_instance(0))
    with pytest.raises(InputError, match=r"shape \(batch, 5\)"):
        agent.act(np.zeros(5))
    with pytest.raises(InputError, match="node 3"):
        agent.act([[0, 0, 0, 7, 0]])
    assert agent.act(np.zeros((0, 5))).shape == (0, 5)


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize("cascade", [0, 1])
@pytest.mark.filterwarnings("error")
def test_certain_coins_and_worthless_nodes(name, cascade):
    transitions = [[[0, 1], [0, 1]], [[0, 0], [0, 0]], [[1, 1], [1, 1]], [[0, 1], [1, 1]]]
    masks = fitted(name, Instance([(0, 1)], cascade, transitions, [0, 1, 0, 0], budget=1)).act(all_states(4))
    assert masks.sum(axis=1).max() <= 1
    if cascade and name in ("lookahead", "planner", "optimal"):
        assert masks[:, 0].all()  # Worth nothing itself, but the only way to reach node 1.


def test_misspelt_names_and_options():
    with pytest.raises(InputError, match="Did you mean 'whittle'"):
        nrmab_agents.make("whitle")
    with pytest.raises(InputError, match="Did you mean 'depth'"):
        nrmab_agents.make("lookahead", dept=2)
    with pytest.raises(InputError, match="depth must be"):
        nrmab_agents.make("lookahead", depth=0)
