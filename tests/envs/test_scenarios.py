"""Scenarios, profiles and generators against their definitions, and against networkx."""

from collections import Counter

import gymnasium
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from oracles import IDS
from scipy import stats

from nrmab_envs import Rules, make_instance
from nrmab_envs.networks import downloads, generators
from nrmab_envs.scenarios import SCENARIOS

IMPLAUSIBLE = 1e-4

# Nodes, edges (None if they vary), profile, budget, cascade probability (None if they differ) and discount.
TABLE = {
    "NRMAB-v0": (202, 692, "paper", 30, 0.03, 0.95),
    "NRMAB-India-v0": (202, 692, "paper", 30, 0.03, 0.95),
    "NRMAB-Tiny-v0": (10, 20, "paper", 2, 0.05, 0.8),
    "NRMAB-IndiaSpillover-v0": (202, 692, "spillover", 5, 0.05, 0.95),
    "NRMAB-ScaleFree-v0": (500, 996, "spillover", 5, 0.05, 0.95),
    "NRMAB-Communities-v0": (300, None, "spillover", 5, 0.05, 0.95),
    "NRMAB-Relapse-v0": (500, 996, "relapse", 5, 0.05, 0.95),
    "NRMAB-Workplace-v0": (217, 4274, "spillover", 5, None, 0.95),
    "NRMAB-Households-v0": (300, None, "relapse", 3, 0.12, 0.95),
    "NRMAB-Hidden-v0": (500, 996, "relapse", 5, 0.05, 0.95),
    "NRMAB-Meetings-v0": (300, None, "spillover", 5, None, 0.95),
    "NRMAB-WorkplaceDays-v0": (217, 4274, "spillover", 5, None, 0.95),
    "NRMAB-Equity-v0": (300, None, "spillover", 5, 0.05, 0.95),
    "NRMAB-Online-v0": (500, 996, "relapse", 5, 0.05, 0.95),
    "NRMAB-Dropout-v0": (300, None, "dropout", 30, 0.1, 0.95),
    "NRMAB-Followers-v0": (500, None, "relapse", 5, 0.1, 0.95),
    "NRMAB-Outbreak-v0": (500, 996, "outbreak", 7, 0.05, 0.95),
    "NRMAB-IndiaOutbreak-v0": (202, 692, "outbreak", 4, 0.03, 0.95),
}


def graph_of(network):
    return nx.Graph(network.edges.tolist())


def test_the_table_has_every_id():
    assert list(TABLE) == [each.values[0] for each in IDS]


@pytest.mark.parametrize("scenario", IDS)
def test_scenarios_match_the_table(scenario):
    nodes, edges, profile, budget, cascade_prob, discount = TABLE[scenario]
    instance = make_instance(scenario)
    assert (instance.n, instance.budget, instance.discount) == (nodes, budget, discount)
    assert edges in (None, len(instance.edges))
    assert cascade_prob is None or (instance.cascade_probs == cascade_prob).all()
    way = (False, 1, "inactive") if "Outbreak" in scenario else ("Followers" in scenario, None, "active")
    assert (instance.directed, instance.hops, instance.spreads) == way
    assert instance == make_instance(scenario, profile=profile, instance_seed=0)
    assert instance != make_instance(scenario, instance_seed=1)


@pytest.mark.real_network
def test_workplace_edges_follow_contact_time():
    contacts = -36_000 * np.log1p(-make_instance("NRMAB-Workplace-v0").cascade_probs) / 20
    assert contacts == pytest.approx(contacts.round())
    assert (contacts.round().min(), contacts.round().sum()) == (1, 78_249)


