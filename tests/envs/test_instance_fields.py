"""Groups, schedules and attachments, and where a networkx graph's probabilities come from."""

import pickle
from dataclasses import replace

import gymnasium
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec

from nrmab_agents import Task
from nrmab_agents.evaluation.jobs.dependencies import instance_hash
from nrmab_agents.learners import checkpoint_file
from nrmab_envs import InputError, Instance, make_instance
from nrmab_envs.instance import ROLES, fingerprint, group_codes, restricted, without_model

PLAIN = Instance([(0, 1), (1, 2)], 0.1, [[[0.1, 0.5], [0.5, 0.9]]] * 3, [1, 1, 2], 1)
SCHEDULED = replace(PLAIN, schedule=[[0.2, 0.0], [0.4, 1.0]])


# Another value for each field of PLAIN. A new field must be added here.
OTHER = {
    "edges": [(0, 1), (0, 2)],
    "cascade_probs": [0.1, 0.2],
    "transitions": [[[0.2, 0.5], [0.5, 0.9]]] * 3,
    "values": [1, 2, 2],
    "budget": 2,
    "discount": 0.5,
    "labels": "abc",
    "groups": ["x", "x", "y"],
    "schedule": [[0.0, 0.2], [0.2, 0.0]],
    "attachments": {"note": 1},
    "streaks": [[[0, 0], [0, 0]], [[-1, -1], [1, 0.5]]],
    "start": [0, 0.2, 1],
    "directed": True,
    "hops": 1,
    "spreads": "inactive",
}


@pytest.mark.parametrize("name", ROLES)
def test_every_field_counts_and_travels(name, tmp_path):
    role, instance = ROLES[name], replace(PLAIN, **{name: OTHER[name]})
    assert (fingerprint(instance) != fingerprint(PLAIN)) == role.decides_results
    assert instance_hash(instance) != instance_hash(PLAIN)  # So no stored score is shared.

    instance.save(tmp_path / "saved")
    spec = EnvSpec.from_json(gymnasium.make("NRMAB-v0", instance=instance).spec.to_json())
    copies = [Instance.load(tmp_path / "saved"), pickle.loads(pickle.dumps(instance))]
    copies.append(gymnasium.make(spec).unwrapped.instance)
    if role.decides_results:  # The others may be personal, and stay out of checkpoints.
        copies.append(checkpoint_file.decode(checkpoint_file.encode("dqn", {}, Task(instance), {})).task.instance)
        copies.append(restricted(instance, np.ones(3, bool)))
    for copy in copies:
        np.testing.assert_equal(getattr(copy, name), getattr(instance, name))
        assert fingerprint(copy) == fingerprint(instance)

    shown = getattr(without_model(instance), name)
    if role.part == "structure":
        np.testing.assert_equal(shown, getattr(instance, name))
    else:
        assert shown == {} if name == "attachments" else len(np.unique(shown)) == 1


def test_an_instance_is_cut_to_some_of_its_nodes():
    cut = restricted(replace(SCHEDULED, labels="abc", groups=list("xyz"), budget=3), np.array([False, True, True]))
    assert cut == Instance(
        [(0, 1)], None, PLAIN.transitions[1:], [1, 2], 2, labels="bc", groups=list("yz"), schedule=[[0], [1]]
    )


def test_an_instance_with_neither_keeps_the_fingerprint_of_the_first_release():
    assert fingerprint(make_instance()).startswith("a2b5ec88fa")


def test_what_counts_in_equality_and_the_fingerprint():
    variants = [
        PLAIN,
        SCHEDULED,
        replace(SCHEDULED, schedule=SCHEDULED.schedule[::-1]),
        replace(SCHEDULED, schedule=None),
        replace(PLAIN, groups=["a", "a", "b"]),
        replace(PLAIN, groups=["a", "b", "b"]),
    ]
    assert len(set(variants)) == len(set(map(fingerprint, variants))) == 6
    assert replace(PLAIN, groups=np.array(["a", "a", "b"]), attachments={"note": 1}) == variants[4]


def test_cascade_probs_are_the_mean_of_a_schedule():
    assert list(SCHEDULED.cascade_probs) == pytest.approx([0.3, 0.5])
    assert [list(SCHEDULED.edge_probs(t)) for t in (0, 1, 4)] == [[0.2, 0], [0.4, 1], [0.2, 0]]
    assert Instance(PLAIN.edges, None, PLAIN.transitions, PLAIN.values, 1, schedule=SCHEDULED.schedule) == SCHEDULED
    assert replace(replace(SCHEDULED, budget=2), budget=1) == SCHEDULED


