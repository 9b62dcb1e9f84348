"""The planner's long-run worth, against closed forms, enumeration and the optimal policy."""

import dataclasses

import networkx as nx
import numpy as np
import pytest
from oracles import all_states, cascade_matrix, next_state_distribution, random_instance

import nrmab_agents
from nrmab_agents import Task, View
from nrmab_agents.agent import view_of
from nrmab_agents.planners.exact import ExactModel
from nrmab_agents.planners.long_run import LongRun
from nrmab_agents.planners.node_sets import NodeSets, joined, merged, trimmed
from nrmab_agents.planners.objective import Cascades
from nrmab_envs import Instance, Rules, make_instance
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator


def mean_reward(name, task, episodes=64, **options):
    agent = nrmab_agents.make(name, **options)
    agent.fit(task)
    playing = Episodes(Simulator(task.instance), range(episodes), task.rules)
    return np.mean([playing.step(agent.decide(view_of(playing))) for _ in range(task.horizon)])


def worth_of(worth, states):
    return states @ worth.own + (worth.shared.matrix(states.shape[1]) @ states.T > 0).T @ worth.shared.weights


@pytest.mark.parametrize("seed", range(3))
def test_with_no_budget_the_worth_is_the_exact_value_function(seed):
    instance = random_instance(seed, n=5, m=7, budget=0, most_cascade=0.5, discount=0.8)
    p = instance.transitions.copy()
    p[:, 0, 0], p[:, 1] = 0.2 * p[:, 0, 0], 0.3 + 0.6 * p[:, 1]
    instance, states = dataclasses.replace(instance, transitions=p), all_states(5)
    cascade, rewards = cascade_matrix(instance), states @ instance.values
    kernel = np.array([next_state_distribution(instance, state, np.zeros(5, int), cascade) for state in states])
    rng = np.random.default_rng(0)
    long_run = LongRun(Task(instance), Cascades(instance, instance.cascade_probs, rng, 4), rng)

    endless = np.linalg.solve(np.eye(32) - 0.8 * kernel, rewards)
    np.testing.assert_allclose(worth_of(long_run.worth, states), endless - endless[0], rtol=0.015)
    finite = rewards
    for _, worth in zip(range(4), long_run.short_runs(), strict=False):
        np.testing.assert_allclose(worth_of(worth, states), finite - finite[0], rtol=0.015)
        finite = rewards + 0.8 * kernel @ finite


def test_a_node_that_flips_is_worth_less_than_its_value():
    instance = Instance([], 0, [[[0.9, 0.9], [0.1, 0.1]]], [1], budget=0, discount=0.9)
    rng = np.random.default_rng(0)
    worth = LongRun(Task(instance), Cascades(instance, instance.cascade_probs, rng), rng).worth
    assert worth.own[0] == pytest.approx(1 / (1 + 0.9 * 0.8), rel=1e-3)


def test_merging_and_trimming_keep_each_node_s_weight():
    rng = np.random.default_rng(0)
    nodes = np.concatenate([rng.choice(30, 3, replace=False) for _ in range(2000)]).astype(np.int32)
    sets = NodeSets(np.arange(0, 6001, 3), nodes, rng.exponential(size=2000))
    totals = sets.weights @ sets.matrix(30)
    distinct = merged(sets)
    assert len(distinct.weights) == len({frozenset(each) for each in nodes.reshape(-1, 3).tolist()})
    np.testing.assert_allclose(distinct.weights @ distinct.matrix(30), totals)
    samples = joined([trimmed(distinct, 1500, rng) for _ in range(300)])
    assert len(samples.nodes) == pytest.approx(300 * 1500, rel=0.02)
    np.testing.assert_allclose(samples.weights @ samples.matrix(30) / 300, totals, rtol=0.04)


def test_the_first_active_member_of_a_household_is_worth_more_than_the_second():
    # Two like households. The one with an active member will soon be active anyway.
    edges = nx.disjoint_union(nx.complete_graph(4), nx.complete_graph(4)).edges
    agent = nrmab_agents.make("planner")
    agent.fit(Task(Instance(list(edges), 0.15, [[[0, 0.9], [0.9, 0.9]]] * 8, [1.1] * 4 + [1] * 4, budget=1)))
    assert agent.act(np.zeros((1, 8)))[0, :4].any()
    assert agent.act(np.eye(8)[:1])[0, 4:].any()


