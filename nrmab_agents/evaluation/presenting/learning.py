"""Figures of learning on the job: relative gain and regret, round by round."""

import pandas as pd
from matplotlib.axes import Axes

from nrmab_agents.evaluation.presenting.activation import draw_by_round
from nrmab_agents.plotting import canvas

WINDOW = 5  # Rounds in the moving mean.


def draw_learning(axes: Axes, curves: pd.DataFrame) -> None:
    """One env's relative gain in each round, smoothed."""
    canvas.name_axes(axes, "round", "relative gain")
    gains = curves.groupby("agent", sort=False)["relative_gain"]
    smoothed = gains.transform(lambda gain: gain.rolling(WINDOW, min_periods=1, center=True).mean())
    draw_by_round(axes, curves.assign(smoothed=smoothed), "smoothed")


def draw_regret(axes: Axes, curves: pd.DataFrame) -> None:
    """One env's regret so far. A line levels off once its agent does as well as the informed planner."""
    canvas.name_axes(axes, "round", "regret so far")
    others = curves[curves["agent"] != "none"]  # Its regret would dwarf the rest.
    draw_by_round(axes, curves if others.empty else others, "regret")
    axes.yaxis.set_major_formatter(canvas.compact)
