"""`nrmab plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import nrmab_agents
from nrmab_agents import terminal
from nrmab_agents.analysis.words import worded
from nrmab_agents.cli.options import Config, LogOptions, check_outputs, takes_data_options
from nrmab_agents.terminal import MOST_ROWS_SHOWN, cell, note, plain_table, say, show_rows
from nrmab_envs import NRMABError
from nrmab_envs.reading.formatting import counted

if TYPE_CHECKING:
    from nrmab_agents.analysis.api import Plan


@takes_data_options()
def plan(
    files: LogOptions,
    log: Annotated[
        Path | None, Option(metavar="FILE", help="Past rounds and today's: round, person, active, treated.")
    ] = None,
    states: Annotated[
        Path | None,
        Option(metavar="FILE", help="Today's sheet: person, active.", show_default="from --log, or else --people"),
    ] = None,
    rest: Annotated[int, Option(metavar="N", help="Leave out those treated in the last N rounds.")] = 0,
    left_after: Annotated[
        int | None, Option(metavar="N", help="Take those not seen in the last N rounds to have left.")
    ] = None,
    fairness: Annotated[float, Option(help="0 seeks the best total. 1 or more favours the least active groups.")] = 0,
    quota: Annotated[float, Option(help="Each group gets this much, from 0 to 1, of its share of treatments.")] = 0,
    lottery: Annotated[float, Option(help="The share of places to give by chance, such as 0.2, to test the list.")] = 0,
    reserves: Annotated[
        int | None,
        Option(metavar="N", help="How many to list for those who cannot be reached.", show_default="a fifth, or 2"),
    ] = None,
    carry: Annotated[
        str | None, Option(metavar="A,B", help="Columns to copy to the list, such as name,phone.", show_default="name")
    ] = None,
    horizon: Annotated[int, Option(help="How many rounds to forecast.")] = 12,
    out: Annotated[Path, Option(help="The folder for the list, the forecast and plan.html.")] = Path("plan"),
    seed: Annotated[int, Option(help="Of the fit, the planner, the lottery, the forecast and made-up people.")] = 0,
    config: Config = None,
) -> None:
    """Say whom to treat now, and forecast the coming rounds."""
    from nrmab_agents.analysis.report.files import PLAN_FILES, write_plan

    check_outputs(out, PLAN_FILES, (files.graph, files.people, states, log))
    try:
        with terminal.working("Planning") as progress:
            made = nrmab_agents.plan(
                log, states=states, rest=rest, left_after=left_after, fairness=fairness, quota=quota,
                lottery=lottery, reserves=reserves, carry=carry, horizon=horizon, seed=seed, progress=progress,
                **files.given(),
            )  # fmt: skip
    except NRMABError:
        if (out / PLAN_FILES[0]).exists():
            note(f"No new list was made. {out / PLAN_FILES[0]} and {PLAN_FILES[1]} are those of an earlier run.")
        raise
    first, *others, last = write_plan(made, out)
    _show_list(made)
    _show_forecast(made)
    say(f"Saved {out / first}, beside {', '.join(others)} and {last}.")


def _show_list(made: "Plan") -> None:
    from nrmab_agents.analysis.findings import UNPROVEN
    from nrmab_agents.analysis.plan.tables import FIGURES, OWN_COLUMNS
    from nrmab_agents.analysis.report import text

    terminal.out.print()
    if made.forecast.stamp:
        say(f"{made.forecast.stamp}.", "bold red")
    say(text.standing(made), "bold")
    for line in text.limits(made):
        say(line)
    if made.ranking.empty:
        terminal.out.print()
        return
    texts = ["person", *[name for name in made.ranking if name not in OWN_COLUMNS][:3]]
    table = plain_table("#", *map(cell, texts), "today", "direct", "spill-over", "long run")
    for column in table.columns[1 : 1 + len(texts)]:
        column.no_wrap, column.overflow = False, "fold"  # Long names wrap, and are never cut.
    for column in table.columns[-3:]:
        column.justify, column.no_wrap = "right", True
    for row in made.ranking.head(MOST_ROWS_SHOWN).fillna({"active": -1}).to_dict("records"):
        state = ("inactive", "active", f"{row['chance_active']:.0%} active")[row["active"]]
        gains = ("?" if made.forecast.stamp in UNPROVEN else f"{row[name]:z.2f}" for name in FIGURES)
        table.add_row(str(row["rank"]), *(cell(row[name]) for name in texts), worded(made.instance, state), *gains)
    terminal.out.print(table)
    if len(made.ranking) > MOST_ROWS_SHOWN:
        say(f"... and {len(made.ranking) - MOST_ROWS_SHOWN:,} more in plan.csv.")
    if reserves := made.reserves["person"].tolist():
        say(f"Reserves: {', '.join(map(str, reserves[:10]))}{', ...' if len(reserves) > 10 else ''}")
    terminal.out.print(
        "Direct and spill-over: the value that a treatment is expected to add next round, for that person and for "
        "others, on top of those above. Long run: the score that ranks them, which counts later rounds too.\n",
        style="dim",
    )


def _show_forecast(made: "Plan") -> None:
    from nrmab_agents.analysis.report import text

    say(f"The next {counted(made.settings.horizon, 'round')}, choosing afresh in each", "bold")
    if caution := text.forecast_caution(made.findings):
        say(caution, "bold red")
    show_rows(text.forecast_rows(made))
    terminal.out.print(text.about_intervals(made), style="dim")
    terminal.out.print(text.outlook(made))
    terminal.out.print()
    for paragraph in filter(None, (made.record.replay_note, " ".join(text.about_lottery(made)))):
        terminal.out.print(paragraph, end="\n\n")
    if made.groups is not None:
        say(worded(made.instance, "Groups, and the share of each that is active today and over those rounds"), "bold")
        if caution:
            say(caution, "bold red")
        show_rows(text.group_rows(made))
        for line in text.about_groups(made):
            terminal.out.print(cell(line))
        terminal.out.print()
