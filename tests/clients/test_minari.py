"""Minari."""

import gymnasium
import numpy as np
import pytest

from nrmab_envs import make_instance

minari = pytest.importorskip("minari")
pytest.importorskip("jax", reason="Minari's DataCollector needs it")

pytestmark = pytest.mark.filterwarnings("ignore:`.*` is set to None")


@pytest.fixture(autouse=True)
def datasets_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


def assert_replays(dataset):
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=0)
    steps = [env.step(action) for action in episode.actions]
    assert np.array_equal([step[0] for step in steps], episode.observations[1:])
    assert np.array_equal([step[4]["treated"] for step in steps], episode.infos["treated"][1:])
    assert steps[-1][3] and episode.infos["treated"].any()


def test_the_quick_start(quick_start):
    found = quick_start("Minari")
    assert found["same_env"].unwrapped.instance == found["env"].unwrapped.instance
    assert_replays(found["dataset"])


@pytest.mark.parametrize(
    "options",
    [
        {"instance": make_instance("NRMAB-Tiny-v0"), "actions": "sequential", "rest": 1},
        {"nodes": 12, "instance_seed": range(50), "actions": "scores", "report_prob": 0.5},
    ],
    ids=["instance", "seeds"],
)
def test_a_recovered_env_replays_the_dataset(options):
    collector = minari.DataCollector(gymnasium.make("NRMAB-v0", horizon=3, **options), record_infos=True)
    collector.reset(seed=0)
    while not collector.step(collector.action_space.sample())[3]:
        pass
    collector.create_dataset("nrmab/test-v0")
    assert_replays(minari.load_dataset("nrmab/test-v0"))
