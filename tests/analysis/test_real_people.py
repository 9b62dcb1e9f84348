"""Logs of people who have a past, in rounds that differ."""

import dataclasses
import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from findings import codes, message
from scipy import stats
from scipy.special import expit

import nrmab_agents
from nrmab_agents.analysis.estimate import posterior
from nrmab_agents.analysis.estimate.checks.spill_over import find_spill_over
from nrmab_agents.analysis.estimate.saved import evidence_of
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_agents.analysis.report import text
from nrmab_envs import Instance, make_instance
from nrmab_envs.reading import Log
from nrmab_envs.simulation.spread import Spread

TESTS = Path(__file__).parents[1]
BENCHMARK = runpy.run_path(str(TESTS.parent / "benchmarks" / "false_alarms.py"))
frame, play = BENCHMARK["frame"], BENCHMARK["play"]

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("short_chains")]


def logged(truth, rounds, seed=0):
    """A log of one episode under random treatment, whose last round is still to be planned."""
    env = gymnasium.make("NRMAB-v0", instance=truth, horizon=rounds)
    env.action_space.seed(seed)
    active, treated = [env.reset(seed=seed)[0]], [env.action_space.sample() for _ in range(rounds - 1)]
    active += [env.step(mask)[0] for mask in treated]
    return Log(range(rounds), np.array(active), np.array([*treated, 0 * treated[0]]))


def trial(n, shifts, seed, effects=1.0):
    """People of unequal levels and `effects`, treated by a coin, in rounds whose log odds move by `shifts`."""
    rng = np.random.default_rng(seed)
    levels, treated = rng.normal(-0.5, 1, n), (rng.random((len(shifts), n)) < 0.5).astype(np.int8)
    log_odds = levels + effects * np.roll(treated, 1, axis=0) + np.asarray(shifts)[:, None]
    return Log(range(len(shifts)), (rng.random(treated.shape) < expit(log_odds)).astype(np.int8), treated)


@pytest.fixture(scope="module")
def dropout():
    truth = make_instance("NRMAB-Dropout-v0", nodes=500, budget=150, instance_seed=100)
    log = logged(truth, 30)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(posterior, "DRAWS", 200)
        patch.setattr(posterior, "_MOST_STRIDE", 1)
        return truth, log, nrmab_agents.estimate(truth, frame(log))


def test_streaks_and_the_cascade_are_recovered_together(dropout):
    truth, _, fitted = dropout
    found = fitted.instance.streaks
    np.testing.assert_allclose((found[:8] - found[0])[..., 0], truth.streaks[:8, :, 0], atol=0.25)
    assert fitted.cascade_prob == pytest.approx(0.1, abs=0.015)
    assert "forecast-missed" not in codes(fitted)


def test_the_test_of_spill_over_does_not_rule_out_a_cascade_among_unequal_people():
    truths = [make_instance("NRMAB-Dropout-v0", nodes=500, budget=150, instance_seed=100 + seed) for seed in range(10)]
    tests = [find_spill_over(Spread.of(truth), Moves.of(logged(truth, 30, seed))) for seed, truth in enumerate(truths)]
    assert sum(test.low <= 0.1 <= test.high for test in tests) >= 9


def test_a_program_that_ignores_the_fitted_streaks_gets_a_sensible_model(dropout):
    _, log, fitted = dropout
    env = gymnasium.make("NRMAB-v0", instance=fitted.instance)
    assert env.observation_space == gymnasium.spaces.MultiBinary(500)
    simulator = nrmab_agents.Simulator(dataclasses.replace(fitted.instance, streaks=None))
    predicted, _ = simulator.step(log.active[:-1].repeat(5, axis=0), log.treated[:-1].repeat(5, axis=0))
    for state in (0, 1):
        cells = log.active[:-1] == state
        assert predicted[cells.repeat(5, axis=0)].mean() == pytest.approx(log.active[1:][cells].mean(), abs=0.02)


