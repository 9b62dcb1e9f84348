import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from unruly import First, is_gone, scores, wait_until

from nrmab_agents import Results, evaluate
from nrmab_agents.evaluation.jobs.build import build_jobs
from nrmab_envs import InputError

TINY = "NRMAB-Tiny-v0"
TESTS = Path(__file__).parents[1]


def start(folder, **options):
    command = [sys.executable, "-m", "nrmab_agents.cli", "leaderboard", "--env", TINY, "--seeds", "3"]
    command += ["--agents", f"random,unruly:Waits:folder={folder}", "--episodes", "4", "--workers", "1"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(TESTS), str(TESTS.parent)])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=folder, env=environment, **pipes, **options)


@pytest.fixture(scope="module")
def unbroken():
    return scores(evaluate(TINY, ["random", First], 3, 4, workers=1).summary()).drop(columns="agent")


def resume(folder):
    (folder / "go").touch()
    again = start(folder)
    _, errors = again.communicate(timeout=120)
    assert again.returncode == 0, errors
    return scores(Results.load(folder / "results").summary()).drop(columns="agent")


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_a_run_has_its_folder_to_itself_and_once_stopped_leaves_no_worker_and_resumes(blow, tmp_path, unbroken):
    run = start(tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    _, jobs = build_jobs(TINY, ["random", First], 3, 4)
    before_the_hang = [(job.agent and job.agent.label, job.task.seed) for job in jobs].index(("First", 1))
    wait_until((tmp_path / "pids").exists)
    wait_until(lambda: len(list(tmp_path.glob("results/jobs/*.json"))) == before_the_hang, 10)
    with pytest.raises(InputError, match="Another run is writing"):
        evaluate(TINY, "none", 1, 1, out=tmp_path / "results")
    run.send_signal(blow)
    _, errors = run.communicate(timeout=30)
    if blow == signal.SIGINT:
        assert run.returncode == 130
        assert "the same command resumes" in errors and "Traceback" not in errors
    wait_until(lambda: all(is_gone(int(pid)) for pid in (tmp_path / "pids").read_text().split()), 10)

    pd.testing.assert_frame_equal(resume(tmp_path), unbroken, check_exact=True)
    assert (tmp_path / "fits").read_text().split() == ["0", "1", "1", "2"]


@pytest.mark.slow
def test_a_full_disk_is_reported_and_the_run_resumes(tmp_path, unbroken):
    (tmp_path / "go").touch()
    # Writes fail part-way, as on a full disk, once a file passes 1,000 bytes.
    run = start(tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)))
    _, errors = run.communicate(timeout=120)
    assert run.returncode == 2
    assert "File too large" in errors and errors.count("\n") == 1
    assert not list((tmp_path / "results/jobs").iterdir())
    pd.testing.assert_frame_equal(resume(tmp_path), unbroken, check_exact=True)


@pytest.mark.slow
def test_only_new_or_damaged_jobs_run_and_other_options_are_kept_apart(tmp_path):
    def stamps():
        return {path.name: path.stat().st_mtime_ns for path in (tmp_path / "jobs").iterdir()}

    first = evaluate(TINY, ["whittle"], 2, 3, out=tmp_path, workers=1)
    before = stamps()
    damaged = tmp_path / "jobs" / min(before)
    damaged.write_text(damaged.read_text()[:50])
    second = evaluate(TINY, ["whittle", "degree"], 2, 3, out=tmp_path, workers=1)
    changed = stamps().items() - before.items()
    assert len(changed) == 3 and damaged.name in dict(changed)
    assert not (tmp_path / "earlier").exists()
    pd.testing.assert_frame_equal(second.episodes().query("agent == 'whittle'"), first.episodes())

    summary = (tmp_path / "summary.csv").read_bytes()
    with pytest.warns(UserWarning, match="other seeds, options"):
        third = evaluate(TINY, ["whittle", "degree"], 2, 5, out=tmp_path, workers=1)
    assert len(third.episodes()) == 20
    (aside,) = (tmp_path / "earlier").iterdir()
    assert (aside / "summary.csv").read_bytes() == summary
    pd.testing.assert_frame_equal(Results.load(aside).summary(), second.summary())


def test_no_quick_row_waits_for_a_learner_or_a_bound_and_each_agent_first_meets_every_env():
    jobs = build_jobs([TINY, f"{TINY}:budget=1"], ["tabular", "degree"], 2, 1)[1]
    order = [(job.agent and job.agent.label, job.task.seed) for job in jobs]
    assert order[:16] == [(agent, seed) for agent in ("none", "whittle", "degree", "tabular") for seed in (0, 0, 1, 1)]
    assert [agent for agent, _ in order[16:]] == [None] * 4


def test_someone_elses_files_are_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="Use another folder"):
        evaluate(TINY, "none", 1, 1, out=tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"
