"""The pictures of a plan and of its back-test. They bear the gravest doubts, as they travel without the rest."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nrmab_agents.analysis.estimate.saved import TrackRecord
from nrmab_agents.analysis.findings import Finding, Stamp
from nrmab_agents.analysis.plan.forecast import POLICIES
from nrmab_agents.analysis.plan.recommendation import Recommendation
from nrmab_agents.analysis.report.text import RULE_NAMES, forecast_caution, when
from nrmab_agents.analysis.words import worded
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.canvas import style_of
from nrmab_envs import Instance
from nrmab_envs.reading.formatting import counted
from nrmab_envs.rendering import can_draw, draw_network

_MOST_NAMED = 12
_STYLED_AS = {"unconstrained": "lookahead", "no_lottery": "gnn"}
_BANDED = ("planner", "none")  # The others' bands would lie on the plan's.


def forecast_figure(plan: Recommendation) -> Figure:
    """The number of active people in each coming round, under each policy."""
    figure, axes = _chart()
    is_unknown = plan.forecast.stamp == Stamp.UNKNOWN_EFFECT
    for policy, rows in plan.forecast.table().groupby("policy", sort=False):
        style = style_of(_STYLED_AS.get(policy, policy))
        if policy in _BANDED and (policy == "none" or not is_unknown):
            band = rows["round"], rows["active_low"], rows["active_high"]
            axes.fill_between(*band, color=style.colour, alpha=0.14, lw=0)
        if policy == "none" or not is_unknown:
            line = style.line(marker="", linewidth=2.6 if policy == "planner" else 1.8, label=POLICIES[policy])
            axes.plot(rows["round"], rows["active"], zorder=2 + (policy == "planner"), **line)
    axes.set(xlabel="rounds from today", ylabel=worded(plan.instance, f"people active, of {plan.instance.n:,}"))
    _tidy(axes)

    figure.legend(
        loc="lower center",
        ncols=len(POLICIES),
        frameon=False,
        fontsize=10.5 if len(axes.lines) < 5 else 9,
        columnspacing=1.2 if len(axes.lines) < 5 else 0.8,
    )
    title = "Forecast without treatment" if is_unknown else f"Forecast, treating up to {plan.instance.budget:,} a round"
    figure.text(0.03, 0.935, title, size=14)
    allowing = "allowing for the estimates' uncertainty" if plan.forecast.worlds > 1 else "if the model is right"
    bands = f"Lines are means. Bands hold 90% of simulated futures, {allowing}."
    figure.text(0.03, 0.845, bands, size=10, color=canvas.FAINT)
    figure.text(0.1, 0.785, forecast_caution(plan.findings), size=10.5, color=canvas.CAUTION)
    figure.text(0.03, 0.888, f"From {when(plan)}", size=10, color=canvas.FAINT)
    return stamped(figure, plan.forecast.stamp, plan.findings)


def backtest_figure(instance: Instance, table: pd.DataFrame, findings: Sequence[Finding]) -> Figure:
    """The forecast of a log's last rounds from its earlier ones, beside what happened."""
    figure, axes = _chart()
    shares = 100 * table[["real", "forecast", "low", "high"]].div(table["people"].where(table["people"] > 0), axis=0)
    colour = style_of("planner").colour
    axes.fill_between(
        shares.index, shares["low"], shares["high"], color=colour, alpha=0.14, lw=0, label="its 90% range"
    )
    axes.plot(shares["forecast"], color=colour, linewidth=2.2, label="forecast")
    axes.plot(shares["real"], "o", color=canvas.INK, label="what happened", clip_on=False)
    axes.set(xlabel=f"rounds since round {table['round'][0]}", ylabel=worded(instance, "% active, of those seen"))
    _tidy(axes)
    figure.legend(loc="lower center", ncols=3, frameon=False, fontsize=10.5)
    figure.text(0.03, 0.935, "Back-test: forecasting the log's last rounds", size=14)
    figure.text(
        0.03, 0.888, "Fitted to the earlier rounds alone, and given the real treatments.", size=10, color=canvas.FAINT
    )
    if any(each.code == "forecast-missed" for each in findings):
        figure.text(0.03, 0.845, "The forecast missed.", size=10.5, color=canvas.CAUTION)
    return figure


