import inspect
import json
import random
import shlex
from pathlib import Path

import pandas as pd
import pytest
from unruly import scores

from nrmab_agents.builtin import nrmab_register_agents
from nrmab_agents.registry import agent_class, registry
from nrmab_agents.specs import format_spec, parse_spec
from nrmab_agents.text import csv_text
from nrmab_envs import Instance, Rules, register_scenario
from nrmab_envs.scenarios import SCENARIOS

SMALL = ("--seeds", 2, "--episodes", 2, "--workers", 1)


def test_a_run_writes_everything_and_its_command_repeats_it(nrmab):
    done = nrmab("leaderboard", "--env", "NRMAB-v0:nodes=20", "--agents", "lookahead:depth=2,optimal", *SMALL)
    assert done.code == 0
    assert "optimal skipped" in done.out
    first = pd.read_csv("results/summary.csv")
    assert first[["agent", "status"]].to_numpy().tolist() == [["lookahead:depth=2", "ok"], ["optimal", "skipped"]]
    assert Path("results/activation.png").read_bytes().startswith(b"\x89PNG")

    manifest = json.loads(Path("results/run.json").read_text())
    assert manifest["seeds"] == [0, 1] and "numba" in manifest["versions"]
    assert nrmab(*shlex.split(manifest["command"])[1:], "--out", "again", "--workers", 1).code == 0
    pd.testing.assert_frame_equal(scores(pd.read_csv("again/summary.csv")), scores(first))

    page = Path("results/report.html").read_text()
    Path("results/report.html").unlink()
    assert nrmab("report", "results").code == 0
    assert Path("results/report.html").read_text() == page


@pytest.mark.slow
def test_without_india_the_default_run_says_so_and_uses_the_synthetic_twin(nrmab, monkeypatch, tmp_path):
    monkeypatch.delenv("NRMAB_DATA_DIR", raising=False)
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    done = nrmab("leaderboard", "--agents", "none", "--horizon", 3, *SMALL)
    assert done.code == 0
    (line,) = done.err.splitlines()
    assert "India.txt is not available" in line
    assert pd.read_csv("results/summary.csv")["env"].tolist() == [
        f"NRMAB{name}-v0" for name in ("", "-Relapse", "-Households", "-Hidden")
    ]

    done = nrmab("leaderboard", "--env", "NRMAB-India-v0")
    assert done.code == 2 and "NRMAB_DATA_DIR" in done.err


@pytest.mark.real_network
@pytest.mark.slow
def test_env_all_runs_every_scenario(nrmab):
    assert nrmab("leaderboard", "--env", "all", "--agents", "whittle", "--horizon", 2, *SMALL, "--seeds", 1).code == 0
    assert pd.read_csv("results/summary.csv")["env"].tolist() == list(SCENARIOS)


@pytest.mark.usefixtures("install")  # It forgets new scenarios afterwards.
def test_a_scenario_registered_in_a_script_is_listed_and_scored_under_its_own_rules(nrmab):
    def pair(instance_seed):  # A node is active just after it is treated, and only the first is worth anything.
        return Instance([(0, 1)], 0.0, [[[0, 1], [0, 1]]] * 2, [1, 0], 1)

    register_scenario("Pair-v0", pair, about="Two nodes", rules=Rules(rest=1), horizon=6)
    assert "Two nodes" in nrmab("envs").out
    assert nrmab("leaderboard", "--env", "Pair-v0", "--agents", "whittle", *SMALL).code == 0
    assert pd.read_csv("results/summary.csv")["cumulative_reward"].tolist() == [3]


@pytest.mark.parametrize(("text", "seeds"), [("100-101", [100, 101]), ("7-7", [7]), ("9,3-4", [9, 3, 4])])
def test_seeds_can_be_named_and_the_command_names_them_again(nrmab, text, seeds):
    arguments = ("--env", "NRMAB-Tiny-v0", "--agents", "none", "--seeds", text, "--episodes", 1, "--workers", 1)
    for _ in range(2):
        assert nrmab("leaderboard", *arguments).code == 0
        manifest = json.loads(Path("results/run.json").read_text())
        assert manifest["seeds"] == seeds
        arguments = shlex.split(manifest["command"])[2:]
    assert [nrmab("leaderboard", "--seeds", wrong).code for wrong in ("5-3", "a", "0", "1,1")] == [2] * 4


