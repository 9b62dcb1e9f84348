import numpy as np
import pytest
from oracles import next_state_distribution, random_instance, state_number
from scipy import sparse, stats

import nrmab_agents
from nrmab_agents import Agent, Simulator, Task, View, hill_climb, top_k
from nrmab_envs import InputError, Instance, Rules, make_instance


def test_top_k_agrees_with_sorting():
    rng = np.random.default_rng(0)
    scores, eligible = rng.integers(4, size=(200, 9)), rng.random((200, 9)) < 0.5
    for row, allowed, mask in zip(scores, eligible, top_k(scores, 3, eligible), strict=True):
        best = sorted(np.flatnonzero(allowed), key=lambda v: -row[v])[:3]
        assert np.flatnonzero(mask).tolist() == sorted(best)


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_hill_climbing_counts_an_item_once(form):
    reach = form([[1, 1, 0], [1, 1, 0], [0, 0, 0.5]])
    picks = hill_climb(reach, [[2, 3, 4]] * 2, 3, eligible=[[1, 1, 1], [0, 1, 1]])
    assert picks.order.tolist() == [[0, 2, -1], [1, 2, -1]]
    assert picks.gains.tolist() == [[5, 2, 0]] * 2


def test_the_simulator_draws_from_the_model_and_can_share_coins():
    instance = random_instance(1, n=3, m=2, budget=1)
    states, masks = np.tile([1, 0, 0], (20_000, 1)), np.tile([0, 1, 0], (20_000, 1))
    simulator = Simulator(instance, seed=3)
    after, rewards = simulator.step(states, masks)
    expected = 20_000 * next_state_distribution(instance, states[0], masks[0])
    assert stats.chisquare(np.bincount(state_number(after), minlength=8), expected).pvalue > 0.01
    np.testing.assert_allclose(rewards, after @ instance.values)
    np.testing.assert_array_equal(Simulator(instance, seed=3).step(states, masks)[0], after)
    assert (simulator.step(states, masks)[0] != after).any()
    paired = simulator.step(states, masks, coins=np.arange(20_000) // 2)[0]
    assert (paired[::2] == paired[1::2]).all()
    assert (paired[2:] != paired[:-2]).any()


def test_the_simulator_follows_the_schedule():
    instance = Instance([(0, 1)], None, [[[1, 1]] * 2, [[0, 0]] * 2], [1, 1], 0, schedule=[[0], [1]])
    rewards = [Simulator(instance).step([[0, 0]], [[0, 0]], round=t)[1][0] for t in range(3)]
    assert rewards == [1, 2, 1]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: top_k([1, np.nan], 1), "NaN for node 1"),
        (lambda: hill_climb([[2]], [[1]], 1), "reach must hold numbers from 0 to 1"),
        (lambda: hill_climb([[1]], [[1, 2]], 1), "weights"),
        (lambda: hill_climb([[1]], [[-1]], 1), "weights must hold"),
        (lambda: Simulator(random_instance(0)).step([[0] * 5], [[1] * 5]), "budget is 2"),
        (lambda: Simulator(random_instance(0)).step([[-1] * 5], [[0] * 5]), "0 or 1"),
        (lambda: View(0, [0, 1]), r"state\[None\]"),
        (lambda: View(0, [[2]]), "1, 0 or -1"),
        (lambda: Task(random_instance(0), rules={"rest": 1}), "Rules"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_the_envs_of_tasks_have_their_own_repeatable_coins():
    instance = make_instance()

    def first_states(seed):
        task, idle = Task(instance, seed), np.zeros((8, instance.n), np.int8)
        singles = [task.make_env().step(idle[0])[0] for _ in range(3)]
        return np.vstack([*singles, *(task.make_vec(8).step(idle)[0] for _ in range(2))])

    assert len(np.unique(np.vstack([first_states(seed) for seed in range(3)]), axis=0)) == 3 * 19
    np.testing.assert_array_equal(first_states(1), first_states(1))


def test_a_task_s_envs_keep_its_rules():
    rules = Rules(report_prob=0.5, rest=2)
    assert Task(random_instance(0), rules=rules).make_env().unwrapped.rules == rules


def test_a_subclass_that_replaces_act_is_not_bypassed_by_its_parent_s_decide():
    class Idle(type(nrmab_agents.make("planner"))):
        def act(self, states):
            return np.zeros_like(states)

    agent = Idle(effort=0.05)
    agent.fit(Task(random_instance(0)))
    assert not agent.decide(View(0, np.zeros((1, 5)))).any()
    assert not Idle.handles


def test_an_agent_with_only_decide_says_so_when_asked_to_act():
    class Remembers(Agent):
        def decide(self, view):
            return view.treated

    with pytest.raises(InputError, match="decide"):
        Remembers().act(np.zeros((1, 2)))
