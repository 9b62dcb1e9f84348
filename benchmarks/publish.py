"""Print the docs' Markdown tables, and write the README's figure and the table of scores, from a leaderboard run.

The figure goes to docs/images/leaderboard.png, and the scores to docs/scores.csv.

    nrmab leaderboard --env all --agents all --seeds 10 --out results/all
    python benchmarks/publish.py results/all
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrmab_agents.evaluation.presenting import formatting
from nrmab_agents.evaluation.presenting.comparison import compare
from nrmab_agents.evaluation.presenting.formatting import Row, number, short_name
from nrmab_agents.evaluation.presenting.summary import summary_table
from nrmab_agents.evaluation.presenting.tables import Run
from nrmab_agents.evaluation.presenting.typesetting import Bold, Cell, gain_table, typeset
from nrmab_agents.evaluation.results import read_run
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.canvas import style_of
from nrmab_agents.text import csv_text
from nrmab_envs import NRMABError
from nrmab_envs.atomic import write_atomically

DOCS = Path(__file__).parents[1] / "docs"
REWARDS_OF = ("none", "whittle", "planner")
SIMPLE = ["degree", "lrie", "whittle", "onehop"]
PANELS_ACROSS = 6
SCORE_COLUMNS = (
    *("env", "agent", "rank", "tied", "reference", "above_bound", "relative_gain", "relative_gain_low"),
    *("relative_gain_high", "reward_per_step", "upper_bound", "worst_group_active_fraction", "seeds", "episodes"),
)

Lines = list[list[Cell]]


def marked_gain(row: Row) -> Cell:
    """Bold for the first rank."""
    return Bold(formatting.gain(row)) if is_first(row) else formatting.gain(row)


def is_first(row: Row) -> bool:
    """Whether the row has the first rank, alone or tied."""
    return not pd.isna(row["rank"]) and row["rank"] == 1


def room(run: Run, envs: list[str]) -> Lines:
    """For each scenario, how far the planner is ahead of the best simple rule, and how much the bound leaves."""
    summary = summary_table(run).set_index(["env", "agent"])
    lines: list[list[Cell]] = []
    for env in envs:
        rows = summary.loc[env]
        best = rows["relative_gain"].reindex(SIMPLE).idxmax()
        (lead,) = compare(run, "planner", best).query("env == @env").to_dict("records")
        share = rows.loc[best, "relative_gain"] / rows.loc["planner", "relative_gain"]
        lines.append(
            [short_name(env), best, f"{share:.1%}", formatting.difference(lead), formatting.gap(rows.loc["planner"])]
        )
    headings = [
        "scenario",
        "best simple rule",
        "its share of planner's gain",
        "planner's lead",
        "planner below optimal",
    ]
    return [headings, *sorted(lines, key=lambda line: float(str(line[2]).rstrip("%")))]


def by_agent(rows: pd.DataFrame, columns: dict[str, Callable[[Row], Cell]]) -> Lines:
    """A line for each agent of one scenario."""
    lines = ([row["agent"], *(cell(row) for cell in columns.values())] for row in rows.to_dict("records"))
    return [["agent", *columns], *lines]


def rewards(summary: pd.DataFrame) -> Lines:
    """A line for each scenario: what a relative gain is worth there, and the bound."""
    lines: Lines = [["scenario", *REWARDS_OF, "upper bound"]]
    for env, rows in summary.set_index("agent").groupby("env", sort=False):
        found = [*rows.loc[list(REWARDS_OF), "reward_per_step"], rows.loc["planner", "upper_bound"]]
        lines.append([short_name(env), *(number(reward, "{:,.2f}") for reward in found)])
    return lines


def times(rows: pd.DataFrame) -> list[str]:
    """The median and the longest time to fit, and to decide, over one agent's scenarios."""
    columns = (rows["fit_seconds"], rows["decision_seconds"])
    return [formatting.duration(seconds) for column in columns for seconds in (column.median(), column.max())]


def tables(run: Run, summary: pd.DataFrame, hidden: list[str]) -> Iterator[tuple[str, Lines]]:
    """Each table with its caption. `hidden` lists the scenarios whose model is hidden."""
    agents, known = list(run.manifest.agents), [env for env in run.manifest.envs if env not in hidden]
    scored = summary[summary["status"] == "ok"]
    present = summary[summary["env"].isin(known) & (summary["status"] != "skipped")]
    common = widespread(present, agents)
    if common:
        yield "Relative gain ± its 95% interval.", gain_table(run, known, common)
        yield "Where there is room to win.", room(run, known)
    if rare := [agent for agent in agents if agent not in (*common, "none") and agent in set(present["agent"])]:
        where = list(present.loc[present["agent"].isin(rare), "env"].unique())
        yield "The agents that run on few scenarios.", gain_table(run, where, [*rare, "planner"])

    learning = {
        "relative gain": marked_gain,
        "over the last 30 rounds": lambda row: formatting.estimate(row, "late_relative_gain"),
        "regret": formatting.regret,
    }
    for (env, is_reference), rows in scored[scored["env"].isin(hidden)].groupby(["env", "reference"], sort=False):
        who = "references, which are given the model and not ranked" if is_reference else "agents that are not told it"
        yield f"{short_name(env)}, where the model is hidden: the {who}.", by_agent(rows, learning)

    fairness = {
        "relative gain": formatting.gain,
        "worst group's active share": lambda row: f"{row['worst_group_active_fraction']:.1%}",
        "Gini of the groups": lambda row: f"{row['group_gini']:.2f}",
        "never treated": lambda row: f"{row['never_treated_fraction']:.0%}",
    }
    for env, rows in scored[scored["worst_group_active_fraction"].notna()].groupby("env", sort=False):
        yield f"Fairness on {short_name(env)}.", by_agent(rows, fairness)

    yield "Reward a round.", rewards(summary)
    table = [["agent", "fit, median", "fit, longest", "decide, median", "decide, longest"]]
    table += [[agent, *times(rows)] for agent in agents if not (rows := scored[scored["agent"] == agent]).empty]
    yield "Time to fit one instance and to decide for one state, over the scenarios that each agent runs on.", table