def test_no_flag_is_dropped_in_silence(nrmab):
    envs = "NRMAB-Tiny-v0:rest=1,NRMAB-Tiny-v0"
    done = nrmab("leaderboard", "--env", envs, "--agents", "none", "--agents", "degree", *SMALL, "--seeds=1")
    rows = pd.read_csv("results/summary.csv")
    assert (len(rows), set(rows["env"]), set(rows["agent"])) == (4, set(envs.split(",")), {"none", "degree"})
    assert done.err.strip() == "Warning: --seeds is given more than once, and only the last counts."


def test_an_agents_warning_is_kept_with_its_row_and_no_is_not_taken_for_true(nrmab):
    Path("wary.py").write_text(
        "import warnings\nfrom nrmab_agents import Agent\nclass Wary(Agent):\n def __init__(self, bold=False): pass\n"
        " def act(self, states): warnings.warn('Not <my> graph'); return 0 * states"
    )
    assert nrmab("leaderboard", "--env", "NRMAB-Tiny-v0", "--agents", "wary:Wary", *SMALL).code == 0
    assert pd.read_csv("results/summary.csv")["warnings"].tolist() == ["Not <my> graph"]
    assert "Not &lt;my&gt; graph" in Path("results/report.html").read_text()
    assert "Write bold=False" in nrmab("leaderboard", "--env", "NRMAB-Tiny-v0", "--agents", "wary:Wary:bold=no").err


@pytest.mark.usefixtures("install")
def test_a_scenario_that_fails_or_ignores_its_seed_is_named(nrmab):
    register_scenario("Broken-v0", lambda seed: 1 / 0)
    done = nrmab("leaderboard", "--env", "Broken-v0")
    assert done.code == 2
    assert f"Broken-v0 failed for seed 0: ZeroDivisionError: division by zero ({__file__}:" in done.err
    register_scenario("Fickle-v0", lambda seed: Instance([], 0, [[[0, 1], [0, 1]]], [random.random()], 1))
    assert (
        "Fickle-v0 gives another instance" in nrmab("leaderboard", "--env", "Fickle-v0", "--agents", "none", *SMALL).err
    )


def test_listings(nrmab):
    assert set(SCENARIOS) <= set(nrmab("envs").out.split())
    assert set(registry().agents) <= set(nrmab("agents").out.split())
    assert "lookahead:depth=1" in nrmab("agents", "lookahead").out


@pytest.mark.parametrize("name", nrmab_register_agents())
def test_each_option_of_a_built_in_is_explained(name, nrmab):
    lines = [*nrmab("agents", name).out.splitlines(), ""]
    for option in inspect.signature(agent_class(name)).parameters:
        (place,) = [place for place, line in enumerate(lines) if line.startswith(f"  {name}:{option}=")]
        assert lines[place + 1].startswith("      "), option


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["leaderboard", "--env", "NRMAB-Tiny-v0", "--agents", "whitle"], "Did you mean 'whittle'"),
        (["leaderboard", "--env", "NRMAB-Tiny-v0", "--agents", "none", "--out", "file"], "file"),
        (["report", "nowhere"], "has no run.json"),
        (["agents", "nobody"], "Unknown agent"),
    ],
)
def test_mistakes_get_one_line(nrmab, arguments, message):
    Path("file").touch()
    done = nrmab(*arguments)
    assert done.code == 2
    assert message in done.err and done.err.count("\n") == 1


def test_specs():
    options = {"depth": 3, "rate": 1e-3, "fast": True, "path": "C:/a b", "nothing": None}
    assert parse_spec(format_spec("my.module:Mine", options)) == ("my.module:Mine", options)


def test_formulas_stay_text_in_csv():
    table = pd.DataFrame({"name": ["=1+1", "@a", "plain"], "gain": [-1.0, 2.0, 3.0]})
    assert csv_text(table).split() == ["name,gain", "'=1+1,-1.0", "'@a,2.0", "plain,3.0"]