def replay_figure(instance: Instance, record: TrackRecord) -> Figure:
    """What a treatment really gained beside what the model says: by who is treated, and by how much later."""
    figure, panels = Figure(figsize=(8, 4.4), facecolor="white", layout="constrained"), []
    if (table := record.replay) is not None:
        names = [RULE_NAMES[rule].replace(" best", "\nbest") for rule in table.index]
        panels.append(("Replay: next round, by who is treated", names, table.to_numpy()))
    if (table := record.lasting_effect) is not None:
        panels.append(
            ("By rounds after the treatment", table["rounds_later"].astype(str).tolist(), table.to_numpy()[:, 1:])
        )
    every_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, names, rows) in zip(every_axes, panels, strict=True):
        (real, low, high, modelled), places = 100 * rows.T, np.arange(len(names))
        axes.axhline(0, color="#999999", linewidth=0.8)
        axes.errorbar(
            places - 0.07,
            real,
            [real - low, high - real],
            fmt="o",
            color=canvas.INK,
            label="in the log, with its 95% interval",
        )
        axes.plot(places + 0.07, modelled, "D", color=style_of("planner").colour, label="the model's promise")
        for place in places[np.isnan(real)]:
            axes.text(place, 0.5, "cannot tell", ha="center", color=canvas.FAINT, transform=axes.get_xaxis_transform())
        axes.set(xticks=places, xticklabels=names, xlim=(-0.5, len(names) - 0.5))
        axes.set_title(title, size=11, color=canvas.FAINT, loc="left", pad=10)
        axes.spines[["top", "right"]].set_visible(False)
    every_axes[0].set_ylabel(worded(instance, "added chance of being active, in points"))
    figure.suptitle("What one treatment gained\n", size=14, x=0.02, ha="left")  # A second line makes room for a stamp.
    figure.legend(
        *every_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False, reverse=True
    )
    return figure


def network_figure(plan: Recommendation) -> Figure:
    """Today's network, with the chosen people ringed. The first few are named, if a font can draw their names."""
    instance, today = plan.instance, plan.today
    names = {node: str(instance.labels[node]) for node in plan.chosen[:_MOST_NAMED].tolist()}
    labels = {
        node: f"#{rank}: {name}" if can_draw("".join(filter(str.isprintable, name))) else f"#{rank}"
        for rank, (node, name) in enumerate(names.items(), 1)
    }
    figure = draw_network(
        instance,
        today.chances >= 0.5,
        np.isin(np.arange(instance.n), plan.chosen),
        title=f"To treat, {when(plan)}: {len(plan.chosen):,} of {instance.n:,}",
        labels=labels,
        unseen=today.state < 0 if (today.state < 0).any() else None,
    )
    for text in figure.legends[0].get_texts():
        text.set_text(text.get_text().replace("treated", "to treat"))
    if any(":" not in label for label in labels.values()):
        note = "No installed font can draw some names, so those show only their rank on the list."
        figure.text(0.5, 0.068, note, size=9, color=canvas.CAUTION, ha="center")
        warnings.warn(f"network.png: {note}", stacklevel=1)
    return stamped(figure, plan.forecast.stamp, plan.findings)


def png(figure: Figure) -> bytes:
    """The content of the figure's file."""
    return canvas.png(figure, dpi=130)


def _chart() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(8, 4.8), facecolor="white")
    figure.set_layout_engine("none")
    return figure, figure.add_axes((0.09, 0.19, 0.88, 0.62))


def _tidy(axes: Axes) -> None:
    axes.margins(x=0)
    axes.set_ylim(0, max(1.05 * axes.get_ylim()[1], 1))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color=canvas.RULE)
    axes.set_axisbelow(True)


def stamped(figure: Figure, stamp: Stamp, findings: Sequence[Finding], where: str = "plan.html") -> Figure:
    """The figure, with the gravest doubt in its corner, and `where` to read the findings."""
    lines: list[str] = [stamp]
    if findings:
        lines.append(f"{counted(len(findings), 'warning')}: see {where}")
    top = 1 - 0.15 / figure.get_figheight()
    figure.text(0.97, top, "\n".join(filter(None, lines)), size=11, color=canvas.CAUTION, ha="right", va="top")
    return figure