@pytest.mark.usefixtures("quick")
def test_the_plan_knows_each_streak_from_the_log_and_says_when_it_cannot(dropout):
    _, log, fitted = dropout
    made = nrmab_agents.plan(frame(log), graph=fitted.instance, budget=10, horizon=2)
    for row in made.ranking.itertuples():
        history = log.active[::-1, row.person]
        streak = len(history) if (history == history[0]).all() else (history != history[0]).argmax()
        assert row.streak == streak and row.reason.startswith(
            f"{('Inactive', 'Active')[row.active]} for {streak} round"
        )
    assert "streaks-unknown" not in codes(made)

    states = pd.DataFrame({"person": range(500), "active": log.active[-1]})
    blind = nrmab_agents.plan(graph=fitted.instance, states=states, budget=10, horizon=2)
    assert "streaks-unknown" in codes(blind) and "streak" not in blind.ranking
    assert set(blind.ranking["person"]) != set(made.ranking["person"])
    given = nrmab_agents.plan(frame(log), graph=fitted.instance, people=fitted.people, budget=10, horizon=2)
    assert given.instance.streaks is None


@pytest.mark.parametrize("profile", ["paper", "relapse"])
@pytest.mark.slow
def test_people_who_merely_differ_are_not_taken_for_streaks(profile, monkeypatch):
    monkeypatch.undo()  # A short chain understates the slopes' deviation.
    truths = [make_instance(nodes=150, edges=0, profile=profile, instance_seed=100 + seed) for seed in range(3)]
    assert all(nrmab_agents.estimate(log=frame(logged(truth, 40))).instance.streaks is None for truth in truths)


@pytest.mark.parametrize("seed", range(2))
def test_the_effect_agrees_with_a_regression_clustered_by_person(seed):
    rng = np.random.default_rng(seed)
    log = trial(60, rng.normal(0, 0.7, 40), seed, effects=rng.normal(0.8, 1.5, 60))
    rows = frame(log).assign(next=np.roll(log.active, -1, axis=0).ravel())[:-60]
    ols = smf.ols("next ~ treated + active + C(round)", rows)
    clustered, plain = ols.fit(cov_type="cluster", cov_kwds={"groups": rows["person"]}), ols.fit()
    assert clustered.bse["treated"] > 1.5 * plain.bse["treated"]  # So ignoring the people would show.
    estimate, low, high = nrmab_agents.estimate(log=frame(log)).effect
    assert estimate == pytest.approx(clustered.params["treated"], abs=0.02)
    assert 0.8 < (high - low) / np.ptp(clustered.conf_int().loc["treated"]) < 1.35


def test_a_trial_in_a_bad_round_shows_its_effect():
    rng, treated = np.random.default_rng(0), np.zeros((5, 1500), np.int8)
    treated[3] = rng.random(1500) < 0.3
    chances = np.array([0.6, 0.7, 0.5, 0.7, 0.2])[:, None] + 0.1 * np.roll(treated, 1, axis=0)
    fitted = nrmab_agents.estimate(log=frame(Log(range(5), (rng.random((5, 1500)) < chances).astype(np.int8), treated)))
    assert 0 < fitted.effect.low < 0.1 < fitted.effect.high
    assert not fitted.findings


@pytest.mark.slow
def test_the_model_is_at_the_latest_level_and_its_forecast_holds_under_drift():
    tables, errors, unshifted = [], [], []
    for seed in range(6):
        shifts = np.random.default_rng(seed).normal(0, 0.2, 30).cumsum()
        log = trial(200, shifts, seed)
        fitted = nrmab_agents.estimate(log=frame(log))
        tables.append(fitted.forecast_backtest[1:])
        now = fitted.instance.transitions[np.arange(200), log.active[-1], 0].mean()
        errors.append(now - expit(stats.norm.ppf(np.arange(0.005, 1, 0.01), -0.5 + shifts[-1])).mean())
        unshifted.append(now - expit(stats.norm.ppf(np.arange(0.005, 1, 0.01), -0.5 + shifts.mean())).mean())
        assert tables[-1]["real"].tolist() == log.active[-10:].sum(axis=1).tolist()
    assert np.abs(errors).mean() < 0.04 < np.abs(unshifted).mean()
    table = pd.concat(tables)
    assert table["real"].between(table["low"], table["high"]).mean() > 0.8


