import functools
import gc
import os
from dataclasses import dataclass

import pytest

from nrmab_agents.cli import main
from nrmab_agents.evaluation import harness
from nrmab_envs import NetworkUnavailableError
from nrmab_envs.networks import downloads

# Tests run side by side, a process a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
harness.usable_cores = lambda: 1  # So `evaluate` starts one worker, unless a test asks for more.
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ["NRMAB_OFFLINE"] = "1"  # Real networks come from NRMAB_DATA_DIR or the cache. Tests download nothing.


@functools.cache
def why_real_networks_are_absent():
    try:
        for download in downloads.catalogue().values():
            downloads.fetch(download)
    except NetworkUnavailableError as error:
        return str(error)
    return None


def pytest_addoption(parser):
    parser.addoption("--require-real-networks", action="store_true", help="fail, rather than skip, without them")


def pytest_collection_finish():
    gc.freeze()  # Or every full collection would walk torch, pandas and the tests themselves.


def pytest_runtest_setup(item):
    if item.get_closest_marker("real_network") and (reason := why_real_networks_are_absent()):
        (pytest.fail if item.config.getoption("require_real_networks") else pytest.skip)(reason)


@pytest.fixture
def short_chains(monkeypatch):
    """The estimator runs for a third of its time."""
    for name, value in {"WARM_UP": 80, "DRAWS": 200, "_MOST_STRIDE": 1}.items():
        monkeypatch.setattr(f"nrmab_agents.analysis.estimate.posterior.{name}", value)


@dataclass
class Finished:
    code: int
    out: str
    err: str


@pytest.fixture
def nrmab(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process, in an empty folder. An error that would be a traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code or 0, *capsys.readouterr())

    return run
