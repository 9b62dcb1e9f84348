"""The single env, through `gymnasium.make`."""

import copy
import pickle
import random
import subprocess
import sys

import gymnasium
import networkx as nx
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from oracles import IDS

from nrmab_envs import Instance, aec_env, parallel_env

ENCODINGS = ["mask", "scores", "sequential"]
TINY = "NRMAB-Tiny-v0"


def echo(n=5, budget=2, **options):
    """An env whose next state is the mask that it was given."""
    instance = Instance([], 0, [[[0, 1], [0, 1]]] * n, 2.0 ** np.arange(n), budget)
    env = gymnasium.make("NRMAB-v0", instance=instance, **options)
    env.reset(seed=0)
    return env


def rollout(env, steps=12):
    env.action_space.seed(0)
    results = []
    for _ in range(steps):
        results.append(env.step(env.action_space.sample()))
        if results[-1][3]:
            results.append(env.reset())
    return results


@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped version")
@pytest.mark.parametrize("actions", ENCODINGS)
@pytest.mark.parametrize("scenario", IDS)
def test_gymnasium_checker(scenario, actions):
    check_env(gymnasium.make(scenario, actions=actions), skip_render_check=True)


@pytest.mark.filterwarnings("error", "ignore:.*cannot open a window")
def test_gymnasium_checker_on_the_bare_env_in_every_render_mode():
    check_env(gymnasium.make(TINY).unwrapped)


@pytest.mark.parametrize("actions", ENCODINGS)
@pytest.mark.parametrize("scenario", IDS)
def test_stable_baselines_checker(scenario, actions, recwarn):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    recwarn.clear()
    checker.check_env(gymnasium.make(scenario, actions=actions))
    assert not recwarn.list


