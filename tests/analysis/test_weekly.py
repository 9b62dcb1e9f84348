"""A programme that runs week after week, from Python and through the command line."""

import dataclasses
import html
from datetime import date, timedelta
from pathlib import Path

import gymnasium
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from findings import codes, message
from matplotlib.figure import Figure

import nrmab_agents
from nrmab_agents.analysis.estimate import posterior
from nrmab_agents.analysis.report import figures, text
from nrmab_agents.cli.options import DataOptions
from nrmab_envs import Instance

pytestmark = pytest.mark.usefixtures("quick")

CHANCES = {"p00": 0.1, "p01": 0.7, "p10": 0.6, "p11": 0.7}
PEOPLE = pd.DataFrame({"person": list("abcdef"), "value": [6, 5, 4, 3, 2, 1], **CHANCES})


@pytest.fixture(autouse=True)
def short_chains(monkeypatch):
    for name, value in {"WARM_UP": 50, "DRAWS": 60, "_MOST_STRIDE": 1}.items():
        monkeypatch.setattr(posterior, name, value)


def log_of(*rounds):
    """Each round has a mark for a to f: 0 or 1 for a state, T for inactive and treated, and a space for no row."""
    rows = [(t, *pair) for t, marks in enumerate(rounds, 1) for pair in zip("abcdef", marks, strict=True)]
    rows = [(t, person, int(mark == "1"), int(mark == "T")) for t, person, mark in rows if mark != " "]
    return pd.DataFrame(rows, columns=["week", "person", "active", "treated"])


def plan(log=None, people=PEOPLE, budget=1, **options):
    return nrmab_agents.plan(log, people=people, budget=budget, horizon=1, **options)


def random_log(effect, treated_share=0.2, n=40, rounds=25):
    rng = np.random.default_rng(0)
    treated = rng.random((rounds, n)) < treated_share
    active = rng.random((rounds, n)) < 0.45 + effect * np.roll(treated, 1, axis=0)
    treated[-1] = False
    columns = {"week": np.repeat(range(rounds), n), "person": [*range(n)] * rounds}
    return pd.DataFrame(columns | {"active": active.ravel(), "treated": treated.ravel()})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("rest", "first"), [(0, "a"), (1, "a"), (2, "c")])
