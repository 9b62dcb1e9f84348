"""A plan's two pictures, as PNG. A `caution` is written on them, because pictures travel without their warnings."""

import warnings

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nrmab_agents.analysis.planning import POLICIES, Plan
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.styles import style_of
from nrmab_envs.rendering.drawing import draw_network

_CAUTION = "#b34700"
_MOST_NAMED = 12


def forecast_figure(plan: Plan, caution: str = "") -> Figure:
    """The number of active people in each coming round, under each policy."""
    figure = Figure(figsize=(8, 4.8), facecolor="white")
    figure.set_layout_engine("none")
    axes = figure.add_axes((0.09, 0.19, 0.88, 0.64))
    for policy, rows in plan.forecast.table().groupby("policy", sort=False):
        look = style_of(policy)
        if policy == "whittle":  # Its band lies on the plan's, so it gets only an outline.
            axes.plot(rows["round"], rows[["active_low", "active_high"]], **look.line(marker="", linewidth=0.6))
        else:
            axes.fill_between(
                rows["round"], rows["active_low"], rows["active_high"], color=look.colour, alpha=0.14, lw=0
            )
        axes.plot(rows["round"], rows["active"], **look.line(marker="", linewidth=2.2, label=POLICIES[policy]))
    axes.set(xlabel="rounds from today", ylabel=f"people active, of {plan.instance.n:,}")
    axes.margins(x=0)
    axes.set_ylim(0, max(axes.get_ylim()[1], 1))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e8e8e8")
    axes.set_axisbelow(True)

    figure.legend(loc="lower center", ncols=len(POLICIES), frameon=False, fontsize=12)
    figure.text(0.03, 0.935, f"Forecast, treating up to {plan.instance.budget:,} a round", size=14)
    bands = "Thick lines are means. Bands and thin lines hold 90% of simulated futures, if the model is right."
    figure.text(0.03, 0.885, bands, size=10, color="#666666")
    figure.text(0.97, 0.94, caution, size=11, color=_CAUTION, ha="right")
    return figure


def network_figure(plan: Plan, caution: str = "") -> Figure:
    """Today's network, with the chosen people ringed, and the first few named."""
    instance = plan.instance
    treated = np.isin(np.arange(instance.n), plan.chosen)
    labels = {node: f"#{rank}: {instance.labels[node]}" for rank, node in enumerate(plan.chosen[:_MOST_NAMED], 1)}
    title = f"Whom to treat today: {len(plan.chosen):,} of {instance.n:,}"
    figure = draw_network(instance, plan.state, treated, title=title, labels=labels)
    figure.text(0.97, 0.953, caution, size=11, color=_CAUTION, ha="right")
    return figure


def png(figure: Figure) -> bytes:
    """The content of the figure's file."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The rank beside such a name still identifies it.
        return canvas.png(figure, dpi=130)
