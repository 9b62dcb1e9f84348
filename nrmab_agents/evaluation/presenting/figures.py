"""A run's figures: active nodes, gain and regret by round, gain by time or swept option, and reward by fairness."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from nrmab_agents.evaluation.presenting import tables
from nrmab_agents.evaluation.presenting.tables import Run
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.canvas import style_of

MARKERS_ON_A_LINE = 4
WINDOW = 5  # Rounds in the moving mean of relative gain.
WIDE_SWEEP, MOST_TICKS = 30, 7  # Values so many times apart get a logarithmic axis, and so few get a tick each.
DODGE = 0.04  # Inches between neighbouring agents in a sweep.
SHORTEST_TIME = 1e-6  # A coarse clock can report 0, which a logarithmic axis has no place for.


def activation_png(run: Run) -> bytes:
    """A panel for each env, with one key for all."""
    manifest, curves = run.manifest, tables.curves(run)
    count = len(manifest.envs)
    size = (7.0, 4.0) if count == 1 else (4.4, 3.1)
    figure, panels = canvas.panels(count, min(4, math.ceil(math.sqrt(count))), size)
    for axes, env in zip(panels, manifest.envs, strict=True):
        draw_activation(axes, curves[curves["env"] == env], canvas.drawable(env, 44))
    runs = f"{len(manifest.seeds)} × {manifest.episodes} ({manifest.seed_noun}s × episodes)"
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
    _draw_by_round(axes, curves, "mean")
    low, high = axes.get_ylim()
    axes.set_ylim(max(0, low), min(1, high))
    axes.yaxis.set_major_formatter(canvas.percent)


def _draw_by_round(axes: Axes, curves: pd.DataFrame, column: str) -> None:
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


def draw_learning(axes: Axes, curves: pd.DataFrame) -> None:
    """One env's relative gain in each round, smoothed."""
    canvas.name_axes(axes, "round", "relative gain")
    gains = curves.groupby("agent", sort=False)["relative_gain"]
    smoothed = gains.transform(lambda gain: gain.rolling(WINDOW, min_periods=1, center=True).mean())
    _draw_by_round(axes, curves.assign(smoothed=smoothed), "smoothed")


def draw_regret(axes: Axes, curves: pd.DataFrame) -> None:
    """One env's regret so far. A line levels off once its agent does as well as the informed planner."""
    canvas.name_axes(axes, "round", "regret so far")
    others = curves[curves["agent"] != "none"]  # Its regret would dwarf the rest.
    _draw_by_round(axes, curves if others.empty else others, "regret")
    axes.yaxis.set_major_formatter(canvas.compact)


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


def draw_sweep(axes: Axes, rows: pd.DataFrame, option: str, values: Sequence[Any]) -> None:
    """Summary rows with gains, which differ only in their agent and in one `option`. It has these (r,) `values`."""
    canvas.name_axes(axes, canvas.drawable(option, 40), "relative gain")
    distinct = list(dict.fromkeys(values))
    are_numbers = all(type(value) in (int, float) for value in distinct)
    rows = rows.assign(x=values if are_numbers else list(map(distinct.index, values))).sort_values("x")
    # What is shifted aside does not count towards the limits of the axes.
    axes.update_datalim(rows.melt("x", ["relative_gain_low", "relative_gain_high"])[["x", "value"]].dropna())
    for place, (agent, line) in enumerate(by_agent := rows.groupby("agent", sort=False)):
        # Agents stand side by side, or their intervals would hide one another.
        shift = ScaledTranslation(DODGE * (place - (len(by_agent) - 1) / 2), 0, axes.figure.dpi_scale_trans)
        style, aside = style_of(str(agent)), axes.transData + shift
        bounds = line["relative_gain_low"], line["relative_gain_high"]
        axes.plot([line["x"]] * 2, bounds, color=style.colour, lw=1, transform=aside, clip_on=False)
        axes.plot(line["x"], line["relative_gain"], **style.line(zorder=3, transform=aside, clip_on=False))
    if not are_numbers:
        axes.set_xticks(range(len(distinct)), [canvas.drawable(str(each), 16) for each in distinct], **canvas.AS_TEXT)
        return
    if min(distinct) > 0 and max(distinct) >= WIDE_SWEEP * min(distinct):
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(distinct) <= MOST_TICKS:
        axes.set_xticks(distinct, [f"{each:g}" for each in distinct])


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
