import dataclasses
import json
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from nrmab_agents.analysis import figures, posterior
from nrmab_agents.analysis.planning import make_plan
from nrmab_agents.cli.leaderboard import _envs
from nrmab_agents.cli.options import DataOptions
from nrmab_envs import Instance, reading

NAMES = ["=1+1", "<b>", r"$\x$", "[red]", "\x1b[2Jx", "007", "@a, b"]
CHANCES = {"p00": 0.1, "p01": 0.6, "p10": 0.5, "p11": 0.9}


@pytest.fixture(autouse=True)
def files(nrmab, monkeypatch):
    pd.DataFrame({"from": NAMES[:-1], "to": NAMES[1:]}).to_csv("graph.csv", index=False)
    pd.DataFrame({"person": NAMES[::-1], "active": [1] + [0] * 6, **CHANCES}).to_csv("people.csv", index=False)
    log = pd.DataFrame({"round": np.repeat(range(10), 7), "person": NAMES * 10})
    log[["active", "treated"]] = np.random.default_rng(0).integers(2, size=(70, 2))
    log.to_csv("log.csv", index=False)
    monkeypatch.setattr(posterior, "DRAWS", 20)
    monkeypatch.setattr(posterior, "_MOST_STRIDE", 1)


@pytest.fixture
def plan(nrmab, monkeypatch):
    """Runs `nrmab plan`, writing each figure's own texts in place of its picture."""
    monkeypatch.setattr(figures, "png", lambda figure: " ".join(text.get_text() for text in figure.texts).encode())
    return lambda *arguments: nrmab("plan", "--graph", "graph.csv", "--horizon", 1, *arguments)


def test_labels_stay_text_in_the_terminal_and_the_list(plan):
    done = plan("--people", "people.csv", "--budget", 7, "--cascade-prob", 0.1)
    assert (done.code, done.err) == (0, "")
    assert "\x1b" not in done.out
    assert all(name.replace("\x1b", r"\x1b") in done.out for name in NAMES)
    saved = pd.read_csv("plan/plan.csv", dtype=str).set_index("person")
    assert set(saved.index) == {"'=1+1", "<b>", r"$\x$", "[red]", r"\x1b[2Jx", "007", "'@a, b"}
    assert saved.index[saved["active"] == "1"].tolist() == ["'@a, b"]


def test_labels_stay_text_in_the_figure():
    instance = Instance([(0, 1)], 0.1, np.tile([0.1, 0.5], (8, 2, 1)), np.ones(8), 8, labels=[*NAMES, "名前"])
    figure = figures.network_figure(make_plan(instance, np.zeros(8, np.int8), 1, 0))
    written = {text.get_text().partition(": ")[2] for text in figure.axes[0].texts}
    assert written == {name.replace("\x1b", r"\x1b") for name in instance.labels}
    assert figures.png(figure).startswith(b"\x89PNG")  # As mathematics, $\x$ would not parse.


def test_the_estimated_sheet_reads_back_as_the_estimated_instance(nrmab):
    assert nrmab("estimate", "--graph", "graph.csv", "--log", "log.csv", "--budget", 2).code == 0
    saved = Instance.load("estimate/instance.nrmab")
    assert (list(saved.labels), saved.budget) == (NAMES, 2)
    assert "\x1b" not in Path("estimate/people.csv").read_text()
    inputs = DataOptions(Path("graph.csv"), Path("estimate/people.csv")).read()
    np.testing.assert_allclose(inputs.instance(0).transitions, saved.transitions, atol=1e-6)


def test_plan_owns_up_to_every_default(plan):
    done = plan("--profile", "relapse")
    for words in ("made up, drawn from the relapse", "probability is only the default", "budget is only", "inactive"):
        assert words in done.err
    assert all("Made-up" in Path("plan", name).read_text() for name in ("forecast.png", "network.png"))


