import itertools
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nrmab_agents
from nrmab_agents.analysis import estimation, posterior
from nrmab_agents.analysis.history import History
from nrmab_agents.analysis.population import Populations
from nrmab_envs import InputError, Instance, make_instance

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "estimation.py"))
simulate_log, measure = BENCHMARK["simulate_log"], BENCHMARK["measure"]
TRUTH = make_instance(nodes=12, edges=18, profile="spillover", budget=2, cascade_prob=0.15)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def short_chains(monkeypatch):
    """For tests of what surrounds the sampler."""
    monkeypatch.setattr(posterior, "WARM_UP", 20)
    monkeypatch.setattr(posterior, "DRAWS", 60)
    monkeypatch.setattr(posterior, "_MOST_STRIDE", 1)


def expected_tally(edges, active, treated, transitions, cascade_prob, habits):
    """The exact mean of a history's tally, from every outcome of every coin and edge, by forward-backward."""
    rounds, n = active.shape
    nodes, states = np.arange(n), np.array(list(itertools.product([0, 1], repeat=n)))
    number = 1 << nodes[::-1]
    # [coins, state after] -> their chance, and its products with the live and dead edges that touch an active node.
    spread = np.zeros((3, 2**n, 2**n))
    for live in map(np.array, itertools.product([False, True], repeat=len(edges))):
        graph, after = nx.empty_graph(n), states.copy()
        graph.add_edges_from(edges[live].tolist())
        for component in map(list, nx.connected_components(graph)):
            after[:, component] = states[:, component].max(axis=1, keepdims=True)
        touched, chance = after[:, edges].any(axis=2), np.where(live, cascade_prob, 1 - cascade_prob).prod()
        for layer, amount in zip(spread, (1, (touched & live).sum(1), (touched & ~live).sum(1)), strict=True):
            layer[np.arange(2**n), after @ number] += chance * amount

    def fits(row):
        return ((states == row) | (row < 0)).all(axis=1)

    s, a, z = states[:, None, None], states[None, :, None], states[None, None]
    moves = np.where(a, habits[nodes, s], 1 - habits[nodes, s])
    moves = (moves * np.where(z, transitions[nodes, s, a], 1 - transitions[nodes, s, a])).prod(axis=3)
    at_first = ((active[0] == 1).sum() + 1) / ((active[0] >= 0).sum() + 2)
    forward = [np.where(states, at_first, 1 - at_first).prod(axis=1) * fits(active[0])]
    for t in range(1, rounds):
        forward.append(np.einsum("s,a,saz->z", forward[-1], fits(treated[t - 1]), moves) @ spread[0] * fits(active[t]))

    coins, edge_counts, backward = np.zeros((n, 2, 2, 2)), np.zeros(2), fits(active[-1]) / forward[-1].sum()
    for t in reversed(range(rounds - 1)):
        ahead = np.einsum("a,saz,kz->ksaz", fits(treated[t]), moves, spread @ backward)
        joint = ahead * forward[t][:, None, None]
        edge_counts += joint[1:].sum(axis=(1, 2, 3))
        np.add.at(coins, (nodes, s, a, z), joint[0][..., None])
        backward = ahead[0].sum(axis=(1, 2)) * fits(active[t])
    return coins, edge_counts


@pytest.mark.parametrize(
    ("active", "treated"),
    [
        (["01000", "11111", "11011", "01110"], ["10000", "00010", "00100", "00000"]),
        (["0?0?1", "1??11", "?????", "1?10?"], ["1?000", "0?0?0", "?????", "00000"]),
    ],
    ids=["complete", "with gaps"],
)
def test_sampled_histories_match_enumeration(active, treated):
    active, treated = (np.array([["?01".index(c) - 1 for c in r] for r in rows], np.int8) for rows in (active, treated))
    rng = np.random.default_rng(0)
    edges = np.array([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (1, 3)])
    parameters = np.sort(rng.uniform(0.03, 0.6, (5, 2, 2)), axis=2), 0.35, rng.uniform(0.1, 0.6, (5, 2))
    history = History(edges, active, treated)
    coins, live, dead = zip(*(history.redraw(*parameters, rng) for _ in range(20_000)), strict=True)

    expected_coins, expected_edges = expected_tally(edges, active, treated, *parameters)
    np.testing.assert_allclose(np.mean(coins, axis=0), expected_coins, atol=0.03)
    np.testing.assert_allclose([np.mean(live), np.mean(dead)], expected_edges, rtol=0.01)


def test_shrinkage_matches_quadrature():
    successes, trials = np.array([0, 1, 9, 4, 12, 0]), np.array([1, 1, 30, 20, 25, 0])
    mean, spread = np.meshgrid(*[np.linspace(0.005, 0.995, 100)] * 2)
    alpha, beta = (mean / spread**2)[..., None], ((1 - mean) / spread**2)[..., None]
    weights = stats.betabinom.pmf(successes, trials, alpha, beta).prod(axis=2, keepdims=True)
    expected = (weights * (alpha + successes) / (alpha + beta + trials)).sum(axis=(0, 1)) / weights.sum()

    copies, rng = Populations(50), np.random.default_rng(0)
    counts = [np.tile(each[:, None], 50) for each in (successes, trials - successes)]
    draws = [copies.draw(*counts, rng) for _ in range(600)]
    np.testing.assert_allclose(np.mean(draws[100:], axis=(0, 2)), expected, atol=0.01)


