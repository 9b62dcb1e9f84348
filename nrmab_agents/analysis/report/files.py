"""The files of an estimate and of a plan. Each bears the findings, since files travel without the terminal."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache
from pathlib import Path

import pandas as pd

from nrmab_agents.analysis.estimate.checks.effect import stamp_for
from nrmab_agents.analysis.estimate.fit import Estimate
from nrmab_agents.analysis.estimate.saved import TrackRecord, sheet_cell
from nrmab_agents.analysis.findings import Finding, Stamp
from nrmab_agents.analysis.plan.recommendation import Recommendation
from nrmab_agents.analysis.plan.tables import OWN_COLUMNS
from nrmab_agents.analysis.records.roster import saved_columns
from nrmab_agents.analysis.report import figures, text
from nrmab_agents.analysis.words import worded
from nrmab_agents.plotting.pages import data_url, template
from nrmab_agents.text import csv_text, printable
from nrmab_envs import Instance
from nrmab_envs.atomic import write_atomically
from nrmab_envs.instance import to_bytes
from nrmab_envs.reading.formatting import counted

ESTIMATE_FILES = ("instance.nrmab", "people.csv", "backtest.png", "replay.png")
PLAN_FILES = (
    "plan.csv",
    "plan.html",
    "reserves.csv",
    "chances.csv",
    "forecast.csv",
    "by-group.csv",
    "forecast.png",
    "backtest.png",
    "replay.png",
    "network.png",
)

Contents = dict[str, str | bytes]

_template = cache(template)


def write_estimate(fitted: Estimate, folder: Path) -> list[str]:
    """Write those of `ESTIMATE_FILES` that the estimate has, and return their names."""
    stamp, sheet = stamp_for(fitted.effect), fitted.people.assign(**saved_columns(fitted.instance))
    if stamp or fitted.findings:
        sheet["findings"] = pd.Series([sheet_cell(stamp, fitted.findings)])
    contents: Contents = {
        "people.csv": _sheet(sheet, stamp, fitted.findings),
        "instance.nrmab": to_bytes(fitted.instance),
    }
    record = TrackRecord(*(getattr(fitted, name) for name in TrackRecord._fields))
    contents |= _record_pictures(fitted.instance, record, stamp, fitted.findings, "people.csv")
    return _write(folder, contents, ESTIMATE_FILES)


def write_plan(plan: Recommendation, folder: str | os.PathLike[str]) -> list[str]:
    """Write those of `PLAN_FILES` that the plan has, and return their names."""
    doubts, caution = (plan.forecast.stamp, plan.findings), text.forecast_caution(plan.findings)
    pictures = {"forecast.png": figures.png(figures.forecast_figure(plan))}
    pictures |= _record_pictures(plan.instance, plan.record, *doubts, "plan.html")
    if len(plan.instance.edges):
        pictures["network.png"] = figures.png(figures.network_figure(plan))
    contents: Contents = {
        "plan.csv": _sheet(plan.ranking, *doubts),
        "plan.html": _page(plan, pictures),
        "reserves.csv": _sheet(plan.reserves, *doubts),
        **({"chances.csv": _sheet(plan.chances, *doubts, digits=9)} if plan.settings.lottery else {}),
        "forecast.csv": _sheet(plan.forecast.table(), *doubts, digits=3, caution=caution),
        **({} if plan.groups is None else {"by-group.csv": _sheet(plan.groups, *doubts, digits=4, caution=caution)}),
        **pictures,
    }
    return _write(folder, contents, PLAN_FILES)


def _record_pictures(
    instance: Instance, record: TrackRecord, stamp: Stamp, findings: Sequence[Finding], where: str
) -> dict[str, bytes]:
    """The pictures of how the model did on its own log. `where` is the file that has the findings."""
    drawn = {}
    if record.forecast_backtest is not None:
        drawn["backtest.png"] = figures.backtest_figure(instance, record.forecast_backtest, findings)
    if record.replay is not None or record.lasting_effect is not None:
        drawn["replay.png"] = figures.replay_figure(instance, record)
    return {name: figures.png(figures.stamped(figure, stamp, findings, where)) for name, figure in drawn.items()}


def _write(folder: str | os.PathLike[str], contents: Contents, family: Sequence[str]) -> list[str]:
    """Write the files, and remove the rest of their `family`, which would be an earlier run's."""
    # A CSV file goes first: it is the likeliest to be locked by a spreadsheet, and then nothing has changed.
    for name, content in contents.items():
        write_atomically(Path(folder, name), content)
    for name in set(family) - set(contents):
        Path(folder, name).unlink(missing_ok=True)
    return list(contents)


def _page(plan: Recommendation, pictures: Mapping[str, bytes]) -> str:
    """plan.html, which runs no script and fetches nothing. `pictures` are the PNG files by name."""
    return _template(__package__, "plan.html").render(
        plan=plan,
        say=text,
        active=worded(plan.instance, "active"),
        stamp=plan.forecast.stamp,
        caution=text.forecast_caution(plan.findings),
        meaning=text.MEANINGS.get(plan.forecast.stamp),
        extras=[name for name in plan.ranking if name not in OWN_COLUMNS],
        pictures={name: data_url(content) for name, content in pictures.items()},
        made=date.today().isoformat(),
    )


def _sheet(table: pd.DataFrame, stamp: Stamp, findings: Sequence[Finding], digits: int = 6, caution: str = "") -> str:
    """A table as CSV, in which no text acts as a formula or a control character.

    A last column, `warnings`, has the stamp and the `caution` in every row, and all messages in the first.
    """
    reminder = f"{counted(len(findings), 'warning')} in the first row" if findings else ""
    column = [" | ".join(filter(None, [stamp, caution, reminder]))] * len(table)
    if column:
        column[0] = " | ".join(filter(None, [stamp, caution, *(finding.message for finding in findings)]))
    table = table.round(dict.fromkeys(table.select_dtypes("number"), digits)).assign(warnings=column)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(printable, na_action="ignore")
    return csv_text(table)
