"""Does the network matter for my problem? The planner's relative gain as cascade probability and budget vary.

The Whittle index ignores the network and has a relative gain of 1, so all above 1 comes from heeding it.

    python benchmarks/network_effect.py [--seeds 8] [--episodes 20]
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import nrmab_agents
from nrmab_agents.evaluation.jobs.env_source import default_envs
from nrmab_agents.evaluation.presenting import formatting
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.canvas import style_of
from nrmab_envs.atomic import write_atomically
from nrmab_envs.scenarios import SCENARIOS

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "network-effect.png"
CASCADE_PROBS = (0.0, 0.02, 0.05, 0.1, 0.2)
BUDGETS = {2: ("#7F2704", "o"), 8: ("#D55E00", "D"), 30: ("#F5A962", "s")}  # Shades of the planner's colour.


def measure(seeds: int, episodes: int, workers: int | None) -> pd.DataFrame:
    """The planner's summary row for each `scenario`, `budget` and `cascade_prob`."""
    scenarios = (default_envs()[0], "NRMAB-ScaleFree-v0", "NRMAB-Relapse-v0")  # The first is India, or its stand-in.
    sweep = {"budget": list(BUDGETS), "cascade_prob": CASCADE_PROBS}
    return nrmab_agents.evaluate(scenarios, "planner", seeds, episodes, sweep=sweep, workers=workers).summary()


def draw(table: pd.DataFrame) -> Figure:
    """A panel for each scenario, on one scale, with a line for each budget."""
    scenarios = table.groupby("scenario", sort=False)
    figure, panels = canvas.panels(len(scenarios), len(scenarios), (3.5, 3.3))
    for axes, (scenario, rows) in zip(panels, scenarios, strict=True):
        title = f"{scenario} ({SCENARIOS[scenario].make.profile} profile)"
        canvas.name_axes(axes, "cascade probability", "relative gain" if axes is panels[0] else "", title)
        axes.sharey(panels[0])
        for budget, line in rows.groupby("budget"):
            (colour, marker), probs = BUDGETS[budget], line["cascade_prob"]
            axes.fill_between(probs, line["relative_gain_low"], line["relative_gain_high"], fc=colour, alpha=0.15)
            axes.plot(probs, line["relative_gain"], color=colour, marker=marker, ms=4.5, label=f"budget {budget}")
        axes.axhline(1, **style_of("whittle").line(marker="", linewidth=1, label="whittle", zorder=1.5))
        axes.set_xticks(CASCADE_PROBS, [f"{prob:g}" for prob in CASCADE_PROBS])
    panels[0].legend(frameon=False, fontsize=9, loc="upper left")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--episodes", type=int, default=20)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--image", type=Path, default=IMAGE)
    options = parser.parse_args()

    table = measure(options.seeds, options.episodes, options.workers)
    for row in table[table["status"] != "ok"].itertuples():
        parser.exit(1, f"The planner has no score on {row.env}: {row.reason}\n")
    runs = f"{options.seeds} instances × {options.episodes} episodes"
    heading = f"The planner's relative gain, with its 95% interval: 0 is treating nobody and 1 is Whittle ({runs})"
    cells = table.assign(gain=table.apply(formatting.gain, axis="columns"))
    print(
        heading, cells.pivot(index=["scenario", "budget"], columns="cascade_prob", values="gain").to_string(), sep="\n"
    )

    figure = draw(table)
    canvas.add_heading(figure, heading)
    write_atomically(options.image, canvas.png(figure))
    print(f"Wrote {options.image}")


if __name__ == "__main__":
    main()
