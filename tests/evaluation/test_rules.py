"""The harness under rules, and with groups."""

import dataclasses
import itertools
import json

import gymnasium
import numpy as np
import pytest
from unruly import First

from nrmab_agents import Agent, Task, View, evaluate, make
from nrmab_agents.contract import hide_model
from nrmab_agents.evaluation.jobs.build import build_jobs
from nrmab_agents.evaluation.running.scoring import score
from nrmab_envs import InputError, Rules, make_instance
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

TINY = "NRMAB-Tiny-v0"
GROUPED = dataclasses.replace(make_instance(TINY), groups=tuple("aabbbccccc"))
LIMITED, ONLINE = f"{TINY}:report_prob=0.3:rest=2", f"{TINY}:hidden_model=True"


class Watches(Agent):
    handles = frozenset({"report_prob", "rest", "hidden_model"})

    def fit(self, task):
        super().fit(task)
        self.views = []

    def decide(self, view):
        self.views.append(view)
        return view.eligible * (np.cumsum(view.eligible, axis=1) <= 2)


@pytest.fixture(scope="module")
def results():
    envs = {LIMITED: LIMITED, ONLINE: ONLINE, "grouped": GROUPED}
    return evaluate(envs, ["whittle", "degree", "planner:effort=0.1", First], [4], 5, horizon=34, workers=1)


def replay(agent, instance, rules):
    """(episodes, rounds, ...) states, masks and rewards of the evaluation episodes of seed 4."""
    agent.fit(Task(instance, 4, 34, rules=rules))
    playing, rounds = Episodes(Simulator(instance), range(2**63 + (4 << 32), 2**63 + (4 << 32) + 5), rules), []
    for number in range(34):
        masks = agent.decide(View(number, playing.seen, playing.eligible, playing.treated, playing.revealed))
        rewards = playing.step(masks)
        rounds.append((playing.states, masks, rewards))
    return [np.stack(each, axis=1) for each in zip(*rounds, strict=True)]


def rows(results, env):
    return results.summary().query("env == @env").set_index("agent")


def test_an_agent_that_ignores_a_rule_is_skipped_and_the_anchors_obey_it(results):
    summary, instance = rows(results, LIMITED), make_instance(TINY, instance_seed=4)
    assert summary.loc["First", "status"] == "skipped"
    assert "report_prob=0.3 or rest=2" in summary.loc["First", "reason"]
    none, whittle, degree = (
        replay(make(name), instance, Rules(0.3, 2))[2].mean() for name in ("none", "whittle", "degree")
    )
    assert summary.loc["degree", "relative_gain"] == pytest.approx((degree - none) / (whittle - none))


def test_informed_agents_are_unranked_and_regret_is_against_the_planner(results):
    summary, instance = rows(results, ONLINE), make_instance(TINY, instance_seed=4)
    assert summary.index[0] == "degree" and summary["reference"].tolist() == [False, True, True, True]
    assert summary["rank"].isna().tolist() == [False, True, True, True]
    none, whittle, degree, planner = (
        replay(make(name), instance, Rules(hidden_model=True))[2] for name in ("none", "whittle", "degree", "planner")
    )
    assert summary.loc["degree", "regret"] == pytest.approx((planner - degree).sum(axis=1).mean())
    late = (degree - none)[:, 4:].sum() / (whittle - none)[:, 4:].sum()
    assert summary.loc["degree", "late_relative_gain"] == pytest.approx(late)
    curve = results.curves().query("env == @ONLINE and agent == 'degree'")
    np.testing.assert_allclose(curve["regret"], (planner - degree).mean(axis=0).cumsum(), atol=1e-9)
    assert rows(results, LIMITED)["regret"].isna().all()


@pytest.mark.parametrize("name", ["none", "random", "degree"])
def test_agents_that_need_no_model_are_no_references(name):
    assert not score(make(name), Task(GROUPED, horizon=2, rules=Rules(hidden_model=True)), 1).informed


def test_measures_of_fairness_match_a_replay(results):
    states, masks, _ = replay(make("whittle"), GROUPED, Rules())
    parts = (slice(0, 2), slice(2, 5), slice(5, 10))
    active = [states[..., part].mean() for part in parts]
    groups = results.groups().query("agent == 'whittle'")
    assert groups[["env", "group", "nodes"]].to_numpy().tolist() == [
        ["grouped", *each] for each in zip("abc", (2, 3, 5), strict=True)
    ]
    np.testing.assert_allclose(groups["active_fraction"], active)
    np.testing.assert_allclose(groups["treatment_share"], [masks[..., part].sum() / masks.sum() for part in parts])
    row = rows(results, "grouped").loc["whittle"]
    gini = np.mean([abs(one - other) for one, other in itertools.product(active, active)]) / (2 * np.mean(active))
    assert (row["worst_group_active_fraction"], row["group_gini"]) == pytest.approx((min(active), gini))
    assert row["never_treated_fraction"] == pytest.approx((masks.sum(axis=1) == 0).mean())
    assert rows(results, "grouped").loc["First", "never_treated_fraction"] == pytest.approx(0.8)


def test_an_agent_sees_each_round_once_and_no_unseen_state():
    score(agent := Watches(), Task(GROUPED, horizon=40, rules=Rules(report_prob=0)), 30)
    assert [(view.round, view.states.shape) for view in agent.views] == [(number, (30, 10)) for number in range(40)]
    assert all((view.states == -1).all() and (view.revealed[:, 2:] == -1).all() for view in agent.views[1:])


def test_rest_is_enforced():
    class Restless(First):
        handles = frozenset({"rest"})

    with pytest.raises(InputError, match="must rest"):
        score(Restless(), Task(GROUPED, rules=Rules(rest=1)), 2)


