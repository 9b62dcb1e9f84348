"""The report: one HTML file that runs no script and fetches nothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jinja2
import pandas as pd

from nrmab_agents.evaluation.jobs.job import LATE_ROUNDS
from nrmab_agents.evaluation.jobs.manifest import EnvManifest
from nrmab_agents.evaluation.presenting import formatting, tables
from nrmab_agents.evaluation.presenting.comparison import against_all
from nrmab_agents.evaluation.presenting.figures import (
    WINDOW,
    draw_activation,
    draw_cost,
    draw_fairness,
    draw_learning,
    draw_regret,
    draw_sweep,
)
from nrmab_agents.evaluation.presenting.summary import summary_table
from nrmab_agents.evaluation.presenting.tables import Run
from nrmab_agents.plotting import canvas, pages
from nrmab_agents.plotting.canvas import style_of
from nrmab_agents.specs import format_spec

MOST_GROUPS_SHOWN = 12


@dataclass(frozen=True)
class Section:
    """One env's part of the page.

    Attributes:
        rows: its summary rows by agent, the best first.
        span: the lowest and highest gain that its intervals are drawn between.
        images: its figures by name, as data URLs. One with nothing to show is left out.
        groups: by agent, its rows of the table of groups. It is empty if there are none, or too many for a page.
        no_bound: why there is no upper bound, if there is none.
        pairs: the run's chosen agent against each other one.
    """

    label: str
    env: EnvManifest
    rows: dict[str, formatting.Row]
    span: tuple[float, float]
    images: dict[str, str]
    groups: dict[str, list[formatting.Row]]
    no_bound: str
    pairs: list[formatting.Row]

    def position(self, gain: float) -> str:
        """Where a gain lies across the column of intervals."""
        low, high = self.span
        return f"{(gain - low) / (high - low):.1%}"


def report_html(run: Run) -> str:
    """The whole page. The same run always gives the same text."""
    all_tables = summary, *_ = summary_table(run), tables.curves(run), tables.groups(run), against_all(run)
    sections = [_section(run, env, *(table[table["env"] == env] for table in all_tables)) for env in run.manifest.envs]
    counts = {"failures": int((summary["status"] == "failed").sum()), "flagged": int(summary["above_bound"].sum())}
    return _template().render(manifest=run.manifest, sections=sections, sweeps=_sweeps(run, summary), **counts)


def _sweeps(run: Run, summary: pd.DataFrame) -> dict[str, str]:
    """By caption, a figure of gain against each swept option, for each scenario and each setting of the others."""
    lines: dict[tuple[str, str], dict[str, Any]] = {}
    for label, env in run.manifest.envs.items():
        for option, value in env.swept.items():
            rest = {name: each for name, each in env.swept.items() if name != option}
            lines.setdefault((option, format_spec(env.scenario, rest)), {})[label] = value
    figures = {}
    for (option, scenario), values in sorted(lines.items(), key=lambda line: line[0][0]):
        rows = summary[summary["env"].isin(values) & summary["relative_gain"].notna()]
        if len(values) > 1 and not rows.empty:
            draw = partial(draw_sweep, option=option, values=[values[label] for label in rows["env"]])
            figures[f"{formatting.short_name(scenario)}, by {option}"] = _image(draw, rows)
    return figures


def _section(
    run: Run, label: str, rows: pd.DataFrame, curves: pd.DataFrame, groups: pd.DataFrame, pairs: pd.DataFrame
) -> Section:
    env, with_gains = run.manifest.envs[label], rows[rows["relative_gain"].notna()]
    ends = [0, 1, *with_gains[["relative_gain", "relative_gain_low", "relative_gain_high"]].melt()["value"].dropna()]
    drawings: dict[str, tuple[Callable[..., None], pd.DataFrame]] = {
        "learning": (draw_learning, curves[curves["relative_gain"].notna() & ("hidden_model" in env.rules)]),
        "regret": (draw_regret, curves[curves["regret"].notna()]),
        "activation": (draw_activation, curves),
        "cost": (partial(draw_cost, horizon=env.horizon), with_gains),
        "fairness": (draw_fairness, rows[rows["worst_group_active_fraction"].notna()]),
    }
    by_agent = groups.groupby("agent") if groups["group"].nunique() <= MOST_GROUPS_SHOWN else []
    return Section(
        label,
        env,
        rows={row["agent"]: row for row in rows.to_dict("records")},
        span=(min(ends), max(ends)),
        images={name: _image(draw, table) for name, (draw, table) in drawings.items() if not table.empty},
        groups={str(agent): list(table.to_dict("records")) for agent, table in by_agent},
        no_bound=run.why_no_bound(label),
        pairs=list(pairs.to_dict("records")),
    )


def _image(draw: Callable[..., None], table: pd.DataFrame) -> str:
    """One panel, so that a narrow screen can stack them. Labels stay in the page, whose fonts cover every script."""
    figure, (axes,) = canvas.panels(1, 1)
    figure.set_layout_engine(None)  # Fixed margins line the panels up, and halve the time.
    axes.set_position((0.14, 0.15, 0.81, 0.82))
    draw(axes, table)
    return pages.data_url(canvas.png(figure, dpi=200))


def _shade(gain: float) -> str:
    """A cell's background: blue above Whittle and amber below, by the same scale in every run."""
    if math.isnan(gain):
        return "transparent"
    if gain >= 1:
        return f"rgb(86 180 233 / {min(1.4 * (gain - 1), 0.7):.2f})"
    return f"rgb(230 159 0 / {min(0.3 * (1 - gain), 0.3):.2f})"


@cache
def _template() -> jinja2.Template:
    page = pages.template(__package__, "report.html")
    page.environment.globals.update(
        formatting=formatting,
        short_name=formatting.short_name,
        style_of=style_of,
        shade=_shade,
        late_rounds=LATE_ROUNDS,
        window=WINDOW,
    )
    return page
