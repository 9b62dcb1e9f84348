"""Bad input is refused with an error that names the field, and the node if there is one."""

import copy
import pickle

import gymnasium
import networkx as nx
import numpy as np
import pytest
from gymnasium.error import NameNotFound, ResetNeeded

from nrmab_envs import BudgetK, InputError, Instance, make_instance

TINY = "NRMAB-Tiny-v0"
GOOD = {
    "edges": [(0, 1), (1, 2)],
    "cascade_probs": [0.1, 0.2],
    "transitions": np.full((3, 2, 2), 0.5),
    "values": [1, 2, 3],
    "budget": 1,
    "labels": "abc",
}


def transitions_with(entry):
    transitions = GOOD["transitions"].copy()
    transitions[2, 1, 0] = entry
    return transitions


@pytest.mark.parametrize(
    ("field", "value", "detail"),
    [
        ("transitions", transitions_with(np.nan), r"node 2 \('c'\) has nan for state 1 and action 0"),
        ("transitions", transitions_with(1.01), "node 2"),
        ("transitions", transitions_with(-0.01), "node 2"),
        ("transitions", np.zeros((3, 4)), "shape"),
        ("transitions", np.zeros((0, 2, 2)), "at least 1"),
        ("values", [1, -2, 3], "node 1"),
        ("values", [1, 2, np.inf], "node 2"),
        ("values", [np.nan, 2, 3], "node 0"),
        ("values", [1, 2], "shape"),
        ("values", ["1", "2", "3"], "numbers"),
        ("cascade_probs", [0.1, np.nan], "node 1 .* and node 2"),
        ("cascade_probs", 1.5, "0 to 1"),
        ("cascade_probs", [0.1], "shape"),
        ("edges", [(0, 1), (1, 3)], "node 3"),
        ("edges", [(0, 1), (-1, 2)], "node -1"),
        ("edges", [(0, 1), (0.5, 2)], "node 0.5"),
        ("edges", [(0, 1), (1, 1)], "node 1 to itself"),
        ("edges", [(0, 1), (1, 0)], "node 0 and node 1 more than once"),
        ("edges", [(0, 1), (2,)], "rectangular"),
        ("budget", 4, "0 to 3"),
        ("budget", -1, "0 to 3"),
        ("budget", 1.5, "whole number"),
        ("discount", 1, "below 1"),
        ("discount", np.nan, "0 to 1"),
        ("labels", "aba", "'a'"),
        ("labels", "ab", "3 nodes"),
        ("labels", [[0], [1], [2]], "hashable"),
    ],
)
def test_bad_instances(field, value, detail):
    with pytest.raises(InputError, match=f"^{field}.*{detail}"):
        Instance(**{**GOOD, field: value})


def test_an_instance_cannot_be_changed_after_its_checks():
    edges = np.array(GOOD["edges"])
    instance = Instance(**{**GOOD, "edges": edges})
    edges[0] = 99
    for each in (instance, copy.copy(instance), pickle.loads(pickle.dumps(instance))):
        assert each == Instance(**GOOD)
        with pytest.raises(ValueError, match="WRITEABLE"):
            each.edges.flags.writeable = True
        with pytest.raises(AttributeError):
            each.budget = 3


def test_treatment_that_hurts_warns_and_runs():
    with pytest.warns(UserWarning, match="Treatment lowers .* node 2"):
        instance = Instance(**{**GOOD, "transitions": transitions_with(0.9)})
    env = gymnasium.make("NRMAB-v0", instance=instance)
    env.reset(seed=0)
    assert env.step([0, 0, 1])[0] in env.observation_space


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        (TINY, {"budjet": 1}, "Did you mean 'budget'"),
        (TINY, {"horizen": 1}, "Did you mean 'horizon'"),
        (TINY, {"actions": "score"}, "Did you mean 'scores'"),
        (TINY, {"profile": "relaps"}, "Did you mean 'relapse'"),
        (TINY, {"over_budget": "ignore"}, "over_budget"),
        (TINY, {"ties": "random"}, "ties"),
        (TINY, {"observations": "belief"}, "Did you mean 'beliefs'"),
        (TINY, {"report_prob": 2}, "report_prob"),
        (TINY, {"rest": -1}, "rest"),
        (TINY, {"budget": 11}, "budget"),
        (TINY, {"horizon": 0}, "horizon"),
        (TINY, {"cascade_prob": np.nan}, "cascade_prob"),
        (TINY, {"instance_seed": -1}, "instance_seed"),
        (TINY, {"nodes": 0}, "nodes"),
        (TINY, {"edges": 46}, "edges"),
        (TINY, {"graph": nx.path_graph(3)}, "its own graph"),
        ("NRMAB-v0", {"graph": nx.Graph()}, "no nodes"),
        ("NRMAB-v0", {"graph": [(0, 1)]}, "networkx graph"),
        ("NRMAB-v0", {"graph": nx.path_graph(3), "nodes": 3}, "only one"),
        ("NRMAB-v0", {"graph": nx.Graph([("a", "b", {"cascade_prob": 2})])}, "between 'a' and 'b'"),
    ],
)
def test_bad_arguments(make, scenario, options, message):
    with pytest.raises(InputError, match=message):
        make(scenario, **options)


