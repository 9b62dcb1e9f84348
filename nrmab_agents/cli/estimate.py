"""`nrmab estimate`."""

import functools
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from nrmab_agents import terminal
from nrmab_agents.cli.options import DataOptions, check_outputs, takes_data_options
from nrmab_agents.cli.read_flags import READING
from nrmab_agents.terminal import plain_table, say
from nrmab_envs.atomic import write_atomically

if TYPE_CHECKING:
    from nrmab_agents.analysis.estimation import Estimate

INSTANCE, PEOPLE = "instance.nrmab", "people.csv"

_MEANINGS = {
    "p00": "inactive, untreated",
    "p01": "inactive, treated",
    "p10": "active, untreated",
    "p11": "active, treated",
}


@takes_data_options(without=("profile", "cascade_prob", "probability"))
def estimate(
    files: DataOptions,
    log: Annotated[Path, Option(metavar="FILE", help="Past rounds: round, person, active, treated.")],
    out: Annotated[Path, Option(help=f"The folder for {INSTANCE} and {PEOPLE}.")] = Path("estimate"),
    seed: Annotated[int, Option(help="Of the sampler.")] = 0,
    day_first: Annotated[
        bool | None, Option(help="Whether 01/02/2024 is in February.", show_default=False, rich_help_panel=READING)
    ] = None,
    step: Annotated[
        int | None, Option(metavar="N", help="How far apart rounds are, in days if dates.", rich_help_panel=READING)
    ] = None,
) -> None:
    """Fit each person's transitions, and the cascade probability, to a log of past rounds."""
    from nrmab_agents.analysis.estimation import fit
    from nrmab_agents.analysis.inputs import sheet_text
    from nrmab_envs.reading import read_log

    check_outputs(out, (INSTANCE, PEOPLE), (files.graph, files.people, log))
    inputs = files.read()
    reader = functools.partial(read_log, labels=inputs.content.labels, day_first=day_first, step=step)
    records = files.read_sheet(reader, log)
    say(records.summary)
    if inputs.people and inputs.people.transitions is not None:
        warnings.warn(f"The transitions in {inputs.people.name} are not used: all four are fitted.", stacklevel=1)
    with terminal.progress_bar() as bar:
        bar.add_task("Fitting", total=None)
        fitted = fit(inputs.content, records, inputs.people.values if inputs.people else None, files.budget, seed)

    fitted.instance.save(out / INSTANCE)
    write_atomically(out / PEOPLE, sheet_text(fitted.people))
    _show(fitted)
    say(f"Saved {out / INSTANCE}, with a budget of {fitted.instance.budget:,}, and {out / PEOPLE}.")


def _show(fitted: "Estimate") -> None:
    low, high = fitted.cascade_interval
    terminal.out.print()
    say(f"Cascade probability: {fitted.cascade_prob:.3g} (95% interval {low:.3g} to {high:.3g})", "bold")
    say("The chance of being active next round, before any cascade:")
    table = plain_table("", "if now", "mean", "lowest", "highest", "typical 95% interval")
    for name, meaning in _MEANINGS.items():
        chances, lows, highs = (fitted.people[name + end] for end in ("", "_low", "_high"))
        figures = (f"{figure:.3f}" for figure in (chances.mean(), chances.min(), chances.max()))
        table.add_row(name, meaning, *figures, f"{lows.median():.3f} to {highs.median():.3f}")
    terminal.out.print(table, "")