@pytest.mark.parametrize("profile", ["paper", "spillover", "relapse"])
def test_profiles_are_uniform_between_their_bounds(profile):
    instance = make_instance(nodes=20_000, edges=0, profile=profile)
    p00, p01, p10, p11 = draws = instance.transitions.reshape(-1, 4).T
    bounds = {
        "paper": [(0, p01), (0.5, 1), (0.7, p11), (0.8, 1)],
        "spillover": [(0, 0.01), (0.6, 0.9), (0.5, 0.7), (0.85, 1)],
        "relapse": [(0, 0.01), (0.3, 0.9), (0.2, 0.85), (p10, 1)],
    }[profile]
    shares = np.array([(p - low) / (high - low) for p, (low, high) in zip(draws, bounds, strict=True)])
    shares = np.vstack([shares, instance.values - 1])

    assert (p00 <= p01).all() and (p10 <= p11).all()
    assert shares.min() >= 0 and shares.max() <= 1
    assert all(stats.kstest(share, "uniform").pvalue > IMPLAUSIBLE for share in shares)
    assert np.corrcoef(shares) == pytest.approx(np.eye(5), abs=0.03)


def test_the_outbreak_profile_is_as_described_and_all_start_infected():
    p00, p01, p10, p11 = make_instance(nodes=20_000, edges=0, profile="outbreak").transitions.reshape(-1, 4).T
    for chances, low, high in [(p00, 0.05, 0.2), (p01, 0.6, 0.95), (p10, 0.99, 1)]:
        assert low <= chances.min() and chances.max() <= high
        assert stats.kstest(chances, "uniform", (low, high - low)).pvalue > IMPLAUSIBLE
    assert (p11 == 1).all()
    assert not gymnasium.make("NRMAB-Outbreak-v0").reset(seed=0)[0].any()


def test_followers_match_a_plain_draw_by_pareto_weights():
    rng = np.random.default_rng(0)

    def plain():
        ends = [rng.choice(500, 1500, p=weights / weights.sum()) for weights in 1 + rng.pareto(1.5, (2, 500))]
        return np.array(list({(u, v) for u, v in zip(*ends, strict=True) if u != v}))

    def facts(edges):
        outs, ins = (np.bincount(ends, minlength=500) for ends in edges.T)
        return len(edges), *np.log1p([outs, ins]).std(axis=1), np.corrcoef(np.log1p([outs, ins]))[0, 1]

    ours = [facts(make_instance("NRMAB-Followers-v0", instance_seed=seed).edges) for seed in range(100)]
    assert stats.mannwhitneyu(ours, [facts(plain()) for _ in range(100)]).pvalue.min() > 1e-3


@pytest.mark.parametrize(("nodes", "budget"), [(1, 1), (3, 1), (40, 6), (1000, 150)])
def test_the_default_budget_is_a_share_of_the_nodes(nodes, budget):
    assert make_instance(graph=nx.path_graph(nodes)).budget == make_instance(nodes=nodes).budget == budget


@pytest.mark.parametrize(("edges", "graphs"), [(2, 15), (3, 20)], ids=["sparse", "dense"])
def test_every_uniform_random_graph_is_equally_likely(edges, graphs):
    rng = np.random.default_rng(0)
    counts = Counter(generators.uniform_random(rng, 4, edges).edges.tobytes() for _ in range(2000))
    assert len(counts) == graphs
    assert stats.chisquare(list(counts.values())).pvalue > IMPLAUSIBLE


def test_scale_free_degrees_match_networkx():
    ours = graph_of(generators.scale_free(np.random.default_rng(0), 10_000))
    theirs = nx.barabasi_albert_graph(10_000, 2, seed=0)
    histograms = [np.bincount(np.minimum([d for _, d in graph.degree], 15))[2:] for graph in (ours, theirs)]
    assert nx.is_connected(ours) and len(ours.edges) == len(theirs.edges)
    assert stats.chi2_contingency(histograms).pvalue > IMPLAUSIBLE


def test_communities_match_the_block_model_of_networkx():
    sizes, chances = [30, 30, 30, 30, 180], np.full((5, 5), 0.002)
    np.fill_diagonal(chances, [0.3, 0.3, 0.3, 0.3, 0.008])
    block, rng = np.repeat(np.arange(5), sizes), np.random.default_rng(0)
    ours = np.concatenate([generators.communities(rng).edges for _ in range(30)])
    theirs = np.concatenate([list(nx.stochastic_block_model(sizes, chances, seed=seed).edges) for seed in range(30)])
    counts = np.array([np.bincount(np.sort(block[edges]) @ [5, 1], minlength=25) for edges in (ours, theirs)])
    assert (abs(counts[0] - counts[1]) <= 4 * np.sqrt(counts.sum(axis=0))).all()


