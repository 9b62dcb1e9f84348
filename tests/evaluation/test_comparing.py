"""Paired differences, and tables for a paper."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from scipy import stats

from nrmab_agents import Results, evaluate
from nrmab_agents.evaluation.presenting import statistics
from nrmab_envs import InputError

TINY = "NRMAB-Tiny-v0"
ODD = r"[my_*agent*] 50% & #1 {$x^2$} ~\input|<b>--"
AGENTS = {"random": "random", "degree": "degree", ODD: "degree", "whittle": "whittle", "optimal": "optimal"}
ENVS = {"plain": TINY, "[resting]": f"{TINY}:rest=2", "idle": f"{TINY}:budget=0"}


@pytest.fixture(scope="module")
def results():
    return evaluate(ENVS, AGENTS, seeds=4, episodes=10, horizon=10, workers=1)


def test_the_difference_in_reward_is_scipys_paired_test_over_instances(results):
    means = results.episodes().query("env == 'plain'").pivot_table("reward_per_step", "seed", "agent")
    expected = stats.ttest_rel(means["degree"], means["random"])
    row = results.compare("degree", "random", "reward_per_step").iloc[0]
    assert row["difference"] == pytest.approx((means["degree"] - means["random"]).mean())
    assert (row["low"], row["high"], row["p_value"]) == pytest.approx(
        (*expected.confidence_interval(), expected.pvalue)
    )


def test_the_difference_in_gain_agrees_with_the_summary(results):
    gains = results.summary().query("agent == 'degree' and env != 'idle'").filter(regex="^relative_gain").to_numpy()
    ahead, behind = results.compare("degree", "whittle"), results.compare("whittle", "degree")
    assert ahead["env"].tolist() == list(ENVS)
    np.testing.assert_allclose(ahead[["difference", "low", "high"]][:2], gains - 1)
    np.testing.assert_allclose(behind[["difference", "high", "low"]], -ahead[["difference", "low", "high"]])
    np.testing.assert_allclose(results.compare("degree", "none")[["difference", "low", "high"]][:2], gains)


def test_rows_with_nothing_to_compare(results):
    assert results.compare("degree", ODD)[["difference", "p_value"]].to_numpy().tolist() == [[0, 1]] * 3
    assert results.compare("optimal", "degree")["difference"].isna().tolist() == [False, True, False]
    assert results.compare("degree", "random")["measure"].tolist() == [*["relative_gain"] * 2, "reward_per_step"]
    with pytest.raises(InputError, match="Did you mean 'degree'"):
        results.compare("degre", "random")


def test_p_values_are_uniform_when_agents_are_equal():
    rng, found = np.random.default_rng(0), []
    for _ in range(2000):
        shared, unit = 5 * rng.normal(size=(8, 1)), rng.uniform(8, 12, (8, 1)) + np.zeros(5)
        one, other = shared + rng.normal(size=(2, 8, 1)) + rng.normal(size=(2, 8, 5))
        _, low, high, p = statistics.paired_test(one, other, unit)
        assert (p < 0.05) == (low > 0 or high < 0)
        found.append(p)
    assert stats.kstest(found, "uniform").pvalue > 0.01


def cells(markdown):
    """Each cell's text and whether it is bold, as a Markdown parser sees them."""
    inline = [token.children for token in MarkdownIt().enable("table").parse(markdown) if token.type == "inline"]
    return [
        ("".join(part.content for part in cell), any(part.type == "strong_open" for part in cell)) for cell in inline
    ]


def test_a_table_has_the_summarys_gains_and_first_ranks(results):
    found = np.array(cells(results.table("markdown")), object).reshape(len(ENVS) + 1, len(AGENTS) + 1, 2)
    assert found[0, 1:, 0].tolist() == list(AGENTS) and found[1:, 0, 0].tolist() == list(ENVS)
    for row in results.summary().itertuples():
        text, is_bold = found[1 + list(ENVS).index(row.env), 1 + list(AGENTS).index(row.agent)]
        if pd.isna(row.relative_gain):
            assert (text, is_bold) == ("–", False)
        else:
            assert text == f"{row.relative_gain:.3f} ±{row.relative_gain_high - row.relative_gain:.3f}"
            assert is_bold == (row.rank == 1)


def test_bold_is_among_the_agents_that_are_shown(results):
    found = cells(results.table("markdown", agents=["random", "degree", ODD], envs="plain"))
    assert [is_bold for _, is_bold in found[4:]] == [False, False, True, True]


def test_latex_escapes_names(results):
    table = results.table(format="latex")
    assert table.startswith(r"\begin{tabular}{lrrrrr}") and "\n{[}resting{]} & " in table
    assert (
        r"{[}my\_{*}agent{*}{]} 50\% \& \#1 \{\$x\textasciicircum{}2\$\} \textasciitilde{}\textbackslash{}input"
        in table
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_without_a_package(results, tmp_path):
    (tmp_path / "a.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{results.table()}\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout


def test_the_command_and_the_report_show_a_chosen_agent(results, nrmab):
    results.save("run")
    row = results.compare("whittle", "random").iloc[0]
    expected = f"{row['difference']:+.3f} ({row['low']:+.3f} to {row['high']:+.3f})"
    assert expected in nrmab("report", "run", "--compare", "whittle").out
    assert expected in Path("run/report.html").read_text("utf-8")
    assert expected in nrmab("report", "run").out
    assert nrmab("report", "run", "--table", "latex").out == Results.load("run").table() + "\n"
    assert nrmab("report", "run", "--table", "word").code == nrmab("report", "run", "--compare", "nobody").code == 2
