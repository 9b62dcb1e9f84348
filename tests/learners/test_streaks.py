"""Learners on instances with streaks."""

import dataclasses
import itertools
import warnings

import numpy as np
import pytest
from oracles import all_masks, all_states, cascade_matrix, random_instance
from scipy.special import expit, logit

from nrmab_agents import Task, View, load
from nrmab_agents.agent import view_of
from nrmab_agents.contract import decider
from nrmab_envs import Instance, Rules
from nrmab_envs.beliefs import Belief
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("error")
neural = pytest.mark.parametrize("name", ["dqn", "gnn", "ppo"])
q_learners = pytest.mark.parametrize("name", ["dqn", "gnn"])

# Treatment wakes only a node that has been inactive for three rounds or more, and an active one soon relapses.
RIPENING = Instance(
    edges=[(0, 1)],
    cascade_probs=0.1,
    transitions=[[[0.02, 0.5], [0.2, 0.2]]] * 3,
    values=[1.2, 1.1, 1],
    budget=1,
    discount=0.8,
    streaks=[[[0, -4], [0, 0]], [[0, -4], [0, 0]], [[0, 3], [0, 0]]],
)
STREAKY = dataclasses.replace(random_instance(0), streaks=np.random.default_rng(0).normal(size=(3, 2, 2)))
PLAIN = random_instance(0)


def share_of_the_optimal_gain(decide, instance):
    """By exact evaluation on the brute-force chain of everyone's (state, streak), from the start."""
    n, longest, outcomes = instance.n, len(instance.streaks), all_states(instance.n)
    chain = list(itertools.product(itertools.product((0, 1), range(1, longest + 1)), repeat=n))
    states, streaks = np.moveaxis(chain, -1, 0)
    masks, cascade = [mask.tolist() for mask in all_masks(n, instance.budget)], cascade_matrix(instance)
    kernel = np.zeros((len(chain), len(masks), len(chain)))
    for i, (state, streak) in enumerate(zip(states, streaks, strict=True)):
        later = np.where(outcomes == state, np.minimum(streak + 1, longest), 1)
        ends = [chain.index(tuple(zip(*pair, strict=True))) for pair in zip(outcomes, later, strict=True)]
        for j, mask in enumerate(masks):
            own = expit(logit(instance.transitions[range(n), state, mask]) + instance.streaks[streak - 1, state, mask])
            kernel[i, j, ends] = np.where(outcomes, own, 1 - own).prod(axis=1) @ cascade

    chosen = [masks.index(mask) for mask in decide(View(0, states, streaks=streaks)).tolist()]
    rewards = states @ instance.values
    nothing = best = its = np.zeros(len(chain))
    for _ in range(100):
        nothing = kernel[:, 0] @ (rewards + instance.discount * nothing)
        best = (kernel @ (rewards + instance.discount * best)).max(axis=1)
        its = kernel[range(len(chain)), chosen] @ (rewards + instance.discount * its)
    return (its[0] - nothing[0]) / (best[0] - nothing[0])


def play(agent, task, rounds=6):
    """(rounds, 8, n) the masks, asked for as the harness asks. The episodes refuse a mask that breaks a rule."""
    episodes, played = Episodes(Simulator(task.instance), range(8), task.rules), []
    for _ in range(rounds):
        played.append(decider(agent)(view_of(episodes)))
        episodes.step(played[-1])
    return np.array(played)


def saved(agent, task, folder):
    agent.fit(task)
    agent.save(folder / "file")
    return load(folder / "file")


@pytest.mark.parametrize(
    ("name", "options"),
    [("dqn", {"steps": 150}), ("gnn", {"steps": 150}), ("ppo", {"steps": 40, "learning_rate": 0.01})],
)
def test_it_comes_near_the_optimum_where_the_streak_decides(learner, name, options, tmp_path):
    agent = learner(name, **options)
    loaded = saved(agent, Task(RIPENING), tmp_path)
    for player in (agent, loaded):
        assert share_of_the_optimal_gain(decider(player), RIPENING) > 0.97
    with pytest.warns(UserWarning, match="was given none"):
        assert share_of_the_optimal_gain(lambda view: agent.act(view.states), RIPENING) < 0.85


@q_learners
def test_with_nothing_seen_it_works_out_the_streaks(learner, name):
    # RIPENING with no luck: a node is active for one round, and can be woken again in the fourth after its treatment.
    instance = Instance([], 0, [[[0, 0.5], [0, 0]]] * 4, [1.3, 1.2, 1.1, 1], 1, 0.5, streaks=7 * RIPENING.streaks)
    agent = learner(name, steps=100)
    agent.fit(task := Task(instance, rules=Rules(report_prob=0)))
    assert (play(agent, task, 10)[2:].sum(axis=0) == 2).all()


