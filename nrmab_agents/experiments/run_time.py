"""The paper's run time against graph size."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from nrmab_agents.evaluation.presenting import formatting
from nrmab_agents.experiments.config import ExperimentConfig, ExperimentResult
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.canvas import style_of
from nrmab_envs.scenarios import DEFAULT_ID

AGENTS = ("optimal", "tabular", "dqn", "gnn", "planner")
SIZES, QUICK_SIZES = (6, 8, 10, 12, 25, 50, 100, 200, 400), (6, 25)
BATCH = 10


def run_time(config: ExperimentConfig) -> ExperimentResult:
    """One fit of each agent on random graphs of India's mean degree, with 15% of the nodes treated."""
    name = "run-time"
    sweep = {"nodes": QUICK_SIZES if config.quick else SIZES}
    results = config.run(name, DEFAULT_ID, config.agents(AGENTS), seeds=1, episodes=BATCH, sweep=sweep)

    table = results.summary().sort_values(["agent", "nodes"])
    table = table[["agent", "nodes", "status", "fit_seconds", "decision_seconds"]]
    scored = table[table["status"] == "ok"]
    timed = [agent for agent in AGENTS if agent in set(scored["agent"])]

    figure, (left, right) = canvas.panels(2, 2, (4.8, 3.5))
    _draw_times(left, scored, "fit_seconds", "One whole fit")
    _draw_times(right, scored, "decision_seconds", f"One decision, in a batch of {BATCH} states")
    canvas.add_legend(figure, timed)
    caption = (
        f"Wall-clock time on one core against the size of {DEFAULT_ID}, measured once, after libraries have loaded.\n"
        "A learner takes the same number of steps at every size, so this is not the time to reach a given reward."
    )
    fits = scored.pivot(index="nodes", columns="agent", values="fit_seconds")[timed].map(formatting.duration)
    return ExperimentResult(name, caption, table, fits.add_suffix(" fit").reset_index(), figure, results)


def _draw_times(axes: Axes, table: pd.DataFrame, column: str, title: str) -> None:
    canvas.name_axes(axes, "nodes", "", title)
    if table.empty:
        return
    for agent, rows in table.groupby("agent"):
        axes.plot(rows["nodes"], rows[column], **style_of(agent).line())
    canvas.in_seconds(axes.yaxis, table[column].min(), table[column].max())
    axes.set_xscale("log")
    ticks = [n for n in table["nodes"].unique() if n not in (8, 10)]  # There is no room for these.
    axes.set_xticks(ticks, map(str, ticks))
    axes.xaxis.set_minor_locator(NullLocator())