@pytest.mark.parametrize("missing", [0, 0.25])
def test_a_plan_from_the_estimate_keeps_most_of_the_gain(missing, monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_STRIDE", 1)
    truth = make_instance(nodes=60, edges=200, profile="spillover", budget=3, cascade_prob=0.05, instance_seed=50)
    figures = measure(truth, rounds=200, missing=missing, episodes=30, seed=50)
    assert abs(figures["error"]) < 0.2
    assert figures["gain kept"] > 0.85
    assert np.mean([figures[name] for name in ("p00", "p01", "p10", "p11")]) > 0.9  # The intervals' coverage.


def test_cascades_are_not_credited_to_spontaneous_activation(short_chains):
    transitions = np.tile([[0, 0.9], [0.3, 0.9]], (20, 1, 1))
    truth = Instance(list(nx.cycle_graph(20).edges), 0.5, transitions, np.ones(20), budget=1)
    log = simulate_log(truth, 200, 0, seed=0)
    active, treated = (log.pivot(index="round", columns="person", values=c).to_numpy() for c in ("active", "treated"))
    assert active[1:][(active[:-1] == 0) & (treated[:-1] == 0)].mean() > 0.1  # What counting would take for p00.

    fitted = nrmab_agents.estimate(nx.cycle_graph(20), log)
    assert fitted.people["p00"].max() < 0.02
    assert fitted.cascade_prob == pytest.approx(0.5, abs=0.05)


def test_treatment_never_hurts_even_where_the_log_says_so(short_chains):
    with pytest.warns(UserWarning, match="Treatment lowers"):
        truth = Instance([(0, 1)], 0.1, np.tile([0.6, 0.1], (6, 2, 1)), np.ones(6), budget=3)
    transitions = nrmab_agents.estimate(truth, simulate_log(truth, 60, 0, seed=0)).instance.transitions
    assert (transitions[:, :, 1] >= transitions[:, :, 0]).all()


def test_files_graphs_and_instances_give_one_estimate(short_chains, tmp_path):
    log = simulate_log(TRUTH, 30, 0.1, seed=0)
    log.to_csv(tmp_path / "log.csv", index=False)
    TRUTH.save(tmp_path / "saved")
    graph = nx.empty_graph(TRUTH.n)
    graph.add_edges_from(TRUTH.edges.tolist())

    from_objects = nrmab_agents.estimate(TRUTH, log)
    from_files = nrmab_agents.estimate(tmp_path / "saved", tmp_path / "log.csv")
    from_graph = nrmab_agents.estimate(graph, log.iloc[::-1])
    assert from_files.instance == from_objects.instance != nrmab_agents.estimate(TRUTH, log, seed=1).instance
    np.testing.assert_array_equal(from_graph.instance.transitions, from_objects.instance.transitions)
    np.testing.assert_array_equal(from_objects.instance.values, TRUTH.values)
    assert (from_graph.instance.values == 1).all()
    assert from_graph.instance.budget == TRUTH.budget


def test_a_person_without_rows_gets_the_population_and_the_widest_interval(short_chains):
    log = simulate_log(TRUTH, 100, 0, seed=0)
    fitted = nrmab_agents.estimate(TRUTH, log[log["person"] != 3])
    people = fitted.people.set_index("person")
    assert people["rounds_seen"].tolist() == [99] * 3 + [0] + [99] * 8
    assert people["rounds_treated"][0] == log.query("person == 0 and round < 99")["treated"].sum()
    assert people["p10"][3] == pytest.approx(people["p10"].mean(), abs=0.07)
    assert (people["p10_high"] - people["p10_low"])[3] > (people["p10_high"] - people["p10_low"]).median()
    assert any("never gives the state of 1 node: '3'" in warning for warning in fitted.warnings)


@pytest.mark.parametrize(
    ("network", "change", "message"),
    [
        (TRUTH, lambda log: log.assign(treated=0), "Nobody was ever treated"),
        (TRUTH, lambda log: log.assign(treated=log["treated"] * (1 - log["active"])), "so p11 is little more"),
        (TRUTH, lambda log: log.assign(active=0), "can hardly tell cascades"),
        (TRUTH, lambda log: log[log["active"] == 1], "If a missing row means inactive"),
        (nx.empty_graph(12), lambda log: log, "has no edges"),
        (Instance([(0, 1), (1, 2)], [0.1, 0.2], TRUTH.transitions, TRUTH.values, 2), lambda log: log, "unequal"),
        (TRUTH, lambda log: log, "did not settle"),
    ],
)
def test_it_warns_where_the_log_cannot_tell(short_chains, network, change, message):
    with pytest.warns(UserWarning, match=message):
        fitted = nrmab_agents.estimate(network, change(simulate_log(TRUTH, 40, 0, seed=0)))
    assert any(message in warning for warning in fitted.warnings)


def test_bad_input_is_refused(monkeypatch):
    log = simulate_log(TRUTH, 5, 0, seed=0)
    for arguments, options, message in [
        ((TRUTH, log[log["round"] == 0]), {}, "two rounds running"),
        ((TRUTH, log.to_numpy()), {}, "path or a DataFrame"),
        (([(0, 1)], log), {}, "networkx graph"),
        ((TRUTH, log), {"budget": 13}, "budget"),
        ((TRUTH, log), {"seed": -1}, "seed"),
        ((TRUTH, pd.concat([log, log[:1].assign(person="nobody")])), {}, "not in the network"),
    ]:
        with pytest.raises(InputError, match=message):
            nrmab_agents.estimate(*arguments, **options)
    monkeypatch.setattr(estimation, "MOST_CELLS", 100)
    with pytest.raises(InputError, match="Use the latest rounds"):
        nrmab_agents.estimate(TRUTH, log)