def widespread(rows: pd.DataFrame, agents: list[str]) -> list[str]:
    """The agents that have a row on most of these scenarios, without `none`, whose gain is 0."""
    return [agent for agent in agents if agent != "none" and (rows["agent"] == agent).sum() > rows["env"].nunique() / 2]


def draw(summary: pd.DataFrame, agents: list[str], hidden: list[str]) -> Figure:
    """A panel of bars for each scenario, on one scale. Agents that run on few scenarios are left to the tables."""
    scored = summary[summary["relative_gain"].notna()]
    common = widespread(scored[~scored["env"].isin(hidden)], agents)
    shown = {}
    for env, rows in scored.groupby("env", sort=False):
        learners = [
            agent for agent in agents if agent != "none" and agent in set(rows.loc[~rows["reference"], "agent"])
        ]
        shown[env] = [*learners, "whittle", "planner"] if env in hidden else common
    ends = scored.loc[scored["agent"] != "none", ["relative_gain", "relative_gain_low", "relative_gain_high"]]
    span = min(0, ends.min(axis=None)), max(1, ends.max(axis=None)) + 0.03

    figure, panels = canvas.panels(len(shown), PANELS_ACROSS, (2.4, 0.6 + 0.19 * max(map(len, shown.values()))))
    for axes, (env, names) in zip(panels, shown.items(), strict=True):
        canvas.name_axes(axes, "", "", canvas.drawable(short_name(env), 24))
        draw_bars(axes, scored[scored["env"] == env], names)
        axes.set_xlim(span)
    return figure


def draw_bars(axes: Axes, rows: pd.DataFrame, agents: list[str]) -> None:
    """One scenario's gains. A reference's bar is hollow."""
    for row in rows[rows["agent"].isin(agents)].to_dict("records"):
        place, gain, colour = agents.index(row["agent"]), row["relative_gain"], style_of(row["agent"]).colour
        axes.barh(place, gain, 0.64, color=colour, edgecolor=colour, fill=not row["reference"])
        axes.plot([row["relative_gain_low"], row["relative_gain_high"]], [place] * 2, color=canvas.INK, lw=1)
        label = f"{gain:z.2f} above bound!" if row["above_bound"] else f"{gain:z.2f}"
        text = axes.text(1, place, label, transform=axes.get_yaxis_transform(), va="center", size=8.5)
        text.set(weight="bold" if is_first(row) else "normal", color=canvas.INK)
    axes.axvline(1, color=canvas.FAINT, linewidth=0.8, linestyle=(0, (3, 2)), zorder=0.5)
    axes.set_ylim(len(agents) - 0.4, -0.6)
    axes.set_yticks(range(len(agents)), [canvas.drawable(agent, 24) for agent in agents], **canvas.AS_TEXT)
    axes.grid(False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--image", type=Path, default=DOCS / "images" / "leaderboard.png")
    parser.add_argument("--scores", type=Path, default=DOCS / "scores.csv")
    options = parser.parse_args()
    try:
        run = read_run(options.folder)
    except NRMABError as error:
        parser.error(str(error))
    manifest, summary = run.manifest, summary_table(run)
    if not set(REWARDS_OF) <= set(agents := list(manifest.agents)):
        parser.error(f"The run must include {', '.join(REWARDS_OF)}.")
    hidden = [label for label, env in manifest.envs.items() if "hidden_model" in env.rules]

    runs = f"{len(manifest.seeds)} instances × {manifest.episodes} episodes"
    print(f"{runs}, from:\n\n```\n{manifest.command}\n```")
    for caption, cells in tables(run, summary, hidden):
        print(f"\n{caption}\n\n{typeset(cells, 'markdown')}")

    figure = draw(summary, agents, hidden)
    heading = (
        "Relative gain: 0 is treating nobody, and 1 is the Whittle index, which ignores the network.\n"
        f"Lines are 95% intervals over {runs}. Bold is first, alone or tied."
    )
    if hidden:
        heading += " A hollow bar is a reference: it was given a model that the others had to learn."
    canvas.add_heading(figure, heading)
    write_atomically(options.image, canvas.png(figure))
    write_atomically(options.scores, csv_text(summary.loc[summary["status"] == "ok", list(SCORE_COLUMNS)].round(4)))


if __name__ == "__main__":
    main()