@pytest.mark.parametrize("actions", ENCODINGS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_clone_continues_identically(clone, actions):
    env = gymnasium.make(TINY, actions=actions, horizon=4)
    env.reset(seed=1)
    rollout(env, 3)
    twin = clone(env)
    assert data_equivalence(rollout(twin), rollout(env), exact=True)


@pytest.mark.parametrize("actions", ENCODINGS)
def test_arrays_that_were_handed_out_belong_to_the_caller(actions):
    env, twin = (gymnasium.make(TINY, actions=actions) for _ in range(2))
    kept, copies = [env.reset(seed=0)[0]], [twin.reset(seed=0)[0].copy()]
    for _ in range(10):
        action = env.action_space.sample()
        kept.append(env.step(action)[0])
        observation = twin.step(action)[0]
        copies.append(observation.copy())
        observation[:] = 1
    assert np.array_equal(kept, copies)


@pytest.mark.parametrize("options", [{}, {"report_prob": 0.5, "rest": 1}], ids=str)
@pytest.mark.parametrize("actions", ENCODINGS)
def test_infos_have_the_same_keys_and_belong_to_the_caller(actions, options):
    env, twin = (gymnasium.make(TINY, actions=actions, **options) for _ in range(2))
    kept, copies = [env.reset(seed=0)[1]], [twin.reset(seed=0)[1]]
    for _ in range(6):
        action = np.array(env.action_space.sample())
        kept.append(env.step(action)[4])
        info = twin.step(action)[4]
        copies.append(copy.deepcopy(info))
        action[...] = info["treated"][:] = info["action_mask"][:] = 0
    assert data_equivalence(tuple(kept), tuple(copies), exact=True)
    assert {frozenset(info) for info in kept} == {
        frozenset(["round", "dropped", "treated", "action_mask", *["revealed"] * bool(options)])
    }


def test_treated_is_whom_this_step_treated():
    env = echo(actions="sequential")
    infos = [env.step(pick)[4] for pick in (3, 0, 1)]
    assert [info["treated"].tolist() for info in infos] == [[0] * 5, [1, 0, 0, 1, 0], [0] * 5]
    assert [info["action_mask"].tolist() for info in infos] == [[1, 1, 1, 0, 1], [1] * 5, [1, 0, 1, 1, 1]]
    assert 1 not in {env.action_space.sample(mask=infos[-1]["action_mask"]) for _ in range(30)}


def test_seeds_decide_the_episodes():
    def first_states(seed):
        env = gymnasium.make("NRMAB-v0", horizon=1)
        env.reset(seed=seed)
        return [result[0].tobytes() for result in rollout(env, 3)[::2]]

    assert first_states(1) == first_states(1)
    assert len({*first_states(1), *first_states(2), *first_states(None), *first_states(None)}) == 12


def test_an_episode_starts_inactive_and_is_truncated_at_the_horizon():
    env = gymnasium.make(TINY)
    assert not env.reset(seed=0)[0].any()
    steps = [env.step(env.action_space.sample()) for _ in range(30)]
    assert [step[2:4] for step in steps] == [(False, False)] * 29 + [(False, True)]
    assert [step[4]["round"] for step in steps] == list(range(1, 31))


def test_reset_can_set_the_state():
    env = gymnasium.make("NRMAB-v0", instance=Instance([], 0, [[[0, 0], [1, 1]]] * 3, [1, 2, 4], 0))
    assert env.reset(options={"state": [1, 0, 1]})[0].tolist() == [1, 0, 1]
    assert env.step([0, 0, 0])[1] == 5
    assert not env.reset()[0].any()


@pytest.mark.parametrize("dtype", [bool, np.int8, np.int64, np.float32])
def test_masks_may_have_any_type_and_stride(dtype):
    assert echo().step(np.array([0, 1, 0, 0, 1], dtype)[::-1])[0].tolist() == [1, 0, 0, 1, 0]


def test_scores_treat_the_top_k():
    assert echo(actions="scores", ties="first").step([0.1, 0.9, -1, 0.1, 0])[0].tolist() == [1, 1, 0, 0, 0]


def test_sequential_picks_show_in_the_observation_and_repeats_are_wasted():
    env = echo(actions="sequential", budget=3, horizon=1)
    for _ in range(2):
        observation, reward, _, truncated, _ = env.step(3)
        assert (observation.tolist(), reward, truncated) == ([0] * 5 + [0, 0, 0, 1, 0], 0, False)
    assert env.action_masks().tolist() == [True, True, True, False, True]
    observation, reward, _, truncated, _ = env.step(0)
    assert (observation.tolist(), reward, truncated) == ([1, 0, 0, 1, 0] + [0] * 5, 9, True)


def test_masks_over_the_budget_are_trimmed_with_one_warning():
    env = echo()
    with pytest.warns(UserWarning, match='"scores" or actions="sequential"') as warned:
        steps = [env.step([1, 1, 0, 1, 1]) for _ in range(20)]
    states = np.array([step[0] for step in steps])
    assert len(warned) == 1
    assert (states.sum(axis=1) == 2).all() and states.any(axis=0).tolist() == [True, True, False, True, True]
    assert {step[4]["dropped"] for step in steps} == {2}


@pytest.mark.parametrize("actions", ENCODINGS)
@pytest.mark.parametrize("budget", [0, 5])
def test_budgets_of_0_and_n(budget, actions):
    env = echo(budget=budget, actions=actions, horizon=1)
    moves = range(max(budget, 1)) if actions == "sequential" else [env.action_space.sample()]
    observation, _, _, truncated, _ = [env.step(move) for move in moves][-1]
    assert truncated and observation.sum() == budget


def test_the_mask_space_knows_the_budget():
    space = echo().action_space
    assert [1, 0, 1, 0, 0] in space and [1, 1, 1, 0, 0] not in space
    assert space != echo(budget=3).action_space and "budget=2" in repr(space)
    batched = gymnasium.vector.utils.batch_space(space, 50)
    assert batched.sample().sum(axis=1).tolist() == [2] * 50
    assert np.ones((50, 5), np.int8) not in batched
    for _ in range(20):
        never, always, *perhaps = space.sample(mask=np.array([0, 1, 2, 2, 2], np.int8))
        assert (never, always, sum(perhaps)) == (0, 1, 1)


def test_any_hashable_labels_isolated_nodes_and_edge_probabilities():
    graph = nx.Graph([("a", (1, 2), {"p": 1.0}), ((1, 2), frozenset([3]), {"p": 0.0})])
    graph.add_node(2.5)
    env = gymnasium.make("NRMAB-v0", graph=graph, cascade_prob="p")
    assert env.unwrapped.instance.labels == ("a", (1, 2), frozenset([3]), 2.5)
    assert env.unwrapped.instance.cascade_probs.tolist() == [1, 0]
    env.reset(seed=0)
    assert all(observation[0] == observation[1] for observation, *_ in rollout(env))


def test_no_global_random_state_is_touched():
    def global_states():
        return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002

    before = global_states()
    for env in (gymnasium.make(TINY, render_mode="rgb_array"), gymnasium.make_vec("NRMAB-ScaleFree-v0", 2)):
        env.reset()
        env.step(env.action_space.sample())
        env.render()
    env = parallel_env(TINY)
    env.reset()
    env.step(dict.fromkeys(env.agents, 1))
    aec_env(TINY).reset()
    assert global_states() == before


def test_the_import_is_light_and_an_id_can_do_it():
    code = """
import sys, gymnasium
def loaded(): return sorted({"matplotlib", "networkx", "numba", "pandas", "pooch", "scipy", "torch"} & set(sys.modules))
import nrmab_envs
print(loaded())
env = gymnasium.make("nrmab_envs:NRMAB-Tiny-v0", render_mode="ansi")
env.reset(), env.step(env.action_space.sample()), env.render()
print([name for name in loaded() if name not in ("numba", "scipy")])
"""
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert finished.stdout.split() == ["[]", "[]"]
