"""`directed`, `hops` and `spreads`: samples of who reaches whom, every kind of env, the harness and files."""

import dataclasses
import pickle
from collections import Counter
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from oracles import IDS, WAYS, each_way, random_instance, reach_matrices, with_schedule, with_streaks, with_way
from scipy import stats

from nrmab_agents import Agent, Task, UnsupportedError, upper_bound
from nrmab_agents.evaluation.jobs.job import episode_seeds
from nrmab_agents.evaluation.running.scoring import score
from nrmab_envs import InputError, Instance, Rules, make_instance, parallel_env
from nrmab_envs.instance import fingerprint
from nrmab_envs.simulation.spread import Spread

TINY = "NRMAB-Tiny-v0"
ALL_THREE = {"directed": True, "hops": 2, "spreads": "inactive"}
EACH_AND_ALL = [{"directed": True}, {"hops": 1}, {"spreads": "inactive"}, ALL_THREE]
REACHES = [way for way in WAYS if way["spreads"] == "active"]

# Five fans of five nodes each feed a hub, so sources number from 1 to 26, and are thinned up to twice.
FANS = {(hub + leaf, hub): 1 for hub in range(1, 26, 5) for leaf in range(1, 5)}
FANS |= {(1, 0): 0.3, (6, 0): 0.5, (11, 0): 0.7, (16, 0): 0.6, (21, 16): 0.5, (0, 6): 0.4}


def fans(hops=None):
    return Instance([*FANS], [*FANS.values()], np.zeros((26, 2, 2)), np.ones(26), 0, directed=True, hops=hops)


def true_sources(instance):
    """The chance of each (node, set of its sources)."""
    chances = Counter()
    for chance, reach in reach_matrices(instance):
        chances.update({(v, frozenset(np.flatnonzero(column).tolist())): chance for v, column in enumerate(reach.T)})
    return chances


def sampled_sources(instance, samples, seed=0):
    reach = Spread.of(instance).sample(instance.cascade_probs, samples, np.random.default_rng(seed))
    shares = Counter({(v, frozenset([v])): share for v, share in enumerate(reach.alone)})
    for members, targets, share in zip(reach.members.toarray(), reach.targets.toarray(), reach.shares, strict=True):
        shares.update({(v, frozenset(np.flatnonzero(members).tolist())): share for v in np.flatnonzero(targets)})
    return shares


def assert_sample_is_true(instance, samples, tolerance):
    true, sampled = true_sources(instance), sampled_sources(instance, samples)
    assert {each for each, share in sampled.items() if share > 1e-9} <= true.keys()
    assert [sampled[each] for each in true] == pytest.approx([*true.values()], abs=tolerance)
    assert np.bincount([v for v, _ in sampled], [*sampled.values()]) == pytest.approx(1)


@each_way(REACHES)
def test_samples_of_sources_match_enumeration(way):
    plain = random_instance(0, n=7, m=8)
    plain = dataclasses.replace(plain, cascade_probs=[0.3, 0.8, 1, 0.05, 0, 0.5, 0.6, 0.4])
    assert_sample_is_true(with_way(plain, way), 2**16, 0.006)


@each_way(REACHES)
def test_without_edges_every_node_is_alone(way):
    assert sampled_sources(with_way(random_instance(0, m=0), way), 4) == {(v, frozenset([v])): 1 for v in range(5)}


@pytest.mark.parametrize("hops", [None, 2, 3])
def test_large_sets_of_sources_are_thinned_without_bias(hops):
    assert_sample_is_true(fans(hops), 2**15, 0.01)


def test_so_they_are_in_small_samples():
    instance, rng = fans(), np.random.default_rng(0)
    spread, mean = Spread.of(instance), sum(chance * reach.sum() for chance, reach in reach_matrices(instance))
    samples = (spread.sample(instance.cascade_probs, 4, rng) for _ in range(1000))
    pairs = [reach.alone.sum() + reach.shares @ np.diff(reach.members.indptr) for reach in samples]
    assert stats.sem(pairs) < 0.005 * mean and stats.ttest_1samp(pairs, mean).pvalue > 1e-3


