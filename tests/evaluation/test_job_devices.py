"""The harness refuses an absent device, shares out a present one, and records where each job ran."""

import json
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from unruly import First

from nrmab_agents import evaluate
from nrmab_agents.evaluation.jobs.build import build_jobs
from nrmab_agents.evaluation.jobs.job import JobResult
from nrmab_agents.evaluation.running import devices, process

TINY = "NRMAB-Tiny-v0"
STORED = Path(__file__).parents[1] / "stored"


class SaysWhere(First):
    ran_on = "cuda:1"


def jobs_of(agents, device, seeds=1):
    return build_jobs(TINY, agents, seeds, 1, device=device)[1]


def test_an_absent_device_is_refused_before_anything_is_written(nrmab, monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    done = nrmab("leaderboard", "--env", TINY, "--agents", "degree,gnn", "--device", "cuda")
    assert done.code == 2 and "'cuda'" in done.err and done.err.count("\n") == 1
    assert not Path("results").exists()


def test_a_gpu_without_torch_is_refused_with_the_remedy(nrmab, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "nrmab_agents.learners.devices", raising=False)
    done = nrmab("leaderboard", "--env", TINY, "--agents", "degree", "--device", "cuda")
    assert done.code == 2 and "needs torch" in done.err and "[learn]" in done.err


def test_the_device_is_in_the_keys_only_of_agents_that_may_use_it():
    torch = pytest.importorskip("torch")
    checkpoints = {f"saved {name}": STORED / f"checkpoint-v3-{name}.safetensors" for name in ("tabular", "dqn")}
    agents = {name: name for name in ("planner", "bayes", "tabular", "gnn", "ppo")} | checkpoints | {"own": First}
    auto, cpu, as_object = (
        build_jobs(TINY, agents, 1, 1, device=device)[0] for device in ("auto", "cpu", torch.device("cpu"))
    )
    moved = {agent for agent, keys in auto.envs[TINY].jobs.items() if keys != cpu.envs[TINY].jobs[agent]}
    assert moved == {"gnn", "ppo", "saved dqn", "own"}
    assert as_object == cpu


def test_where_each_job_ran_is_stored_and_outlasts_a_resume(tmp_path, monkeypatch):
    for figure in ("figures.activation_png", "report.report_html"):
        monkeypatch.setattr(f"nrmab_agents.evaluation.presenting.{figure}", lambda run: "")
    for _ in range(2):
        evaluate(TINY, SaysWhere, 1, 1, horizon=2, out=tmp_path, workers=1)
        run = json.loads((tmp_path / "run.json").read_text())
        stored = {file.stem: json.loads(file.read_text())["ran_on"] for file in tmp_path.glob("jobs/*.json")}
        assert run["device"] == "auto" and run["ran_on"] == stored
        assert stored.pop(run["envs"][TINY]["jobs"]["SaysWhere"][0]) == "cuda:1"
        assert list(stored.values()) == ["cpu"] * 3


@pytest.mark.parametrize(("memory", "expected"), [([], "cpu"), ([0, 0], "cpu"), ([0, 512], "cuda:1")])
def test_an_agent_that_does_not_say_ran_where_torch_took_memory(memory, expected, monkeypatch):
    cuda = SimpleNamespace(is_initialized=lambda: bool(memory))
    if memory:
        cuda.device_count, cuda.max_memory_allocated = memory.__len__, memory.__getitem__
    backends = SimpleNamespace(mps=SimpleNamespace(is_available=lambda: False))
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(cuda=cuda, backends=backends))
    assert devices.device_used(First()) == expected


@pytest.mark.parametrize(
    ("device", "has_gpu", "has_torch", "expected"),
    [
        ("cuda", True, False, {"gnn", "First"}),
        ("auto", True, True, {"gnn", "First"}),
        ("auto", True, False, {"gnn"}),
        ("auto", False, True, set()),
        ("cpu", True, True, set()),
    ],
)
def test_which_jobs_may_take_the_gpu(device, has_gpu, has_torch, expected, monkeypatch):
    jobs = jobs_of(["planner", "tabular", "gnn", First], device)
    monkeypatch.setattr(devices, "why_absent", lambda name: "" if has_gpu else "There is none.")
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace() if has_torch else None)
    takers = devices.gpu_takers(jobs)
    assert {job.agent.label for job in jobs if job.key in takers} == expected


@pytest.mark.parametrize("device", ["auto", "cpu"])
def test_agents_without_torch_do_not_bring_it_in(device, monkeypatch):
    asked_for = []
    for name in ("torch", "nrmab_agents.learners.devices"):
        monkeypatch.delitem(sys.modules, name, raising=False)

    def find_spec(name, path, target=None):
        asked_for.append(name)
        assert name != "torch"

    monkeypatch.setattr(sys, "meta_path", [SimpleNamespace(find_spec=find_spec), *sys.meta_path])
    monkeypatch.setattr(process.WorkerProcess, "run", lambda self, job: JobResult("skipped", "not played"))
    results = evaluate(TINY, ["planner", "tabular", First], 2, 1, device=device, workers=8, gpu_jobs=1)
    assert len(results.summary()) == 3 and "torch" not in asked_for


def test_jobs_take_turns_on_the_gpu_and_hold_up_no_others(monkeypatch):
    jobs = jobs_of([First, "degree"], "cuda", seeds=6)
    others = sum(not job.agent or job.agent.label != "First" for job in jobs)
    changed, started, finished, at_once = threading.Condition(), set(), set(), []

    def run(self, job):
        with changed:
            if job.agent and job.agent.label == "First":
                started.add(job.key)
                at_once.append(len(started - finished))
                changed.notify_all()
                assert changed.wait_for(lambda: len(finished - started) == others and len(started) > 1, 60)
            finished.add(job.key)
            changed.notify_all()
        return JobResult()

    monkeypatch.setattr(process.WorkerProcess, "run", run)
    assert len(list(process.run_locally(jobs, 5, gpu_jobs=2))) == len(jobs)
    assert max(at_once) == 2
