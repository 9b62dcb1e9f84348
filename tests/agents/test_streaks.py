"""The agents and the bound on instances with streaks and a start."""

import dataclasses

import markovianbandit
import numpy as np
import pytest
from oracles import StreakChain, at_streaks, random_instance, with_schedule, with_streaks

import nrmab_agents
from nrmab_agents import Simulator, Task, View, upper_bound
from nrmab_agents.agent import view_of
from nrmab_agents.planners.bound import Prices, Relaxation
from nrmab_agents.planners.whittle import streak_indices, two_state_indices
from nrmab_envs import InputError, Instance, Rules, make_instance
from nrmab_envs.simulation import simulator
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.spread import Spread

pytestmark = pytest.mark.filterwarnings("error", "ignore:Treatment lowers")

# The nodes are alike, so that their streaks decide between them.
THREE = with_streaks(Instance([(0, 1), (1, 2)], [0.3, 0.1], [[[0.2, 0.6], [0.5, 0.8]]] * 3, [1, 1.1, 1.2], 1), 3, 2)


def fitted(name, instance, horizon=30, rules=None, **options):
    agent = nrmab_agents.make(name, **options)
    agent.fit(Task(instance, horizon=horizon, rules=Rules(**rules or {})))
    return agent


@pytest.mark.parametrize("discount", [0.5, 0.95])
def test_indices_match_markovianbandit(discount):
    dropout = make_instance("NRMAB-Dropout-v0", nodes=20, discount=discount)
    for instance in (dropout, with_streaks(random_instance(0, n=20, discount=discount), 4)):
        longest = len(instance.streaks)
        pairs = list(np.ndindex(2, longest))
        chances = np.array([at_streaks(instance, [d + 1] * instance.n)[:, s] for s, d in pairs])  # [pair, node, action]
        down, up = (
            np.eye(2 * longest)[[pairs.index((new, min(d + 1, longest - 1) * (new == s))) for s, d in pairs]]
            for new in (0, 1)
        )
        for p, value, ours in zip(chances.transpose(1, 2, 0), instance.values, streak_indices(instance), strict=True):
            kernels = p[..., None] * up + (1 - p[..., None]) * down
            bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(*kernels, *(value * p))
            np.testing.assert_allclose(ours.ravel(), bandit.whittle_indices(discount=discount), atol=1e-6)


