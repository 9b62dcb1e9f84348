"""The PettingZoo envs."""

import copy
import pickle

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from oracles import IDS
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test
from pettingzoo.test.state_test import state_test

from nrmab_envs import InputError, Instance, aec_env, parallel_env

TINY = "NRMAB-Tiny-v0"


def by_agent(requests):
    return {f"node_{node}": request for node, request in enumerate(requests)}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scenario", IDS)
def test_pettingzoo_checks_pass_on_the_registered_envs(scenario):
    parallel_api_test(pettingzoo.make("parallel", scenario), num_cycles=3)
    api_test(pettingzoo.make("aec", scenario, max_cycles=1), num_cycles=2)
    parallel_seed_test(lambda: parallel_env(scenario, horizon=3))
    seed_test(lambda: aec_env(scenario, horizon=2))


@pytest.mark.filterwarnings("error", "ignore:State numpy array is all zeros")
def test_pettingzoo_checks_pass_on_whole_episodes():
    parallel_api_test(parallel_env(TINY), num_cycles=50)
    api_test(aec_env(TINY, reward="team"), num_cycles=50)
    state_test(aec_env(TINY), parallel_env(TINY))


@pytest.mark.filterwarnings("ignore:A mask asks for more")
@pytest.mark.parametrize("share_asking", [0.1, 0.6], ids=["mostly legal", "over budget"])
def test_all_envs_go_through_the_same_states(share_asking):
    options = {"nodes": 30, "instance_seed": 2, "horizon": 4}
    single, parallel, in_turn = (make("NRMAB-v0", **options) for make in (gymnasium.make, parallel_env, aec_env))
    rng = np.random.default_rng(0)
    for seed, start in [(5, None), (None, None), (None, {"state": np.arange(30) % 2}), (6, None)]:
        for env in (single, parallel, in_turn):
            env.reset(seed=seed, options=start)
        while parallel.agents:
            requests = (rng.random(30) < share_asking).astype(int)
            state, reward, _, truncated, _ = single.step(requests)
            _, rewards, _, truncations, _ = parallel.step(by_agent(requests))
            for request in requests:
                in_turn.step(request)
            assert state.tolist() == parallel.state().tolist() == in_turn.state().tolist()
            assert rewards == in_turn.rewards == by_agent(state * parallel.instance.values)
            assert sum(rewards.values()) == pytest.approx(reward)
            assert set(truncations.values()) == {truncated}


def test_info_says_who_won_the_lottery_and_the_team_shares_the_reward():
    values = 2.0 ** np.arange(5)
    env = parallel_env(instance=Instance([], 0, [[[0, 1], [0, 1]]] * 5, values, 2), reward="team")
    env.reset(seed=0)
    wins = np.zeros(5)
    while env.agents:
        _, rewards, _, _, infos = env.step(by_agent([1, 1, 0, 1, 1]))
        treated = [info["treated"] for info in infos.values()]
        assert sum(treated) == 2 and treated == env.state().tolist()
        assert set(rewards.values()) == {values @ treated}
        wins += treated
    assert (wins > 0).tolist() == [True, True, False, True, True]


@pytest.mark.filterwarnings("error")
def test_what_a_node_sees():
    transitions = np.tile([[0.1, 0.2], [0.3, 0.4]], (5, 1, 1))
    env = parallel_env(instance=Instance([(0, 1), (2, 0), (0, 3)], [0.5, 0.2, 1], transitions, [1, 2, 4, 0, 0], 1))
    observations, _ = env.reset(options={"state": [0, 1, 1, 0, 1]})
    own = {"active": 0, "p00": 0.1, "p01": 0.2, "p10": 0.3, "p11": 0.4, "value": 0.25, "degree": 1}
    neighbours = {"active_neighbours": 2 / 3, "exposure": 0.6, "influence": 1}

    assert dict(zip(env.features, observations["node_0"], strict=True)) == pytest.approx(own | neighbours)
    assert observations["node_4"] == pytest.approx([1, 0.1, 0.2, 0.3, 0.4, 0, 0, 0, 0, 0])
    assert env.observation_space("node_0") is env.observation_space("node_4")
    assert env.observation_space("node_0") == parallel_env(TINY).observation_space("node_0")


@pytest.mark.parametrize(
    ("spreads", "exposure", "influence"), [("active", 1 - 0.5 * 0.8, 0.3), ("inactive", 0.9, 1 - 0.4 * 0.6 * 0.9)]
)
def test_a_node_is_exposed_along_edges_in_and_has_influence_along_edges_out(spreads, exposure, influence):
    arcs = {(1, 0): 0.5, (2, 0): 0.2, (3, 0): 0.9, (0, 1): 0.6, (0, 4): 0.4, (0, 5): 0.3, (0, 6): 0.1}
    instance = Instance([*arcs], [*arcs.values()], np.full((7, 2, 2), 0.5), np.ones(7), 1, directed=True)
    env = parallel_env(instance=instance, spreads=spreads)
    seen = np.array([*env.reset(options={"state": [0, 1, 1, 0, 1, 0, 1]})[0].values()])
    assert seen[0, -3:] == pytest.approx([2 / 3, exposure, influence])
    assert seen[:, env.features.index("degree")].tolist() == [1, 0.25, 0.25, 0.25, 0, 0, 0]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_clone_continues_identically(clone):
    env = aec_env(TINY, render_mode="ansi")
    env.reset(seed=0)
    for _ in range(13):
        env.step(1)
    twin = clone(env)
    for _ in range(30):
        env.step(1)
        twin.step(1)
        assert data_equivalence(env.last(), twin.last()) and env.render() == twin.render()


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        *[(by_agent([0] * 9 + [bad]), "node_9 must be 0 or 1") for bad in (2, 0.5, np.nan, None, "1", [1], [[1], 0])],
        (by_agent([0] * 9), "nothing for node_9"),
        (by_agent([0] * 11), "Unknown agent 'node_10'"),
        ([0] * 10, "dict"),
    ],
)
def test_bad_actions(actions, message):
    env = parallel_env(TINY)
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(actions)
    assert env.step(by_agent([0] * 10))[4]["node_0"]["round"] == 1


def test_a_bad_answer_is_refused_in_its_own_turn():
    env = aec_env(TINY)
    env.reset(seed=0)
    with pytest.raises(InputError, match="node_0"):
        env.step(2)
    assert env.agent_selection == "node_0"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reward": "teem"}, "Did you mean 'team'"),
        ({"budjet": 1}, "Did you mean 'budget'"),
        ({"actions": "scores"}, "Gymnasium"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": 3, "max_cycles": 4}, "only one"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        parallel_env(TINY, **options)


def test_stepping_needs_an_episode_in_progress():
    env = parallel_env(TINY, horizon=1)
    for _ in range(2):
        with pytest.raises(ResetNeeded):
            env.step(by_agent([0] * 10))
        env.reset()
        env.step(by_agent([0] * 10))


def test_wrappers_get_a_seeded_generator_that_changes_no_coin():
    env, twin = parallel_env(TINY), aec_env(TINY)
    env.reset(seed=4)
    twin.reset(seed=4)
    assert env.np_random.random() == twin.unwrapped.np_random.random()
    env.np_random.random(5)
    for each in (env, twin.unwrapped):
        each.step(by_agent([1] * 10))
    assert env.state().tolist() == twin.state().tolist()
