import json
import shlex
from pathlib import Path

import gymnasium
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from nrmab_agents import Results, evaluate
from nrmab_agents.evaluation.jobs.build import build_jobs
from nrmab_envs import InputError, Rules, make_instance

TINY = "NRMAB-Tiny-v0"
SCORES = ["agent", "reward_per_step", "relative_gain"]


def tasks(env, sweep, **more):
    """The task of seed 3 in each setting."""
    manifest, jobs = build_jobs(env, "none", [3], 1, sweep=sweep, **more)
    by_key = {job.key: job.task for job in jobs}
    return [by_key[each.jobs["none"][0]] for each in manifest.envs.values()]


@pytest.mark.slow
def test_each_setting_scores_as_its_own_run_would_and_resumes(tmp_path, nrmab):
    flags = ["--env", TINY, "--agents", "degree,whittle", "--seeds", 2, "--episodes", 4, "--workers", 1]
    assert nrmab("leaderboard", *flags, "--sweep", "cascade-prob=0.02,0.3", "--sweep", "rest=0,2").code == 0
    summary = Results.load("results").summary()
    grid = [(p, rest) for p in (0.02, 0.3) for rest in (0, 2)]
    assert list(summary[["cascade_prob", "rest"]].drop_duplicates().itertuples(index=False, name=None)) == grid
    assert set(pd.read_csv("results/summary.csv")["scenario"]) == {TINY}
    assert Path("results/report.html").read_text("utf-8").count("Each agent's relative gain on") == 4

    alone = evaluate(
        [f"{TINY}:cascade_prob={p}:rest={rest}" for p, rest in grid], ["degree", "whittle"], 2, 4, workers=1
    )
    pd.testing.assert_frame_equal(summary[["env", *SCORES]], alone.summary()[["env", *SCORES]])
    again = nrmab(*shlex.split(json.loads(Path("results/run.json").read_text())["command"])[1:], "--sweep", "rest=1")
    assert again.code == 0 and "Reusing 28 of 40 jobs" in again.out


@pytest.mark.filterwarnings("ignore:The parameters of your graph")
@pytest.mark.parametrize("kind", ["id", "graph", "file", "instance", "env"])
def test_any_kind_of_env_takes_any_argument(kind, tmp_path):
    graph = nx.path_graph("abcde")
    nx.write_edgelist(graph, tmp_path / "graph.txt")
    own = {"graph": make_instance(TINY)}
    env, base = {
        "id": (TINY, {"scenario": TINY}),
        "graph": (graph, {"graph": graph}),
        "file": (tmp_path / "graph.txt", {"graph": graph}),
        "instance": (own["graph"], own),
        "env": (gymnasium.make(TINY, report_prob=0.5), own),
    }[kind]
    sweep = {"budget": np.arange(1, 3), "spreads": ["inactive"], "hops": [None, 1], "rest": [2], "horizon": [7]}
    found, scenario = tasks(env, sweep), base.pop("scenario", "NRMAB-v0")
    assert [task.instance for task in found] == [
        make_instance(scenario, instance_seed=3, budget=budget, spreads="inactive", hops=hops, **base)
        for budget in (1, 2)
        for hops in (None, 1)
    ]
    assert {(task.rules, task.horizon) for task in found} == {(Rules(0.5 if kind == "env" else None, 2), 7)}


@pytest.mark.filterwarnings("ignore:The parameters of your graph")
def test_direction_is_swept_before_it_is_dropped():
    kept, dropped = tasks(nx.DiGraph([(0, 1), (2, 1)]), {"directed": [True, False]})
    assert (kept.instance.edges.tolist(), dropped.instance.directed) == ([[0, 1], [2, 1]], False)


def test_values_that_are_no_numbers_go_by_their_keys():
    graphs = {"ring": nx.cycle_graph(6), "star": nx.star_graph(4)}
    manifest, _ = build_jobs("NRMAB-v0", "none", 1, 1, sweep={"graph": graphs, "start": np.linspace(0, 0.3, 3)[1:2]})
    assert [(env.swept, env.nodes) for env in manifest.envs.values()] == [
        ({"graph": "ring", "start": 0.15}, 6),
        ({"graph": "star", "start": 0.15}, 5),
    ]
    assert manifest.command.startswith("nrmab_agents.evaluate(")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--sweep cascade_porb=0.1", "Did you mean 'cascade_prob'"),
        ("--sweep cascade_prob=0.1,2", "from 0 to 1"),
        ("--sweep budget", "as in cascade_prob=0.02,0.05"),
        ("--sweep budget=1,1", "only once"),
        ("--sweep budget=1,2 --budget 3", "only one place"),
        ("--sweep horizon=1,2 --horizon 3", "only one place"),
        (f"--sweep rest=1,2 --env {TINY}:rest=3", "only one place"),
        ("--sweep instance_seed=1,2", "--seeds"),
        ("--compare plannr", "Did you mean 'planner'"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(nrmab, flags, cause):
    done = nrmab("leaderboard", "--env", TINY, "--agents", "planner", *flags.split())
    assert done.code == 2 and cause in done.err
    assert not Path("results").exists()


@pytest.mark.parametrize("sweep", [{"budget": 2}, {"profile": "relapse"}, {"budget": []}, ["budget"]])
def test_a_sweep_needs_lists(sweep):
    with pytest.raises(InputError, match="sweep"):
        evaluate(TINY, "none", sweep=sweep)
