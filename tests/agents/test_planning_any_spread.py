"""The planners where the cascade has a direction or a limit on hops, or spreads inactivity."""

import dataclasses
import itertools

import numpy as np
import pytest
from oracles import WAYS, all_states, cascade_matrix, each_way, next_state_distribution, random_instance, with_way
from scipy import sparse

import nrmab_agents
from nrmab_agents import Task
from nrmab_agents.analysis.plan.tables import split_gains
from nrmab_agents.planners.exact import ExactModel
from nrmab_agents.planners.hill_climbing import Coverage, Floors, hill_climb
from nrmab_agents.planners.objective import Cascades, Worth
from nrmab_envs import Instance, make_instance
from nrmab_envs.beliefs import Belief


def fitted(name, instance, **options):
    agent = nrmab_agents.make(name, **options)
    agent.fit(Task(instance))
    return agent


def climb_mirror(reach, direct, strength, weights, budget, **options):
    coverage, coverers = (Coverage.of(sparse.csr_array(each)) for each in (reach, reach.T))
    return hill_climb(coverage, direct[None], strength[None], weights[None], budget, coverers=coverers, **options)


def shares_of_the_best_set(seed):
    """Those of our picks, and of picking one node at a time, where a household pays only if all of it is well."""
    rng = np.random.default_rng(seed)
    reach = np.eye(4)[rng.integers(4, size=10)]
    direct, strength, weights = (
        0.1 * rng.random(10),
        rng.uniform(3, 8, 10),
        reach.sum(axis=0) * 0.13 ** reach.sum(axis=0),
    )

    def value_of(chosen):
        return direct[chosen].sum() + weights @ ((1 + strength[chosen, None] * reach[chosen]).prod(axis=0) - 1)

    picks, greedy = climb_mirror(reach, direct, strength, weights, 4), []
    assert picks.gains.sum() == pytest.approx(value_of(picks.order[0])) and picks.masks.sum() == 4
    for _ in range(4):
        greedy.append(max(set(range(10)) - set(greedy), key=lambda v: value_of([*greedy, v])))
    best = max(value_of(list(each)) for each in itertools.combinations(range(10), 4))
    return picks.gains.sum() / best, value_of(greedy) / best


def test_teams_come_nearer_to_the_best_set_than_one_node_at_a_time():
    ours, one_at_a_time = np.mean([shares_of_the_best_set(seed) for seed in range(30)], axis=0)
    assert ours > max(0.93, one_at_a_time + 0.05)


def test_the_mirror_image_keeps_to_eligibility_and_floors():
    reach, gains = np.zeros((5, 1)), np.array([5.0, 4, 3, 0, -1])
    reach[:3] = 1
    floors = Floors(np.array([0, 0, 0, 1, 2]), np.array([[0, 0, 1]]))
    picks = climb_mirror(reach, gains, np.ones(5), np.ones(1), 3, eligible=(np.arange(5) != 0)[None], floors=floors)
    assert picks.masks.tolist() == [[0, 1, 1, 0, 1]]
    assert climb_mirror(reach, gains, np.ones(5), np.ones(1), 5).order.tolist() == [[0, 1, 2, -1, -1]]


@pytest.mark.parametrize("name", ["lookahead", "planner"])
def test_housemates_who_would_infect_each_other_are_cured_together(name):
    """Alone, none of the three gains anything. One at a time, the picks would go to the three who live apart."""
    transitions = [[[0, 0.9], [1, 1]]] * 3 + [[[0, 0.3], [1, 1]]] * 3
    house = Instance([(0, 1), (1, 2), (0, 2)], 1, transitions, np.ones(6), 3, hops=1, spreads="inactive")
    assert fitted(name, house).act(np.zeros((1, 6))).tolist() == [[1, 1, 1, 0, 0, 0]]


@each_way(WAYS[1:])
def test_one_rounds_gains_match_enumeration(way):
    instance, rng = with_way(random_instance(1, n=6, m=7, budget=3), way), np.random.default_rng(0)
    cascade, state = cascade_matrix(instance), all_states(6)[13]

    def earnings(chosen):
        chances = next_state_distribution(instance, state, np.isin(range(6), chosen).astype(int), cascade)
        return chances @ all_states(6) * instance.values

    objective = Cascades(instance, instance.cascade_probs, rng, effort=8).objective(Worth(instance.values), rng)
    _, (order,), (gains,) = objective.climb(Belief(state[None]), 3)
    steps = np.diff([earnings(order[:count]) for count in range(4)], axis=0)
    assert gains.sum() == pytest.approx(steps.sum(), rel=0.02)
    direct, spill_over = split_gains(instance, Belief(state[None]), order, rng)
    np.testing.assert_allclose([direct, direct + spill_over], [steps[range(3), order], steps.sum(axis=1)], atol=0.005)


@each_way(
    [{"directed": True}, {"hops": 1}, {"spreads": "inactive"}, {"directed": True, "hops": 1, "spreads": "inactive"}]
)
def test_the_planner_is_nearly_optimal(way):
    profile, shares = "outbreak" if "spreads" in way else "relapse", []
    for seed in range(3):
        instance = with_way(
            make_instance(nodes=7, edges=9, profile=profile, cascade_prob=0.25, budget=1, instance_seed=seed), way
        )
        model = ExactModel(instance)
        none, ours, best = (
            model.policy_values(fitted(name, instance).act(model.states))[0] for name in ("none", "planner", "optimal")
        )
        shares.append((ours - none) / (best - none))
    assert np.mean(shares) > 0.985


@pytest.mark.parametrize("spreads", ["active", "inactive"])
def test_streaks_that_add_nothing_change_no_choice(spreads):
    profile = "outbreak" if spreads == "inactive" else "relapse"
    plain = make_instance("NRMAB-Followers-v0", nodes=40, cascade_prob=0.15, profile=profile, spreads=spreads, budget=3)
    states = (np.random.default_rng(0).random((30, 40)) < 0.4).astype(np.int8)
    view = nrmab_agents.View(0, states, streaks=np.ones(states.shape, int))
    streaky = fitted("planner", dataclasses.replace(plain, streaks=np.zeros((3, 2, 2))), effort=0.3).decide(view)
    assert (streaky & fitted("planner", plain, effort=0.3).act(states)).sum() > 0.85 * 3 * 30


def test_a_node_counts_for_whom_it_reaches_and_not_for_who_reaches_it():
    edges = [(0, v) for v in (2, 3)] + [(v, 1) for v in range(4, 10)]
    instance = Instance(edges, 0.6, [[[0, 1], [0, 1]]] * 10, np.ones(10), 1, directed=True)
    assert fitted("lookahead", instance).act(np.zeros((1, 10))).argmax() == 0
    assert fitted("lookahead", dataclasses.replace(instance, directed=False)).act(np.zeros((1, 10))).argmax() == 1


def test_bayes_learns_an_infection():
    envs, agents = "NRMAB-Outbreak-v0:nodes=60:budget=2:hidden_model=true", ["random", "bayes"]
    gains = (
        nrmab_agents.evaluate(envs, agents, 1, 4, horizon=30, workers=1).summary().set_index("agent")["relative_gain"]
    )
    assert gains["bayes"] > 2 * gains["random"]
