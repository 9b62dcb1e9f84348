import dataclasses
import inspect
import io
import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import typer
from days import first_day
from findings import DOCUMENTED

import nrmab_agents
from nrmab_agents import cli
from nrmab_agents.analysis import api
from nrmab_agents.analysis.estimate import posterior
from nrmab_agents.analysis.plan.model import Model
from nrmab_agents.analysis.plan.recommendation import Settings, recommend
from nrmab_agents.analysis.records import programme
from nrmab_agents.analysis.report import figures
from nrmab_agents.cli.leaderboard import _envs
from nrmab_agents.cli.options import DataOptions
from nrmab_envs import Instance, reading

ROOT = Path(__file__).parents[2]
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
def plan(nrmab, quick):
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
    instance = Instance([(0, 1)], 0.1, np.tile([0.1, 0.5], (8, 2, 1)), np.ones(8), 8, labels=[*NAMES, "Ζωή"])
    figure = figures.network_figure(recommend(Model(instance), first_day(np.zeros(8, np.int8)), Settings(horizon=1)))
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
    assert not list(whole.findings(whole.instance(0)))
    assert whole.instance(0) == whole.instance(1)
    assert whole.instance(0).values.tolist() == [1] * 7

    pd.read_csv("people.csv", dtype=str).drop(columns="p11").assign(value=3, p10=0).to_csv("people.csv", index=False)
    partial = DataOptions(Path("graph.csv"), Path("people.csv"), cascade_prob=0.2).read()
    assert next(partial.findings(partial.instance(0))).message.startswith("Everyone's p11 is made up")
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
        ("plan --graph graph.csv --rest 1", "Give them with --log"),
        ("plan --graph graph.csv --quota 0.5", "Add a column 'group'"),
        ("plan --people people.csv --quota 2", "from 0 to 1"),
        ("plan --people people.csv --carry phon", "Unknown column to carry 'phon'"),
        ("plan --people people.csv --eligible-column ok", "no column headed 'ok'"),
        ("plan --log log.csv --profile relapse", "Leave --profile out"),
        ("plan --config nowhere.toml", "nowhere.toml"),
        ("leaderboard --sheet one", "--graph FILE"),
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


@pytest.mark.parametrize("name", ["estimate", "plan"])
def test_every_flag_about_the_data_or_the_model_is_an_argument(name, monkeypatch):
    function, given = getattr(nrmab_agents, name), {}

    def spy(log=None, **arguments):
        given.update(arguments, log=log)
        raise StopIteration

    command = typer.main.get_command(cli.application()).commands[name]
    flags = {each.name: each.name for each in command.params if each.name not in ("out", "config")}
    monkeypatch.setattr(api, name, spy)
    monkeypatch.setattr(f"nrmab_agents.cli.{name}.check_outputs", lambda *_: None)
    with pytest.raises(StopIteration):
        getattr(sys.modules[f"nrmab_agents.cli.{name}"], name)(**flags)
    assert given.pop("progress") and given == flags
    options = {field.name for cls in (reading.ReadOptions, reading.RecordOptions) for field in dataclasses.fields(cls)}
    assert flags.keys() <= {*inspect.signature(function).parameters, *options}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_python_gives_the_commands_model_of_the_clinic(nrmab):
    graph, log, people = (ROOT / "data" / "clinic" / f"{name}.csv" for name in ("contacts", "log", "people"))
    assert nrmab("estimate", "--graph", graph, "--log", log, "--people", people, "--budget", 5).code == 0
    fitted, saved = nrmab_agents.estimate(graph, log, people=people, budget=5), Instance.load("estimate/instance.nrmab")
    assert (fitted.instance, saved.n) == (saved, 60)
    np.testing.assert_equal(dict(fitted.instance.attachments), dict(saved.attachments))


@pytest.mark.parametrize(
    "text",
    [
        "log = '~$log.xlsx'",
        'log = "a\\u0000"',
        "x = " + "[" * 2000 + "]" * 2000,
        "budget = " + "9" * 5000,
        "budget = 0x" + "f" * 5000,
    ],
    ids=range(5),
)
def test_a_bad_settings_file_is_explained(nrmab, text):
    Path("nrmab.toml").write_text(text)
    done = nrmab("plan")
    assert done.code == 2 and re.search("nrmab.toml|log.xlsx", done.err)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_carried_heading_stays_text(tmp_path):
    people = pd.DataFrame({"person": list("abc"), "=A1": "x", "ring\x07": "y"})
    nrmab_agents.plan(people=people, budget=1, horizon=1, carry=["=A1", "ring\x07"]).save(tmp_path)
    for name in ("plan.csv", "reserves.csv"):
        assert {"'=A1", "ring\\x07"} < set(pd.read_csv(tmp_path / name))


