import dataclasses

import numpy as np
import pytest

from nrmab_agents import Task, UnsupportedError, View
from nrmab_agents.agent import view_of
from nrmab_agents.online.bayes import Bayes
from nrmab_agents.online.index_baselines import WIQL, Thompson, UCWhittle
from nrmab_envs import InputError, Instance, Rules, make_instance
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

AGENTS = [WIQL, UCWhittle, Thompson, Bayes]
SMALL = make_instance("NRMAB-Relapse-v0", nodes=30, budget=3)

# Nodes 0 and 1 respond to treatment. Nodes 2 and 3 are active more often, whether treated or not.
RESPONDERS = Instance([], 0, [[[0.1, 0.8], [0.1, 0.8]]] * 2 + [[[0.8, 0.8], [0.8, 0.8]]] * 2 + [[[0.1, 0.15]] * 2] * 4,
                      np.ones(8), budget=2, discount=0.8)  # fmt: skip


def play(agent, instance, seeds, horizon, told=None, **rules):
    """The masks (episodes, rounds, n). The agent is told placeholders for the probabilities."""
    rules = Rules(hidden_model=True, **rules)
    told = told or dataclasses.replace(instance, transitions=np.full((instance.n, 2, 2), 0.5), cascade_probs=0.5)
    agent.fit(Task(told, 0, horizon, rules=rules))
    return replay(agent, instance, seeds)


def replay(agent, instance, seeds):
    episodes, masks = Episodes(Simulator(instance), seeds, agent.task.rules), []
    for _ in range(agent.task.horizon):
        masks.append(agent.decide(view_of(episodes)))
        episodes.step(masks[-1])
    return np.stack(masks, axis=1)


@pytest.mark.parametrize(("cls", "horizon"), [(WIQL, 300), (UCWhittle, 60), (Thompson, 120), (Bayes, 80)])
def test_it_learns_who_responds_with_no_edges(cls, horizon):
    share = play(cls(), RESPONDERS, range(6), horizon)[:, :, :2].mean(axis=(0, 2))  # 0.25 by chance.
    assert share[:3].mean() < 0.6
    assert share[-20:].mean() > 0.75


@pytest.mark.parametrize("cls", AGENTS)
def test_an_episode_depends_on_its_own_views_alone(cls):
    agent = cls()
    together = play(agent, SMALL, [1, 2, 3], 8)
    assert (together[0] != together[2]).any()
    np.testing.assert_array_equal(replay(agent, SMALL, [3]), together[2:])
    np.testing.assert_array_equal(play(cls(), SMALL, [3], 8, told=SMALL), together[2:])


@pytest.mark.parametrize("cls", AGENTS)
def test_resting_nodes_are_left_alone(cls):
    (masks,) = play(cls(), SMALL, [0], 12, rest=4)
    assert (masks.sum(axis=1) == 3).all()
    assert max(masks[t : t + 5].sum(axis=0).max() for t in range(8)) == 1


@pytest.mark.parametrize("cls", AGENTS)
def test_misuse_is_explained(cls):
    agent = cls()
    with pytest.raises(UnsupportedError, match="set hidden_model=True"):
        agent.fit(Task(SMALL))
    play(agent, SMALL, [0], 2)
    for round, episodes in [(1, 1), (3, 1), (2, 2)]:
        with pytest.raises(InputError, match="expected round 2 of 1 episode"):
            agent.decide(View(round, np.zeros((episodes, 30)), treated=np.zeros((episodes, 30))))


@pytest.mark.parametrize("cls", [WIQL, UCWhittle, Thompson])
def test_the_baselines_refuse_hidden_states(cls):
    with pytest.raises(UnsupportedError, match="use bayes"):
        play(cls(), SMALL, [0], 2, report_prob=0.5)


def test_bayes_learns_from_few_reports():
    share = play(Bayes(), RESPONDERS, range(4), 120, report_prob=0.3)[:, -30:, :2].mean()
    assert share > 0.7


def test_bayes_finds_the_node_that_reaches_others():
    # The hub is worth nothing itself, and its leaves ignore treatment. Node 9 is the best on its own.
    transitions = [[[0.02, 0.9]] * 2] + [[[0.02, 0.02]] * 2] * 8 + [[[0.02, 0.9]] * 2]
    star = [(0, leaf) for leaf in range(1, 9)]
    for cascade_prob, best in [(0.6, 0), (0.0, 9)]:
        instance = Instance(star, cascade_prob, transitions, [0] + [1] * 8 + [2], budget=1)
        assert play(Bayes(), instance, range(3), 50)[:, -15:, best].mean() > 0.9


def test_the_posterior_of_bayes_finds_the_cascade_probability():
    agent, instance = Bayes(), make_instance("NRMAB-Relapse-v0", nodes=200, cascade_prob=0.08)
    play(agent, instance, [0], 40)
    (learner,) = agent._learners
    assert learner.cascade_prob == pytest.approx(0.08, abs=0.012)
    assert learner.transitions[:, 1, 0].mean() == pytest.approx(instance.transitions[:, 1, 0].mean(), abs=0.07)


@pytest.mark.parametrize("cascade_prob", [0, 1])
@pytest.mark.parametrize("values", [[0, 0, 0, 0], [0, 1e9, 1, 0]])
@pytest.mark.filterwarnings("error")
def test_bayes_copes_with_certain_coins_and_worthless_nodes(cascade_prob, values):
    transitions = [[[0, 1], [0, 1]], [[0, 0], [0, 0]], [[1, 1], [1, 1]], [[0, 1], [1, 1]]]
    masks = play(Bayes(), Instance([(0, 1)], cascade_prob, transitions, values, budget=1), [0], 15, report_prob=0.5)
    assert masks.sum(axis=2).max() == 1
