import io
import re
import runpy
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from nrmab_agents import Results
from nrmab_agents.builtin import nrmab_register_agents
from nrmab_agents.evaluation.jobs.job import EPISODE_MEASURES, JobResult, storable
from nrmab_agents.evaluation.jobs.manifest import EnvManifest, RunManifest
from nrmab_agents.evaluation.presenting.figures import activation_png, draw_activation, draw_cost, draw_fairness
from nrmab_agents.evaluation.presenting.report import report_html
from nrmab_agents.evaluation.presenting.tables import Run
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.canvas import BUILT_IN, style_of

pytestmark = pytest.mark.filterwarnings("error")  # Such as matplotlib's about a missing glyph.

ODD_LABELS = ['<b>"bold"</b>', "<script>alert(1)</script>", r"$\x$", "_x", "{{ 7 * 7 }}", "村の網", "long" * 60]


def made_up(rewards, envs=("NRMAB-India-v0",), seeds=3, episodes=4, horizon=10, rules=None, groups=()):
    """A run in which each agent earns about the given reward a round, or has the given outcome."""
    rng, job_results, env_records = np.random.default_rng(0), {}, {}

    def job(outcome):
        job_results[key := f"job{len(job_results)}"] = outcome
        return key

    def played(reward):
        if isinstance(reward, JobResult):
            return reward
        totals = horizon * reward * rng.uniform(0.99, 1.01, episodes)
        return JobResult(
            episodes=dict.fromkeys(EPISODE_MEASURES, [reward / 100] * episodes) | {"cumulative_reward": list(totals)},
            rounds={
                "active_mean": list(reward / 100 * (1 - 0.5 ** np.arange(1, horizon + 1))),
                "active_variance": [0.02**2] * horizon,
                "reward": [reward] * horizon,
            },
            measures={"fit_seconds": reward / 10, "decision_seconds": reward / 1000}
            | ({"worst_group_active_fraction": 1 / reward, "group_gini": 0.1} if groups else {}),
            groups={name: [0.5] * len(groups) for name in ("nodes", "active_fraction", "treatment_share") if groups},
            group_names=list(groups),
            informed=bool(rules) and reward >= 20,
        )

    for env in envs:
        everyone = {"none": 10, "whittle": 20} | rewards
        jobs = {agent: [job(played(reward)) for _ in range(seeds)] for agent, reward in everyone.items()}
        bounds = [job(JobResult(measures={"upper_bound": 40.0})) for _ in range(seeds)]
        env_records[env] = EnvManifest(
            horizon, 100, 5, ["0"] * seeds, jobs, bounds, [], rules or {}, jobs["planner"] if rules else []
        )
    command, agents = f"nrmab leaderboard --agents {','.join(rewards)}", {agent: {} for agent in rewards}
    manifest = RunManifest(
        command, list(range(seeds)), episodes, [0] * seeds, "cpu", agents, env_records, {"numpy": "2.9"}
    )
    return Run(manifest, job_results)


class Page(HTMLParser):
    """A report's tags, text and table rows."""

    def __init__(self, tables):
        super().__init__()
        self.tags, self.text, self.rows, self._in_cell = [], "", [], False
        self.source = report_html(tables)
        self.feed(self.source)
        self.rows = [[" ".join(cell.split()) for cell in row] for row in self.rows]

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def pixels(tables):
    return imread(io.BytesIO(activation_png(tables)))[..., :3]


@pytest.fixture(scope="module")
def run():
    trouble = {"optimal": JobResult("skipped", "too many nodes"), "mine": JobResult("failed", "KeyError: <'x'>")}
    return made_up({"none": 10, "whittle": 20, "planner": 30, "gnn": 30, **trouble}, ("NRMAB-India-v0", "village.csv"))


@pytest.fixture(scope="module")
def page(run):
    return Page(run)


def test_the_ranking_has_ties_intervals_and_the_gap(page, run):
    first, second, third, fourth = [row for row in page.rows if len(row) == 10][1:5]
    assert [row[0] for row in (first, second, third, fourth)] == ["=1", "=1", "3", "4"]
    assert {first[1], second[1]} == {"planner", "gnn"}
    best = Results(run).summary().iloc[0]
    assert first[2] == f"{best.relative_gain:.3f} ±{best.relative_gain_high - best.relative_gain:.3f}"
    assert third[1:3] == ["whittle", "1.000 ±0.000"]
    assert float(third[4].strip("≤%")) == pytest.approx(50, abs=0.5)  # 20 of a bound of 40.


