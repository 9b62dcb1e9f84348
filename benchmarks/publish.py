"""Print the docs' Markdown tables and draw the README's figure, from a finished leaderboard run.

The figure goes to docs/images/leaderboard.png.

    nrmab leaderboard --env all --agents all --seeds 10 --out results/all
    python benchmarks/publish.py results/all
"""

import argparse
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from nrmab_agents import Results
from nrmab_agents.evaluation.presenting import formatting
from nrmab_agents.evaluation.presenting.report import short_name
from nrmab_agents.evaluation.storing.store import Store
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.styles import style_of
from nrmab_agents.text import printable
from nrmab_envs import NRMABError
from nrmab_envs.atomic import write_atomically

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "leaderboard.png"
REWARDS_OF = ("none", "whittle", "planner")
COLUMNS = 4


def by_agent(summary: pd.DataFrame, agents: list[str], cell: Callable[[formatting.Row], str]) -> pd.DataFrame:
    """Text with a row for each agent and a column for each scenario."""
    missing = {"skipped": formatting.MISSING, "failed": "failed"}
    cells = summary.assign(cell=[missing.get(row["status"]) or cell(row) for row in summary.to_dict("records")])
    return cells.pivot(index="agent", columns="env", values="cell").loc[agents, summary["env"].unique()]


def marked_gain(row: formatting.Row) -> str:
    """Bold for the first rank, with "=" if it is shared."""
    return f"**{'=' * row['tied']}{formatting.gain(row)}**" if row["rank"] == 1 else formatting.gain(row)


def rewards(summary: pd.DataFrame) -> pd.DataFrame:
    """Text with a row for each scenario: what a relative gain is worth there, and how far the bound is."""
    rows = summary.set_index(["agent", "env"])
    numbers = {agent: rows.loc[agent, "reward_per_step"] for agent in REWARDS_OF}
    numbers["upper bound"] = rows.loc["planner", "upper_bound"]
    cells = pd.DataFrame(numbers).map(formatting.number, template="{:,.2f}")
    cells["planner below optimal"] = rows.loc["planner"].apply(formatting.gap, axis="columns")
    return cells.rename_axis("scenario")


def markdown(cells: pd.DataFrame) -> str:
    """A table whose first column is the index."""

    def name(label: str) -> str:
        return re.sub(r"[\\|*_<>`\[\]$]", r"\\\g<0>", printable(short_name(label)))

    lines = [
        [cells.index.name, *map(name, cells.columns)],
        ["---", *["--:"] * len(cells.columns)],
        *([name(label), *row] for label, *row in cells.itertuples()),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def draw(summary: pd.DataFrame, agents: list[str]) -> Figure:
    """A panel of bars for each scenario. Agents that run on few scenarios are left to the tables, as is none."""
    scored = summary[summary["relative_gain"].notna()]
    scenarios = scored.groupby("env", sort=False)
    shown = [agent for agent in agents if agent != "none" and (scored["agent"] == agent).sum() > len(scenarios) / 2]
    scored = scored[scored["agent"].isin(shown)]
    ends = scored[["relative_gain", "relative_gain_low", "relative_gain_high"]]
    low, high = min(0, ends.min(axis=None)), max(1, ends.max(axis=None))

    figure, panels = canvas.panels(len(scenarios), COLUMNS, (2.6, 0.7 + 0.22 * len(shown)))
    for axes, (env, rows) in zip(panels, scenarios, strict=True):
        canvas.name_axes(axes, "", "", canvas.drawable(short_name(env), 24))
        for row in rows[rows["agent"].isin(shown)].to_dict("records"):
            place, gain = shown.index(row["agent"]), row["relative_gain"]
            axes.barh(place, gain, 0.68, color=style_of(row["agent"]).colour)
            axes.plot([row["relative_gain_low"], row["relative_gain_high"]], [place] * 2, color=canvas.INK, lw=1)
            text = axes.text(1, place, f"{gain:z.2f}", transform=axes.get_yaxis_transform(), va="center", size=8.5)
            text.set(weight="bold" if row["rank"] == 1 else "normal", color=canvas.INK)
        axes.axvline(1, color=canvas.FAINT, linewidth=0.8, linestyle=(0, (3, 2)), zorder=0.5)
        axes.set(xlim=(low, high + 0.03), ylim=(len(shown) - 0.4, -0.6))
        axes.set_yticks(range(len(shown)), [canvas.drawable(agent, 24) for agent in shown], **canvas.AS_TEXT)
        axes.tick_params(labelleft=axes in panels[::COLUMNS])
        axes.grid(False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--image", type=Path, default=IMAGE)
    options = parser.parse_args()
    try:
        manifest, summary = Store(options.folder).manifest(), Results.load(options.folder).summary()
    except NRMABError as error:
        parser.error(str(error))
    if not set(REWARDS_OF) <= set(agents := list(manifest.agents)):
        parser.error(f"The run must include {', '.join(REWARDS_OF)}.")

    runs = f"{len(manifest.seeds)} instances × {manifest.episodes} episodes"
    gains = by_agent(summary, agents, marked_gain)
    tables = {
        "Relative gain ± its 95% interval. Bold is first, '=' is tied for first, and a dash is skipped.": gains,
        "Reward a round.": rewards(summary),
        "Time to fit one instance.": by_agent(summary, agents, lambda row: formatting.duration(row["fit_seconds"])),
        "Time for one decision.": by_agent(summary, agents, lambda row: formatting.duration(row["decision_seconds"])),
    }
    print(f"{runs}, from:\n\n```\n{manifest.command}\n```")
    for caption, cells in tables.items():
        print(f"\n{caption}\n\n{markdown(cells)}")

    figure = draw(summary, agents)
    canvas.add_heading(
        figure,
        "Relative gain: 0 is treating nobody, and 1 is the Whittle index, which ignores the network.\n"
        f"Lines are 95% intervals over {runs}. Bold is first, alone or tied.",
    )
    write_atomically(options.image, canvas.png(figure))


if __name__ == "__main__":
    main()
