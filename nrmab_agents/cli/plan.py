"""`nrmab plan`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from typer import Option

from nrmab_agents import terminal
from nrmab_agents.cli.options import DataOptions, check_outputs, takes_data_options
from nrmab_agents.terminal import plain_table, say
from nrmab_agents.text import csv_text, printable
from nrmab_envs import InputError, Instance, checks
from nrmab_envs.atomic import write_atomically
from nrmab_envs.checks import Bits

if TYPE_CHECKING:
    from nrmab_agents.analysis.inputs import Inputs
    from nrmab_agents.analysis.planning import Plan

OUTPUTS = ("plan.csv", "forecast.csv", "forecast.png", "network.png")
MOST_ROWS_SHOWN = 50


@takes_data_options()
def plan(
    files: DataOptions,
    states: Annotated[
        Path | None,
        Option(metavar="FILE", help="Today's sheet: person, active.", show_default="the active column of --people"),
    ] = None,
    horizon: Annotated[int, Option(help="How many rounds to forecast.")] = 12,
    out: Annotated[Path, Option(help="The folder for the list, the forecast and their figures.")] = Path("plan"),
    seed: Annotated[int, Option(help="Of the planner, the forecast and any made-up parameters.")] = 0,
) -> None:
    """Say whom to treat now, and forecast the coming rounds."""
    from nrmab_agents.analysis.figures import forecast_figure, network_figure, png
    from nrmab_agents.analysis.inputs import sheet_text
    from nrmab_agents.analysis.planning import make_plan

    check_outputs(out, OUTPUTS, (files.graph, files.people, states))
    checks.whole_number("seed", seed)
    inputs = files.read()
    instance, state = inputs.instance(seed), _todays_state(files, inputs, states)
    for caution in inputs.cautions():
        warnings.warn(caution, stacklevel=1)
    if files.budget is None and not isinstance(inputs.content, Instance):
        warnings.warn(f"The budget is only the default, {instance.budget:,}. Give yours with --budget.", stacklevel=1)
    with terminal.progress_bar() as bar:
        bar.add_task("Planning", total=None)
        made = make_plan(instance, state, horizon, seed)

    stamp = "Made-up parameters" if inputs.made_up else "Default cascade probability" * inputs.has_default_cascade
    tables = sheet_text(made.ranking), csv_text(made.forecast.table().round(3))
    pictures = png(forecast_figure(made, stamp)), png(network_figure(made, stamp))
    for name, content in zip(OUTPUTS, [*map(str.encode, tables), *pictures], strict=True):
        write_atomically(out / name, content)
    _show_ranking(made)
    _show_forecast(made, horizon)
    say(f"Saved {out / OUTPUTS[0]}, beside {', '.join(OUTPUTS[1:-1])} and {OUTPUTS[-1]}.")


def _todays_state(files: DataOptions, inputs: "Inputs", path: Path | None) -> Bits:
    from nrmab_agents.analysis.inputs import with_labels_restored
    from nrmab_envs.reading import read_people
    from nrmab_envs.reading.formatting import listed

    labels = inputs.content.labels
    if path is None:
        if inputs.people and inputs.people.active is not None:
            return inputs.people.active
        warnings.warn("Everyone is taken to be inactive today. Say who is active with --states.", stacklevel=1)
        return np.zeros(len(labels), np.int8)

    sheet = with_labels_restored(files.read_sheet(read_people, path), labels).aligned(labels)
    if sheet.active is None:
        raise InputError(f"{sheet.name} has no column headed 'active'. Add one, with 1 or 0 for each person.")
    if others := sheet.labels[len(labels) :]:
        raise InputError(
            f"{sheet.name} has rows for {listed(others, 5)}, who are not in the network. Add them to it or to "
            "--people, or remove the rows."
        )
    say(sheet.summary)
    if sheet.values is not None or sheet.transitions is not None:
        say("Only its column active is used. Values and transitions are taken from --people.")
    return sheet.active


def _show_ranking(made: "Plan") -> None:
    ranking, instance = made.ranking, made.instance
    terminal.out.print()
    say(f"Active today: {made.state.sum():,} of {instance.n:,}. To treat: {len(ranking):,}", "bold")
    if len(ranking) < instance.budget:
        say(f"The budget is {instance.budget:,}, but treating anybody else would gain nothing.")
    table = plain_table("#", "person", "today", "direct", "spill-over", "long run")
    table.columns[1].no_wrap, table.columns[1].overflow = False, "fold"  # Long names wrap, and are never cut.
    for column in table.columns[3:]:
        column.justify, column.no_wrap = "right", True
    for rank, person, active, *gains in ranking.head(MOST_ROWS_SHOWN).itertuples(index=False):
        table.add_row(str(rank), printable(person), "active" if active else "inactive", *(f"{g:.2f}" for g in gains))
    terminal.out.print(table)
    if len(ranking) > MOST_ROWS_SHOWN:
        say(f"... and {len(ranking) - MOST_ROWS_SHOWN:,} more in {OUTPUTS[0]}.")
    terminal.out.print(
        "Direct and spill-over: the value that a treatment is expected to add next round, for that person and for "
        "others, on top of those above. Long run: the score that ranks them, which counts later rounds too.\n",
        style="dim",
    )


def _show_forecast(made: "Plan", horizon: int) -> None:
    from nrmab_agents.analysis.planning import POLICIES
    from nrmab_envs.reading.formatting import counted

    say(f"The next {counted(horizon, 'round')}, choosing afresh in each", "bold")
    table = plain_table("", "active at the end", "value a round", "this plan's lead")
    for policy, rows in made.forecast.table().groupby("policy", sort=False):
        end = "{active:,.1f} ({active_low:,.0f} to {active_high:,.0f})".format(**rows.iloc[-1])
        lead = (
            ""
            if policy == "planner"
            else "{:+z,.2f} ({:+z,.2f} to {:+z,.2f})".format(*made.forecast.lead("planner", policy))
        )
        table.add_row(POLICIES[policy], end, f"{rows['reward'].iloc[1:].mean():,.2f}", lead)
    terminal.out.print(table)
    terminal.out.print(
        "In brackets: 90% of simulated futures, and the 95% interval of the mean lead. They allow for luck, and not "
        "for errors in the model or its inputs.\n",
        style="dim",
    )
