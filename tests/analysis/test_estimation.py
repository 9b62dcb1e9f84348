import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from findings import codes, message

import nrmab_agents
from nrmab_agents.analysis.estimate import fit, posterior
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


@pytest.mark.parametrize("missing", [0, 0.25])
@pytest.mark.slow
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
    pairs = pd.DataFrame([*TRUTH.edges, *((node, node) for node in range(TRUTH.n))], columns=["from", "to"])
    assert len(nrmab_agents.estimate(pairs, log).instance.edges) == len(TRUTH.edges)


@pytest.mark.slow
def test_a_person_without_rows_gets_the_population_and_the_widest_interval():
    log = simulate_log(TRUTH, 100, 0, seed=0)
    fitted = nrmab_agents.estimate(TRUTH, log[log["person"] != 3])
    people = fitted.people.set_index("person")
    assert people["rounds_seen"].tolist() == [99] * 3 + [0] + [99] * 8
    assert people["rounds_treated"][0] == log.query("person == 0 and round < 99")["treated"].sum()
    assert people["p10"][3] == pytest.approx(people["p10"].mean(), abs=0.07)
    assert (people["p10_high"] - people["p10_low"])[3] > (people["p10_high"] - people["p10_low"]).median()
    assert "1 node: '3'" in message(fitted, "never-seen")


@pytest.mark.parametrize(
    ("network", "change", "code"),
    [
        (TRUTH, lambda log: log.assign(treated=0), "nobody-treated"),
        (TRUTH, lambda log: log.assign(treated=log["treated"] * (1 - log["active"])), "few-examples"),
        (TRUTH, lambda log: log.assign(active=0), "spill-over-untested"),
        (TRUTH, lambda log: log[log["active"] == 1], "many-gaps"),
        (nx.empty_graph(12), lambda log: log, "no-edges"),
        (
            Instance([(0, 1), (1, 2)], [0.1, 0.2], TRUTH.transitions, TRUTH.values, 2),
            lambda log: log,
            "edge-chances-replaced",
        ),
        (TRUTH, lambda log: log, "fit-unsettled"),
    ],
)
def test_it_warns_where_the_log_cannot_tell(short_chains, network, change, code):
    with pytest.warns(UserWarning) as caught:
        fitted = nrmab_agents.estimate(network, change(simulate_log(TRUTH, 40, 0, seed=0)))
    assert code in codes(fitted)
    assert {str(each.message) for each in caught} == set(fitted.warnings)


def test_people_whom_the_network_lacks_are_kept_and_named(short_chains):
    log = simulate_log(TRUTH, 5, 0, seed=0)
    fitted = nrmab_agents.estimate(nx.path_graph(11), log)
    assert (fitted.instance.n, "'11'" in message(fitted, "not-in-network")) == (12, True)


@pytest.mark.parametrize("option", [{"separator": ";"}, {"encoding": "cp1252"}, {"sheet": "June"}])
def test_an_option_for_the_log_leaves_the_network_alone(short_chains, tmp_path, option):
    (tmp_path / "net.csv").write_text("from,to\nZoë,b\nb,c\n", "utf-8")
    log = pd.DataFrame({"round": np.repeat(range(3), 3), "person": ["Zoë", "b", "c"] * 3, "active": 1, "treated": 0})
    if "sheet" in option:
        log.to_excel(path := tmp_path / "log.xlsx", sheet_name="June", index=False)
    else:
        log.to_csv(path := tmp_path / "log.csv", sep=option.get("separator", ","), encoding=option.get("encoding"))
    instance = nrmab_agents.estimate(tmp_path / "net.csv", path, **option).instance
    assert (instance.labels, instance.edges.tolist()) == (("Zoë", "b", "c"), [[0, 1], [1, 2]])


def test_bad_input_is_refused(monkeypatch):
    log = simulate_log(TRUTH, 5, 0, seed=0)
    for arguments, options, words in [
        ((TRUTH, log[log["round"] == 0]), {}, "two rounds running"),
        ((TRUTH, log.to_numpy()), {}, "path or a DataFrame"),
        (([(0, 1)], log), {}, "networkx graph"),
        ((TRUTH, log), {"budget": 13}, "budget"),
        ((TRUTH, log), {"seed": -1}, "seed"),
        ((TRUTH, log), {"graph": TRUTH}, "only one of them"),
    ]:
        with pytest.raises(InputError, match=words):
            nrmab_agents.estimate(*arguments, **options)
    monkeypatch.setattr(fit, "MOST_CELLS", 100)
    with pytest.raises(InputError, match="Use the latest rounds"):
        nrmab_agents.estimate(TRUTH, log)
