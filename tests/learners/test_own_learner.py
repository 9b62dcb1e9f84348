"""A learner from outside the package, with `nrmab train` and checkpoints."""

import pickle
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from oracles import all_states, random_instance

from nrmab_agents import Task, load
from nrmab_agents.learners import checkpoint_file
from nrmab_agents.learners.learner import Learner
from nrmab_agents.registry import Registered, registry
from nrmab_envs import InputError

pytest.importorskip("safetensors")


class Favourite(Learner):
    """Always treats one node."""

    def __init__(self, node=0):
        self.node = node

    def learn(self, tasks, report):
        return {"node": np.int64(3)}

    def make_policy(self, task, weights):
        return lambda states: np.tile(np.arange(task.instance.n) == weights["node"], (len(states), 1))


@dataclass(kw_only=True, eq=False)
class WithFields(Favourite):
    node: int = 0


def test_a_registered_one_trains_from_the_command_line_and_loads(nrmab, monkeypatch):
    monkeypatch.setitem(registry().agents, "favourite", Registered(WithFields, "plug-in", "1"))
    finished = nrmab("train", "favourite:node=2:steps=7", "--env", "NRMAB-Tiny-v0:nodes=5", "--out", "file")
    assert (finished.code, finished.err) == (0, "")
    loaded = load("file")
    assert (type(loaded.learner), loaded.learner.node, loaded.learner.steps) == (WithFields, 2, 7)
    assert (loaded.act(all_states(5)) == [0, 0, 0, 1, 0]).all()


def test_any_other_loads_only_with_its_class(tmp_path):
    agent = Favourite(np.int64(2))
    agent.fit(Task(random_instance(0)))
    agent.save(tmp_path / "file")
    with pytest.raises(InputError, match=r"Favourite.*not a registered agent.*learner="):
        load(tmp_path / "file")
    loaded = load(tmp_path / "file", learner=Favourite)
    assert (loaded.learner.node, loaded.learner.weights["node"].shape) == (2, ())
    assert (loaded.act(all_states(5)) == [0, 0, 0, 1, 0]).all()
    assert pickle.loads(pickle.dumps(loaded)).learner.node == 2


@pytest.mark.parametrize(("agent", "message"), [("unwanted:Agent", "not a registered"), ("whittle", "subclass of")])
def test_a_file_cannot_choose_what_is_imported_or_made(tmp_path, monkeypatch, agent, message):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "unwanted.py").touch()
    (tmp_path / "file").write_bytes(checkpoint_file.encode(agent, {}, Task(random_instance(0)), {}))
    with pytest.raises(InputError, match=message):
        load(tmp_path / "file")
    assert "unwanted" not in sys.modules


def test_an_option_that_cannot_be_saved_is_found_before_training(nrmab, monkeypatch):
    monkeypatch.setitem(registry().agents, "favourite", Registered(Favourite, "plug-in", "1"))
    monkeypatch.setattr(Favourite, "learn", lambda *_: pytest.fail("It began to train."))
    assert "option node is a set" in nrmab("train", "favourite:node={1}", "--out", "file").err
    assert not Path("file").exists()


@pytest.mark.parametrize("weights", [None, {"a": [1]}, {"a": np.array([object()])}, {0: np.zeros(1)}])
def test_weights_must_be_named_arrays(monkeypatch, weights):
    monkeypatch.setattr(Favourite, "learn", lambda *_: weights)
    with pytest.raises(InputError, match="numeric NumPy arrays"):
        Favourite().fit(Task(random_instance(0)))
