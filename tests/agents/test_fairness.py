import dataclasses
import itertools

import numpy as np
import pytest

import nrmab_agents
from nrmab_agents import Task, UnsupportedError, View
from nrmab_agents.agent import view_of
from nrmab_agents.planners.fairness import quota_timetable
from nrmab_envs import InputError, Instance, Rules, make_instance
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator


def play(task, episodes, **options):
    """Each node's treatments and share of active rounds, both (episodes, n)."""
    agent = nrmab_agents.make("planner", **options)
    agent.fit(task)
    playing, treatments, active = Episodes(Simulator(task.instance), range(episodes), task.rules), 0, 0
    for _ in range(task.horizon):
        playing.step(agent.decide(view_of(playing)))
        treatments, active = treatments + playing.treated.astype(int), active + playing.states / task.horizon
    return treatments, active


@pytest.mark.parametrize("alpha", [1, 3, 30])
def test_fairness_reaches_the_best_split_of_the_budget(alpha):
    # With no memory and no edges, a group's share is the sum of its treated nodes' lifts, so every split can be listed.
    lifts = np.array([np.linspace(0.9, 0.7, 40), np.linspace(0.3, 0.2, 40)])
    transitions = np.zeros((80, 2, 2))
    transitions[:, :, 1] = lifts.reshape(-1, 1)
    instance = Instance([], 0, transitions, np.ones(80), 20, groups=["a"] * 40 + ["b"] * 40)
    splits = np.array([[lifts[0, :k].sum(), lifts[1, : 20 - k].sum()] for k in range(1, 20)]) / 40
    welfare = np.log(splits).sum(axis=1) if alpha == 1 else -(splits ** (1 - alpha)).sum(axis=1)
    treatments, _ = play(Task(instance), 1, fairness=alpha)
    assert abs(treatments[0, :40].sum() / 30 - (1 + welfare.argmax())) <= 1


def test_on_equity_fairness_lifts_the_worst_group_at_a_price():
    instance = make_instance("NRMAB-Equity-v0", instance_seed=100)
    groups = np.unique(instance.groups, return_inverse=True)[1]
    active = [play(Task(instance), 30, fairness=alpha, effort=0.3)[1].mean(axis=0) for alpha in (0, 1)]
    worst = [(np.bincount(groups, each) / np.bincount(groups)).min() for each in active]
    assert worst[1] > 1.5 * worst[0]
    assert 0.8 * active[0].sum() < active[1].sum() < active[0].sum()


@pytest.mark.parametrize("seed", range(12))
def test_a_quota_is_met_in_every_episode(seed):
    rng = np.random.default_rng(seed)
    budget, rest, tenths = int(rng.integers(1, 5)), int(rng.integers(4)), int(rng.choice([7, 10]))
    groups = rng.choice(5, 16, p=[0.5, 0.2, 0.1, 0.1, 0.1])
    instance = make_instance(nodes=16, budget=budget, instance_seed=seed)
    instance = dataclasses.replace(instance, groups=groups, values=instance.values * (groups == 0))
    task = Task(instance, horizon=int(rng.integers(5, 20)), rules=Rules(rest=rest, report_prob=[None, 0.3][seed % 2]))
    treatments, _ = play(task, 8, quota=tenths / 10, effort=0.05)
    for group in set(groups):
        floor = tenths * budget * task.horizon * (groups == group).sum() // 160
        assert (treatments[:, groups == group].sum(axis=1) >= floor).all()


def test_a_timetable_is_found_whenever_the_budget_can_be_spent():
    for sizes in ([1, 1, 1], [5, 1], [3, 4, 2], [1, 1, 7], [2, 2, 2, 2, 3]):
        groups, n = np.repeat(range(len(sizes)), sizes), sum(sizes)
        for budget, rest, horizon in itertools.product(range(1, n + 1), range(4), (1, 4, 7, 13)):
            if budget * (rest + 1) <= n:
                instance = Instance([], 0, np.zeros((n, 2, 2)), np.ones(n), budget, groups=groups)
                due = quota_timetable(Task(instance, horizon=horizon, rules=Rules(rest=rest)), 1)
                assert due[-1].tolist() == [budget * horizon * size // n for size in sizes]
                assert np.diff(due.sum(axis=1), prepend=0).max() <= budget


def test_a_floor_that_cannot_be_met_is_an_error():
    instance = Instance([], 0, [[[0, 1], [0, 1]]] * 4, [1] * 4, 2, groups=list("aabb"))
    with pytest.raises(InputError, match=r"cannot be met.*rest=5"):
        nrmab_agents.make("planner", quota=1).fit(Task(instance, rules=Rules(rest=5)))
    with pytest.raises(InputError, match="quota must be"):
        nrmab_agents.make("planner", quota=1.5)
    agent = nrmab_agents.make("planner", quota=1)
    agent.fit(Task(instance, horizon=1))
    with pytest.raises(InputError, match="too few nodes of group 'b'"):
        agent.decide(View(0, np.zeros((1, 4)), eligible=[[1, 1, 0, 0]]))
    with pytest.raises(InputError, match="decide"):
        agent.act(np.zeros((1, 4)))


@pytest.mark.parametrize("option", ["fairness", "quota"])
def test_fairness_without_groups_is_refused(option):
    with pytest.raises(UnsupportedError, match="groups"):
        nrmab_agents.make("planner", **{option: 1}).fit(Task(make_instance(nodes=8)))
