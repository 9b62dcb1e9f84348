"""A stored score is reused only while all that produced it is unchanged."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from unruly import First

import nrmab_agents
from nrmab_agents import Results, evaluate
from nrmab_agents.evaluation import harness
from nrmab_agents.evaluation.jobs.agent_source import agent_source
from nrmab_agents.evaluation.running import tracing

TINY = "NRMAB-Tiny-v0"

AGENTS = """
import os, pathlib, runpy, unruly

class Treats(unruly.First):
    def __init__(self, path=None):
        self.path = path

    def act(self, states):
        return super().act(states) * self.switch()

class Own(Treats):
    def switch(self): return 0

class Helped(Treats):
    def switch(self):
        import late_helper
        return late_helper.SWITCH

class Scripted(Treats):
    def switch(self): return runpy.run_path("script.txt")["SWITCH"]

class Reads(Treats):
    def switch(self): return int(pathlib.Path(self.path or "fixed.txt").read_text())

class Measures(Treats):  # Like a compiled library, it opens nothing that Python sees.
    def switch(self): return os.path.getsize(self.path) - 1

class Logs(Treats):
    def switch(self):
        with open(self.path, "a") as log: log.write("x")
        return 0
"""


@pytest.fixture
def ran(monkeypatch, tmp_path):
    """Runs into one folder, and gives the labels of the agents that had to run, and each row's gain."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for figure in ("figures.activation_png", "report.report_html"):
        monkeypatch.setattr(f"nrmab_agents.evaluation.presenting.{figure}", lambda run: "")
    labels, run_locally = set(), harness.run_locally

    def watched(jobs, *limits):
        labels.update(job.agent.label if job.agent else "bound" for job in jobs)
        return run_locally(jobs, *limits)

    def run(agents):
        labels.clear()
        summary = evaluate(TINY, agents, 1, 3, horizon=5, out="out", workers=1).summary()
        return set(labels), dict(zip(summary["agent"], summary["relative_gain"], strict=True))

    monkeypatch.setattr(harness, "run_locally", watched)
    return run


@pytest.mark.slow
def test_a_change_to_anything_that_an_agent_used_runs_it_again(ran):
    def write(switch):
        for name in ("late_helper.py", "script.txt"):
            Path(name).write_text(f"SWITCH = {switch}" + " " * switch)
        for name in ("named.txt", "fixed.txt"):
            Path(name).write_text(str(switch))
        Path("sized.bin").write_text("x" * (switch + 1))

    Path("used_agents.py").write_text(AGENTS)
    write(0)
    from used_agents import Measures

    specs = ["Helped", "Scripted", "Reads", "Reads:path=named.txt", "Measures:path=sized.bin"]
    changing = {**{spec: f"used_agents:{spec}" for spec in specs}, "object": Measures(Path("sized.bin"))}
    agents = {**changing, "logs": "used_agents:Logs:path=log.txt", "own": "used_agents:Own"}
    assert set(ran(agents)[1].values()) == {0}
    assert ran(agents)[0] == set()

    write(1)
    with pytest.warns(UserWarning, match="other code or files"):
        labels, gains = ran(agents)
    assert labels == changing.keys() == {label for label, gain in gains.items() if gain > 0}
    (aside,) = Path("out/earlier").iterdir()
    assert set(Results.load(aside).summary()["relative_gain"]) == {0}

    Path("used_agents.py").write_text(AGENTS.replace("def switch(self): return 0", "def switch(self): return 0 + 1"))
    with pytest.warns(UserWarning, match="held a run"):
        assert ran({"own": agents["own"]})[1]["own"] > 0


