import dataclasses
import itertools

import numpy as np
import pytest
from days import first_day
from oracles import all_states, cascade_matrix, next_state_distribution, random_instance, state_number
from scipy.special import logit
from scipy.stats import norm

import nrmab_agents
from nrmab_agents.analysis.estimate.futures import World
from nrmab_agents.analysis.plan.forecast import at_random, forecast, whittle
from nrmab_agents.analysis.plan.model import Model
from nrmab_agents.analysis.plan.quota import Quota
from nrmab_agents.analysis.plan.recommendation import Settings, recommend
from nrmab_agents.analysis.plan.tables import split_gains
from nrmab_envs import Instance
from nrmab_envs.beliefs import Belief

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

    direct, spill_over = split_gains(instance, Belief(STATE[None]), order, np.random.default_rng(0))
    np.testing.assert_allclose(direct, rises[range(3), order], atol=0.01)
    np.testing.assert_allclose(spill_over, rises.sum(axis=1) - rises[range(3), order], atol=0.01)


def test_the_list_is_the_planners_choice_best_first():
    instance = dataclasses.replace(random_instance(1), labels="abcde")
    plan = recommend(Model(instance), first_day(STATE), Settings(horizon=1, seed=4))
    (mask,) = fitted("planner", instance, seed=4).act(STATE[None])
    assert sorted(plan.ranking["person"]) == [label for label, on in zip("abcde", mask, strict=True) if on]
    assert plan.ranking["long_run_score"].is_monotonic_decreasing


def test_the_forecast_matches_the_exact_chain():
    instance = random_instance(2, most_cascade=0.3)
    plan, states, cascade = (
        recommend(Model(instance), first_day(STATE), Settings(horizon=3)),
        all_states(5),
        cascade_matrix(instance),
    )
    exact = {}
    for policy, rows in plan.forecast.table().groupby("policy"):
        lots = [np.tile(mask, (32, 1)) for mask in states if mask.sum() == instance.budget]
        choices = lots if policy == "random" else [fitted(policy, instance).act(states)]
        moves = [zip(states, masks, strict=True) for masks in choices]
        kernel = np.mean(
            [[next_state_distribution(instance, *move, cascade) for move in each] for each in moves], axis=0
        )
        chances = np.array([np.linalg.matrix_power(kernel, t)[state_number(STATE)] for t in range(4)])
        exact[policy] = (chances @ states @ instance.values)[1:].mean()
        np.testing.assert_allclose(rows["active"], chances @ states.sum(axis=1), atol=0.2)
        for row, chance in zip(rows.itertuples(), chances, strict=True):
            assert chance[(row.active_low <= states.sum(axis=1)) & (states.sum(axis=1) <= row.active_high)].sum() > 0.87
    _, low, high = plan.forecast.lead("planner", "none")
    assert 0 < low < exact["planner"] - exact["none"] < high


def test_policies_are_forecast_on_the_same_coins():
    instance = random_instance(0)
    twins = {name: whittle(instance, 1) for name in ("one", "other")}
    futures = forecast(Model(instance), first_day(STATE), twins, 0, 3, np.random.default_rng(0))
    assert futures.outcomes["one"].rewards[:, -1].std() > 0
    assert futures.lead("one", "other") == (0, 0, 0)


def test_gains_on_beliefs_are_the_mean_of_those_on_states():
    instance, chances, order = random_instance(0), np.array([0.3, 1, 0, 0.6, 0]), np.array([3, 2])
    weights = np.where(all_states(5), chances, 1 - chances).prod(axis=1)
    cases = [(weight, state) for weight, state in zip(weights, all_states(5), strict=True) if weight]
    mean = sum(
        weight * np.array(split_gains(instance, Belief(state[None]), order, np.random.default_rng(0)))
        for weight, state in cases
    )
    np.testing.assert_allclose(split_gains(instance, Belief(chances[None]), order, np.random.default_rng(0)), mean)


def test_the_leads_interval_spans_the_worlds():
    def world(effect):
        return World(Instance([], 0, np.tile([0.2, 0.2 + effect], (50, 2, 1)), np.ones(50), 50))

    # Everyone is treated and nothing lasts, so a world's lead is just 50 times its effect.
    model = Model(
        world(0.3).instance, lambda rng, count: map(world, norm.ppf((np.arange(count) + 0.5) / count, 0.3, 0.05))
    )
    rng = np.random.default_rng(0)
    rivals = {"all": at_random(50, rng), "none": at_random(0, rng)}
    mean, low, high = forecast(model, first_day(np.zeros(50, np.int8)), rivals, 0, 4, rng).lead("all", "none")
    assert mean == pytest.approx(15, abs=0.3)
    assert 1 < (high - low) / (2 * 1.96 * 50 * 0.05) < 1.25


def test_the_forecast_spreads_as_the_shocks_and_the_drift_do():
    instance = Instance([], 0, np.full((2000, 2, 2), 0.5), np.ones(2000), 0, streaks=np.zeros((1, 2, 2)))
    model, rng = Model(instance, lambda rng, count: [World(instance, 0.3, 0.2)] * count), np.random.default_rng(0)
    futures = forecast(model, first_day(np.zeros(2000, np.int8)), {"none": at_random(0, rng)}, 0, 9, rng)
    log_odds = logit(futures.outcomes["none"].active[:, [1, 9]] / 2000)
    np.testing.assert_allclose(log_odds.std(axis=0), np.sqrt(0.3**2 + 0.2**2 * np.array([1, 9])), rtol=0.1)


def test_the_forecast_keeps_to_rest_and_eligibility():
    instance = Instance([], 0, np.tile([0, 1], (3, 2, 1)), [1, 10, 100], 3)  # Active just after a treatment.
    today = dataclasses.replace(first_day(np.zeros(3, np.int8)), eligible=np.array([1, 1, 0], bool), wait=np.arange(3))
    table = recommend(Model(instance), today, Settings(rest=2, horizon=5)).forecast.table()
    for policy in ("planner", "whittle", "random"):
        assert table[table["policy"] == policy]["reward"].tolist() == [0, 1, 10, 0, 1, 10]


@pytest.mark.parametrize(("sizes", "budget"), [((50, 30, 15, 5), 1), ((10, 10, 10, 10), 1), ((60, 25, 15), 4)])
def test_every_run_of_rounds_meets_a_quota_of_fractions(sizes, budget):
    groups = np.repeat(range(len(sizes)), sizes)
    quota, arrears, given = Quota(0.8, groups, budget), np.zeros((1, len(sizes))), [np.zeros(len(sizes))]
    for _ in range(60):
        (counts,) = quota.owed(arrears, np.ones((1, len(groups)), bool))
        assert counts.sum() <= budget
        counts[0] += budget - counts.sum()  # A planner that cares only for the first group.
        masks = np.concatenate([np.arange(size) < count for size, count in zip(sizes, counts, strict=True)])
        arrears = quota.after(arrears, masks[None])
        given.append(given[-1] + counts)
    for start, stop in itertools.combinations(range(61), 2):
        assert (given[stop] - given[start] >= 8 * np.array(sizes) * budget * (stop - start) // (10 * sum(sizes))).all()
    assert given[-1][0] > 60 * budget * sizes[0] / sum(sizes)
