"""`nrmab estimate`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import nrmab_agents
from nrmab_agents import terminal
from nrmab_agents.analysis.words import worded
from nrmab_agents.cli.options import Config, LogOptions, check_outputs, takes_data_options
from nrmab_agents.terminal import plain_table, say, show_rows
from nrmab_envs.reading.formatting import counted

if TYPE_CHECKING:
    from nrmab_agents.analysis.estimate.fit import Estimate

_SITUATIONS = {
    "p00": "inactive, untreated",
    "p01": "inactive, treated",
    "p10": "active, untreated",
    "p11": "active, treated",
}


@takes_data_options(without=("profile", "cascade_prob", "probability", "states_sheet"))
def estimate(
    files: LogOptions,
    log: Annotated[Path, Option(metavar="FILE", help="Past rounds: round, person, active, treated.")],
    out: Annotated[Path, Option(help="The folder for instance.nrmab, people.csv and the pictures.")] = Path("estimate"),
    seed: Annotated[int, Option(help="Of the sampler.")] = 0,
    config: Config = None,
) -> None:
    """Fit each person's transitions, and the cascade probability, to a log of past rounds."""
    from nrmab_agents.analysis.estimate.checks.effect import stamp_for
    from nrmab_agents.analysis.report.files import ESTIMATE_FILES, write_estimate

    check_outputs(out, ESTIMATE_FILES, (files.graph, files.people, log))
    with terminal.working("Fitting") as progress:
        fitted = nrmab_agents.estimate(log=log, seed=seed, progress=progress, **files.given())
    *others, last = (str(out / name) for name in sorted(write_estimate(fitted, out), key=ESTIMATE_FILES.index))
    terminal.out.print()
    _show_effect(fitted, stamp_for(fitted.effect))
    _show_model(fitted)
    _show_backtest(fitted)
    _show_replay(fitted)
    others[0] += f", with a budget of {fitted.instance.budget:,}"
    say(f"Saved {', '.join(others)}, and {last}.")


def _show_effect(fitted: "Estimate", stamp: str) -> None:
    say("What the log shows, with no model", "bold")
    table = plain_table("if now", "times", worded(fitted.instance, "active next round"), "95% interval")
    table.columns[1].justify = "right"
    for row in fitted.raw_rates.itertuples():
        rates = (f"{row.rate:.3f}", f"{row.low:.3f} to {row.high:.3f}") if row.rounds else ("", "")
        table.add_row(worded(fitted.instance, _SITUATIONS[f"p{row.active}{row.treated}"]), f"{row.rounds:,}", *rates)
    terminal.out.print(table, "")
    if not math.isnan(fitted.effect.estimate):
        say("Effect of treatment: {:+z.3f} (95% interval {:+z.3f} to {:+z.3f})".format(*fitted.effect), "bold")
        meaning = "That is the change in the chance of being active next round, for those who were treated."
        say(worded(fitted.instance, meaning))
    if stamp:
        say(f"{stamp}.", "bold red")
    terminal.out.print()


def _show_model(fitted: "Estimate") -> None:
    from nrmab_agents.analysis.report.text import about_streaks

    if fitted.spill_over is not None:
        low, high = fitted.cascade_interval
        say(f"Cascade probability: {fitted.cascade_prob:.3g} (95% interval {low:.3g} to {high:.3g})", "bold")
        say(str(fitted.spill_over))
        terminal.out.print()
    say(worded(fitted.instance, "The fitted chance of being active next round, before any cascade"), "bold")
    say("This is for a round like the log's last, so it may be far from the rates over the whole log.")
    table = plain_table("", "if now", "mean", "lowest", "highest", "median person's interval")
    for name, situation in _SITUATIONS.items():
        chances, lows, highs = (fitted.people[name + end] for end in ("", "_low", "_high"))
        figures = (f"{figure:.3f}" for figure in (chances.mean(), chances.min(), chances.max()))
        table.add_row(
            name, worded(fitted.instance, situation), *figures, f"{lows.median():.3f} to {highs.median():.3f}"
        )
    terminal.out.print(table, about_streaks(fitted.instance), "", sep="\n")


def _show_backtest(fitted: "Estimate") -> None:
    from nrmab_agents.analysis.report.text import about_backtest

    if fitted.backtest is None:
        say("The log is too short for a back-test.")
        return
    rounds = counted(fitted.backtest["rounds"].max(), "round")
    say(f"Back-test: predicting the last {rounds} from the earlier ones", "bold")
    table = plain_table("", "right", "Brier score (lower is better)")
    for row in fitted.backtest.itertuples():
        table.add_row(row.model, f"{row.accuracy:.1%}", f"{row.brier:.3f}")
    terminal.out.print(table)
    if fitted.forecast_backtest is not None:
        terminal.out.print(about_backtest(fitted.instance, fitted.forecast_backtest))
    terminal.out.print()


def _show_replay(fitted: "Estimate") -> None:
    from nrmab_agents.analysis.report.text import lasting_rows, replay_rows

    if fitted.replay is not None:
        say("Replay: what one treatment gained, by who is treated", "bold")
        show_rows(replay_rows(fitted.replay))
    terminal.out.print(fitted.replay_note, end="\n\n")
    if fitted.lasting_effect is not None:
        say("Does the effect last?", "bold")
        show_rows(lasting_rows(fitted.lasting_effect))
        terminal.out.print()