def test_with_one_streak_the_index_is_the_plain_one():
    instance = with_streaks(random_instance(0, n=30), 1)
    plain = two_state_indices(at_streaks(instance, [1] * 30), instance.values, instance.discount)
    np.testing.assert_allclose(streak_indices(instance)[..., 0], plain)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_never_below_the_optimum(seed):
    plain = random_instance(seed, n=3, m=1 + seed % 3, budget=seed % 3)
    changes = [{}, {"start": 1}, {"start": [0, 1, 0]}, {"streaks": np.zeros((1, 2, 2))}][seed % 4]
    instance = with_streaks(with_schedule(plain, 2) if seed > 8 else plain, 3, seed, **changes)
    horizon = [1, 2, 5][seed // 2 % 3]
    best = StreakChain(instance).best_reward_per_step(horizon)
    if not instance.streaks.any():
        instance = dataclasses.replace(instance, streaks=None)
    assert best - 1e-9 <= upper_bound(instance, horizon, seed) < best + 0.2 * instance.values.sum()


@pytest.mark.parametrize(("budget", "longest"), [(0, 3), (2, 3), (2, 10_000)])
def test_the_bound_is_exact_when_nothing_ties_the_nodes_together(budget, longest):
    instance = with_streaks(random_instance(0, n=2, m=0, budget=budget), longest)
    assert upper_bound(instance, 5) == pytest.approx(StreakChain(instance).best_reward_per_step(5), rel=1e-4)


def test_the_relaxation_of_a_plain_instance_is_unchanged():
    """At fixed prices, because the descent to good ones turns a rounding error into as much as a few percent."""
    instance, rng = make_instance("NRMAB-Meetings-v0"), np.random.default_rng(0)
    relaxation = Relaxation(instance, [Spread.of(instance).sample(row, 200, rng) for row in instance.schedule], 6)
    found = relaxation.solve(Prices(rng.random(6), *rng.random((2, instance.n, 6))), softness=0.1)
    assert list(map(np.sum, found)) == pytest.approx([1930.155127, -1339.617913, 55.505235, 1434.690882])


def regrets(agent, instance, t, horizon):
    """For every situation, what the agent's choice in round t loses by the horizon, and what the worst one would."""
    chain = StreakChain(instance)
    situations = np.array(list(np.ndindex((2, 3) * 3))).reshape(-1, 3, 2) + np.array([0, 1])
    states, nobody = situations[..., 0], np.zeros((len(situations), 3))
    masks = agent.decide(View(t, states, 1 + nobody, nobody, nobody - 1, situations[..., 1]))
    q = np.array([chain.q_values(tuple(map(tuple, each)), t, horizon) for each in situations.tolist()])
    chosen = (masks[:, None] == np.array(chain.masks)).all(axis=2)
    return q.max(axis=1) - q[chosen], np.ptp(q, axis=1)


@pytest.mark.parametrize("instance", [THREE, with_schedule(THREE, 2)], ids=["steady", "schedule"])
@pytest.mark.parametrize(("name", "horizon"), [("lookahead", 2), ("planner", 5)])
def test_choices_are_nearly_the_best_in_every_situation(name, horizon, instance):
    lost, at_stake = regrets(fitted(name, instance, horizon), instance, 1, horizon)
    assert lost.sum() < 0.003 * at_stake.sum()  # Over five rounds, lookahead loses 1%, and ignoring streaks 36%.


@pytest.mark.parametrize(
    ("name", "options", "rules"),
    [
        ("whittle", {}, {}),
        ("whittle", {}, {"report_prob": 0.5}),
        ("lookahead", {"depth": 4}, {}),
        ("planner", {}, {}),
        ("planner", {}, {"rest": 1}),
        ("planner", {}, {"report_prob": 0.5}),
        ("planner", {"fairness": 1, "quota": 0.5}, {}),
    ],
    ids=str,
)
@pytest.mark.parametrize("schedule", [None, [[0.1], [0]]], ids=["steady", "schedule"])
def test_the_node_that_is_about_to_be_lost_comes_first(name, options, rules, schedule):
    # Both have the same chances in this round. But after it, a node that has been away for three rounds stays away.
    table = [[[0, 0], [0, 0]]] * 2 + [[[-9, -9], [0, 0]]]
    pair = Instance([(0, 1)], 0.05, [[[0.3, 0.7], [0.8, 0.8]]] * 2, [1, 1], 1, groups=["a"] * 2, streaks=table)
    agent = fitted(name, dataclasses.replace(pair, schedule=schedule), rules=rules, **options)
    assert agent.decide(View(0, [[0, 0]] * 2, streaks=[[1, 2], [2, 1]])).tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("rules", [{}, {"rest": 2}, {"report_prob": 0.3}], ids=str)
@pytest.mark.parametrize("name", ["whittle", "planner"])
def test_on_dropout_it_pays_to_know_the_streaks(name, rules):
    instance = make_instance("NRMAB-Dropout-v0", nodes=60, budget=6)

    def reward(model):
        agent = fitted(name, model, rules=rules)
        playing = Episodes(simulator.Simulator(instance), range(100), Rules(**rules))
        return np.mean([playing.step(agent.decide(view_of(playing))) for _ in range(30)])

    assert reward(instance) > 1.003 * reward(dataclasses.replace(instance, streaks=None))


@pytest.mark.parametrize("name", ["none", "random", "degree", "whittle", "lookahead", "planner"])
def test_given_only_states_an_agent_uses_the_transitions_and_warns_once(name, recwarn):
    states, agent = np.array(list(np.ndindex(2, 2, 2))), fitted(name, THREE)
    views = View(0, states), View(3, states), View(3, states, streaks=np.full((8, 3), -1))
    answers = [agent.act(states), *map(agent.decide, views)]
    warned = [str(each.message) for each in recwarn]
    assert len(warned) == (name in ("whittle", "lookahead", "planner")) and all("View.of" in each for each in warned)
    if name in ("degree", "whittle", "lookahead"):
        expected = fitted(name, dataclasses.replace(THREE, streaks=None)).act(states)
        assert all(np.array_equal(answer, expected) for answer in answers)


@pytest.mark.parametrize("name", ["degree", "whittle", "lookahead"])
def test_under_hidden_states_a_view_without_streaks_is_played_as_if_there_were_none(name):
    instance, rules = make_instance("NRMAB-Dropout-v0", nodes=20, budget=3, cascade_prob=0), {"report_prob": 0.2}
    agent, plain = (fitted(name, each, 30, rules) for each in (instance, dataclasses.replace(instance, streaks=None)))
    playing = Episodes(simulator.Simulator(instance), range(9), Rules(**rules))
    with pytest.warns(UserWarning, match="was given none") as warned:
        for t in range(6):
            view = View(t, playing.seen, playing.eligible, playing.treated, playing.revealed)
            playing.step(masks := agent.decide(view))
            assert np.array_equal(masks, plain.decide(view))
    assert len(warned) == 1


@pytest.mark.parametrize("name", ["optimal", "greedy-vi", "thompson", "ucwhittle", "wiql"])
def test_an_agent_with_no_place_for_streaks_says_so_once(name):
    with pytest.warns(UserWarning, match="cannot take streaks into account") as warned:
        agent = fitted(name, THREE, rules={"hidden_model": name not in ("optimal", "greedy-vi")})
        assert agent.decide(View(0, [[0, 1, 0]])).shape == (1, 3)
    assert len(warned) == 1


def test_the_simulator_takes_streaks_or_warns():
    instance, states = with_streaks(random_instance(0, n=3, m=0), 3), np.tile([0, 1, 1], (40_000, 1))
    playing, at = Simulator(instance), ([0, 1, 2], [0, 1, 1], 0)
    found, _ = playing.step(states, 0 * states, streaks=np.tile([2, 1, 99_999], (40_000, 1)))
    assert found.mean(axis=0) == pytest.approx(at_streaks(instance, [2, 1, 3])[at], abs=0.01)
    with pytest.warns(UserWarning, match="Pass streaks=") as warned:
        for _ in range(2):
            assert playing.step(states, 0 * states)[0].mean(axis=0) == pytest.approx(instance.transitions[at], abs=0.01)
    assert len(warned) == 1
    for streaks, message in [([1, -1, 1], "in place of each -1"), ([1, 0, 1], "from 1.*node 1"), ([1, 1], "shape")]:
        with pytest.raises(InputError, match=message):
            playing.step(states[:1], 0 * states[:1], streaks=[streaks])