def test_rules_horizons_and_ties():
    rules = {"NRMAB-Hidden-v0": Rules(report_prob=0.2), "NRMAB-Online-v0": Rules(hidden_model=True)}
    for place, name in enumerate(TABLE):
        horizon = 100 if "Online" in name else 60 if "Outbreak" in name else 30
        expected = rules.get(name, Rules()), horizon, "first" if place < 8 else "lottery"
        assert (SCENARIOS[name].rules, SCENARIOS[name].horizon, SCENARIOS[name].ties) == expected


@pytest.mark.parametrize("scenario", IDS[8:])
def test_a_nodes_position_says_nothing(scenario):
    """Neither about its degree, nor about who its neighbours are."""
    instances = [make_instance(scenario, instance_seed=seed) for seed in range(10)]
    n, edges = instances[0].n, np.concatenate([instance.edges for instance in instances])
    assert stats.spearmanr(np.arange(n), np.bincount(edges.ravel(), minlength=n)).pvalue > IMPLAUSIBLE
    assert np.abs(np.diff(edges)).mean() == pytest.approx(n / 3, rel=0.05)


def test_households_are_cliques_of_2_to_8():
    instance = make_instance("NRMAB-Households-v0", nodes=10_001)
    graph = nx.empty_graph(instance.n)
    graph.add_edges_from(instance.edges.tolist())
    sizes = np.array([len(home) for home in nx.connected_components(graph)])
    assert len(instance.edges) == (sizes * (sizes - 1) // 2).sum()
    assert sizes.max() == 8 and (sizes == 1).sum() <= 1
    assert stats.chisquare(np.bincount(sizes)[2:]).pvalue > IMPLAUSIBLE


def test_each_group_meets_in_its_own_rounds():
    instance = make_instance("NRMAB-Meetings-v0")
    first, second = np.array(instance.groups)[instance.edges.T]
    assert Counter(instance.groups) == dict.fromkeys(range(20), 15)
    assert stats.binomtest((first == second).sum(), 20 * 105, 0.4).pvalue > IMPLAUSIBLE
    assert stats.binomtest((first != second).sum(), 190 * 225, 0.002).pvalue > IMPLAUSIBLE
    for t in range(7):
        assert list(instance.edge_probs(t)) == [
            0.15 if g == h and t % 5 == g % 5 else 0.01 for g, h in zip(first, second, strict=True)
        ]


def test_equity_is_communities_with_its_blocks_as_groups():
    equity, communities = make_instance("NRMAB-Equity-v0"), make_instance("NRMAB-Communities-v0")
    blocks = np.repeat(["tight 1", "tight 2", "tight 3", "tight 4", "loose"], [30, 30, 30, 30, 180])
    ours, theirs = np.array(equity.groups)[equity.edges], blocks[communities.edges]
    assert Counter(equity.groups) == Counter(blocks)
    assert Counter(map(frozenset, ours)) == Counter(map(frozenset, theirs))


@pytest.mark.real_network
def test_workplace_days_follow_the_files():
    paths = {name: downloads.fetch(download) for name, download in downloads.catalogue().items()}
    rows = pd.read_csv(paths["workplace"], sep=" ", names=["time", "a", "b"])
    pairs = rows[["a", "b"]]
    seconds = 20 * pd.crosstab([pairs.min(axis=1), pairs.max(axis=1)], rows["time"] // 86_400)
    departments = pd.read_csv(paths["workplace_departments"], sep="\t", header=None, index_col=0)[1]

    instance = make_instance("NRMAB-WorkplaceDays-v0")
    named_edges = np.sort(np.array(instance.labels)[instance.edges])
    assert instance.schedule.shape == (10, 4274)
    np.testing.assert_allclose(instance.schedule.T, 1 - np.exp(-seconds.loc[list(map(tuple, named_edges))] / 3600))
    assert list(instance.groups) == departments[list(instance.labels)].tolist()
