import dataclasses

import numpy as np
import pytest
from oracles import all_states, cascade_matrix, next_state_distribution, random_instance, state_number

import nrmab_agents
from nrmab_agents.analysis.forecast import forecast
from nrmab_agents.analysis.gains import split_gains
from nrmab_agents.analysis.planning import make_plan

STATE = np.array([0, 1, 0, 0, 1], np.int8)


def fitted(name, instance, seed=0):
    agent = nrmab_agents.make(name)
    agent.fit(nrmab_agents.Task(instance, seed))
    return agent


@pytest.mark.parametrize("seed", range(3))
def test_gains_match_brute_force(seed):
    instance, order = random_instance(seed, budget=3), np.array([3, 1, 0])
    transitions = instance.transitions * [0.2, 1]
    transitions[3, 0, 1] = 1  # A treatment that is sure to work.
    instance = dataclasses.replace(instance, transitions=transitions)
    cascade = cascade_matrix(instance)
    masks = [np.isin(range(5), order[:count]).astype(int) for count in range(4)]
    rewards = [next_state_distribution(instance, STATE, m, cascade) @ all_states(5) * instance.values for m in masks]
    rises = np.diff(rewards, axis=0)

    direct, spill_over = split_gains(instance, STATE, order, np.random.default_rng(0))
    np.testing.assert_allclose(direct, rises[range(3), order], atol=0.01)
    np.testing.assert_allclose(spill_over, rises.sum(axis=1) - rises[range(3), order], atol=0.01)


def test_the_list_is_the_planners_choice_best_first():
    instance = dataclasses.replace(random_instance(1), labels="abcde")
    plan = make_plan(instance, STATE, horizon=1, seed=4)
    (mask,) = fitted("planner", instance, seed=4).act(STATE[None])
    assert sorted(plan.ranking["person"]) == [label for label, on in zip("abcde", mask, strict=True) if on]
    assert plan.ranking["long_run_score"].is_monotonic_decreasing


def test_the_forecast_matches_the_exact_chain():
    instance = random_instance(2, most_cascade=0.3)
    plan, states, cascade = make_plan(instance, STATE, horizon=3, seed=0), all_states(5), cascade_matrix(instance)
    exact = {}
    for policy, rows in plan.forecast.table().groupby("policy"):
        moves = zip(states, fitted(policy, instance).act(states), strict=True)
        kernel = np.array([next_state_distribution(instance, *move, cascade) for move in moves])
        chances = np.array([np.linalg.matrix_power(kernel, t)[state_number(STATE)] for t in range(4)])
        exact[policy] = (chances @ states @ instance.values)[1:].mean()
        np.testing.assert_allclose(rows["active"], chances @ states.sum(axis=1), atol=0.2)
        for row, chance in zip(rows.itertuples(), chances, strict=True):
            assert chance[(row.active_low <= states.sum(axis=1)) & (states.sum(axis=1) <= row.active_high)].sum() > 0.87
    _, low, high = plan.forecast.lead("planner", "none")
    assert 0 < low < exact["planner"] - exact["none"] < high


def test_policies_are_forecast_on_the_same_coins():
    instance = random_instance(0)
    twins = {name: fitted("whittle", instance) for name in ("one", "other")}
    outcomes = forecast(instance, STATE, twins, 3, np.random.default_rng(0))
    assert outcomes.rewards["one"][:, -1].std() > 0
    assert outcomes.lead("one", "other") == (0, 0, 0)
