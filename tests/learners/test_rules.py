"""Learners under hidden states, rest and schedules."""

import dataclasses

import numpy as np
import pytest
from oracles import all_states, random_instance

from nrmab_agents import Task, UnsupportedError, View, load
from nrmab_agents.agent import view_of
from nrmab_agents.learners import learner as learner_module
from nrmab_envs import Instance, Rules
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

q_learners = pytest.mark.parametrize("name", ["dqn", "gnn"])

# A treated node becomes active, and then stays so with the chance 0.9. Treating an active node is nearly wasted.
LASTING = Instance([], 0, [[[0, 1], [0.9, 1]]] * 4, [1.3, 1.2, 1.1, 1], budget=1, discount=0.8)

# Nodes 0 and 1 take turns to reach three nodes that treatment does nothing for.
TURNS = Instance(
    edges=[(0, 2), (0, 3), (0, 4), (1, 5), (1, 6), (1, 7)],
    cascade_probs=None,
    transitions=[[[0, 0.9]] * 2] * 2 + [[[0, 0]] * 2] * 6,
    values=np.ones(8),
    budget=1,
    schedule=[[0.8] * 3 + [0] * 3, [0] * 3 + [0.8] * 3],
)


def masks_played(agent, task, rounds):
    """(rounds, 8, n). The episodes refuse a mask that breaks a rule."""
    episodes, played = Episodes(Simulator(task.instance), range(8), task.rules), []
    for _ in range(rounds):
        played.append(agent.decide(view_of(episodes)))
        episodes.step(played[-1])
    return np.array(played)


@q_learners
def test_with_nothing_seen_it_remembers_whom_it_has_treated(learner, name):
    agent = learner(name, steps=100)
    agent.fit(task := Task(LASTING, rules=Rules(report_prob=0)))
    assert (masks_played(agent, task, 4).sum(axis=0) == 1).all()


@q_learners
def test_it_treats_the_node_whose_edges_are_live_this_round(learner, name):
    agent = learner(name, steps=100)
    agent.fit(task := Task(TURNS))
    assert (masks_played(agent, task, 4).argmax(axis=2).T == [0, 1, 0, 1]).all()


@q_learners
def test_all_combine_and_a_checkpoint_plays_alike(brief, tmp_path, monkeypatch):
    instance = dataclasses.replace(random_instance(0, n=7), schedule=np.random.default_rng(0).random((3, 6)))
    agent = brief()
    agent.fit(task := Task(instance, rules=Rules(report_prob=0.3, rest=2)))
    agent.save(tmp_path / "file")
    masks = masks_played(agent, task, 8)
    assert (masks.sum(axis=2) == 2).all()
    assert (masks[:-2] + masks[1:-1] + masks[2:]).max() == 1
    monkeypatch.setattr(learner_module, "_CELLS_AT_ONCE", 21)
    for player in (agent, load(tmp_path / "file")):
        assert {"report_prob", "rest"} <= set(player.handles)
        np.testing.assert_array_equal(masks_played(player, task, 8), masks)


@q_learners
def test_it_treats_fewer_when_too_few_are_eligible(brief):
    agent = brief()
    agent.fit(task := Task(random_instance(0), rules=Rules(rest=5)))
    assert masks_played(agent, task, 7)[:, 0].sum(axis=1).tolist() == [2, 2, 1, 0, 0, 0, 2]


def test_with_no_rules_decide_is_act(fitted):
    np.testing.assert_array_equal(fitted.decide(View(3, all_states(5))), fitted.act(all_states(5)))


@pytest.mark.parametrize("name", ["ppo", "tabular"])
@pytest.mark.parametrize("rule", [{"rest": 1}, {"report_prob": 0}], ids=str)
def test_the_others_refuse_rules_that_they_do_not_handle(fitted, rule, tmp_path):
    fitted.save(tmp_path / "file")
    for agent in (fitted, load(tmp_path / "file")):
        assert not agent.handles
        with pytest.raises(UnsupportedError, match=f"does not handle {next(iter(rule))}"):
            agent.fit(Task(random_instance(0), rules=Rules(**rule)))


def test_tabular_learns_from_every_round_of_a_schedule(learner):
    schedule = [[0.5] * 3 + [0] * 3, [0] * 3 + [0.9] * 3]  # Node 0 is the better only in the first round.
    agent = learner("tabular", steps=60)
    agent.fit(Task(dataclasses.replace(TURNS, schedule=schedule, discount=0)))
    assert agent.act(all_states(8))[:, 1].mean() > 0.9