def test_the_manual_lists_every_code():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("nrmab_*/**/*.py"))
    assert {"doubtful-file", *re.findall(r'Finding\(\s*"([^"]+)"', source)} == DOCUMENTED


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
    reads, read_graph = [], programme.read_graph
    monkeypatch.setattr(programme, "read_graph", lambda *given, **more: reads.append(1) or read_graph(*given, **more))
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


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_no_name_crashes_a_legacy_terminal(plan, monkeypatch, encoding):
    names = ["名前", "नाम", "பெயர்"]
    pd.DataFrame({"person": [*NAMES, *names], "group": "组", **CHANCES}).to_csv("people.csv", index=False)
    with monkeypatch.context() as patch:
        for stream in ("stdout", "stderr"):
            patch.setattr(sys, stream, io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
        assert plan("--people", "people.csv", "--budget", 10).code == 0
        assert rb"\u540d\u524d" in sys.stdout.buffer.getvalue()
    assert all(name in Path("plan/plan.html").read_text("utf-8") for name in names)


def test_a_name_that_no_font_draws_is_a_rank_and_a_warning(monkeypatch):
    monkeypatch.setattr(figures, "can_draw", str.isascii)
    instance = Instance([(0, 1)], 0.1, np.tile([0.1, 0.5], (2, 2, 1)), [2, 1], 2, labels=["名前", "b"])
    made = recommend(Model(instance), first_day(np.zeros(2, np.int8)), Settings(horizon=1))
    with pytest.warns(UserWarning, match="only their rank"):
        assert [text.get_text() for text in figures.network_figure(made).axes[0].texts] == ["#1", "#2: b"]


def test_the_page_is_one_inert_file_with_the_list_in_it(plan):
    pd.DataFrame({"person": NAMES, "phone": "<script>", "group": ["<i>"] * 3 + ["b"] * 4}).to_csv(
        "people.csv", index=False
    )
    assert plan("--people", "people.csv", "--budget", 5, "--carry", "phone").code == 0
    page = Path("plan/plan.html").read_text("utf-8")
    assert not any(text in page for text in ("<script", "<b>", "<i>", "http:", "https:", "\x1b"))
    assert page.count("&lt;script&gt;") == 7  # The list, and two reserves.
    assert page.count('src="') == page.count('src="data:image/png') == 2
    assert all(words in page for words in ("Made-up parameters", "Reserves", "Groups", "random treatment"))


def test_an_earlier_plans_files_do_not_pass_for_new(plan, nrmab):
    pd.DataFrame({"person": NAMES, "group": "a"}).to_csv("grouped.csv", index=False)
    plan("--people", "grouped.csv")
    assert {"by-group.csv", "network.png"} < {path.name for path in Path("plan").iterdir()}
    assert "No new list was made" in plan("--budget", 99).err
    nrmab("plan", "--people", "people.csv", "--horizon", 1)
    assert not {"by-group.csv", "network.png"} & {path.name for path in Path("plan").iterdir()}


def test_a_config_file_holds_the_flags_and_flags_outrank_it(nrmab, quick):
    Path("site").mkdir()
    settings = 'people = "../people.csv"\nbudget = 3\nday-first = true\n[plan]\nhorizon = 1\nout = "lists"\n'
    Path("site/weekly.toml").write_text(settings, "utf-8-sig")
    assert nrmab("plan", "--config", "site/weekly.toml").code == 0
    assert len(pd.read_csv("site/lists/plan.csv")) == 3
    Path("nrmab.toml").write_text(settings.replace("../", ""))
    assert nrmab("plan", "--budget", 2).code == 0
    assert len(pd.read_csv("lists/plan.csv")) == 2
    assert "with a budget of 3" in nrmab("estimate", "--log", "log.csv").out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("budgett = 3", "Did you mean 'budget'"),
        ("budget = 2.5", "--budget"),
        ("log = log.csv", "line 1"),
        ("[estimate]\nrest = 1", "'rest'"),
    ],
)
def test_mistakes_in_a_config_file(nrmab, text, message):
    Path("nrmab.toml").write_text(text)
    done = nrmab("plan", "--people", "people.csv")
    assert (done.code, message in done.err) == (2, True)


def test_people_without_a_network_are_isolated_and_keep_their_groups():
    pd.DataFrame({"id": ["a", "b"], "ward": ["x", "y"]}).to_csv("people.csv", index=False)
    instance = DataOptions(people=Path("people.csv"), group_column="ward").read().instance(0)
    assert (instance.labels, instance.groups, len(instance.edges)) == (("a", "b"), ("x", "y"), 0)