@pytest.mark.filterwarnings("ignore:.*held a run")
def test_our_own_code_and_libraries_count_but_the_command_line_and_the_report_do_not(ran):
    def edit(file, line):
        source = Path("nrmab_agents", file)
        source.write_text(f"{source.read_text('utf-8')}{line}\n", "utf-8")

    assert ran("degree")[1]["degree"] > 0
    shutil.copytree(Path(nrmab_agents.__file__).parent, "nrmab_agents")  # It comes first on the path.
    for file in ("cli/leaderboard.py", "analysis/__init__.py", "evaluation/presenting/report.py"):
        edit(file, "# A comment.")
    assert ran("degree")[0] == set()

    edit("planners/simple.py", "Degree.decide = lambda self, view: 0 * view.treated")
    labels, gains = ran("degree")
    assert gains == {"degree": 0} and labels == {"none", "degree"}  # Not whittle, and not the bound.

    Path("numpy-99.0.dist-info").mkdir()
    Path("numpy-99.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: numpy\nVersion: 99.0\n")
    assert (
        harness._reusable(harness.Store("out"), harness.build_jobs(TINY, "degree", 1, 3, 5)[1], harness.versions_of)
        == {}
    )


def test_a_damaged_job_that_is_still_json_is_not_believed(ran):
    agents = ["degree", "random", "unruly:First"]
    _, gains = ran(agents)
    jobs = json.loads(Path("out/run.json").read_text())["envs"][TINY]["jobs"]
    degree, random, first, none = (Path(f"out/jobs/{jobs[agent][0]}.json") for agent in (*agents, "none"))
    degree.write_text(degree.read_text().replace('"cumulative_reward": [', '"cumulative_reward": [1'))
    random.write_text(json.dumps({**json.loads(random.read_text()), "format_version": 1}))
    first.write_text(none.read_text())
    with pytest.raises(ValueError, match="damaged"):
        Results.load("out")
    assert ran(agents) == (set(agents), gains)


def test_agents_that_differ_in_any_way_have_other_identities():
    def shifted(by):
        class Shifted(First):
            def act(self, states):
                return super().act(states)[:, ::by]

        return Shifted

    def holding(value):
        agent = First()
        agent.value = value
        return agent_source(agent).identity

    assert agent_source(shifted(1)).identity == agent_source(shifted(1)).identity != agent_source(shifted(-1)).identity
    assert holding("a" * 32) == holding("a" * 32) != holding("b" * 32)


def test_an_object_that_holds_a_torch_module_has_the_identity_of_its_weights():
    torch = pytest.importorskip("torch")

    def identity(seed):
        agent = First()
        torch.manual_seed(seed)
        kept.append(agent)  # So that no two share an address.
        agent.network = torch.nn.Sequential(torch.nn.Linear(3, 2), torch.nn.BatchNorm1d(2))
        return agent_source(agent).identity

    kept = []
    assert identity(0) == identity(0) != identity(1)


def test_a_scripts_own_class_has_the_same_identity_in_every_process():
    script = """
from nrmab_agents import Agent
from nrmab_agents.evaluation.jobs.agent_source import agent_source
class Mine(Agent):
    handles = {"rest", "report_prob", "hidden_model"}
    def act(self, states): return states
print(agent_source(Mine()).identity)
"""
    environments = [{**os.environ, "PYTHONHASHSEED": seed} for seed in "12"]
    one, other = (subprocess.check_output([sys.executable, "-c", script], env=env) for env in environments)
    assert one == other


@pytest.mark.parametrize(("installer", "files"), [("conda", []), ("pip", ["module:built.py"])])
def test_a_library_built_in_a_folder_has_its_version_and_unless_from_conda_its_files(
    installer, files, install, monkeypatch
):
    info = install("built", "")
    (info / "entry_points.txt").unlink()
    (info / "INSTALLER").write_text(f"{installer}\n")
    (info / "direct_url.json").write_text('{"url": "file:///build/work", "dir_info": {}}')
    monkeypatch.setattr(tracing, "_PACKAGES", (f"{info.parent}{os.sep}",))
    monkeypatch.setattr(tracing, "_IMPORT_FOLDERS", {str(info.parent)})
    tracing._is_from_an_index.cache_clear()
    found = tracing._dependency("built", str(info.parent / "built.py"), float("inf"))
    assert found.pop("library:built") == "1.2" and list(found) == files
