import signal
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from unruly import is_gone, scores, wait_until

from nrmab_agents import evaluate, make
from nrmab_agents.evaluation.jobs.agent_source import agent_source
from nrmab_agents.evaluation.jobs.build import build_jobs
from nrmab_agents.evaluation.running import execution, process

TINY = "NRMAB-Tiny-v0"
REASONS = {
    "unruly:Raises": "RuntimeError: [red]out of",
    "unruly:WrongShape": "must have shape (3, 10), not (10,)",
    "unruly:ReturnsNone": "not None",
    "unruly:NotANumber": "is nan for node 0",
    "unruly:Greedy": "treats 10 nodes, but the budget is 2",
    "unruly:RaisesItsBudget": "treats 10 nodes",
    "unruly:Exits": "SystemExit",
    "unruly:Dies": "its process died (signal 9",
    "unruly:WritesTheModel": "cannot set WRITEABLE",
}


def test_each_fault_costs_one_row_and_nothing_else(nrmab):
    sound = ["whittle", "unruly:First", "unruly:Scribbles", "random"]
    agents = ",".join([*sound[:2], *REASONS, *sound[2:]])
    done = nrmab("leaderboard", "--env", TINY, "--agents", agents, "--seeds", 1, "--episodes", 3, "--workers", 1)
    assert done.code == 1
    assert "[red]out of \\x1b[2Jideas" in done.out and "\x1b[2J" not in done.out
    assert 'raise RuntimeError("[red]' in Path("results/failures.txt").read_text()

    summary = pd.read_csv("results/summary.csv").set_index("agent")
    for agent, reason in REASONS.items():
        assert summary.loc[agent, "status"] == "failed"
        assert reason in summary.loc[agent, "reason"]
        assert pd.isna(summary.loc[agent, "reward_per_step"])
    alone = evaluate(TINY, ["whittle", "unruly:First", "random"], 1, 3, workers=1).summary().set_index("agent")
    pd.testing.assert_series_equal(summary.loc[alone.index, "reward_per_step"], alone["reward_per_step"])
    assert summary.loc["unruly:Scribbles", "reward_per_step"] == summary.loc["unruly:First", "reward_per_step"]


def test_one_failed_seed_fails_the_row_and_a_refusal_only_skips_it():
    summary = scores(evaluate("NRMAB-v0:nodes=13", ["unruly:RaisesOnOneSeed", "optimal"], 2, 2, workers=1).summary())
    assert summary["status"].tolist() == ["failed", "skipped"]
    assert summary["reason"][0].startswith("seed 1: AssertionError")


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_hang_is_killed_with_its_children(tmp_path):
    results = evaluate(TINY, [f"unruly:Waits:folder={tmp_path}", "degree"], [1], 2, workers=1, timeout=3)
    assert results.failed
    assert results.summary()["status"].tolist() == ["ok", "failed"]
    assert "timed out after 3 s" in results.summary()["reason"][1]
    for pid in (tmp_path / "pids").read_text().split()[1:]:
        wait_until(lambda pid=pid: is_gone(int(pid)), 10)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("planner:effort=100:quota=0.5", {"effort": 1, "quota": 0.5}),
        ("planner:effort=0.1", {"effort": 0.1}),
        ("lookahead:depth=1000", {"depth": 2}),
        ("bayes:sweeps=10000", {"sweeps": 2}),
        ("tabular:steps=1000000", {"steps": 1}),
    ],
)
def test_options_cannot_lengthen_the_rehearsal_that_comes_before_the_clock(spec, expected):
    agent = agent_source(spec).rehearsal()
    assert {name: getattr(agent, name) for name in expected} == expected


@pytest.mark.parametrize("scenario", ["Outbreak", "Followers", "Dropout"])
def test_the_rehearsal_reaches_the_code_for_the_tasks_cascade_and_streaks(scenario):
    agent, job = make("lookahead"), build_jobs(f"NRMAB-{scenario}-v0", "lookahead", 1, 1)[1][-2]
    execution._rehearse(replace(job.agent, rehearsal=lambda: agent), job.task)
    small, real = agent.task.instance, job.task.instance
    assert small.n == 4 and (small.directed, small.hops, small.spreads) == (real.directed, real.hops, real.spreads)
    assert (small.streaks is None) == (real.streaks is None)


def test_a_hang_before_the_clock_starts_times_out_too(monkeypatch):
    monkeypatch.setattr(process, "LOADING_SECONDS", 0.2)
    job = build_jobs(TINY, "none", 1, 1, timeout=1000)[1][0]
    stuck = replace(job, agent=replace(job.agent, rehearsal=signal.pause))
    ((_, result),) = process.run_locally([stuck], 1)
    assert result.status == "failed" and "timed out after 0.2 s of loading code" in result.reason
