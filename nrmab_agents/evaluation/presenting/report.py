"""The report: one HTML file that runs no script and fetches nothing."""

import base64
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from nrmab_agents.evaluation.describing.manifest import EnvManifest
from nrmab_agents.evaluation.presenting import formatting, tables
from nrmab_agents.evaluation.presenting.activation import draw_activation
from nrmab_agents.evaluation.presenting.cost import draw_cost
from nrmab_agents.evaluation.presenting.run import Run
from nrmab_agents.evaluation.presenting.summary import summary_table
from nrmab_agents.plotting import canvas
from nrmab_agents.plotting.styles import style_of
from nrmab_agents.text import printable


@dataclass(frozen=True)
class Section:
    """One env's part of the page.

    Attributes:
        rows: its summary rows by agent, the best first.
        span: the lowest and highest gain that its intervals are drawn between.
        activation, cost: its figures as data URLs, or empty if there is nothing to draw.
    """

    label: str
    env: EnvManifest
    rows: dict[str, formatting.Row]
    span: tuple[float, float]
    activation: str
    cost: str

    def position(self, gain: float) -> str:
        """Where a gain lies across the column of intervals."""
        low, high = self.span
        return f"{(gain - low) / (high - low):.1%}"


def report_html(run: Run) -> str:
    """The whole page. The same run always gives the same text."""
    manifest, summary, curves = run.manifest, summary_table(run), tables.curves(run)
    sections = [
        _section(label, env, summary[summary["env"] == label], curves[curves["env"] == label])
        for label, env in manifest.envs.items()
    ]
    return _template().render(manifest=manifest, sections=sections, failures=int((summary["status"] == "failed").sum()))


def _section(label: str, env: EnvManifest, rows: pd.DataFrame, curves: pd.DataFrame) -> Section:
    with_gains = rows[rows["relative_gain"].notna()]
    ends = [0, 1, *with_gains[["relative_gain", "relative_gain_low", "relative_gain_high"]].melt()["value"].dropna()]
    return Section(
        label,
        env,
        rows={row["agent"]: row for row in rows.to_dict("records")},
        span=(min(ends), max(ends)),
        activation="" if curves.empty else _image(draw_activation, curves),
        cost="" if with_gains.empty else _image(draw_cost, with_gains, env.horizon),
    )


def _image(draw: Callable[..., None], *arguments: Any) -> str:
    """One panel, so that a narrow screen can stack them. Labels stay in the page, whose fonts cover every script."""
    figure, (axes,) = canvas.panels(1, 1)
    figure.set_layout_engine(None)  # Fixed margins line the panels up, and halve the time.
    axes.set_position((0.14, 0.15, 0.81, 0.82))
    draw(axes, *arguments)
    return "data:image/png;base64," + base64.b64encode(canvas.png(figure, dpi=200)).decode()


def _shade(gain: float) -> str:
    """A cell's background: blue above Whittle and amber below, by the same scale in every run."""
    if math.isnan(gain):
        return "transparent"
    if gain >= 1:
        return f"rgb(86 180 233 / {min(1.4 * (gain - 1), 0.7):.2f})"
    return f"rgb(230 159 0 / {min(0.3 * (1 - gain), 0.3):.2f})"


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.tests["missing"] = pd.isna
    environment.globals.update(formatting=formatting, style_of=style_of, shade=_shade, short_name=formatting.short_name)
    return environment.get_template("report.html")