def test_a_misspelt_id_gets_a_suggestion():
    with pytest.raises(NameNotFound, match="NRMAB-Tiny"):
        gymnasium.make("NRMAB-Tinny-v0")
    with pytest.raises(InputError, match="Did you mean 'NRMAB-Tiny-v0'"):
        make_instance("NRMAB-Tinny-v0")


def with_node_7(entry, dtype):
    action = np.zeros(10, dtype)
    action[7] = entry
    return action


@pytest.mark.parametrize(
    ("actions", "action", "message"),
    [
        ("mask", with_node_7(2, np.int8), "is 2 for node 7"),
        ("mask", with_node_7(-1, np.int8), "is -1 for node 7"),
        ("mask", with_node_7(256, np.int64), "is 256 for node 7"),
        ("mask", with_node_7(0.5, float), "is 0.5 for node 7"),
        ("mask", with_node_7(np.nan, float), "is nan for node 7"),
        ("mask", np.ones(10, np.int8), "treats 10 nodes, but the budget is 2"),
        ("mask", np.zeros(9, np.int8), "shape"),
        ("mask", np.zeros((1, 10), np.int8), "shape"),
        ("mask", None, "numbers"),
        ("scores", with_node_7(np.nan, float), "NaN for node 7"),
        ("scores", np.zeros(11), "shape"),
        *[("sequential", pick, "from 0 to 9") for pick in (-1, 10, 1.5, np.nan)],
        ("sequential", [1, 2], "shape"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(actions, action, message):
    env, twin = (gymnasium.make(TINY, actions=actions, over_budget="raise") for _ in range(2))
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(InputError, match=f"^action.*{message}"):
        env.step(action)
    for good in [env.action_space.sample() for _ in range(4)]:
        assert env.step(good)[0].tolist() == twin.step(good)[0].tolist()


@pytest.mark.parametrize(("state", "message"), [(with_node_7(3, int), "node 7"), ([0, 1], "shape")])
def test_bad_start_states(state, message):
    with pytest.raises(InputError, match=f"state.*{message}"):
        gymnasium.make(TINY).reset(options={"state": state})


@pytest.mark.parametrize("actions", ["mask", "scores", "sequential"])
def test_stepping_needs_a_reset(actions):
    env = gymnasium.make(TINY, actions=actions)
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.sample())


def test_budget_k_refuses_other_envs():
    with pytest.raises(InputError, match="CartPole"):
        BudgetK(gymnasium.make("CartPole-v1"))


def test_a_second_budget_k_replaces_the_first():
    env = BudgetK(gymnasium.make("NRMAB-Tiny-v0"), over_budget="raise")
    env.reset(seed=0)
    with pytest.raises(InputError, match="budget is 2"):
        env.step(np.ones(10))
    with pytest.raises(InputError, match="under other wrappers"):
        BudgetK(gymnasium.make("NRMAB-Tiny-v0", max_episode_steps=5))


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_misspelt_reset_option(make):
    with pytest.raises(InputError, match="Did you mean 'state'"):
        make("NRMAB-Tiny-v0").reset(options={"states": np.ones(10)})


def test_one_number_overrides_bad_edge_probabilities():
    graph = nx.Graph([(0, 1, {"cascade_prob": 7}), (1, 2, {})])
    with pytest.raises(InputError, match="one number for all"):
        make_instance(graph=graph)
    assert make_instance(graph=graph, cascade_prob=0.2).cascade_probs.tolist() == [0.2, 0.2]
