import dataclasses

import numpy as np
import pytest
from oracles import WAYS, all_states, each_way, full_model, random_instance, state_number, with_way

import nrmab_agents
from nrmab_agents import Task, UnsupportedError
from nrmab_agents.planners.exact import ExactModel, GreedyValueIteration
from nrmab_envs import Instance, make_instance

COUNTEREXAMPLE = Instance(
    edges=[(0, 1), (0, 2), (0, 3)],
    cascade_probs=0.5,
    transitions=[
        [[0.04, 0.76], [0.78, 1.00]],
        [[0.28, 0.52], [0.79, 0.83]],
        [[0.37, 0.97], [0.71, 0.86]],
        [[0.08, 0.74], [0.79, 0.84]],
    ],
    values=[1.8, 1.9, 1.7, 1.5],
    budget=2,
    discount=0.95,
)


def fitted(name, instance):
    agent = nrmab_agents.make(name)
    agent.fit(Task(instance))
    return agent


@pytest.mark.parametrize(("seed", "budget"), [(0, 0), (1, 1), (2, 2), (3, 5)])
def test_q_values_match_enumeration(seed, budget):
    instance = random_instance(seed, budget=budget, most_cascade=1)
    masks, kernel, rewards = full_model(instance)
    model, values = ExactModel(instance), np.random.default_rng(seed).random(32)
    np.testing.assert_array_equal(model.masks, masks)
    np.testing.assert_allclose(model.q_values(values), kernel @ (rewards + instance.discount * values))


@each_way([*WAYS, {"hops": 3}, {"directed": True, "hops": 3}])
def test_every_way_to_spread_matches_enumeration(way):
    edges, chances = [(0, 1), (1, 2), (3, 2), (3, 4), (1, 3), (0, 4)], [0.6, 1, 0.3, 0.9, 0.2, 0]
    instance = with_way(dataclasses.replace(random_instance(0, budget=1), edges=edges, cascade_probs=chances), way)
    _, kernel, rewards = full_model(instance)
    model, values = ExactModel(instance), np.random.default_rng(0).random(32)
    np.testing.assert_allclose(model.q_values(values), kernel @ (rewards + instance.discount * values))


def test_a_limit_beyond_any_path_is_none():
    plain, far = (ExactModel(dataclasses.replace(random_instance(0), hops=hops)) for hops in (None, 10**30))
    np.testing.assert_array_equal(plain.q_values(np.zeros(32)), far.q_values(np.zeros(32)))


def test_certain_and_impossible_edges():
    instance = Instance([(0, 1), (1, 2), (2, 3)], [1, 0, 1], random_instance(0, 4, 3).transitions, [1, 2, 4, 8], 1)
    _, kernel, rewards = full_model(instance)
    np.testing.assert_allclose(ExactModel(instance).q_values(np.zeros(16)), kernel @ rewards)


@pytest.mark.parametrize("seed", range(3))
def test_optimal_matches_plain_value_iteration(seed):
    instance = random_instance(seed)
    masks, kernel, rewards = full_model(instance)
    values = np.zeros(32)
    for _ in range(400):
        q_values = kernel @ (rewards + instance.discount * values)
        values = q_values.max(axis=1)
    agent = fitted("optimal", instance)
    np.testing.assert_allclose(agent.values, values)
    np.testing.assert_array_equal(agent.act(all_states(5)), masks[q_values.argmax(axis=1)])


def test_the_counterexample_has_its_known_values():
    papers_values = all_states(4) @ COUNTEREXAMPLE.values + 0.95 * fitted("optimal", COUNTEREXAMPLE).values
    np.testing.assert_allclose(papers_values[[0, -1]], [119.603225, 127.902656], atol=1e-6)


def test_the_hill_climbing_operator_is_no_contraction():
    masks, kernel, rewards = full_model(COUNTEREXAMPLE)
    column = {number: i for i, number in enumerate(state_number(masks))}

    def climb(q):
        chosen = 0
        for _ in range(2):
            chosen = max((chosen | 1 << v for v in range(4) if not chosen >> v & 1), key=lambda a: q[column[a]])
        return column[chosen]

    model, history = ExactModel(COUNTEREXAMPLE), [np.zeros(16)]
    for _ in range(600):
        q_values = rewards[:, None] + 0.95 * kernel @ history[-1]  # The paper pays for the state before the round.
        history.append(np.array([q[climb(q)] for q in q_values]))
    np.testing.assert_allclose(history[-1], history[-3])
    assert np.abs(history[-1] - history[-2]).max() == pytest.approx(0.2051, abs=1e-4)
    assert GreedyValueIteration().choose(model, q_values).tolist() == [climb(q) for q in q_values]


def test_greedy_vi_stops_at_the_cycle_with_a_good_policy():
    with pytest.warns(UserWarning, match="cycles with period 2"):
        agent = fitted("greedy-vi", COUNTEREXAMPLE)
    assert 0.99 < agent.values[0] / fitted("optimal", COUNTEREXAMPLE).values[0] <= 1


@pytest.mark.parametrize("name", ["greedy-vi", "planner"])
def test_nearly_all_of_the_optimal_gain_on_tiny(name):
    gains = []
    for seed in range(5):
        instance = make_instance("NRMAB-Tiny-v0", instance_seed=seed)
        model = ExactModel(instance)
        gains.append([model.policy_values(fitted(n, instance).act(model.states))[0] for n in ("none", name, "optimal")])
    none, agent, optimal = np.mean(gains, axis=0)
    assert 0.99 <= (agent - none) / (optimal - none) <= 1 + 1e-9


@pytest.mark.parametrize("name", ["optimal", "greedy-vi"])
def test_large_instances_are_refused(name):
    with pytest.raises(UnsupportedError, match="at most 12 nodes, not 202"):
        fitted(name, make_instance())


@pytest.mark.parametrize("name", ["optimal", "greedy-vi"])
def test_edges_that_change_are_refused(name):
    plain = random_instance(0)
    row = plain.cascade_probs
    with pytest.raises(UnsupportedError, match="has a schedule"):
        fitted(name, dataclasses.replace(plain, schedule=[row * 0.9, row * 1.1]))
    steady = fitted(name, dataclasses.replace(plain, schedule=[row, row]))
    np.testing.assert_allclose(steady.values, fitted(name, plain).values)
