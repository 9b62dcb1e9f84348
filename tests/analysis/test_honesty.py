"""What `estimate` says about effect, spill-over and faulty records, on logs whose truth is known."""

import dataclasses
import itertools
import re
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from findings import codes, message
from scipy import stats

import nrmab_agents
from nrmab_agents.analysis.estimate import posterior
from nrmab_agents.analysis.estimate.checks.effect import contrast
from nrmab_agents.analysis.estimate.checks.spill_over import find_spill_over
from nrmab_agents.analysis.estimate.propagation import after_cascade
from nrmab_agents.analysis.estimate.saved import evidence_of, with_newcomers
from nrmab_agents.analysis.records.timeline import Moves, presence
from nrmab_envs import InputError, Instance, make_instance
from nrmab_envs.reading import Log
from nrmab_envs.simulation.spread import Spread

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
BENCHMARK = runpy.run_path(str(BENCHMARKS / "false_alarms.py"))
play, spill_over_rate, warning_rate = BENCHMARK["play"], BENCHMARK["spill_over_rate"], BENCHMARK["warning_rate"]
frame = BENCHMARK["frame"]
VILLAGES = [make_instance(profile="spillover", budget=5, cascade_prob=0.05, instance_seed=100 + i) for i in range(20)]
UNLINKED = [dataclasses.replace(village, cascade_probs=0) for village in VILLAGES]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def short_chains(monkeypatch):
    monkeypatch.setattr(posterior, "WARM_UP", 60)
    monkeypatch.setattr(posterior, "DRAWS", 200)
    monkeypatch.setattr(posterior, "_MOST_STRIDE", 1)


