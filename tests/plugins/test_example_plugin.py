"""The example distribution, laid out from its own pyproject.toml."""

import runpy
import tomllib
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "plugins" / "nrmab-pagerank"
PROJECT = tomllib.loads((FOLDER / "pyproject.toml").read_text("utf-8"))["project"]
OWN_TESTS = {
    name: test
    for name, test in runpy.run_path(str(FOLDER / "tests" / "test_pagerank.py")).items()
    if name.startswith("test_")
}


@pytest.fixture
def installed(install):
    ((name, module),) = PROJECT["entry-points"]["nrmab"].items()
    install(PROJECT["name"], (FOLDER / f"{module}.py").read_text("utf-8"), f"{name} = {module}")


@pytest.mark.parametrize("own_test", OWN_TESTS.values(), ids=OWN_TESTS)
def test_it_passes_its_own_tests(installed, own_test):
    own_test()


def test_its_scenario_is_listed_and_scored(installed, nrmab):
    assert "SmallWorld-v0" in nrmab("envs").out
    done = nrmab("leaderboard", "--env", "SmallWorld-v0:nodes=30", "--agents", "pagerank", "--seeds", 1, "--workers", 1)
    assert done.code == 0 and "1  pagerank" in done.out


def test_installing_it_cannot_fetch_someone_elses_nrmab():
    assert not [requirement for requirement in PROJECT["dependencies"] if "nrmab" in requirement.lower()]
