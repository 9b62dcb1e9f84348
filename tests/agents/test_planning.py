import numpy as np
import pytest
from oracles import all_states, cascade_matrix, next_state_distribution, random_instance

import nrmab_agents
from nrmab_agents import Task
from nrmab_agents.planners import objective
from nrmab_agents.planners.hill_climbing import Coverage, hill_climb
from nrmab_agents.planners.objective import Cascades, Worth
from nrmab_envs import Instance, make_instance
from nrmab_envs.beliefs import Belief


def plain_greedy(value_of, n, budget):
    order, gains = [], []
    for _ in range(budget):
        best = max((v for v in range(n) if v not in order), key=lambda v: value_of([*order, v]))
        gains.append(value_of([*order, best]) - value_of(order))
        order.append(best)
    return order, gains


@pytest.mark.parametrize("seed", range(10))
def test_lazy_hill_climbing_is_plain_hill_climbing(seed):
    rng = np.random.default_rng(seed)
    reach = rng.random((12, 8)) * (rng.random((12, 8)) < 0.5)
    direct, strength, weights = 0.1 * rng.random(12), rng.random(12), rng.random(8)
    nodes, items = np.nonzero(reach)
    coverage = Coverage(np.searchsorted(nodes, np.arange(13)), items.astype(np.uint32), reach[nodes, items])

    def value_of(chosen):
        return direct[chosen].sum() + weights @ (1 - (1 - strength[chosen, None] * reach[chosen]).prod(axis=0))

    picks = hill_climb(coverage, direct[None], strength[None], weights[None], 6)
    order, gains = plain_greedy(value_of, 12, 6)
    assert picks.order[0].tolist() == order
    np.testing.assert_allclose(picks.gains[0], gains)


@pytest.mark.parametrize("seed", range(4))
def test_one_round_gains_match_enumeration(seed):
    instance = random_instance(seed, n=6, m=8, budget=3)
    cascade, rewards = cascade_matrix(instance), all_states(6) @ instance.values
    state = all_states(6)[11 * seed]

    def value_of(chosen):
        return next_state_distribution(instance, state, np.isin(range(6), chosen).astype(int), cascade) @ rewards

    rng = np.random.default_rng(0)
    cascades = Cascades(instance, instance.cascade_probs, rng, effort=8)
    picks = cascades.objective(Worth(instance.values), rng).climb(Belief(state[None]), 3)
    order, gains = plain_greedy(value_of, 6, 3)
    assert picks.order[0].tolist() == order
    np.testing.assert_allclose(picks.gains[0], gains, rtol=0.02)


def test_lookahead_does_not_treat_two_nodes_that_reach_each_other():
    instance = Instance([(0, 1)], 1.0, [[[0, 0.9], [0, 0.9]]] * 3, [1, 1, 0.5], budget=2)
    agent = nrmab_agents.make("lookahead")
    agent.fit(Task(instance))
    assert agent.act(np.zeros((1, 3))).tolist() == [[1, 0, 1]]


@pytest.mark.parametrize(("depth", "treated"), [(1, 0), (2, 0), (4, 1)])
def test_depth_finds_the_node_that_stays_active(depth, treated):
    # Node 0 pays 2.5 once. Node 1 pays 1 a round for ever, but it takes a few rounds' sight to prefer that.
    transitions = [[[0, 1], [0, 1]], [[0, 1], [1, 1]]]
    agent = nrmab_agents.make("lookahead", depth=depth)
    agent.fit(Task(Instance([], 0, transitions, [2.5, 1], budget=1)))
    assert agent.act(np.zeros((1, 2)))[0].argmax() == treated


def test_a_decision_is_one_hill_climb_at_any_depth(monkeypatch):
    agent, calls = nrmab_agents.make("lookahead", depth=7), []
    agent.fit(Task(random_instance(0)))
    monkeypatch.setattr(objective, "hill_climb", lambda *a, **k: calls.append(1) or hill_climb(*a, **k))
    agent.act(all_states(5))
    assert len(calls) == 1


@pytest.mark.parametrize(("name", "options"), [("planner", {}), ("lookahead", {"depth": 3})])
def test_decisions_do_not_depend_on_the_batch(name, options, monkeypatch):
    agent = nrmab_agents.make(name, **options)
    agent.fit(Task(make_instance("NRMAB-Communities-v0")))
    states = np.random.default_rng(0).random((7, 300)) < 0.2
    together = agent.act(states)
    monkeypatch.setattr(objective, "CELLS_AT_ONCE", 1)
    np.testing.assert_array_equal(agent.act(states), together)


@pytest.mark.slow
def test_planner_beats_the_agents_that_see_only_the_network_or_only_the_future():
    results = nrmab_agents.evaluate("NRMAB-Relapse-v0", ["lookahead", "lookahead:depth=3", "planner"], 3, 20, workers=1)
    rows = results.summary().set_index("agent")
    assert rows.loc["planner", "relative_gain"] > 1.13
    assert rows.loc["planner", "reward_per_step"] > rows.loc["lookahead:depth=3", "reward_per_step"]
    assert rows.loc["lookahead:depth=3", "relative_gain"] > rows.loc["lookahead", "relative_gain"] + 0.1


def test_without_edges_planner_ties_with_whittle():
    results = nrmab_agents.evaluate("NRMAB-v0:edges=0", ["whittle", "planner"], 3, 50, workers=1)
    assert results.summary()["tied"].all()
    np.testing.assert_allclose(results.summary()["relative_gain"], 1, atol=0.002)
