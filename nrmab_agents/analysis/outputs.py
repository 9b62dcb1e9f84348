"""A plan's files."""

import os
from pathlib import Path

from nrmab_agents.analysis import figures
from nrmab_agents.analysis.doubts import sheet_text
from nrmab_agents.analysis.page import plan_html
from nrmab_agents.analysis.planning import Plan
from nrmab_envs.atomic import write_atomically

OUTPUTS = ("plan.csv", "plan.html", "reserves.csv", "forecast.csv", "by-group.csv", "forecast.png", "network.png")


def write_plan(plan: Plan, folder: str | os.PathLike[str]) -> list[str]:
    """Write those of `OUTPUTS` that the plan has, and return their names. An earlier plan's others are removed."""
    doubts = plan.forecast.stamp, plan.warnings
    pictures = {"forecast.png": figures.png(figures.forecast_figure(plan))}
    if len(plan.instance.edges):
        pictures["network.png"] = figures.png(figures.network_figure(plan))
    contents: dict[str, str | bytes] = {
        "plan.csv": sheet_text(plan.ranking, *doubts),
        "plan.html": plan_html(plan, pictures),
        "reserves.csv": sheet_text(plan.reserves, *doubts),
        "forecast.csv": sheet_text(plan.forecast.table(), *doubts, digits=3),
        **({} if plan.groups is None else {"by-group.csv": sheet_text(plan.groups, *doubts, digits=4)}),
        **pictures,
    }
    # plan.csv goes first: it is the likeliest to be locked by a spreadsheet, and then nothing has changed.
    for name, content in contents.items():
        write_atomically(Path(folder, name), content)
    for name in set(OUTPUTS) - set(contents):
        Path(folder, name).unlink(missing_ok=True)
    return list(contents)