def test_the_last_round_is_today_until_someone_is_treated_in_it(rest, first):
    made = plan(log_of("T00000", "0T0000", "000001"), rest=rest)
    assert (made.round, made.ranking["person"].tolist(), made.today.state.tolist()) == (3, [first], [0] * 5 + [1])
    assert made.ranking["round"].tolist() == [3]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_after_a_finished_round_the_next_is_planned_on_beliefs():
    log = log_of("000000", "T1000 ")
    made = plan(log, rest=1)
    assert codes(made) == {"states-predicted"}
    assert (made.round, made.today.wait.tolist()) == (3, [1, 0, 0, 0, 0, 0])
    assert made.today.chances == pytest.approx([0.7, 0.6, 0.1, 0.1, 0.1, 0.1 * 0.6 + 0.9 * 0.1])
    assert made.ranking[["person", "chance_active"]].to_numpy().tolist() == [["c", pytest.approx(0.1)]]
    assert made.ranking["active"].isna().all()
    assert plan(log, rest=1, states=PEOPLE[["person"]].assign(active=0)).ranking["person"].tolist() == ["b"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_treatment_that_may_be_in_a_lost_row_earns_rest():
    made = plan(log_of("000000", " 00000", "000000"), rest=1)
    assert (made.ranking["person"].tolist(), "'a'" in message(made, "rest-to-be-safe")) == (["b"], True)
    assert plan(log_of("000000", " 0000T", "000000"), rest=1).ranking["person"].tolist() == ["a"]


@pytest.mark.filterwarnings("error")
def test_the_ineligible_are_on_no_list_but_still_pass_activity_on():
    people = PEOPLE.assign(value=1, active=[1, 0, 0, 0, 0, 0], p00=0, p10=1, p11=1, eligible=["no"] + ["yes"] * 5)
    made = plan(people=people, graph=nx.star_graph("abcdef"), cascade_prob=0.5, budget=6, reserves=3)
    assert (sorted(made.ranking["person"]), len(made.reserves)) == (list("bcdef"), 0)
    assert made.forecast.outcomes["none"].active[:, 1].mean() == pytest.approx(1 + 5 * 0.5, abs=0.2)


@pytest.mark.filterwarnings("ignore:.*no row for 'a'")
@pytest.mark.parametrize(
    "options",
    [{"people": PEOPLE.assign(left=["yes", *[""] * 5])}, {"people": PEOPLE[1:]}, {"left_after": 2}],
    ids=["marked", "struck off", "unseen"],
)
def test_those_who_left_are_in_neither_the_list_nor_the_forecast(options):
    made = plan(log_of("100000", " 00000", " 00000"), graph=nx.path_graph("abcdef"), cascade_prob=0.01, **options)
    assert (list(made.instance.labels), made.instance.values.tolist()) == (list("bcdef"), [5, 4, 3, 2, 1])
    assert made.instance.edges.tolist() == [[0, 1], [1, 2], [2, 3], [3, 4]]
    assert [*made.ranking["person"], *made.reserves["person"]] == list("bcd")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_someone_long_unseen_is_listed_with_a_warning():
    made = plan(log_of("000000", *[" 11111"] * 5))
    assert made.ranking["reason"][0].startswith("Inactive 5 rounds ago")
    assert "'a'" in message(made, "long-unseen")


def test_a_quota_reaches_a_group_that_is_due_a_fraction():
    people, rounds = PEOPLE.assign(group=list("xxxxyy")), []
    for _ in range(6):
        made = plan(log_of(*rounds, "000000"), people, quota=1)
        rounds.append("".join("T" if person in set(made.ranking["person"]) else "0" for person in "abcdef"))
    assert [marks.index("T") for marks in rounds] == [0, 0, 4, 0, 0, 4]
    assert made.ranking["reason"][0].endswith("quota.")
    assert made.lead("unconstrained").mean == pytest.approx(0.6 * (2 - 6), abs=0.3)


def test_fairness_favours_the_least_active_group_at_a_cost():
    people = PEOPLE.assign(value=1, active=0, group=list("xxxyyy"), p00=[0.4] * 3 + [0.02] * 3, p01=[1] * 3 + [0.3] * 3)
    made = nrmab_agents.plan(people=people, budget=1, fairness=2)
    y = made.groups.set_index("group").loc["y"]
    assert y["active_planner"] > y["active_unconstrained"] + 0.05
    assert made.lead("unconstrained").high < 0


@pytest.mark.filterwarnings("ignore")
def test_a_saved_model_takes_newcomers_and_remembers_who_is_out(nrmab):
    random_log(0.4).to_csv("log.csv", index=False)
    pd.DataFrame({"person": range(40), "left": np.arange(40) == 0, "eligible": np.arange(40) != 1}).to_csv("people.csv")
    assert nrmab("estimate", "--log", "log.csv", "--people", "people.csv").code == 0
    states = pd.DataFrame({"person": [*range(1, 40), "new"], "active": 0})
    made = plan(people=None, graph="estimate/instance.nrmab", states=states, budget=40)
    assert set(made.ranking["person"]) == {*map(str, range(2, 40)), "new"}
    np.testing.assert_allclose(made.instance.transitions[-1], [[0.45, 0.85]] * 2, atol=0.08)

    taken_as_true = plan(people=None, graph=made.instance, states=states, budget=40).lead("none")
    assert np.ptp(made.lead("none")) > 3 * np.ptp(taken_as_true)


@pytest.mark.parametrize("model", [("--graph", "estimate/instance.nrmab"), ("--people", "estimate/people.csv")])
@pytest.mark.parametrize(
    ("log", "stamp", "code"),
    [
        (random_log(0, treated_share=0), "Effect of treatment unknown", "nobody-treated"),
        (random_log(-0.3), "Treatment seems to harm", "treatment-harms"),
        (random_log(0), "No evidence that treatment helps", "effect-not-shown"),
    ],
    ids=["untreated", "harm", "no effect"],
)
def test_doubts_reach_every_output_and_no_gain_is_claimed(nrmab, model, log, stamp, code):
    log.to_csv("log.csv", index=False)
    assert stamp in nrmab("estimate", "--log", "log.csv").out
    source = {model[0][2:]: Path(model[1])}
    with pytest.warns(UserWarning) as caught:
        made = nrmab_agents.plan(log, **source, budget=8, horizon=2)
    assert list(made.warnings) == [str(each.message) for each in caught]
    assert "harm-in-model" not in codes(made) or model[0] == "--people"
    assert text.outlook(made) == text.MEANINGS[stamp]
    assert not any(made.lead(other).low > 0 for other in ("none", "random", "whittle"))

    warning, done = message(made, code), nrmab("plan", *model, "--log", "log.csv", "--budget", 8, "--horizon", 2)
    assert stamp in done.out and warning in done.err and text.MEANINGS[stamp] in " ".join(done.out.split())
    assert stamp in Path("plan/forecast.png").read_text()
    names = ["plan.html", "forecast.csv", "plan.csv"] if len(made.ranking) else ["plan.html", "forecast.csv"]
    assert all(warning in html.unescape(Path("plan", name).read_text("utf-8")) for name in names)
    inputs = DataOptions(**source).read()  # As the leaderboard reads it.
    assert code in [finding.code for finding in inputs.findings(inputs.instance(0))]


@pytest.mark.parametrize("source", [{"graph": "estimate-v1.nrmab"}, {"people": "estimate-v1-people.csv"}])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_findings_that_0_2_0_saved_reach_every_output(source, tmp_path):
    paths = {name: Path(__file__).parents[1] / "stored" / file for name, file in source.items()}
    made = nrmab_agents.plan(**paths, budget=1, horizon=1)
    assert {"nobody-treated", "few-examples"} < codes(made) and "doubtful-file" not in codes(made)
    assert made.forecast.stamp == "Effect of treatment unknown"
    made.save(tmp_path)
    for name in ("plan.html", "forecast.csv"):
        assert message(made, "nobody-treated") in (tmp_path / name).read_text("utf-8")


@pytest.mark.slow
def test_twenty_weeks_through_the_command_line(nrmab, monkeypatch):
    for name in ("forecast_figure", "network_figure"):
        monkeypatch.setattr(figures, name, lambda plan: Figure())
    n, budget, rest, weeks = 44, 4, 2, range(-12, 20)  # Twelve weeks of random treatment come first.
    rng, people = np.random.default_rng(0), np.array([f"P{number}" for number in range(n)])
    edges = np.array(nx.gnm_random_graph(36, 50, seed=0).edges)
    joins, leaves, barred = (
        np.r_[[-12] * 36, range(1, 17, 2)],
        np.r_[range(2, 20, 3), [99] * 38],
        np.arange(n) % 11 == 9,
    )
    transitions = np.stack([np.c_[[0.02] * n, rng.uniform(0.3, 0.9, n)], np.tile([0.7, 0.75], (n, 1))], axis=1)
    truth = Instance(edges, 0.06, transitions, np.where(np.arange(n) % 4, 1, 3), budget)

    def world(week):
        here = (joins <= week) & (week < leaves)
        changes = {"cascade_probs": 0.06 * here[edges].all(axis=1), "transitions": transitions * here[:, None, None]}
        return here, dataclasses.replace(truth, **changes)

    def step(week, states, masks):
        envs = gymnasium.make_vec("NRMAB-v0", len(states), instance=world(week)[1])
        envs.reset(seed=1000 * (week + 12), options={"state": states})
        return envs.step(masks)[:2]

    pd.DataFrame(people[edges], columns=["from", "to"]).to_csv("net.csv", index=False)
    Path("nrmab.toml").write_text(
        f"graph = 'net.csv'\npeople = 'people.csv'\nlog = 'log.csv'\nbudget = {budget}\nrest = {rest}\nhorizon = 1\n"
    )
    # Row 0 follows the lists. The others are the same programme treating at random, under the same rules.
    states, last, rows, earned = np.zeros((201, n), np.int8), np.full((201, n), -99), [], np.zeros(201)
    for week in weeks:
        here, day = world(week)[0], date(2025, 1, 6) + timedelta(weeks=week)
        allowed = here & ~barred & (week - last > rest)
        masks = (np.where(allowed, rng.random((201, n)), -1).argsort().argsort() >= n - budget).astype(np.int8)
        logged = here & ((rng.random(n) > 0.08) | (joins == week))
        rows.append(pd.DataFrame({"date": day, "person": people, "active": states[0], "treated": ""})[logged])
        if week >= 0:
            sheet = {"id": people, "value": truth.values, "eligible": ~barred, "left": week >= leaves}
            pd.DataFrame(sheet)[joins <= week].to_csv("people.csv", index=False)
            pd.concat(rows).to_csv("log.csv", index=False)
            done = nrmab("plan")
            assert done.code == 0, done.err
            listed, reserves = pd.read_csv("plan/plan.csv"), pd.read_csv("plan/reserves.csv")
            assert (len(listed), set(listed["date"])) == (budget, {str(day)})
            assert allowed[0, np.isin(people, [*listed["person"], *reserves["person"]])].all()
            assert f"of {here.sum()}" in done.out
            masks[0] = np.isin(people, listed["person"])
        rows[-1]["treated"], last[masks == 1] = masks[0, logged], week
        states, rewards = step(week, states, masks)
        earned += rewards * (week >= 0)
    assert earned[0] > np.quantile(earned[1:], 0.95)
