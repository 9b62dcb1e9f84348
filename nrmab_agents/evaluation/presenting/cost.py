"""Relative gain against compute time."""

import pandas as pd
from matplotlib.axes import Axes

from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.styles import style_of

SHORTEST_TIME = 1e-6  # A coarse clock can report 0, which a logarithmic axis has no place for.


def draw_cost(axes: Axes, rows: pd.DataFrame, horizon: int) -> None:
    """One env's summary rows, all with gains. A staircase shows the best gain to be had within each time."""
    seconds = (rows["fit_seconds"] + horizon * rows["decision_seconds"]).clip(lower=SHORTEST_TIME)
    rows = rows.assign(seconds=seconds).sort_values("seconds")
    canvas.name_axes(axes, "time to fit and play one episode", "relative gain")
    canvas.in_seconds(axes.xaxis, seconds.min(), seconds.max())

    best = rows["relative_gain"].cummax().tolist()
    axes.step([*rows["seconds"], axes.get_xlim()[1]], [*best, best[-1]], where="post", color=canvas.GUIDE, linewidth=1)
    axes.update_datalim([(seconds.min(), 0), (seconds.min(), 1)])
    for row in rows.to_dict("records"):
        style = style_of(row["agent"])
        axes.plot([row["seconds"]] * 2, [row["relative_gain_low"], row["relative_gain_high"]], color=style.colour, lw=1)
        axes.plot(row["seconds"], row["relative_gain"], **style.line(linestyle="none", markersize=6.5, zorder=3))
