"""The activation curve: the share of nodes that are active after each round."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nrmab_agents.evaluation.presenting import tables
from nrmab_agents.evaluation.presenting.run import Run
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.styles import style_of

MARKERS_ON_A_LINE = 4


def activation_png(run: Run) -> bytes:
    """A panel for each env, with one key for all."""
    manifest, curves = run.manifest, tables.curves(run)
    count = len(manifest.envs)
    size = (7.0, 4.0) if count == 1 else (4.4, 3.1)
    figure, panels = canvas.panels(count, min(4, math.ceil(math.sqrt(count))), size)
    for axes, env in zip(panels, manifest.envs, strict=True):
        draw_activation(axes, curves[curves["env"] == env], canvas.drawable(env, 44))
    runs = f"{len(manifest.seeds)} × {manifest.episodes} (instances × episodes)"
    canvas.add_heading(figure, f"Active nodes after each round: mean ± SD over {runs}")
    canvas.add_legend(figure, curves["agent"].unique())
    return canvas.png(figure)


def draw_activation(axes: Axes, curves: pd.DataFrame, title: str = "") -> None:
    """One env's curves: for each agent a line for the mean, in a band of one standard deviation."""
    canvas.name_axes(axes, "round", "active nodes", title)
    if curves.empty:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "No agent has scores", ha="center", color=canvas.FAINT, transform=axes.transAxes)
        return
    by_agent = curves.groupby("agent", sort=False)
    for agent, curve in by_agent:
        band = (curve["mean"] - curve["sd"]).clip(lower=0), (curve["mean"] + curve["sd"]).clip(upper=1)
        opacity = min(0.15, 0.45 / len(by_agent))
        axes.fill_between(curve["round"], *band, color=style_of(agent).colour, alpha=opacity, linewidth=0)
    draw_by_round(axes, curves, "mean")
    low, high = axes.get_ylim()
    axes.set_ylim(max(0, low), min(1, high))
    axes.yaxis.set_major_formatter(canvas.percent)


def draw_by_round(axes: Axes, curves: pd.DataFrame, column: str) -> None:
    """A line for each agent, of one column of its curves."""
    by_agent, rounds = curves.groupby("agent", sort=False), curves["round"].max()
    spacing = math.ceil(rounds / MARKERS_ON_A_LINE)
    for place, (agent, curve) in enumerate(by_agent):
        style = style_of(agent)
        axes.plot(curve["round"], curve[column], **style.line(marker="", clip_on=False))
        # Tied agents' lines hide one another, so they take turns to show a marker.
        first = place * max(1, spacing // len(by_agent)) % spacing
        marked = curve.iloc[first::spacing]
        axes.plot(marked["round"], marked[column], **style.line(linestyle="none", zorder=3, clip_on=False))
    axes.set_xlim(0, rounds + 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