@q_learners
def test_streaks_combine_with_the_rules_and_a_schedule(brief, tmp_path, monkeypatch):
    instance = dataclasses.replace(STREAKY, schedule=np.random.default_rng(0).random((3, 6)))
    agent, task = brief(), Task(instance, rules=Rules(report_prob=0.3, rest=1))
    loaded = saved(agent, task, tmp_path)
    masks = play(agent, task)
    assert (masks.sum(axis=2) == 2).all()
    monkeypatch.setattr("nrmab_agents.learners.learner._CELLS_AT_ONCE", 15)
    np.testing.assert_array_equal(play(loaded, task), masks)


@neural
def test_given_no_streaks_it_takes_those_with_the_typical_chances_and_warns_once(brief):
    streaks, states, agent = STREAKY.streaks.copy(), all_states(5), brief()
    streaks[2, 0] = streaks[1, 1] = 0
    agent.fit(Task(dataclasses.replace(STREAKY, streaks=streaks)))
    typical = agent.decide(View(0, states, streaks=np.where(states, 2, 3)))
    with pytest.warns(UserWarning, match="was given none") as caught:
        np.testing.assert_array_equal([agent.act(states), agent.decide(View(0, states))], [typical] * 2)
    assert len(caught) == 1


@pytest.mark.parametrize("name", ["tabular"])
def test_tabular_says_that_it_ignores_streaks(brief):
    agent, task = brief(), Task(STREAKY)
    with pytest.warns(UserWarning, match="cannot take streaks into account"):
        agent.fit(task)
    assert play(agent, task).shape == (6, 8, 5)


def test_a_checkpoint_that_met_no_streaks_says_so_once_and_acts_on_the_states(brief, tmp_path):
    loaded, states = saved(brief(), Task(PLAIN), tmp_path), all_states(5)
    before = loaded.act(states)
    with warnings.catch_warnings(record=True, action="always") as caught:
        loaded.fit(Task(STREAKY))
        np.testing.assert_array_equal(loaded.decide(View(0, states, streaks=np.full(states.shape, 3))), before)
        np.testing.assert_array_equal(loaded.act(states), before)
    assert ["cannot take" in str(each.message) for each in caught] == [True]


@neural
@pytest.mark.parametrize("streaks", [None, np.ones((2, 2, 2)), np.ones((9, 2, 2))], ids=["none", "shorter", "longer"])
def test_a_checkpoint_acts_on_other_streaks_with_a_warning_unless_it_is_gnn(name, brief, streaks, tmp_path):
    loaded, task = saved(brief(), Task(STREAKY), tmp_path), Task(dataclasses.replace(STREAKY, streaks=streaks))
    with warnings.catch_warnings(record=True, action="always") as caught:
        loaded.fit(task)
        assert (play(loaded, task, 12).sum(axis=2) == 2).all()
    assert ["other streaks" in str(each.message) for each in caught] == ([] if name == "gnn" else [True])


def test_gnn_carries_what_it_learned_to_another_l_even_if_its_first_instance_had_no_streaks(learner, tmp_path):
    tasks = [Task(dataclasses.replace(RIPENING, streaks=None)), Task(RIPENING)]
    loaded = saved(learner("gnn", steps=100), tasks, tmp_path)
    slower = dataclasses.replace(RIPENING, streaks=RIPENING.streaks[[0, 0, 1, 2]])
    loaded.fit(Task(slower))
    assert share_of_the_optimal_gain(loaded.decide, slower) > 0.95


@neural
def test_a_subclass_that_writes_only_act_is_played_by_it(brief):
    class Idle(type(brief())):
        def act(self, states):
            return np.zeros_like(states)

    assert not decider(Idle())(View(0, all_states(5))).any()


@pytest.mark.parametrize("name", ["ppo"])
def test_ppo_acts_on_the_observations_that_it_trained_on(brief):
    from nrmab_agents.learners.ppo import SharedCoins

    agent, envs = brief(), SharedCoins(task := Task(STREAKY), 4)
    agent.fit(task)
    envs.reset()
    for scores in np.random.default_rng(0).uniform(-1, 1, (6, 4, 5)):
        observations, view = envs.step(scores)[0], View.of(envs.envs)
        np.testing.assert_allclose(agent.policy.observe(*Belief.of(view.states, view.streaks)), observations, 1e-6)
