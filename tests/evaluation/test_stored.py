"""Results folders of every version open whole."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from nrmab_agents import Results

STORED = Path(__file__).parents[1] / "stored"


def assert_same_numbers(results, folder):
    for file in folder.glob("*.csv"):
        table, expected = getattr(results, file.stem)(), pd.read_csv(file)
        numbers = expected.select_dtypes("number").columns.drop("warnings", errors="ignore")
        pd.testing.assert_frame_equal(table[numbers].astype(float), expected[numbers].astype(float))
        assert table["agent"].tolist() == expected["agent"].tolist()
        assert list(table)[: len(expected.columns)] == list(expected)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_results_open_whole(version):
    results = Results.load(STORED / f"results-v{version}")
    assert_same_numbers(results, STORED / f"results-v{version}")
    assert set(results.summary()["status"]) == {"ok", "skipped", "failed"}


def test_a_version_1_folder_can_be_reported_on_and_run_into(nrmab):
    shutil.copytree(STORED / "results-v1", "old")
    assert nrmab("report", "old").code == 0
    assert_same_numbers(Results.load("old"), STORED / "results-v1")
    done = nrmab(
        "leaderboard", "--env", "NRMAB-Tiny-v0", "--agents", "none", "--seeds", 1, "--out", "old", "--workers", 1
    )
    assert done.code == 0
    (aside,) = Path("old/earlier").iterdir()
    assert_same_numbers(Results.load(aside), STORED / "results-v1")


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 99}, "newer NRMAB"), ({"envs": 3}, "damaged"), ({"episodes": 3}, "damaged")],
)
def test_an_unreadable_manifest_is_explained(change, message, nrmab):
    manifest = Path(shutil.copytree(STORED / "results-v1", "old")) / "run.json"
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), **change}))
    done = nrmab("report", "old")
    assert done.code == 2 and message in done.err
