"""`nrmab train`."""

import csv
from pathlib import Path

import numpy as np
import pytest

from nrmab_agents import Task, load, make
from nrmab_agents.learners.tabular import Tabular
from nrmab_envs import Rules, make_instance
from nrmab_envs.instance import fingerprint

pytest.importorskip("safetensors")
pytest.importorskip("torch")

TINY = "NRMAB-Tiny-v0"


def test_it_trains_what_python_would(nrmab):
    options = ["--seed", 4, "--instance-seed", 7, "--device", "cpu", "--out", "new/dqn.safetensors"]
    assert nrmab("train", "dqn:steps=5", "--env", f"{TINY}:nodes=6", *options).code == 0
    agent = make("dqn", steps=5)
    agent.fit(Task(make_instance(TINY, nodes=6, instance_seed=7), seed=4, device="cpu"))
    np.testing.assert_equal(load("new/dqn.safetensors").learner.weights, agent.weights)


def test_it_trains_one_policy_on_instances_that_the_leaderboard_does_not_use(nrmab):
    envs = ["--env", f"{TINY}:nodes=6:rest=1", "--env", f"{TINY}:horizon=4:instance_seed=50"]
    finished = nrmab("train", "gnn:steps=3", *envs, "--instances", 2, "--device", "cpu", "--out", "file")
    assert "for 12 steps" in finished.out
    assert "seeds 10000 to 10001" in finished.out
    first = [Task(make_instance(TINY, nodes=6, instance_seed=i), 0, 30, "cpu", Rules(rest=1)) for i in (10000, 10001)]
    agent = make("gnn", steps=3)
    agent.fit(first + [Task(make_instance(TINY, instance_seed=i), 0, 4, "cpu") for i in (50, 51)])
    np.testing.assert_equal(load("file").learner.weights, agent.weights)


@pytest.mark.parametrize(
    ("arguments", "rules", "horizon"),
    [
        (["NRMAB-Hidden-v0"], Rules(report_prob=0.2), 30),
        (["NRMAB-Hidden-v0:report_prob=None:rest=4", "--horizon", 9], Rules(rest=4), 9),
        (["NRMAB-Online-v0"], Rules(hidden_model=True), 100),
    ],
)
def test_rules_and_horizon_come_from_the_scenario_or_its_options(nrmab, arguments, rules, horizon):
    assert nrmab("train", "gnn:steps=1", "--env", *arguments, "--out", "file").code == 0
    assert (load("file").task.rules, load("file").task.horizon) == (rules, horizon)


def test_it_trains_on_a_file(nrmab):
    Path("ring.txt").write_text("a b\nb c\nc d\nd a\n")
    command = ["train", "tabular:steps=2", "--graph", "ring.txt", "--budget", 2, "--instance-seed", 3, "--out"]
    assert "would be overwritten" in nrmab(*command, "ring.txt").err
    assert "made up" in nrmab(*command, "ring.safetensors").err
    expected = make_instance(graph="ring.txt", budget=2, instance_seed=3)
    assert fingerprint(load("ring.safetensors").task.instance) == fingerprint(expected)


def test_it_trains_on_people_with_no_network_and_counts_them_as_one_instance(nrmab):
    Path("people.csv").write_text("person,value,p00,p01,p10,p11\nA,1,0.1,0.5,0.6,0.9\nB,2,0.2,0.4,0.7,0.8\n")
    finished = nrmab("train", "tabular:steps=2", "--people", "people.csv", "--instances", 3, "--out", "file")
    assert finished.code == 0
    assert load("file").task.instance.values.tolist() == [1, 2]


def test_the_leaderboard_scores_the_checkpoint(nrmab):
    nrmab("train", "tabular:steps=50", "--env", f"{TINY}:nodes=6", "--out", "t.safetensors")
    finished = nrmab(
        "leaderboard", "--env", f"{TINY}:nodes=6", "--agents", "t.safetensors", "--seeds", 1, "--workers", 1
    )
    assert finished.code == 0
    rows = {row["agent"]: row for row in csv.DictReader(Path("results/summary.csv").read_text().splitlines())}
    assert float(rows["t.safetensors"]["relative_gain"]) > 0.8


def test_tensorboard_can_read_the_logs(nrmab):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    assert nrmab("train", "dqn:steps=4", "--env", TINY, "--out", "file", "--tensorboard", "logs").code == 0
    logs = events.EventAccumulator("logs").Reload()
    for tag in ("train/loss", "train/reward_per_step"):
        assert [event.step for event in logs.Scalars(tag)] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["whittle"], "no weights to train"),
        (["dqn:step=5"], "Did you mean 'steps'"),
        (["dqn:steps=0"], "steps must be a whole number"),
        (["dqn", "--device", "tpu"], "Unknown device"),
        (["dqn", "--env", TINY, "--graph", "ring.txt"], "its own graph"),
        (["dqn", "--separator", ";"], "Name one with --graph"),
        (["dqn", "--instances", 2], "trains on one instance, not 2"),
        (["gnn", "--instances", 0], "--instances must be a whole number"),
        (["gnn", "--env", TINY, "--env", "NRMAB-Tinny-v0"], "Did you mean"),
        (["gnn", "--env", f"{TINY}:rest=-1"], "rest must be"),
        (["gnn", "--env", f"{TINY}:instance_seed=x"], "instance_seed must be"),
        (["ppo", "--env", "NRMAB-Hidden-v0"], "does not handle report_prob"),
        (["tabular"], "at most 12 nodes"),
    ],
)
def test_a_mistake_gets_one_line(nrmab, arguments, message):
    finished = nrmab("train", *arguments, "--out", "file")
    assert (finished.code, finished.err.count("\n")) == (2, 1)
    assert message in finished.err
    assert not Path("file").exists()


@pytest.mark.parametrize("out", [".", "plain/file"])
def test_a_bad_path_is_found_before_training(nrmab, monkeypatch, out):
    Path("plain").touch()
    monkeypatch.setattr(Tabular, "fit", lambda *_: pytest.fail("It began to train."))
    finished = nrmab("train", "tabular", "--env", TINY, "--out", out)
    assert finished.code == 2
    assert f"Error: {out}: " in finished.err


def test_an_interruption_keeps_the_old_checkpoint(nrmab, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    Path("file").write_text("old")
    monkeypatch.setattr(Tabular, "fit", interrupt)
    assert nrmab("train", "tabular", "--env", TINY, "--out", "file").code == 130
    assert Path("file").read_text() == "old"
