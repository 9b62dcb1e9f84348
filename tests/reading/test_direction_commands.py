"""Direction, hops and spreads on their way from flags and arguments to the model."""

import json
import warnings

import networkx as nx
import pandas as pd
import pytest

import nrmab_agents
from nrmab_agents import cli
from nrmab_agents.cli.options import DataOptions
from nrmab_agents.evaluation.jobs.build import build_jobs
from nrmab_envs import make_instance
from nrmab_envs.instance import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore:.*made up", "ignore:.*only the default")

SURVEY = "id,friend1,friend2,value\na,b,c,1\nb,c,,2\nc,,,1\nd,c,,1\n"
DIGRAPH = nx.DiGraph(["ab", "ac", "bc", "dc"])
DROPPED = "Direction was dropped"
QUICK = "--agents none --seeds 1 --episodes 1 --horizon 2 --workers 1"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "survey.csv").write_text(SURVEY)
    (tmp_path / "chances.txt").write_text("a b 0.5\nc b 0.25\n")
    (tmp_path / "states.csv").write_text("person,active\na,0\nb,0\nc,1\nd,0\n")


@pytest.fixture
def run(capsys):
    """Run a command, and give its exit code and its two streams with spaces squeezed."""

    def run(words):
        with pytest.raises(SystemExit) as stop:
            cli.main(words.split())
        return stop.value.code, *(" ".join(stream.split()) for stream in capsys.readouterr())

    return run


def test_inspect_shows_arcs(run):
    code, out, err = run("inspect survey.csv")
    assert code == 0 and "is nominations" in out and err.count(DROPPED) == 1 and "--reverse" in err
    _, out, err = run("inspect survey.csv --directed")
    assert not err and "4 nodes, 4 arcs" in out and "from the namer to the named" in out
    assert "a 2 b 1 d 1" in out and "c 3 b 1" in out
    code, _, err = run("inspect survey.csv --reverse")
    assert code == 2 and "(--directed) too" in err


def test_flags_reach_the_instance(tmp_path):
    path = tmp_path / "survey.csv"
    changes = {"directed": True, "reverse": True, "hops": 2, "spreads": "inactive", "profile": "outbreak"}
    assert DataOptions(graph=path, **changes).read().instance(0) == make_instance(graph=path, **changes)


@pytest.mark.slow
def test_the_leaderboard_keeps_readings_apart(run, tmp_path):
    instances = []
    for flags, warns in [("", 1), ("--no-directed", 0), ("--directed", 0), ("--directed --reverse", 0)]:
        code, _, err = run(f"leaderboard --graph survey.csv {flags} {QUICK}")
        assert (code, err.count(DROPPED)) == (0, warns)
        text = (tmp_path / "results" / "run.json").read_text()
        assert f"survey.csv {flags}" in text
        instances += json.loads(text)["envs"]["survey.csv"]["instances"]
    assert instances[0] == instances[1] and len(set(instances)) == 3


def test_flags_become_options_of_each_env(run, tmp_path):
    assert run(f"leaderboard --env NRMAB-Tiny-v0 --directed --hops 1 --spreads inactive {QUICK}")[0] == 0
    (env,) = json.loads((tmp_path / "results" / "run.json").read_text())["envs"].values()
    assert env["instances"] == [fingerprint(make_instance("NRMAB-Tiny-v0", directed=True, hops=1, spreads="inactive"))]
    for flags, cause in [("--reverse", "--graph FILE"), ("--hops 0", "hops"), ("--spreads flu", "inactive")]:
        code, _, err = run(f"leaderboard --env NRMAB-Tiny-v0 {flags} {QUICK}")
        assert code == 2 and cause in err


@pytest.mark.parametrize(
    "flags",
    [
        "--graph survey.csv --directed --reverse --hops 1",
        "--graph survey.csv --env NRMAB-v0:directed=true:reverse=true:hops=1",
        "--env NRMAB-v0:graph=survey.csv:reverse=true --directed --hops 1",
    ],
)
def test_train_reads_direction_however_it_is_asked_for(run, monkeypatch, flags):
    from nrmab_agents.registry import agent_class

    def fit(self, task, report):
        assert task.instance == make_instance(graph="survey.csv", directed=True, reverse=True, hops=1)
        raise KeyboardInterrupt

    monkeypatch.setattr(agent_class("tabular"), "fit", fit)
    assert run(f"train tabular --out x.safetensors {flags}")[0] == 130


def test_a_settings_file_gives_them_to_plan(run, tmp_path):
    (tmp_path / "nrmab.toml").write_text("directed = true\nreverse = true\nhops = 1\nspreads = 'inactive'\n")
    code, out, err = run("plan --graph survey.csv --states states.csv --budget 1 --horizon 1")
    assert code == 0 and "from the named to the namer" in out and DROPPED not in err


@pytest.mark.parametrize("graph", ["survey.csv", DIGRAPH, nx.to_pandas_adjacency(nx.DiGraph(["ab", "ba", "dc"]))])
@pytest.mark.usefixtures("short_chains")
def test_estimate_makes_a_finding_of_it(graph):
    rows = [(t, name, (t + i) % 3 > 0, t % 4 == i) for t in range(5) for i, name in enumerate("abcd")]
    log = pd.DataFrame(rows, columns=["round", "person", "active", "treated"])
    with warnings.catch_warnings(record=True, action="always") as caught:
        fitted, kept = nrmab_agents.estimate(graph, log), nrmab_agents.estimate(graph, log, directed=True)
    assert [each.code for each in fitted.findings if DROPPED in each.message] == ["direction-dropped"]
    assert sum(DROPPED in str(each.message) for each in caught) == 1
    assert kept.instance.directed and not fitted.instance.directed


@pytest.mark.parametrize("env", ["survey.csv", DIGRAPH, "NRMAB-v0:graph=survey.csv"])
def test_the_harness_reads_a_graph_once(env):
    with warnings.catch_warnings(record=True, action="always") as caught:
        _, dropped = build_jobs(env, "none", 3, 1)
        manifest, kept = build_jobs(env, "none", 3, 1, directed=True)
    assert sum(DROPPED in str(each.message) for each in caught) == 1
    assert all(job.task.instance.directed for job in kept) and "directed" in manifest.command
    assert {job.key for job in kept}.isdisjoint(job.key for job in dropped)


def test_unnamed_chances_are_mentioned_unless_others_are_given(run):
    for flags, warns in [("", True), ("--probability 3", False), ("--cascade-prob 0.1", False)]:
        code, _, err = run(f"leaderboard --graph chances.txt {flags} {QUICK}")
        assert code == 0 and ("--probability 3" in err) == warns
