import importlib
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from unruly import is_gone, scores, wait_until

from nrmab_agents import Results, evaluate
from nrmab_agents.evaluation.jobs.build import build_jobs
from nrmab_agents.evaluation.running import cluster
from nrmab_envs import InputError

distributed = pytest.importorskip("distributed")

TINY = "NRMAB-Tiny-v0"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """A scheduler and two workers, each a process on 127.0.0.1, that cannot import the tests' own modules."""
    folder = tmp_path_factory.mktemp("cluster")
    address_file, dask = folder / "scheduler.json", [sys.executable, "-m", "dask"]
    shared = ["--host", "127.0.0.1", "--scheduler-file", address_file, "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", "--nthreads", "1", "--no-nanny", *shared]
    commands = [[*dask, "scheduler", "--port", "0", *shared], worker, worker]
    processes = [subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for command in commands]
    try:
        with distributed.Client(scheduler_file=str(address_file), timeout=90, set_as_default=False) as connected:
            connected.wait_for_workers(2, timeout=90)
            yield connected
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_leaving_a_run_stops_its_jobs_and_spares_the_client(client, tmp_path):
    _, jobs = build_jobs(TINY, f"unruly:Waits:folder={tmp_path}", [1], 2, remote=True)
    quick, _, waits, _ = jobs  # Those of none, whittle, the agent and the bound.
    finishing = cluster.run_on_dask([waits, quick], client)
    assert next(finishing)[1].status == "ok"
    wait_until((tmp_path / "pids").exists)
    finishing.close()
    wait_until(lambda: all(is_gone(int(pid)) for pid in (tmp_path / "pids").read_text().split()), 10)
    assert client.submit(abs, -1).result() == 1


@pytest.mark.slow
def test_a_scenario_and_an_agent_that_workers_lack_are_scored_as_they_are_in_memory(client, install, tmp_path):
    ring = "Instance([(0, 1), (1, 2), (2, 0)], 0.1, [[[0, 1], [0, 1]]] * 3, [1, 1, 1], 2)"
    install("ring", f"from nrmab_envs import Instance\nfrom nrmab_agents import hookimpl\n@hookimpl\n"
            f"def nrmab_register_scenarios(): return {{'OnDask-v0': lambda seed: {ring}}}")  # fmt: skip
    source = tmp_path / "site" / "in_memory.py"
    source.write_text("from nrmab_agents import Agent\nclass Mine(Agent):\n def act(self, s): return 0 * s + [0, 0, 0]")

    def run():
        results = evaluate("OnDask-v0", "in_memory:Mine", 1, 2, client=client, out=tmp_path / "out")
        return results.summary()["reward_per_step"][0]

    module = importlib.import_module("in_memory")
    source.write_text(source.read_text().replace("[0, 0, 0]", "[1, 0, 0] "))
    assert run() == 0
    importlib.reload(module)
    with pytest.warns(UserWarning, match="held a run"):
        assert run() >= 1


@pytest.mark.slow
def test_a_device_is_sought_on_the_workers_and_not_here(client, monkeypatch, tmp_path):
    torch = pytest.importorskip("torch")
    if torch.cuda.is_available():
        pytest.skip("The workers have a GPU.")
    monkeypatch.setattr("nrmab_agents.learners.devices.find_device", torch.device)
    with pytest.raises(InputError, match=r"On the Dask worker at tcp://127.*'cuda'"):
        evaluate(TINY, "none", 1, 1, device="cuda", client=client, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_absent_scheduler_is_explained(nrmab, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        done = nrmab(
            "leaderboard", "--env", TINY, "--agents", "none", "--scheduler", f"127.0.0.1:{deaf.getsockname()[1]}"
        )
    assert done.code == 2 and "No Dask scheduler answers" in done.err


# This one goes last, because it leaves the shared cluster a worker short.
@pytest.mark.slow
def test_scores_equal_the_local_ones_though_a_worker_is_killed(client, nrmab, tmp_path):
    agents = [f"unruly:Waits:folder={tmp_path}", "unruly:Dies"]

    def kill_the_worker_that_is_waiting():
        wait_until((tmp_path / "pids").exists)
        (tmp_path / "go").touch()
        psutil.Process(int((tmp_path / "pids").read_text().split()[0])).parent().kill()

    with ThreadPoolExecutor() as threads:
        killing = threads.submit(kill_the_worker_that_is_waiting)
        options = ["--seeds", 2, "--episodes", 3, "--scheduler", client.scheduler.address]
        done = nrmab("leaderboard", "--env", TINY, "--agents", ",".join(agents), *options)
        killing.result()

    assert done.code == 1, done.err
    assert len(client.nthreads()) == 1
    assert sorted((tmp_path / "fits").read_text().split()) == ["0", "1", "1"]
    local = evaluate(TINY, agents, 2, 3, workers=1).summary()
    assert local["status"].tolist() == ["ok", "failed"]
    pd.testing.assert_frame_equal(scores(Results.load("results").summary()), scores(local), check_exact=True)
    wait_until(lambda: all(is_gone(int(pid)) for pid in (tmp_path / "pids").read_text().split()), 10)