@each_way(REACHES)
def test_the_chance_of_going_unreached_matches_enumeration(way):
    instance, misses = with_way(random_instance(1), way), np.linspace(0.2, 0.9, 5)
    reach = Spread.of(instance).sample(instance.cascade_probs, 2**15, np.random.default_rng(0))
    true = sum(p * np.where(each.T, misses, 1).prod(axis=1) / misses for p, each in reach_matrices(instance))
    assert reach.unreached(misses) == pytest.approx(true, abs=0.004)


@pytest.mark.parametrize("directed", [False, True])
def test_a_graph_observation_has_each_edge_in_the_directions_that_it_passes(directed):
    instance = with_schedule(with_way(random_instance(0), {"directed": directed}), 2)
    env = gymnasium.make("NRMAB-v0", instance=instance, observations="graph")
    for t, graph in enumerate([env.reset(seed=0)[0], env.step(np.zeros(5))[0]]):
        arcs = dict(zip(map(tuple, instance.edges.tolist()), instance.edge_probs(t), strict=True))
        arcs |= {} if directed else {(v, u): chance for (u, v), chance in arcs.items()}
        assert graph in env.observation_space and len(graph.edges) == len(arcs)
        assert dict(zip(map(tuple, graph.edge_links.tolist()), graph.edges[:, 0], strict=True)) == pytest.approx(arcs)


class Records(Agent):
    handles = frozenset({"report_prob", "rest", "hidden_model"})

    def decide(self, view):
        masks = view.eligible * (np.cumsum(view.eligible, axis=1) <= 2)
        vars(self).setdefault("played", []).append((view.states[0], masks[0].astype(np.int8)))
        return masks


@each_way(EACH_AND_ALL)
@pytest.mark.parametrize("rules", [{}, {"report_prob": 0.5}, {"rest": 2}, {"hidden_model": True}], ids=str)
def test_the_harness_and_every_env_play_the_same_episode(way, rules):
    instance = with_streaks(with_schedule(with_way(random_instance(0, n=7, m=8), way), 2), 3)
    score(agent := Records(), Task(instance, horizon=8, rules=Rules(**rules)), 1)
    options, seed = {"instance": instance, "observations": "graph", **rules}, episode_seeds(0, 1)[0]
    single, vector = gymnasium.make("NRMAB-v0", **options), gymnasium.make_vec("NRMAB-v0", 2, **options)
    truth, agents = gymnasium.make("NRMAB-v0", instance=instance), parallel_env(instance=instance, **rules)
    state, graph, features = (env.reset(seed=seed)[0] for env in (truth, single, agents))
    graphs, _ = vector.reset(seed=[0, seed])
    for seen, mask in agent.played:
        assert seen.tolist() == graph.nodes[:, 0].tolist() == agents.state().tolist()
        assert (seen == state)[seen >= 0].all() and data_equivalence(tuple(graph), tuple(graphs[1]), exact=True)
        assert graph.edges.any() != ("hidden_model" in rules) and graph in single.observation_space
        assert all(each in agents.observation_space(name) for name, each in features.items())
        (state, paid, *_), (graph, reward, *_) = truth.step(mask), single.step(mask)
        graphs, rewards, *_ = vector.step(np.array([mask, mask]))
        features, own, *_ = agents.step(dict(zip(agents.agents, mask, strict=True)))
        assert paid == reward == rewards[1] == pytest.approx(sum(own.values()))


@pytest.mark.parametrize("scenario", IDS)
def test_every_id_takes_all_three_and_its_spec_keeps_them(scenario):
    env = gymnasium.make(scenario, **ALL_THREE)
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert (
        env.unwrapped.instance == again.unwrapped.instance == dataclasses.replace(make_instance(scenario), **ALL_THREE)
    )