def test_the_overview_has_a_cell_for_every_scenario_and_agent(page):
    assert page.rows[0] == ["Agent", "India", "village.csv"]
    assert page.rows[2] == ["whittle", "1.000 ±0.000", "1.000 ±0.000"]
    assert page.rows[5:7] == [["optimal", "skipped", "skipped"], ["mine", "failed", "failed"]]
    assert sum(cell.get("class") == "first" for cell in page.all("td")) == 4


def test_it_gives_reasons_and_what_repeats_the_run(page, run):
    reasons = ("optimal skipped: too many nodes", "mine failed: seed 0: KeyError: <'x'>", "2 rows failed")
    for words in (*reasons, run.manifest.command, "0, 1, 2", "numpy 2.9"):
        assert words in page.text


def test_it_is_self_contained(page):
    assert [image["src"][:22] for image in page.all("img")] == ["data:image/png;base64,"] * 4
    assert {link["href"] for link in page.all("a")} == {f"#{s['id']}" for s in page.all("section") if "id" in s}
    assert not re.search(r"<script|<link|<iframe|url\(|@import|https?:", page.source)


def test_the_same_run_gives_the_same_files():
    tables, settings = made_up({"planner": 30}), dict(mpl.rcParams)
    assert Page(tables).source == Page(tables).source
    assert np.array_equal(pixels(tables), pixels(tables))
    assert dict(mpl.rcParams) == settings


def test_labels_stay_text():
    tables = made_up(dict.fromkeys([*ODD_LABELS, storable("bell\a\x1b[2J\u202e\ud800")], 15), envs=[r"<b>$\x$ 村"])
    page = Page(tables)
    assert [row[0] for row in page.rows[1:9]] == [*ODD_LABELS, r"bell\x07\x1b[2J\u202e\ud800"]
    assert not page.all("b") and not page.all("script")
    assert page.source.encode()
    assert pixels(tables).size


def test_a_legend_shows_every_label_within_the_figure():
    figure, _ = canvas.panels(1, 1)
    canvas.add_legend(figure, ["_x", r"$\x$", "村", "long" * 60])
    canvas.png(figure, figure.dpi)
    (legend,) = figure.legends
    *short, long = (text.get_text() for text in legend.get_texts())
    assert short == ["_x", r"$\x$", r"\u6751"]
    assert "…" in long
    assert legend.get_window_extent().width < figure.bbox.width


def test_a_curve_is_the_mean_in_a_band_of_one_sd():
    curves, (_, (axes,)) = Results(made_up({"planner": 30})).curves(), canvas.panels(1, 1)
    draw_activation(axes, curves)
    assert axes.lines[0].get_xydata() == pytest.approx(curves[["round", "mean"]].to_numpy())
    band = axes.collections[0].get_paths()[0].get_extents()
    assert (band.y0, band.y1) == pytest.approx((0.15 - 0.02, curves["mean"].max() + 0.02))


def test_compute_time_is_a_fit_and_one_episode():
    summary, (_, (axes,)) = Results(made_up({"planner": 30})).summary(), canvas.panels(1, 1)
    draw_cost(axes, summary, horizon=10)
    assert axes.lines[-1].get_xydata()[0] == pytest.approx((3 + 10 * 0.03, summary["relative_gain"][0]))


def test_references_stand_apart_from_the_learners_with_their_curves():
    page = Page(made_up({"planner": 30, "bayes": 18, "wiql": 12}, rules={"hidden_model": True}))
    assert page.rows[1] == ["planner", page.rows[1][1].split()[0] + " reference"]
    bayes, wiql, apart, planner = page.rows[5:]
    assert [row[:2] for row in (bayes, wiql, planner)] == [["1", "bayes"], ["2", "wiql"], ["–", "planner"]]
    assert apart[0].startswith("References")
    assert float(bayes[5].split()[0]) == pytest.approx(10 * (30 - 18), abs=2)
    assert [image["alt"].split(".")[0] for image in page.all("img")][:2] == ["Learning", "Regret"]


