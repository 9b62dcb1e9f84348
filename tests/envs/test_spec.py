"""An env can be made again from its spec, in memory or through JSON."""

import json
import warnings

import gymnasium
import networkx as nx
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import OrderEnforcing, TimeAwareObservation, TimeLimit

from nrmab_envs import BudgetK, make_instance

TINY = "NRMAB-Tiny-v0"
GRAPH = nx.Graph([("a", (1, 2), {"p": 0.9}), ((1, 2), 3, {"p": 0.1}), (3, "d", {"p": 0.5})])

ENVS = {
    "plain": lambda: gymnasium.make(TINY, actions="sequential", rest=1),
    "graph": lambda: gymnasium.make("NRMAB-v0", graph=GRAPH, cascade_prob="p", instance_seed=np.int64(4)),
    "graph and seeds": lambda: gymnasium.make("NRMAB-v0", graph=GRAPH, cascade_prob=0.4, instance_seed=range(3, 99)),
    "instance": lambda: gymnasium.make("NRMAB-v0", instance=make_instance("NRMAB-Meetings-v0"), budget=2),
    "rewrapped": lambda: BudgetK(gymnasium.make(TINY, actions="sequential"), "scores", ties="lottery"),
    "rewrapped as masks": lambda: BudgetK(gymnasium.make(TINY, actions="scores")),
    "wrapped above": lambda: TimeAwareObservation(gymnasium.make(TINY, actions="scores", max_episode_steps=30)),
    "wrapped beneath": lambda: BudgetK(OrderEnforcing(gymnasium.make(TINY).unwrapped), "scores"),
}


def episode(env):
    env.action_space.seed(0)
    return (env.reset(seed=1), *(env.step(env.action_space.sample()) for _ in range(4)))


def through_json(spec):
    return EnvSpec.from_json(spec.to_json())


@pytest.mark.parametrize("make", ENVS.values(), ids=ENVS)
def test_a_spec_makes_the_same_env(make):
    env = make()
    expected = episode(env)
    for spec in (env.spec, through_json(env.spec), through_json(gymnasium.make(through_json(env.spec)).spec)):
        twin = gymnasium.make(spec)
        assert data_equivalence(episode(twin), expected, exact=True)
        assert twin.unwrapped.instance == env.unwrapped.instance and twin.action_space == env.action_space


def test_a_spec_makes_vector_envs_and_takes_other_arguments():
    spec = gymnasium.make("NRMAB-v0", graph=GRAPH, actions="sequential").spec
    assert spec.kwargs["graph"].edges == GRAPH.edges
    assert gymnasium.make(spec, actions="scores").action_space.shape == (4,)
    for mode in (None, "sync"):
        assert gymnasium.make_vec(spec, 3, mode).action_space.nvec.tolist() == [4] * 3
    for seeds in (2, range(9)):
        envs = gymnasium.make_vec(spec, 3, instance_seed=seeds, autoreset_mode=AutoresetMode.SAME_STEP, horizon=2)
        assert str(episode(gymnasium.make_vec(through_json(envs.spec)))) == str(episode(envs))


@pytest.mark.parametrize("source", [lambda: "NRMAB-v0", lambda: gymnasium.make("NRMAB-v0").spec], ids=["id", "spec"])
def test_the_spec_of_gymnasiums_own_vector_env_goes_through_json(source):
    arguments = {"graph": GRAPH, "instance_seed": range(9), "horizon": 2}
    envs = gymnasium.make_vec(source(), 2, "sync", {"autoreset_mode": AutoresetMode.SAME_STEP}, **arguments)
    twin = gymnasium.make_vec(through_json(envs.spec))
    assert type(twin) is gymnasium.vector.SyncVectorEnv and twin.autoreset_mode is AutoresetMode.SAME_STEP
    assert str(episode(twin)) == str(episode(envs))


def test_a_spec_of_plain_arguments_equals_what_json_gives_back():
    for spec in (gymnasium.spec(TINY), gymnasium.make(TINY, rest=1).spec):
        assert spec == through_json(spec) == spec != gymnasium.make(TINY, rest=2).spec


def test_a_path_stays_a_path(tmp_path):
    make_instance(TINY).save(tmp_path / "tiny.nrmab")
    spec = through_json(gymnasium.make("NRMAB-v0", graph=tmp_path / "tiny.nrmab").spec)
    assert spec.kwargs["graph"] == str(tmp_path / "tiny.nrmab")


def test_a_spec_that_lists_budget_k_as_release_0_1_did():
    stored = json.loads(gymnasium.make(TINY, actions="scores").spec.to_json())
    options = {"actions": "scores", "over_budget": "trim"}
    stored["additional_wrappers"] = [
        {"name": "BudgetK", "entry_point": "nrmab_envs.gym.budget:BudgetK", "kwargs": options}
    ]
    env = gymnasium.make(EnvSpec.from_json(json.dumps(stored)))
    assert data_equivalence(episode(env), episode(gymnasium.make(TINY, actions="scores")))


def test_what_json_cannot_hold_is_named():
    with pytest.raises(TypeError, match="profile is a function"):
        gymnasium.make(TINY, profile=lambda n, rng: np.full((n, 2, 2), 0.5)).spec.to_json()
    with pytest.raises(TypeError, match="wrappers are code"):
        gymnasium.make_vec(TINY, 1, "sync", wrappers=[OrderEnforcing]).spec.to_json()
    with pytest.raises(TypeError, match="frozenset"):
        gymnasium.make("NRMAB-v0", graph=nx.Graph([(frozenset(), 1)])).spec.to_json()


@pytest.mark.parametrize(
    "make",
    [
        lambda steps: gymnasium.make(TINY, actions="sequential", max_episode_steps=steps),
        lambda steps: TimeAwareObservation(TimeLimit(gymnasium.make(TINY, actions="sequential"), steps)),
        lambda steps: gymnasium.make_vec(TINY, actions="sequential", max_episode_steps=steps),
    ],
)
def test_a_time_limit_that_cuts_sequential_episodes_short_warns(make):
    with pytest.warns(UserWarning, match="after 15 of their 30 rounds. Pass max_episode_steps=60"):
        make(30).reset()
    with warnings.catch_warnings(action="error"):
        make(60).reset()