def test_hops_of_none_lifts_a_scenarios_limit_but_other_nones_keep_its_settings():
    env = gymnasium.make("NRMAB-Outbreak-v0", hops=None, spreads=None, directed=None)
    for instance in (env.unwrapped.instance, gymnasium.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.instance):
        assert instance == dataclasses.replace(make_instance("NRMAB-Outbreak-v0"), hops=None)
    assert make_instance("NRMAB-Followers-v0", directed=None).directed


def test_directed_false_merges_arcs_at_the_higher_chance():
    nodes = np.zeros((3, 2, 2)), np.ones(3), 1
    arcs = Instance([(1, 0), (0, 1), (2, 1)], None, *nodes, schedule=[[0.1, 0.2, 0.3], [0.6, 0.5, 0.4]], **ALL_THREE)
    merged = Instance([(0, 1), (1, 2)], None, *nodes, schedule=[[0.2, 0.3], [0.6, 0.4]], hops=2, spreads="inactive")
    assert make_instance(instance=arcs, directed=False) == merged
    followers, friends = (make_instance("NRMAB-Followers-v0", directed=directed) for directed in (True, False))
    assert {*map(frozenset, followers.edges.tolist())} == {*map(frozenset, friends.edges.tolist())}
    assert not friends.directed and np.array_equal(friends.transitions, followers.transitions)


def test_every_way_has_its_own_fingerprint_and_the_default_keeps_the_plain_one():
    prints = [fingerprint(make_instance(TINY, **way)) for way in WAYS]
    assert len(set(prints)) == len(WAYS) and prints[0] == fingerprint(make_instance(TINY))
    from_numpy = make_instance(TINY, directed=np.True_, hops=np.int64(2), spreads=np.str_("inactive"))
    assert fingerprint(from_numpy) == prints[-1]


STORED = Instance(
    [(0, 1), (1, 0), (2, 1)], [0.1, 1 / 3, 1], np.arange(12).reshape(3, 2, 2) / 11, [1, 2.5, 0], 2, **ALL_THREE
)


def test_a_stored_file_with_all_three_still_opens():
    loaded = Instance.load(Path(__file__).parents[1] / "stored" / "instance-v3-spread.nrmab")
    assert loaded == pickle.loads(pickle.dumps(loaded)) == STORED
    assert repr(loaded) == "<Instance: 3 nodes, 3 directed edges, budget 2, hops 2, inactivity spreads>"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *[({"hops": bad}, "hops must be a whole number of at least 1.*give None") for bad in (0, -1, 1.5, True, "2")],
        *[({"directed": bad}, "directed must be True or False") for bad in ("no", 1, [True])],
        ({"spreads": "inactiv"}, "Did you mean 'inactive'"),
        ({"spreads": 0}, "spreads"),
        ({"hop": 1}, "Did you mean 'hops'"),
    ],
    ids=str,
)
def test_bad_values_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(TINY, **changes)


def test_only_directed_edges_may_be_listed_both_ways_and_none_twice():
    with pytest.raises(InputError, match=r"node 0 and node 1 more than once.*directed=True"):
        dataclasses.replace(STORED, directed=False)
    with pytest.raises(InputError, match="from node 2 to node 1 more than once"):
        dataclasses.replace(STORED, edges=[(2, 1), (1, 2), (2, 1)])


def test_huge_sets_are_cut_to_their_nearest_sources_and_the_bound_then_declines(monkeypatch):
    monkeypatch.setattr("nrmab_envs.simulation.reach._MOST_ENTRIES", 0)
    path = Instance([(v, v + 1) for v in range(199)], 1, np.full((200, 2, 2), 0.1), np.ones(200), 1, directed=True)
    (sources,) = (nodes for (v, nodes), share in sampled_sources(path, 4).items() if v == 199 and share)
    assert sources == set(range(135, 200))
    with pytest.raises(UnsupportedError, match="reach so many"):
        upper_bound(path, 2)
