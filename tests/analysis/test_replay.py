"""Replaying the list on a log, the lasting effect, and the log's own chances of treatment."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from findings import codes, message
from scipy.special import expit

import nrmab_agents
from nrmab_agents.analysis.estimate.checks import replay
from nrmab_agents.analysis.estimate.checks.chances import sound_chances
from nrmab_agents.analysis.estimate.saved import evidence_of
from nrmab_agents.analysis.estimate.trial import Trial, as_outcomes
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_envs import InputError, Instance, make_instance
from nrmab_envs.reading import read_log

simulate_log = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "estimation.py"))["simulate_log"]

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("short_chains")]


def simulated(next_chance, choose=lambda now: 0.4, n=300, rounds=24, seed=0, with_chances=False):
    """A log. Both functions get the round as a dict, with a sign that staff see and the log lacks."""
    rng, rows = np.random.default_rng(seed), []
    now = {"person": np.arange(n), "active": 1 * (rng.random(n) < 0.3), "treated": np.zeros(n, int), "own": np.zeros(n)}
    for t in range(rounds):
        now |= {"round": t, "sign": rng.standard_normal(n), "last": now["treated"], "rng": rng}
        now["chance"] = np.broadcast_to(choose(now), n)
        now["treated"] = 1 * (rng.random(n) < now["chance"])
        rows.append(pd.DataFrame({name: now[name] for name in ("round", "person", "active", "treated", "chance")}))
        now["active"] = 1 * (rng.random(n) < next_chance(now))
    return pd.concat(rows, ignore_index=True).drop(columns=[] if with_chances else "chance")


def responders(now):
    """Treatment adds 0.5 for every fifth person and nothing for the rest, and half of a state carries over."""
    return 0.05 + 0.4 * now["active"] + 0.5 * now["treated"] * (now["person"] % 5 == 0)


def even(now):
    return 0.15 + 0.4 * now["active"] + 0.3 * now["treated"]


def moves_of(log):
    return Moves.of(read_log(log))


def test_a_comparison_agrees_with_a_regression_clustered_by_person():
    log = simulated(responders)
    moves = moves_of(log)
    ours = (
        Trial.of(moves, np.full(moves.after.shape, 0.4)).compare(as_outcomes(moves.after), moves.before >= 0).interval()
    )
    table = log[log["round"] < 23].assign(next=moves.after.ravel())
    fit = smf.ols("next ~ treated + active", table).fit(cov_type="cluster", cov_kwds={"groups": table["person"]})
    assert ours == pytest.approx((fit.params["treated"], *fit.conf_int().loc["treated"]), abs=0.006)


@pytest.mark.parametrize(
    ("choose", "given"),
    [
        (lambda now: 0.3, False),
        (lambda now: np.where(now["active"], 0.1, 0.6), False),
        (lambda now: np.where(now["sign"] > 0.85, 0.84, 0.04), True),
    ],
    ids=["at random", "the inactive", "a list with a lottery"],
)
@pytest.mark.slow
def test_intervals_hold_the_truth_however_staff_choose(choose, given):
    held, widths = [], []
    for seed in range(250):
        log = simulated(lambda now: even(now) - 0.1 * (now["sign"] > 0.85), choose, 40, 10, seed, with_chances=True)
        before, treated, chances = (log[name].to_numpy().reshape(10, 40) for name in ("active", "treated", "chance"))
        trial = Trial.of(Moves(before[:-1], treated[:-1], before[1:]), chances[:-1] if given else None)
        _, low, high = trial.compare(1.0 * before[1:], before[1:] >= 0).interval()
        held.append(low < 0.3 < high), widths.append(high - low)
    assert np.mean(held) >= 0.9 and np.mean(widths) < (0.8 if given else 0.3)


@pytest.fixture(scope="module")
def fitted():
    return nrmab_agents.estimate(log=simulated(responders, rounds=30), budget=30)


def test_the_list_finds_those_who_respond(fitted):
    table = fitted.replay
    assert list(table.index) == ["plan", "recent", "random"] and list(table) == ["gain", "low", "high", "promised"]
    assert table.loc["plan", "low"] < 0.48 < table.loc["plan", "high"] and table.loc["plan", "low"] > 0.3
    assert table.loc["random", "low"] < 0.1 < table.loc["random", "high"]
    assert "did better than treating anyone" in fitted.replay_note and "fixed-arms" not in codes(fitted)
    assert "assumption" in fitted.replay_note and "only the next round" in fitted.replay_note


def test_the_effect_fades_as_the_model_says(fitted):
    table, truth = fitted.lasting_effect, 0.1 * 0.4 ** np.arange(5)
    assert table["rounds_later"].tolist() == [1, 2, 3, 4, 5] and "lasting-effect-differs" not in codes(fitted)
    np.testing.assert_allclose(table[["effect", "implied"]].T, [truth, truth], atol=0.03)


def test_both_travel_with_the_model_to_the_plan(fitted, quick, tmp_path):
    fitted.instance.save(tmp_path / "model.nrmab")
    record = evidence_of(Instance.load(tmp_path / "model.nrmab")).record
    pd.testing.assert_frame_equal(record.replay, fitted.replay)
    pd.testing.assert_frame_equal(record.lasting_effect, fitted.lasting_effect)
    nrmab_agents.plan(graph=tmp_path / "model.nrmab", horizon=1).save(tmp_path)
    assert f"{fitted.replay.loc['plan', 'gain']:+.3f}" in (tmp_path / "plan.html").read_text()
    assert (tmp_path / "replay.png").exists()


def test_no_list_knows_what_came_after_it(monkeypatch):
    log, lists, plans = simulated(responders, n=100, rounds=12), [], replay._plans
    monkeypatch.setattr(replay, "_plans", lambda *given: lists.append(plans(*given)) or lists[-1])
    monkeypatch.setattr(replay, "Planner", lambda effort: nrmab_agents.make("lookahead"))  # It samples nothing.
    for each in log, log.assign(active=log["active"].where(log["round"] < 9, 1 - log["active"])):
        nrmab_agents.estimate(log=each, budget=10)
    (listed, promised), (other_listed, other_promised) = lists
    np.testing.assert_array_equal(promised[:9], other_promised[:9])
    assert (listed[:9] == other_listed[:9]).all() and listed[5:9].any() and (listed[9:] != other_listed[9:]).any()


def test_a_promise_that_no_longer_holds_is_a_finding_as_is_a_better_simple_rule():
    def changing(now):
        """At first the odd people respond. Then only the even do, who are the most active."""
        is_even = now["person"] % 2 == 0
        return 0.05 + 0.45 * is_even + 0.45 * now["treated"] * (is_even == (now["round"] >= 12))

    fitted = nrmab_agents.estimate(log=simulated(changing), budget=60)
    assert "Expect less" in message(fitted, "promise-missed") and "simple-rule-better" in codes(fitted)


def test_an_effect_that_leaves_nothing_behind_is_a_finding():
    def fleeting(now):
        """People follow a state of their own, which treatment covers up for one round."""
        now["own"] = now["rng"].random(len(now["own"])) < np.where(now["own"], 0.9, 0.05)
        return np.maximum(now["own"], 0.6 * now["treated"])

    fitted = nrmab_agents.estimate(log=simulated(fleeting, lambda now: 0.15))
    assert "lasts less" in message(fitted, "lasting-effect-differs")
    assert fitted.lasting_effect["effect"][1] == pytest.approx(0, abs=0.03)


def test_rest_does_not_pass_for_an_effect_that_reverses():
    fitted = nrmab_agents.estimate(log=simulated(even, lambda now: 0.6 * (1 - now["last"]), with_chances=True))
    np.testing.assert_allclose(fitted.lasting_effect["effect"][:3], [0.3, 0.12, 0.048], atol=0.04)
    assert "lasting-effect-differs" not in codes(fitted) and "assumption" not in fitted.replay_note


@pytest.mark.parametrize(
    ("choose", "given"),
    [
        (lambda now: now["person"] % 2, False),
        (lambda now: 1 - now["active"], False),
        (lambda now: 1.0 * (now["sign"] > 0), True),
    ],
    ids=["fixed arms", "all the inactive", "a list with no lottery"],
)
def test_without_chance_there_is_no_replay_but_a_reason(choose, given):
    fitted = nrmab_agents.estimate(log=simulated(even, choose, n=100, rounds=16, with_chances=given), budget=20)
    assert fitted.replay is None and fitted.lasting_effect is None
    assert "always treated, or never" in fitted.replay_note and "--lottery" in message(fitted, "replay-impossible")


def test_a_lottery_that_begins_late_is_replayed_by_itself():
    log = simulated(even, lambda now: 0.4 if now["round"] >= 26 else now["person"] % 2, 100, 30, with_chances=True)
    fitted = nrmab_agents.estimate(log=log.assign(chance=log["chance"].where(log["round"] >= 26)), budget=40)
    assert fitted.replay.loc["plan", "low"] < 0.3 < fitted.replay.loc["plan", "high"]
    assert "on 3 rounds" in fitted.replay_note and "assumption" not in fitted.replay_note
    assert not {"replay-impossible", "fixed-arms"} & codes(fitted)


def test_one_weeks_chances_pasted_a_row_too_low_are_left_out_and_the_rest_kept():
    def lottery(now):
        return 0.02 + 0.8 * (now["person"] % 12 == now["round"] % 12)

    log = simulated(even, lottery, n=60, rounds=300, with_chances=True)
    log.loc[log["round"] == 7, "treated"] = 1 * (np.arange(60) % 12 == 7)
    assert not sound_chances(read_log(log))[1]
    log.loc[log["round"] == 7, "chance"] = np.roll(log["chance"][log["round"] == 7], 1)
    chances, (finding,) = sound_chances(read_log(log))
    assert finding.code == "chances-mismatch" and "In round '7'," in finding.message
    assert np.isnan(chances).any(axis=1).nonzero()[0].tolist() == [7]


@pytest.mark.parametrize(
    ("rounds", "rate", "reason"), [(4, 0.4, "fewer than 6"), (8, 0, "nobody"), (8, 0.03, "too few")]
)
def test_a_log_that_is_merely_small_gets_a_reason_and_no_finding(rounds, rate, reason):
    fitted = nrmab_agents.estimate(log=simulated(even, lambda now: rate, n=100, rounds=rounds), budget=5)
    assert fitted.replay is None and reason in fitted.replay_note and "replay-impossible" not in codes(fitted)


def test_the_logs_chances_undo_a_choice_by_something_that_it_lacks():
    def world(now):
        return 0.1 + 0.1 * now["treated"] + 0.7 * expit(-3 * now["sign"])

    log = simulated(world, lambda now: 0.1 + 0.8 * expit(3 * now["sign"]), with_chances=True)
    blind, told = (nrmab_agents.estimate(log=each) for each in (log.drop(columns="chance"), log))
    assert blind.effect.high < 0 and "treatment-harms" in codes(blind)
    assert 0 < told.effect.low < 0.1 < told.effect.high and "treatment-harms" not in codes(told)
    assert "effect-misjudged" in codes(told)
    assert told.lasting_effect["effect"][0] == pytest.approx(0.1, abs=0.035)

    pasted_astray = nrmab_agents.estimate(log=log.assign(chance=np.roll(log["chance"], 1)))
    assert "chances-mismatch" in codes(pasted_astray) and pasted_astray.effect == blind.effect


def test_the_chance_column_is_read_in_either_layout():
    long = pd.DataFrame({"round": [1, 1, 2, 2], "person": [*"abab"], "active": 0, "treated": [1, 0, 0, 1]})
    long["chance"] = ["80%", "NA", "0,25", "1"]
    wide = long.pivot(index="person", columns="round")
    wide.columns = [f"{name}_{number}" for name, number in wide.columns]
    for table in long, wide.reset_index():
        np.testing.assert_allclose(read_log(table).chance, [[0.8, np.nan], [0.25, 1]])
    np.testing.assert_allclose(read_log(long, treated_late=True).chance, [[0.25, 1], [np.nan, np.nan]])
    assert read_log(long.rename(columns={"chance": "p"}), chance_column="p").chance[1, 1] == 1

    with pytest.raises(InputError, match=r"not a probability.*--chance-column ''"):
        read_log(long.assign(chance=80))
    assert read_log(long.assign(chance=80), chance_column="").chance is None
    with pytest.raises(InputError, match="no column headed 'p'"):
        read_log(long.drop(columns="chance"), chance_column="p")


def test_the_log_and_the_model_agree_where_the_effect_comes_back_through_contacts():
    truth = make_instance("NRMAB-Households-v0", nodes=400, budget=12)
    fitted = nrmab_agents.estimate(truth, simulate_log(truth, 40, 0, 0))
    real, implied = fitted.lasting_effect[["effect", "implied"]][1:].sum()
    assert implied == pytest.approx(real, rel=0.3) and "lasting-effect-differs" not in codes(fitted)
