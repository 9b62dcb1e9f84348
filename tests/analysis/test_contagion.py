"""Logs in which the cascade has a direction or a limit on hops, or spreads an infection."""

import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from findings import codes, message
from oracles import WAYS, all_states, cascade_matrix, each_way

import nrmab_agents
from nrmab_agents.analysis.estimate.propagation import after_cascade
from nrmab_envs import Instance, make_instance
from nrmab_envs.simulation.spread import Spread

simulate_log = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "estimation.py"))["simulate_log"]

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("short_chains")]

TRUTHS = {
    "directed": make_instance("NRMAB-Followers-v0", nodes=200, cascade_prob=0.15, budget=8),
    "one hop": make_instance("NRMAB-Households-v0", nodes=200, cascade_prob=0.2, hops=1, budget=8),
    "infection": make_instance("NRMAB-Outbreak-v0", nodes=200),
}


def contacts(truth):
    graph = nx.empty_graph(truth.n, nx.DiGraph if truth.directed else nx.Graph)
    graph.add_edges_from(truth.edges.tolist())
    return graph


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_the_cascade_is_recovered_and_the_other_state_is_doubted(name):
    truth = TRUTHS[name]
    log, way = simulate_log(truth, 30, 0.05, 0), {"directed": truth.directed, "hops": truth.hops}
    fitted = nrmab_agents.estimate(contacts(truth), log, spreads=truth.spreads, **way)
    assert fitted.cascade_prob == pytest.approx(truth.cascade_probs[0], rel=0.15) and fitted.spill_over.shown
    assert Spread.of(fitted.instance).way == Spread.of(truth).way and "other-state-spreads" not in codes(fitted)
    untreated = (each.transitions[:, :, 0].mean(axis=0) for each in (fitted.instance, truth))
    np.testing.assert_allclose(*untreated, atol=0.05)

    wrong = nrmab_agents.estimate(contacts(truth), log, spreads="active" if name == "infection" else "inactive", **way)
    assert f"--spreads {truth.spreads}" in message(wrong, "other-state-spreads")


def test_arcs_the_wrong_way_round_show_little_spread():
    truth = TRUTHS["directed"]
    fitted = nrmab_agents.estimate(contacts(truth), simulate_log(truth, 30, 0, 0), directed=True, reverse=True)
    assert fitted.cascade_prob < 0.02


@each_way(WAYS)
def test_a_round_is_predicted_exactly_on_a_tree(way):
    edges = [(0, 1), (1, 2), (3, 1), (2, 4)] + [(1, 0)] * way["directed"]
    instance, own = Instance(edges, 0.4, np.zeros((5, 2, 2)), np.ones(5), 0, **way), np.linspace(0.1, 0.8, 5)
    before = np.where(all_states(5), own, 1 - own).prod(axis=1)
    expected = before @ cascade_matrix(instance) @ all_states(5)
    np.testing.assert_allclose(after_cascade(own, Spread.of(instance), 0.4), expected)


def test_outputs_speak_of_an_infection_but_leave_names_alone(nrmab, quick):
    truth = make_instance("NRMAB-Outbreak-v0", nodes=60, budget=6)
    names = np.array([f"active {v}" for v in range(60)])
    log = simulate_log(truth, 20, 0, 0)
    log.assign(person=names[log["person"]]).to_csv("log.csv", index=False)
    pd.DataFrame(names[truth.edges], columns=["from", "to"]).to_csv("contacts.csv", index=False)
    shown = nrmab("estimate", "--graph", "contacts.csv", "--log", "log.csv", "--spreads", "inactive", "--hops", "1").out
    assert "infected, untreated" in shown and "active" not in shown

    shown = nrmab("plan", "--graph", "estimate/instance.nrmab", "--log", "log.csv").out
    ranking = pd.read_csv("plan/plan.csv")
    assert "Well today" in shown and set(ranking["person"]) <= set(names)
    assert not any("ctive" in reason for reason in ranking["reason"]) and (ranking["spill_over_gain"] > 0).any()

    for hops in (1, 2):
        made = nrmab_agents.plan("log.csv", graph="estimate/instance.nrmab", horizon=1, hops=hops)
        assert ("cascade-changed" in codes(made)) == (hops == 2)