def test_new_cascade_probs_replace_a_schedule():
    assert replace(SCHEDULED, cascade_probs=0.1) == make_instance(instance=SCHEDULED, cascade_prob=0.1) == PLAIN
    meetings = make_instance("NRMAB-Meetings-v0", cascade_prob=0.2)
    assert meetings.schedule is None and set(meetings.cascade_probs) == {0.2} and len(set(meetings.groups)) == 20


@pytest.mark.parametrize(
    ("groups", "names", "codes"),
    [(None, ("all",), [0, 0, 0]), (["b", "a", "b"], ("a", "b"), [1, 0, 1]), (["b", 1, "b"], ("b", 1), [0, 1, 0])],
)
def test_group_codes(groups, names, codes):
    found = group_codes(replace(PLAIN, groups=groups))
    assert (found[0], list(found[1])) == (names, codes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"schedule": [0.1, 0.2]}, r"shape \(period, 2\)"),
        ({"schedule": np.empty((0, 2))}, r"shape \(period, 2\)"),
        ({"schedule": [[0.1, 0.1], [0.1, 1.5]]}, "edge 1, between node 1 and node 2, has 1.5 in row 1"),
        ({"schedule": [[np.nan, 0.1]]}, "edge 0"),
        ({"groups": ["a", "b"]}, "each of the 3 nodes"),
        ({"groups": {0: "a", 1: "a", 2: "b"}}, "in the nodes' order"),
        ({"groups": ["a", None, "b"]}, "None for node 1"),
        ({"groups": np.array([1, 2, np.nan])}, "nan for node 2"),
        ({"groups": pd.Series(["a", pd.NA, "b"], dtype="string")}, "for node 1"),
        ({"groups": [[1], [1], [2]]}, "hashable"),
        ({"attachments": {"code": print}}, "JSON"),
        ({"attachments": {"objects": np.array([None])}}, "only numbers"),
    ],
)
def test_bad_fields(change, message):
    with pytest.raises(InputError, match=message):
        replace(PLAIN, **change)


@pytest.mark.parametrize("name", ["probability", "Prob", "transmission_prob", "cascade_prob"])
def test_a_graph_in_memory_is_read_as_its_file_is(name, tmp_path):
    graph = nx.Graph([("a", "b", {name: 0.9, "weight": 0.5}), ("b", "c", {name: 0.1, "weight": 0.5})])
    nx.write_graphml(graph, tmp_path / "graph.graphml")
    assert list(make_instance(graph=graph).cascade_probs) == [0.9, 0.1]
    assert make_instance(graph=graph) == make_instance(graph=tmp_path / "graph.graphml")


def test_two_candidates_need_a_choice():
    graph = nx.Graph([(0, 1, {"p": 0.2, "probability": 0.3})])
    with pytest.raises(InputError, match="both 'p' and 'probability'"):
        make_instance(graph=graph)
    assert list(make_instance(graph=graph, cascade_prob="p").cascade_probs) == [0.2]


@pytest.mark.filterwarnings("error")
def test_only_unequal_directions_warn():
    graph = nx.DiGraph([("a", "b", {"p": 0.9}), ("b", "a", {"p": 0.9})])
    graph.add_edges_from(["bc", "cb"], p=0.2)
    assert list(make_instance(graph=graph).cascade_probs) == [0.9, 0.2]
    graph.edges["b", "a"]["p"] = 0.1
    with pytest.warns(UserWarning, match="0.9 from 'a' to 'b' and 0.1 back"):
        assert list(make_instance(graph=graph).cascade_probs) == [0.9, 0.2]


def test_a_graph_can_carry_a_schedule():
    graph = nx.empty_graph(3)
    graph.add_edges_from([(2, 1, {"cascade_schedule": [0, 1]}), (0, 1, {"cascade_schedule": [0.2, 0.4]})])
    np.testing.assert_array_equal(make_instance(graph=graph).schedule, SCHEDULED.schedule)
    for wrong in ([0.1], [0.1, 2], None):
        graph.edges[1, 2]["cascade_schedule"] = wrong
        with pytest.raises(InputError, match="between 1 and 2"):
            make_instance(graph=graph)