def test_on_households_the_planner_leads_and_depth_only_helps():
    task = Task(make_instance("NRMAB-Households-v0", instance_seed=100))
    none = mean_reward("none", task)
    gains = [mean_reward("lookahead", task, depth=depth) - none for depth in (1, 2, 5)]
    assert gains == sorted(gains)
    assert mean_reward("planner", task) - none > 1.12 * gains[0]


def test_past_the_giant_component_the_planner_keeps_up_with_whittle():
    graph = nx.watts_strogatz_graph(60, 6, 0, seed=0)  # Regular, so only a node's own parameters can matter.
    task = Task(make_instance(graph=graph, cascade_prob=0.45, profile="relapse", budget=6))
    none, whittle, planner = (mean_reward(name, task, 100) for name in ("none", "whittle", "planner"))
    assert planner - none > 0.97 * (whittle - none)


@pytest.mark.parametrize("seed", range(6))
def test_small_instances_are_played_almost_optimally(seed):
    graph = [nx.complete_graph(6), nx.caveman_graph(2, 3), nx.star_graph(5)][seed % 3]
    instance = make_instance(graph=graph, profile="relapse", cascade_prob=0.1 + 0.06 * seed, instance_seed=seed)
    model, values = ExactModel(instance), []
    for name in ("none", "planner", "optimal"):
        agent = nrmab_agents.make(name)
        agent.fit(Task(instance))
        values.append(model.policy_values(agent.act(model.states))[0])
    assert values[1] - values[0] > 0.99 * (values[2] - values[0])


def test_in_the_last_round_the_planner_takes_what_pays_at_once():
    agent = nrmab_agents.make("planner")
    agent.fit(Task(Instance([], 0, [[[0, 1], [0, 1]], [[0, 1], [1, 1]]], [2.5, 1], budget=1), horizon=10))
    assert [agent.decide(View(t, [[0, 0]]))[0].argmax() for t in (0, 9, 10)] == [1, 0, 1]


@pytest.mark.parametrize("name", ["lookahead", "planner"])
def test_the_round_s_own_edges_decide(name):
    edges, schedule = [(0, 1), (2, 3)], [[0.9, 0], [0, 0.9]]
    agent = nrmab_agents.make(name)
    agent.fit(Task(Instance(edges, None, [[[0, 0.9], [0, 0.9]]] * 4, [1] * 4, 1, schedule=schedule)))
    assert [agent.decide(View(t, np.zeros((1, 4))))[0].argmax() // 2 for t in range(4)] == [0, 1, 0, 1]


@pytest.mark.parametrize("name", ["lookahead", "planner"])
def test_an_unseen_node_that_was_just_treated_is_believed_active(name):
    agent = nrmab_agents.make(name)
    agent.fit(Task(Instance([], 0, [[[0, 1], [0.9, 1]]] * 2, [1.2, 1], 1), rules=Rules(report_prob=0)))
    assert agent.decide(View(0, [[0, 0]])).tolist() == [[1, 0]]
    assert agent.decide(View(1, [[-1, -1]], treated=[[1, 0]], revealed=[[0, -1]])).tolist() == [[0, 1]]


def test_under_a_long_rest_the_planner_waits_until_treatment_is_needed():
    task = Task(make_instance(instance_seed=100), rules=Rules(rest=8))
    none, whittle, planner = (mean_reward(name, task, 16) for name in ("none", "whittle", "planner"))
    assert planner - none > 1.1 * (whittle - none)


@pytest.mark.parametrize("values", [[0, 0, 0], [1e-200, 0, 2e-200], [1e99, 1, 0]])
@pytest.mark.parametrize("chance", [0, 1])
def test_extreme_values_and_certain_edges_give_no_warning(values, chance):
    agent = nrmab_agents.make("planner", effort=0.1)
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        agent.fit(Task(Instance([(0, 1), (1, 2)], chance, [[[0, 1], [1, 1]]] * 3, values, budget=1)))
        assert agent.act(np.zeros((1, 3))).sum() == any(values)


def test_the_best_of_many_lasting_nodes_is_not_put_off():
    # Late in an episode it would be woken at once whenever it lapsed. That is no reason to leave it for later.
    instance = make_instance(nodes=120, edges=2100, profile="relapse", cascade_prob=0.008, budget=1, instance_seed=103)
    transitions = instance.transitions.copy()
    transitions[:, 1] = 1 - 0.5 * np.random.default_rng(0).random((120, 1)) ** 2
    task = Task(dataclasses.replace(instance, transitions=transitions))
    none, whittle, planner = (mean_reward(name, task, 300) for name in ("none", "whittle", "planner"))
    assert planner - none > 1.04 * (whittle - none)