def test_only_what_a_sheet_lacks_is_made_up():
    whole = DataOptions(Path("graph.csv"), Path("people.csv"), cascade_prob=0.2).read()
    assert whole.cautions() == []
    assert whole.instance(0) == whole.instance(1)
    assert whole.instance(0).values.tolist() == [1] * 7

    pd.read_csv("people.csv", dtype=str).drop(columns="p11").assign(value=3, p10=0).to_csv("people.csv", index=False)
    partial = DataOptions(Path("graph.csv"), Path("people.csv"), cascade_prob=0.2).read()
    assert partial.cautions()[0].startswith("Everyone's p11 is made up")
    differs = (partial.instance(0).transitions != partial.instance(1).transitions).all(axis=0)
    assert differs.tolist() == [[False, False], [False, True]]


def test_a_budget_of_nothing_gives_an_empty_list(plan):
    assert plan("--budget", 0).code == 0
    assert pd.read_csv("plan/plan.csv").empty


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("estimate --graph graph.csv --people people.csv --log log.csv --out .", "would be overwritten"),
        ("plan --graph graph.csv --states plan.csv --out sub/..", "would be overwritten"),
        ("plan --graph graph.csv --out log.csv", "Name a folder"),
        ("plan", "--graph FILE"),
        ("plan --graph graph.csv --budget 8", "from 0 to 7"),
        ("plan --graph graph.csv --horizon 0", "horizon"),
        ("plan --graph graph.csv --states stateless.csv", "no column headed 'active'"),
        ("plan --graph graph.csv --states plan.csv", "'stranger', who are not in the network"),
        ("leaderboard --people people.csv", "--graph FILE"),
        ("leaderboard --graph graph.csv --profile relaps", "Did you mean 'relapse'"),
    ],
)
def test_mistakes_are_explained_and_change_no_file(nrmab, command, message):
    pd.DataFrame({"person": [*NAMES, "stranger"], "active": 0}).to_csv("plan.csv", index=False)
    pd.DataFrame({"person": NAMES, "value": 1}).to_csv("stateless.csv", index=False)
    Path("sub").mkdir()
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    done = nrmab(*command.split())
    assert done.code == 2
    assert message in done.err
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_every_reading_option_is_a_flag():
    assert {field.name for field in dataclasses.fields(reading.ReadOptions)} < set(vars(DataOptions()))


def test_the_networks_sheet_is_not_forced_on_the_people():
    book = openpyxl.Workbook()
    for title, rows in {
        "2024": [("from", "to"), ("a", "b")],
        "people": [("person", "value"), ("b", 2), ("a", 3)],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    assert DataOptions(Path("book.xlsx"), Path("book.xlsx"), sheet="2024").read().instance(0).values.tolist() == [3, 2]


def test_the_leaderboard_reads_a_file_once_and_records_how_to_repeat_the_run(nrmab, monkeypatch):
    Path("my graph.txt").write_text("x;a;b\ny;b;c\nz;c;d\n")
    reads, read_graph = [], reading.read_graph
    monkeypatch.setattr(reading, "read_graph", lambda *arguments: reads.append(1) or read_graph(*arguments))
    flags = ["--graph", "my graph.txt", "--budget", "2", "--columns", "2,3", "--no-header"]
    done = nrmab("leaderboard", *flags, "--agents", "whittle", "--seeds", 2, "--episodes", 2, "--workers", 1)
    assert (done.code, len(reads)) == (0, 1)
    assert "4 nodes, 3 edges" in done.out
    assert "made up" in done.err
    assert "made up" in Path("results/report.html").read_text()
    assert shlex.split(json.loads(Path("results/run.json").read_text())["command"])[2:9] == flags


def test_settings_become_options_of_named_envs():
    envs = _envs(["NRMAB-Tiny-v0", "NRMAB-v0:budget=9"], DataOptions(budget=1, cascade_prob=0.2))
    assert envs == ["NRMAB-Tiny-v0:budget=1:cascade_prob=0.2", "NRMAB-v0:budget=9:cascade_prob=0.2"]