def test_a_learners_task_is_the_same_whatever_the_true_model():
    rng, edges, rules = np.random.default_rng(0), len(GROUPED.edges), Rules(hidden_model=True)
    tasks = []
    for _ in range(2):
        hidden = {"transitions": np.sort(rng.random((10, 2, 2))), "schedule": rng.random((3, edges))}
        truth = dataclasses.replace(GROUPED, **hidden, attachments={"draws": rng.random(3)})
        score(agent := Watches(), Task(truth, 3, 2, rules=rules), 1)
        tasks.append(agent.task)
    assert tasks[0] == tasks[1] and not tasks[0].instance.attachments
    assert tasks[0].seed not in (3, hide_model(Task(truth, 4, rules=rules)).seed)
    known = tasks[0].instance
    assert (
        (known.edges == truth.edges).all()
        and (known.values == truth.values).all()
        and known.schedule.shape == (3, edges)
    )


@pytest.mark.parametrize(
    ("env", "horizon", "expected"),
    [
        ("NRMAB-Online-v0:nodes=20", None, (100, {"hidden_model": True})),
        ("NRMAB-Online-v0:nodes=20:hidden_model=false", 30, (30, {})),
        ("NRMAB-Hidden-v0:nodes=20:horizon=7:rest=1", 30, (7, {"report_prob": 0.2, "rest": 1})),
        (lambda: gymnasium.make(TINY, rest=3, horizon=9), None, (9, {"rest": 3})),
    ],
)
def test_where_the_horizon_and_the_rules_come_from(env, horizon, expected):
    (found,) = build_jobs(env() if callable(env) else env, "none", 1, 1, horizon)[0].envs.values()
    assert (found.horizon, found.rules) == expected


class HelperOfStates(First):
    def act(self, states):
        self.handles = []
        return np.array([self.decide(row) for row in states])

    def decide(self, row):
        return First.act(self, np.round(row)[None])[0]


class HelperOfTwo(First):
    def act(self, states):
        return self.decide(states, 0)

    def decide(self, states, more):
        return First.act(self, states)


class HelperOfHelper(First):
    def act(self, states):
        return self.choose(states)

    def choose(self, states):
        return self.decide(states)

    def decide(self, x):
        return First.act(self, x)


class InheritsAHelper(HelperOfTwo):
    def act(self, states):
        return self.decide(states, 1)


class DecidesOtherwise(Agent):
    def act(self, states):
        return 0 * states

    def decide(self, view):
        return First.act(self, view.states)


class AnnotatesItsView(DecidesOtherwise):
    def decide(self, v: View):
        return First.act(self, v.states)


class OnlyDecides(Agent):
    def decide(self, v):
        return First.act(self, v.states)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cls", [HelperOfTwo, InheritsAHelper, DecidesOtherwise, AnnotatesItsView, OnlyDecides])
def test_a_helper_named_decide_is_told_from_the_real_thing(cls):
    assert score(cls(), Task(GROUPED), 2).episodes == score(First(), Task(GROUPED), 2).episodes


@pytest.mark.parametrize("cls", [HelperOfStates, HelperOfHelper])
def test_a_decide_that_could_be_either_is_passed_over_with_a_warning(cls):
    with pytest.warns(UserWarning, match=r"taken for a helper.*call its argument `view`"):
        assert score(cls(), Task(GROUPED), 2).episodes == score(First(), Task(GROUPED), 2).episodes


@pytest.mark.parametrize("seeds", [range(100, 200), [3, 4], np.arange(2)])
def test_an_env_that_draws_its_instances_is_refused(seeds):
    env = gymnasium.make(TINY, instance_seed=seeds)
    for given in (env, env.unwrapped, gymnasium.make(env.spec)):
        with pytest.raises(InputError, match=r"new instance at each reset.*seeds="):
            evaluate(given, "none")


def test_seeds_that_play_one_instance_are_not_called_instances(capsys, tmp_path):
    envs = {"fixed": gymnasium.make(TINY), "drawn": TINY}
    evaluate(envs, {"plain": "degree"}, 2, 2, workers=1, out=tmp_path).show()
    shown, page = capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")
    assert "fixed: 2 × 2 (seeds of one instance ×" in shown and "drawn: 2 × 2 (instances ×" in shown
    assert page.count("Every seed plays the same instance") == 1 and "2 instances" not in page
    command = json.loads((tmp_path / "run.json").read_text("utf-8"))["command"]
    assert f"({{'fixed': <fixed>, 'drawn': '{TINY}'}}, {{'plain': 'degree'}}, " in command


def test_direction_hops_and_infections_are_scored_under_rules_and_an_infection_has_no_bound(capsys):
    one_way, infection = f"{LIMITED}:directed=True:hops=2", f"{LIMITED}:spreads=inactive:hops=1:profile=outbreak"
    results = evaluate([one_way, infection], ["lrie", Watches], [4], 5, horizon=34, workers=1)
    assert set(results.summary()["status"]) == {"ok"}
    for env, way in [
        (one_way, {"directed": True, "hops": 2}),
        (infection, {"spreads": "inactive", "hops": 1, "profile": "outbreak"}),
    ]:
        row, instance = rows(results, env).loc["lrie"], make_instance(TINY, instance_seed=4, **way)
        none, whittle, lrie = (
            replay(make(name), instance, Rules(0.3, 2))[2].mean() for name in ("none", "whittle", "lrie")
        )
        assert row["relative_gain"] == pytest.approx((lrie - none) / (whittle - none))
        assert np.isnan(row["upper_bound"]) == (env == infection) and not row["above_bound"]
    results.show()
    assert capsys.readouterr().out.count("There is no upper bound") == 1
