"""No agent can affect another, and no worker can hang the run."""

import errno
import io
import os
import queue
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from unruly import First

from nrmab_agents import Task, cli, evaluate
from nrmab_agents.evaluation.jobs.build import build_jobs
from nrmab_agents.evaluation.running import process
from nrmab_agents.evaluation.running.process import run_locally
from nrmab_agents.evaluation.running.scoring import score
from nrmab_envs import make_instance
from nrmab_envs.simulation import jit

TINY = "NRMAB-Tiny-v0"


class Meddles(First):
    def fit(self, task):
        super().fit(task)
        assert "MEDDLED" not in os.environ
        os.environ["MEDDLED"] = "1"
        First.act = lambda self, states: 0 * states


class ImportsTorchLate(First):
    def act(self, states):
        import torch

        return np.roll(super().act(states), int(torch.randint(10, ())), axis=1)


def run_alone(agents, seeds=1, **options):
    """The results of these agents' jobs, in one worker and with no others before them."""
    _, jobs = build_jobs(TINY, agents, seeds, 3, **options)
    own = [job for job in jobs if job.agent and job.agent.label not in ("none", "whittle")]
    results = {job.key: result for job, result in run_locally(own, 1)}
    return [results[job.key] for job in own]


@pytest.mark.parametrize("can_fork", {process.CAN_FORK, False})
def test_what_an_agent_changes_dies_with_its_job(can_fork, monkeypatch):
    monkeypatch.setattr(process, "CAN_FORK", can_fork)
    monkeypatch.setattr(sys, "path", [*sys.path, Path("ignored by import")])
    meddled, after = run_alone([Meddles, "unruly:First"])
    assert after.episodes == score(First(), Task(make_instance(TINY)), 3).episodes != meddled.episodes
    assert meddled.status == "ok"


def test_torch_is_seeded_however_late_it_is_imported():
    torch = pytest.importorskip("torch")
    (result,) = run_alone(ImportsTorchLate, seeds=[7])
    torch.manual_seed(7)
    assert result.episodes == score(ImportsTorchLate(), Task(make_instance(TINY, instance_seed=7), 7), 3).episodes


@pytest.mark.parametrize("where", ["load", "loads"], ids=["the worker", "its fork"])
def test_a_process_that_dies_before_reading_a_large_job_fails_it(where, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(f"""
import os, pickle, sys
real = pickle.{where}
def die(*arguments):
    return os._exit(3) if sys._getframe(1).f_globals["__name__"] == "__main__" else real(*arguments)
pickle.{where} = die
""")
    monkeypatch.syspath_prepend(tmp_path)
    heavy = First()
    heavy.weights = np.ones(1_000_000)
    (result,) = run_alone(heavy)
    assert (result.status, result.reason) == ("failed", "its process died (exit code 3)")


def test_writing_to_a_dead_worker_on_windows_is_no_error():
    class DeadPipe(io.BytesIO):
        def write(self, message):
            raise OSError(errno.EINVAL, "Invalid argument")

    pipe, outbox = DeadPipe(), queue.SimpleQueue()
    outbox.put(b"job")
    process._feed(pipe, outbox)
    assert pipe.closed


class Seer(First):
    """Replays the evaluation coins, and treats the nodes that will gain most from it."""

    def decide(self, view):
        from nrmab_envs.gym.actions import top_k
        from nrmab_envs.simulation.episodes import Episodes
        from nrmab_envs.simulation.simulator import Simulator

        simulator, batch = Simulator(self.task.instance), len(view.states)
        keys = Episodes(simulator, range(2**63, 2**63 + batch)).keys
        trials = np.eye(10, dtype=np.int8)[:, None].repeat(batch, axis=1)
        rewards = [simulator.step(view.states, masks, keys, np.full(batch, view.round))[1] for masks in trials]
        return top_k(np.transpose(rewards), 2)


def test_an_agent_that_replays_the_coins_is_flagged():
    with pytest.warns(UserWarning, match="Seer on NRMAB-Tiny-v0: .* above the upper bound"):
        summary = evaluate(TINY, [Seer, "optimal"], 1, 20, workers=1).summary()
    assert summary["above_bound"].tolist() == [True, False]
    assert summary["max_percent_below_optimal"].isna().tolist() == [True, False]


class CompilesOnAFullDisk(First):
    def fit(self, task):
        def no_room(path, content):
            raise OSError(errno.ENOSPC, "No space left on device")

        super().fit(task)
        jit.write_atomically = no_room
        assert jit.jit(lambda x: x + 1)(1) == 2


@pytest.mark.slow
def test_jobs_that_cannot_keep_compiled_code_are_told_of_once_and_not_in_their_rows(monkeypatch, capsys):
    monkeypatch.setattr(jit, "cache_trouble", "")
    with cli._printing_notes():
        results = run_alone(CompilesOnAFullDisk, seeds=2)
    assert [(result.status, result.warnings) for result in results] == [("ok", [])] * 2
    assert capsys.readouterr().err.count("NUMBA_CACHE_DIR") == 1


class TellsOfItsParent(First):
    def fit(self, task):
        import pandas  # noqa: F401 - The worker then loads it for the next job.

        super().fit(task)
        warnings.warn(f"{os.getppid()} {len(list(Path(f'/proc/{os.getppid()}/task').iterdir()))}", stacklevel=1)


@pytest.mark.slow
@pytest.mark.skipif(not process.CAN_FORK, reason="Nothing is forked here.")
def test_a_worker_that_has_loaded_pandas_still_forks_and_has_one_thread():
    first, second = (result.warnings[0].split() for result in run_alone(TellsOfItsParent, seeds=2))
    assert first == second and int(first[0]) != os.getpid() and first[1] == "1"


@pytest.mark.slow
@pytest.mark.skipif(not process.CAN_FORK, reason="Nothing is forked here.")
def test_a_worker_in_which_a_library_has_started_a_thread_runs_one_job_itself(tmp_path, monkeypatch):
    (tmp_path / "sb3_contrib.py").write_text("import _thread, time\n_thread.start_new_thread(time.sleep, (100,))")
    monkeypatch.syspath_prepend(tmp_path)
    jobs = [job for job in build_jobs(TINY, [Meddles, TellsOfItsParent], 2, 1)[1] if job.agent]
    threaded = [replace(job, agent=replace(job.agent, libraries=("sb3_contrib",))) for job in jobs[-4:-1]]
    *meddled, told = (result for _, result in run_locally(threaded, 1))
    assert [result.status for result in meddled] == ["ok", "ok"]
    assert int(told.warnings[0].split()[0]) == os.getpid()