def test_groups_are_drawn_and_their_names_stay_text():
    run = made_up({"planner": 30, "degree": 15}, groups=["<b>north</b>", "south"])
    page, (_, (axes,)) = Page(run), canvas.panels(1, 1)
    assert "<b>north</b>" in page.text and not page.all("b")
    assert page.all("img")[-1]["alt"].startswith("Reward against the worst group")
    draw_fairness(axes, Results(run).summary())
    assert axes.lines[0].get_xydata() == pytest.approx(np.array([[1 / 15, 15], [1 / 30, 30]]), rel=0.01)


def test_a_row_above_the_bound_is_flagged_wherever_it_is_shown(capsys):
    run = made_up({"seer": 45, "planner": 30})
    page = Page(run)
    assert ["above bound!" in " ".join(row) for row in page.rows] == [False, True, False] * 2
    assert "1 row scored above the upper bound" in page.text and "seer is flagged" in page.text
    Results(run).show()
    assert "above bound!" in capsys.readouterr().out


def test_an_agent_has_its_colour_in_the_figure_and_the_page(page, run):
    image = pixels(run)
    for agent, drawn in {"planner": True, "gnn": True, "dqn": False}.items():
        colour = style_of(agent).colour
        assert (np.abs(image - to_rgb(colour)).max(axis=2) < 0.003).any() == drawn
        assert (colour in page.source) == drawn


def test_every_built_in_agent_has_a_colour_and_a_marker_of_its_own():
    assert BUILT_IN.keys() == nrmab_register_agents().keys()
    assert (
        len({style.colour for style in BUILT_IN.values()}) == len({style.marker for style in BUILT_IN.values()}) == 18
    )


def test_other_agents_never_look_like_a_built_in():
    assert style_of("lookahead:depth=3").colour == style_of("lookahead").colour
    assert all(style_of(label) not in BUILT_IN.values() for label in ["lookahead:depth=3", *ODD_LABELS])


def test_a_look_is_the_same_in_another_process_which_loads_no_pyplot():
    code = "import sys, nrmab_agents.plotting.canvas as m; print(m.style_of('mine'), *sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert output.startswith(str(style_of("mine")))
    assert {"matplotlib", "matplotlib.pyplot"} & set(output.split()) == {"matplotlib"}


@pytest.mark.parametrize(
    ("tables", "images", "words"),
    [
        (made_up({"mine": JobResult("failed", "it broke")}), 0, "1 row failed"),
        (made_up({"none": 0, "whittle": 0, "planner": 0}), 1, "no relative gain"),
        (made_up({"planner": 30}, seeds=1, episodes=1, horizon=1), 2, "that instance alone"),
        (made_up(dict.fromkeys([*BUILT_IN, "a", "b", "c"], 25) | {"none": 10}), 2, "21 agents"),
    ],
    ids=["all failed", "no gains", "one of everything", "many agents"],
)
def test_unusual_runs(tables, images, words):
    page = Page(tables)
    assert len(page.all("img")) == images
    assert words in page.text
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page.source), re.IGNORECASE)
    assert pixels(tables).size


def test_publishing_lists_references_apart_and_writes_the_scores(tmp_path, monkeypatch, capsys):
    run = made_up({"none": 10, "whittle": 20, "planner": 30, "bayes": 18}, ["Online"], rules={"hidden_model": True})
    publish = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "publish.py"))["main"]
    monkeypatch.setitem(publish.__globals__, "read_run", lambda folder: run)
    monkeypatch.setattr(
        sys, "argv", ["", "run", "--image", str(tmp_path / "a.png"), "--scores", str(tmp_path / "a.csv")]
    )
    publish()
    learners, references = capsys.readouterr().out.split("not ranked")
    assert "| bayes | **0.8" in learners and "| planner | 2.0" in references
    assert ["| planner |" in table for table in (learners, references)] == [False, True]
    scores = pd.read_csv(tmp_path / "a.csv")
    assert scores[["agent", "reference"]].to_numpy().tolist()[1:3] == [["none", False], ["planner", True]]