@pytest.mark.usefixtures("quick")
def test_a_forecast_that_missed_says_so_beside_every_figure(nrmab):
    frame(trial(200, [0] * 22 + [-1.5] * 8, seed=0)).to_csv("log.csv", index=False)
    assert nrmab("estimate", "--log", "log.csv").code == 0
    pd.DataFrame({"person": range(200), "group": ["a", "b"] * 100}).to_csv("people.csv", index=False)
    made = nrmab_agents.plan("log.csv", graph="estimate/instance.nrmab", horizon=2)
    assert "in 2 of 10" in message(made, "forecast-missed")
    done = nrmab(
        "plan", "--graph", "estimate/instance.nrmab", "--log", "log.csv", "--people", "people.csv", "--horizon", 2
    )
    caution = text.forecast_caution(made.findings)
    assert caution and done.out.count(caution) == 2
    for name in ("forecast.csv", "by-group.csv"):
        assert pd.read_csv(f"plan/{name}")["warnings"].str.contains(caution, regex=False).all()
    assert Path("plan/plan.html").read_text("utf-8").count(caution.replace("'", "&#39;")) == 2
    assert caution in Path("plan/forecast.png").read_text()
    assert all("missed" in Path(folder, "backtest.png").read_text() for folder in ("plan", "estimate"))


def households(cascade_prob, seed, likeness=0.0, treated=300):
    """One round before a trial in 1,000 homes of two, and one after."""
    transitions = np.tile([[0.15, 0.65], [0.5, 0.8]], (2000, 1, 1))
    truth = Instance(np.arange(2000).reshape(-1, 2), cascade_prob, transitions, np.ones(2000), treated)
    return find_spill_over(Spread.of(truth), Moves.of(play(truth, 2, seed, likeness=likeness)))


def test_spill_over_is_tested_on_one_round_before_and_one_after():
    found = [households(0.4, seed) for seed in range(20)]
    assert sum(each.shown for each in found) >= 17
    assert np.mean([each.estimate for each in found]) == pytest.approx(
        0.4, rel=0.35
    )  # It runs high for so large a one.
    unlinked = [households(0, seed, likeness=1) for seed in range(100)]
    assert sum(each.shown for each in unlinked) <= 6 and sum(each.tested for each in unlinked) >= 85


def test_a_log_that_could_not_show_spill_over_says_so():
    assert "could not test" in str(households(0.4, 0, treated=0))
    truth = make_instance(nodes=30, edges=40, instance_seed=100)
    assert "spill-over-untested" in codes(nrmab_agents.estimate(truth, frame(logged(truth, 2))))


@pytest.mark.usefixtures("quick")
def test_the_second_stored_estimate_still_opens():
    instance = Instance.load(TESTS / "stored" / "estimate-v2.nrmab")
    evidence = evidence_of(instance)
    assert instance.streaks.shape == evidence.posterior.streaks.shape[1:] == (24, 2, 2)
    assert len(evidence.record.forecast_backtest) == 13 and evidence.posterior.round_sizes.all()
    made = nrmab_agents.plan(graph=instance, horizon=1)
    assert set(evidence.findings) < set(made.findings) and made.forecast.worlds > 1
    sheet = nrmab_agents.plan(people=TESTS / "stored" / "estimate-v2-people.csv", horizon=1)
    assert evidence.findings and set(evidence.findings) < set(sheet.findings)
