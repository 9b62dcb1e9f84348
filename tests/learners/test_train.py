"""`nrmab train`, and the Stable-Baselines3 example."""

import csv
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from oracles import random_instance

from nrmab_agents import Task, load, make
from nrmab_agents.learners.tabular import Tabular
from nrmab_envs import make_instance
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


def test_it_trains_on_a_file(nrmab):
    Path("ring.txt").write_text("a b\nb c\nc d\nd a\n")
    command = ["train", "tabular:steps=2", "--graph", "ring.txt", "--budget", 2, "--instance-seed", 3, "--out"]
    assert "would be overwritten" in nrmab(*command, "ring.txt").err
    assert "made up" in nrmab(*command, "ring.safetensors").err
    expected = make_instance(graph="ring.txt", budget=2, instance_seed=3)
    assert fingerprint(load("ring.safetensors").task.instance) == fingerprint(expected)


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
        (["dqn", "--people", "people.csv"], "Name one with --graph"),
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


def test_ppos_rows_share_coins_and_bootstrap_at_the_horizon():
    sb3 = pytest.importorskip("nrmab_agents.learners.sb3")
    envs = sb3.TwinVecEnv(Task(random_instance(0), horizon=1), 3)
    envs.reset()
    outcomes = []
    for _ in range(20):
        states, _, dones, infos = envs.step(np.array([[1, 1, 0, 0, 0], [1, 1, 0, 0, 0], [0, 0, 0, 1, 1]]))
        assert not states.any()
        assert dones.all()
        assert all(info["TimeLimit.truncated"] for info in infos)
        outcomes.append([info["terminal_observation"] for info in infos])
    first, second, third = np.swapaxes(outcomes, 0, 1)
    assert (first == second).all()
    assert (first != third).any()


def test_the_sb3_example_runs(monkeypatch, capsys):
    pytest.importorskip("sb3_contrib")
    monkeypatch.setattr(sys, "argv", ["train_sb3.py", "64"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples/train_sb3.py"))
    rewards = {line.split(":")[0]: float(line.split()[1]) for line in capsys.readouterr().out.splitlines()}
    assert rewards.keys() == {"PPO", "MaskablePPO"}
    assert all(10 < reward < 20 for reward in rewards.values())