def strangers(effects, n=80, seed=0):
    """Unequal people with no contacts, on whom treatment has the given effect in each state."""
    untreated = np.random.default_rng(seed).uniform([0.2, 0.5], [0.4, 0.8], (n, 2))
    return Instance([], 0, np.stack([untreated, untreated + effects], axis=2), np.ones(n), budget=n // 5)


def worlds_of(instance, count, newcomers=0):
    """The transitions and cascade probabilities of so many of an estimate's worlds."""
    everyone = with_newcomers(instance, [f"new {i}" for i in range(newcomers)])
    worlds = [
        each.instance for each in evidence_of(instance).posterior.worlds(everyone, count, np.random.default_rng(0))
    ]
    return np.array([each.transitions for each in worlds]), np.array([each.cascade_probs for each in worlds])


def fit(truth, log):
    return nrmab_agents.estimate(truth, frame(log))


def test_harm_is_reported_and_kept_in_the_model_and_its_draws():
    truth = strangers([-0.15, -0.3])
    fitted = fit(truth, play(truth, 40, seed=0))
    assert fitted.effect.high < 0
    assert "treatment-harms" in codes(fitted)
    np.testing.assert_allclose(fitted.instance.transitions.mean(axis=0), truth.transitions.mean(axis=0), atol=0.05)
    worlds, _ = worlds_of(fitted.instance, 50, newcomers=3)
    assert (np.diff(worlds).mean(axis=1) < 0).all()


def test_treatment_may_help_in_one_state_and_harm_in_the_other():
    truth = strangers([0.4, -0.3])
    fitted = fit(truth, play(truth, 40, seed=0))
    np.testing.assert_allclose(np.diff(fitted.instance.transitions).mean(axis=0).ravel(), [0.4, -0.3], atol=0.07)
    assert re.findall(r"if (\w*active)", message(fitted, "treatment-harms")) == ["active"]


@pytest.mark.parametrize("effect", [0, 0.15])
@pytest.mark.slow
def test_the_interval_of_the_effect_holds_the_truth(effect):
    truths = [strangers([effect, effect], seed=seed) for seed in range(10)]
    fits = [fit(truth, play(truth, 30, seed)) for seed, truth in enumerate(truths)]
    assert sum(each.effect.low <= effect <= each.effect.high for each in fits) >= 9
    assert sum(("effect-not-shown" in codes(each)) == (effect == 0) for each in fits) >= 9
    assert all((np.diff(each.instance.transitions) >= 0).all() for each in fits if "treatment-harms" not in codes(each))


def test_a_programme_that_grew_in_a_good_season_is_not_credited_with_it():
    rng, later = np.random.default_rng(0), np.arange(30)[:, None] >= 15
    active, treated = (rng.random((2, 30, 100)) < [0.3 + 0.3 * later, 0.05 + 0.45 * later]).astype(np.int8)
    fitted = nrmab_agents.estimate(log=frame(Log(range(30), active, treated)))
    assert fitted.effect.low <= 0
    assert "when it was given" in message(fitted, "effect-confounded")


@pytest.mark.parametrize("favoured", [0, 1])
def test_choosing_people_who_do_well_or_badly_anyway_is_no_effect(favoured):
    rng, thriving = np.random.default_rng(0), np.arange(100) % 2
    active = (rng.random((30, 100)) < 0.3 + 0.4 * thriving).astype(np.int8)
    treated = (rng.random((30, 100)) < np.where(thriving == favoured, 0.5, 0.05)).astype(np.int8)
    fitted = nrmab_agents.estimate(log=frame(Log(range(30), active, treated)))
    assert fitted.effect.low <= 0 <= fitted.effect.high
    assert "who was chosen" in message(fitted, "effect-confounded")


def test_a_trial_with_fixed_arms_shows_its_effect():
    treated = np.tile(np.arange(100) < 50, (30, 1)).astype(np.int8)
    active = (np.random.default_rng(0).random((30, 100)) < 0.3 + 0.2 * treated).astype(np.int8)
    fitted = nrmab_agents.estimate(log=frame(Log(range(30), active, treated)))
    assert 0.1 < fitted.effect.low < 0.2 < fitted.effect.high
    assert codes(fitted) == {"fixed-arms", "replay-impossible"}


@pytest.mark.slow
def test_the_interval_of_a_plans_lead_holds_the_true_lead(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    measure, rows = runpy.run_path(str(BENCHMARKS / "lead_coverage.py"))["measure"], []
    for seed in range(100, 105):
        truth = make_instance(nodes=40, edges=60, profile="relapse", budget=3, cascade_prob=0.1, instance_seed=seed)
        rows.append(measure(truth, play(truth, 30, seed), seed, horizon=4))
    leads = pd.DataFrame(rows)
    assert leads["held"].sum() >= 4
    assert leads["forecast"].mean() == pytest.approx(leads["true"].mean(), rel=0.3)


def test_raw_rates_are_the_logs_own():
    rows = frame(play(strangers([0.2, 0.1]), 10, seed=0, missing=0.2))
    pairs = rows.merge(rows.assign(round=rows["round"] - 1), on=["round", "person"], suffixes=("", "_next"))
    expected = pairs.groupby(["active", "treated"])["active_next"].agg(["size", "mean", "sum"])
    rates = nrmab_agents.estimate(log=rows).raw_rates
    np.testing.assert_allclose(rates[["rounds", "rate"]], expected[["size", "mean"]])
    bounds = stats.beta(expected["sum"] + 0.5, expected["size"] - expected["sum"] + 0.5).interval(0.95)
    np.testing.assert_allclose(rates[["low", "high"]].T, bounds)


def test_a_contrast_in_one_round_is_the_chi_square_test():
    outcome, treated = np.random.default_rng(0).integers(2, size=(2, 1, 200), dtype=np.int8)
    difference, error = contrast(outcome, treated)
    assert difference == pytest.approx(outcome[treated == 1].mean() - outcome[treated == 0].mean())
    pearson = stats.chi2_contingency(pd.crosstab(outcome[0], treated[0]), correction=False).statistic
    assert (difference / error) ** 2 == pytest.approx(pearson * 199 / 200)


@pytest.mark.parametrize("world", ["plain", "shared shocks", "contacts alike, seasons"])
def test_spill_over_is_seldom_claimed_without_a_cascade(world):
    assert spill_over_rate(UNLINKED, 50, **BENCHMARK["WORLDS"][world]) <= 0.1


def test_spill_over_is_found_in_a_village_and_in_a_short_wide_log():
    assert spill_over_rate(VILLAGES[:10], 50) >= 0.9
    truth = make_instance("NRMAB-ScaleFree-v0", nodes=5000, budget=50, instance_seed=100)
    test = find_spill_over(Spread.of(truth), Moves.of(play(truth, 10, seed=0)))
    assert 0 < test.low < 0.05 < test.high


def test_shared_shocks_leave_no_cascade_in_the_model():
    truth = dataclasses.replace(UNLINKED[0], transitions=np.maximum(UNLINKED[0].transitions, 0.02))
    fitted = fit(truth, play(truth, 50, seed=0, shock=1.5))
    assert "does not show spill-over" in str(fitted.spill_over)
    assert fitted.cascade_prob == fitted.cascade_interval[0] == 0
    assert worlds_of(fitted.instance, 100)[1].mean() < 0.003


@pytest.mark.parametrize("target", ["anyone", "the inactive", "the active", "inactive hubs"])
def test_late_records_are_told_from_targeted_treatment(target):
    assert warning_rate(VILLAGES[:10], 40, target=target, missing=0.2) == 0
    assert warning_rate(VILLAGES[:4], 40, target=target, late=True) == 1


@pytest.mark.parametrize(
    ("code", "option", "spoil"),
    [
        ("treated-late", "treated_late", lambda rows: rows.groupby("person")["treated"].shift(fill_value=0)),
        ("blank-treatments", "blank_untreated", lambda rows: rows["treated"].where(rows["treated"] == 1)),
    ],
)
def test_a_warning_about_the_records_names_the_option_that_mends_them(code, option, spoil):
    rows = frame(play(strangers([0.4, 0.15]), 40, seed=0))
    rows["treated"] = spoil(rows)
    gravest = nrmab_agents.estimate(log=rows).findings[0]
    assert (gravest.code, f"{option}=True" in gravest.message) == (code, True)
    mended = nrmab_agents.estimate(log=rows, **{option: True})
    assert code not in codes(mended)
    assert (mended.people["p01"] - mended.people["p00"]).mean() == pytest.approx(0.4, abs=0.06)


def test_rounds_before_joining_and_after_leaving_are_no_gaps():
    log = play(VILLAGES[0], 40, seed=0, missing=0.05)
    for cells in (log.active, log.treated):
        cells[:25, :60] = cells[15:, 60:120] = -1
    away = ~presence(log)
    assert away[:25, :60].all() and away[15:, 60:120].all()
    assert away[:, 120:].mean() < 0.002  # Ordinary missing rows at the ends are not taken for absence.
    fitted = fit(VILLAGES[0], log)
    assert "many-gaps" not in codes(fitted)
    assert fitted.cascade_prob == pytest.approx(0.05, abs=0.012)


def test_the_spread_of_chances_is_exact_on_a_tree():
    edges, chances = np.array([(0, 1), (1, 2), (1, 3), (3, 4)]), np.array([0.1, 0.5, 0.2, 0.0, 0.7, 0.3])
    expected = np.zeros(6)
    for live in map(np.array, itertools.product([False, True], repeat=4)):
        graph = nx.compose(nx.empty_graph(6), nx.Graph(edges[live].tolist()))
        for nodes in map(list, nx.connected_components(graph)):
            expected[nodes] += np.where(live, 0.4, 0.6).prod() * (1 - (1 - chances[nodes]).prod())
    np.testing.assert_allclose(after_cascade(chances, Spread(len(chances), edges), 0.4), expected)


@pytest.mark.slow
def test_the_backtest_ranks_the_models_and_does_not_see_the_last_rounds():
    log = play(VILLAGES[0], 50, seed=0)
    scores = fit(VILLAGES[0], log).backtest
    assert scores["model"].tolist() == ["same as last round", "model without a network", "model with the network"]
    assert scores["brier"].is_monotonic_decreasing
    assert scores["brier"][0] == pytest.approx((log.active[-10:] != log.active[-11:-1]).mean())

    log.active[-10:] = 1  # Nothing in the earlier rounds foretells it.
    fitted = fit(VILLAGES[0], log)
    assert fitted.backtest["brier"][1] > 0.1
    assert "backtest-poor" in codes(fitted)
    assert fit(VILLAGES[0], play(VILLAGES[0], 5, seed=0)).backtest is None


def test_warnings_and_draws_are_saved_with_the_instance(tmp_path):
    truth, calls = strangers([0.3, 0.1], n=30), []
    fitted = nrmab_agents.estimate(truth, frame(play(truth, 20, seed=0)), progress=lambda *call: calls.append(call))
    assert calls == sorted(set(calls))
    assert calls[0][1] == calls[-1][0] == calls[-1][1]  # The total that was announced is reached.
    fitted.instance.save(tmp_path / "model")
    loaded = Instance.load(tmp_path / "model")
    evidence = evidence_of(loaded)
    assert (evidence.findings, evidence.effect) == (fitted.findings, fitted.effect)
    assert "no-edges" in codes(evidence)

    worlds, _ = worlds_of(loaded, 200, newcomers=50)
    harmless = np.maximum.accumulate(worlds[:, :30].mean(axis=0), axis=2)
    np.testing.assert_allclose(harmless, loaded.transitions, atol=1e-4)
    np.testing.assert_allclose(worlds[:, 30:].mean(axis=(0, 1)), worlds[:, :30].mean(axis=(0, 1)), atol=0.01)
    assert evidence_of(dataclasses.replace(loaded, budget=1)) is not None
    assert evidence_of(dataclasses.replace(loaded, transitions=truth.transitions)) is None
    with pytest.raises(InputError, match="damaged"):
        evidence_of(dataclasses.replace(loaded, attachments={**loaded.attachments, "estimate.transitions": np.ones(3)}))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_tiny_and_degenerate_logs_give_ordered_finite_answers(monkeypatch):
    monkeypatch.setattr(posterior, "WARM_UP", 10)
    monkeypatch.setattr(posterior, "DRAWS", 12)
    rng = np.random.default_rng(0)
    for n, rounds, _ in itertools.product([1, 2, 7], [2, 3, 9], range(6)):
        active, treated = (rng.choice([-1, 0, 1], (rounds, n), p=rng.dirichlet([0.4] * 3)) for _ in range(2))
        active[-2:, 0] = rng.integers(2, size=2)
        truth = Instance(list(nx.complete_graph(n).edges), 0.1, np.zeros((n, 2, 2)), np.ones(n), budget=1)
        everyone = np.ones(active.shape, bool)
        fitted = fit(truth, Log(range(rounds), active.astype(np.int8), treated.astype(np.int8), recorded=everyone))
        assert 0 <= fitted.cascade_interval[0] <= fitted.cascade_prob <= fitted.cascade_interval[1] <= 1
        assert fitted.people.notna().all(axis=None)
        assert fitted.findings and not re.search(r"\bnan\b", " ".join(fitted.warnings))


def test_the_first_stored_estimate_still_opens():
    instance = Instance.load(Path(__file__).parents[1] / "stored" / "estimate-v1.nrmab")
    evidence = evidence_of(instance)
    assert evidence.findings[0].code == "nobody-treated"
    assert [each.message for each in evidence.findings] == instance.attachments["estimate"]["warnings"]
    assert np.isnan(evidence.effect).all()
    worlds, cascade_probs = worlds_of(dataclasses.replace(instance, cascade_probs=0.9), 5, newcomers=1)
    assert worlds.shape == (5, 4, 2, 2)
    np.testing.assert_allclose(cascade_probs, 0.9)  # A figure given by hand takes the place of the draws.
