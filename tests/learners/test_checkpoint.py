import dataclasses
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from oracles import all_states, random_instance

from nrmab_agents import Task, View, load
from nrmab_agents.learners import checkpoint_file
from nrmab_envs import InputError, Rules
from nrmab_envs.migrations import Migrations

safetensors = pytest.importorskip("safetensors")

STORED = Path(__file__).parents[1] / "stored"
STATES = all_states(5)
only_tabular = pytest.mark.parametrize("name", ["tabular"])


@pytest.fixture
def path(fitted, tmp_path):
    fitted.save(tmp_path / "agent.safetensors")
    return tmp_path / "agent.safetensors"


def test_a_loaded_agent_acts_at_once_as_the_trained_one_did(fitted, path):
    loaded = load(path, "cpu")
    np.testing.assert_array_equal(loaded.act(STATES), fitted.act(STATES))
    assert loaded.task.instance == fitted.task.instance
    loaded.fit(Task(fitted.task.instance, seed=99))
    np.testing.assert_array_equal(loaded.act(STATES), fitted.act(STATES))


@pytest.mark.parametrize("name", ["dqn"])
def test_it_acts_the_same_in_a_new_process(fitted, path):
    script = f"import nrmab_agents; print(nrmab_agents.load({str(path)!r}, 'cpu').act({STATES.tolist()}).tolist())"
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert json.loads(out) == fitted.act(STATES).tolist()


def as_text(masks):
    return " ".join("".join(map(str, mask)) for mask in masks)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_files_still_give_the_same_actions(name, brief, version):
    brief()  # Skips if the learner's libraries are missing.
    expected = json.loads((STORED / f"checkpoint-v{version}.json").read_text())[name]
    assert as_text(load(STORED / f"checkpoint-v{version}-{name}.safetensors", "cpu").act(STATES)) == expected


@pytest.mark.parametrize("name", ["gnn"])
def test_a_stored_version_2_file_keeps_its_rules_groups_and_schedule(brief):
    brief()
    loaded = load(STORED / "checkpoint-v2-gnn.safetensors", "cpu")
    task, instance = loaded.task, loaded.task.instance
    assert (task.seed, task.horizon, task.rules) == (3, 7, Rules(report_prob=0.5, rest=1))
    assert list(instance.groups) == list("aabbc")
    assert instance.schedule.tolist() == [[0.9, 0, 0, 0.9, 0, 0], [0, 0.9, 0.9, 0, 0.9, 0.9]]

    expected = json.loads((STORED / "checkpoint-v2.json").read_text())["gnn by round"]
    nobody, eligible = np.zeros_like(STATES), np.ones(STATES.shape, bool)
    views = [View(round=t, states=STATES, eligible=eligible, treated=nobody, revealed=nobody - 1) for t in (0, 1)]
    assert [as_text(loaded.decide(view)) for view in views] == expected


@pytest.mark.parametrize("name", ["dqn", "gnn", "ppo"])
def test_a_stored_version_3_file_keeps_what_it_learned_of_streaks(name, brief):
    brief()
    loaded = load(STORED / f"checkpoint-v3-{name}-streaks.safetensors", "cpu")
    expected = json.loads((STORED / "checkpoint-v3.json").read_text())[f"{name} by streak"]
    views = [View(0, STATES, streaks=np.full(STATES.shape, streak)) for streak in (1, 2, 3)]
    assert [as_text(loaded.decide(view)) for view in views] == expected
    assert len(set(expected)) > 1


@pytest.mark.parametrize("name", ["gnn"])
def test_it_keeps_the_whole_task_but_nothing_personal(brief, tmp_path):
    schedule = np.random.default_rng(0).random((3, 6))
    anonymous = dataclasses.replace(random_instance(0), groups=list("aabbc"), schedule=schedule)
    named = dataclasses.replace(anonymous, labels=[f"Secret {i}" for i in range(5)], attachments={"note": "Secret"})
    agent = brief()
    agent.fit(task := Task(named, seed=3, horizon=7, rules=Rules(report_prob=0.0, rest=2)))
    agent.save(tmp_path / "file")
    assert load(tmp_path / "file").task == dataclasses.replace(task, instance=anonymous)
    assert b"Secret" not in (tmp_path / "file").read_bytes()


def test_it_pickles_as_the_files_bytes(fitted, path):
    content, pickled = path.read_bytes(), pickle.dumps(load(path, "cpu"))
    assert pickled == pickle.dumps(load(path, "cpu"))
    assert content in pickled
    assert len(pickled) < len(content) + 200
    path.unlink()
    np.testing.assert_array_equal(pickle.loads(pickled).act(STATES), fitted.act(STATES))


def test_the_same_training_writes_the_same_bytes(fitted, path):
    fitted.fit(fitted.task)
    fitted.save(path.with_name("again"))
    assert path.with_name("again").read_bytes() == path.read_bytes()
    load(path).save(path.with_name("copy"))
    assert path.with_name("copy").read_bytes() == path.read_bytes()


def test_only_gnn_takes_another_size(name, path):
    loaded, task = load(path), Task(random_instance(1, n=8, m=9, budget=3))
    if name == "gnn":
        loaded.fit(task)
        assert (pickle.loads(pickle.dumps(loaded)).act(all_states(8)).sum(axis=1) == 3).all()
    else:
        with pytest.raises(InputError, match="trained on 5 nodes and cannot act on 8"):
            loaded.fit(task)
        assert loaded.act(STATES).shape == STATES.shape


def test_the_budget_is_the_new_tasks(name, path):
    loaded = load(path)
    task = Task(dataclasses.replace(loaded.task.instance, budget=1))
    if name == "tabular":
        with pytest.raises(InputError, match="another budget"):
            loaded.fit(task)
    else:
        loaded.fit(task)
        assert (loaded.act(STATES).sum(axis=1) == 1).all()


@only_tabular
def test_any_safetensors_reader_can_open_it(fitted, path):
    with safetensors.safe_open(path, "numpy") as file:
        about = json.loads(file.metadata()["nrmab"])
        np.testing.assert_array_equal(file.get_tensor("weights.table"), fitted.weights["table"])
    assert (about["version"], about["agent"], about["options"]) == (3, "tabular", {"steps": 3})


@only_tabular
def test_damage_anywhere_is_noticed(path):
    content = path.read_bytes()
    places = [*range(700), *range(700, len(content), 37)]
    flipped = [content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :] for at in places]
    for damaged in [b"", b"Not a checkpoint", content[:100], content[:-1], content + b"0", *flipped]:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"agent\.safetensors.*(damaged|version)"):
            load(path)


@only_tabular
def test_a_later_version_says_to_upgrade(fitted, path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(checkpoint_file, "MIGRATIONS", Migrations({1: None, 2: None, 3: None}))
        fitted.save(path)
    with pytest.raises(InputError, match=r"version 4.*Upgrade"):
        load(path)


@pytest.mark.parametrize("name", ["dqn"])
def test_weights_must_fit_the_options(fitted, path):
    fitted.width += 1
    fitted.save(path)
    with pytest.raises(InputError, match="weights do not fit"):
        load(path)
