"""The figure of fairness: reward against the worst group's active share."""

import pandas as pd
from matplotlib.axes import Axes

from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.styles import style_of


def draw_fairness(axes: Axes, rows: pd.DataFrame) -> None:
    """One env's summary rows, all with groups. A line joins those that no other row beats on both counts."""
    canvas.name_axes(axes, "worst group's active share", "reward a round")
    rows = rows.sort_values(["worst_group_active_fraction", "reward_per_step"], ascending=False)
    frontier = rows[rows["reward_per_step"] >= rows["reward_per_step"].cummax()]
    axes.plot(frontier["worst_group_active_fraction"], frontier["reward_per_step"], color=canvas.GUIDE, linewidth=1)
    for row in rows.to_dict("records"):
        marker = style_of(row["agent"]).line(linestyle="none", markersize=6.5, zorder=3)
        axes.plot(row["worst_group_active_fraction"], row["reward_per_step"], **marker)
    axes.locator_params("x", nbins=6, steps=[1, 2, 5, 10])
    axes.xaxis.set_major_formatter(canvas.percent)
    axes.yaxis.set_major_formatter(canvas.compact)
