"""The leaderboard in a terminal."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

import pandas as pd
from rich import box
from rich.table import Table

from nrmab_agents.evaluation.presenting import formatting
from nrmab_agents.evaluation.presenting.comparison import against_all
from nrmab_agents.evaluation.presenting.formatting import Row
from nrmab_agents.evaluation.presenting.summary import summary_row, summary_table
from nrmab_agents.evaluation.presenting.tables import Run
from nrmab_agents.terminal import out, plain_table, progress_bar, say
from nrmab_agents.text import printable

_CELLS: dict[str, Callable[[Row], str]] = {
    "reward": lambda row: f"{row['reward_per_step']:,.2f}",
    "active": lambda row: f"{row['final_active_fraction']:.1%}",
    "worst": lambda row: formatting.number(row["worst_group_active_fraction"], "{:.1%}"),
    "gain": formatting.gain,
    "late": lambda row: formatting.number(row["late_relative_gain"], "{:z.3f}"),
    "regret": formatting.regret,
    "gap": formatting.gap,
    "fit": lambda row: formatting.duration(row["fit_seconds"]),
    "decide": lambda row: formatting.duration(row["decision_seconds"]),
}


def print_summary(run: Run) -> None:
    """A table for each env, then why any rows have no scores or cannot be trusted."""
    legends, compared = {formatting.LEGEND: None}, against_all(run)
    for label, rows in summary_table(run).groupby("env", sort=False):
        env = run.manifest.envs[str(label)]
        if "hidden_model" in env.rules:  # Each table must fit in 80 columns.
            headings = ["reward", "gain", "late", "regret", "fit", "decide"]
            legends[formatting.LEARNING_LEGEND] = None
        elif rows["worst_group_active_fraction"].notna().any():
            headings = ["reward", "active", "worst", "gain", "gap", "fit", "decide"]
            legends[formatting.GROUPS_LEGEND] = None
        else:
            headings = ["reward", "active", "gain", "gap", "fit", "decide"]
        seeds = "seeds of one instance" if env.repeats_an_instance else "instances"
        size = f"{len(run.manifest.seeds)} × {run.manifest.episodes} ({seeds} × episodes)"
        out.print()
        say(f"{label}: {size}, with {formatting.rules(env.rules)}" if env.rules else f"{label}: {size}", "bold")
        out.print(_table(rows, headings))
        for row in rows[rows["reason"] != ""].to_dict("records"):
            say(f"{row['agent']} {'is flagged' if row['above_bound'] else row['status']}: {row['reason']}", _style(row))
        if reason := run.why_no_bound(str(label)):
            say(f"There is no upper bound. {reason}", "dim")
        if pairs := compared[compared["env"] == label].to_dict("records"):
            out.print()
            say(f"{run.manifest.compare} less each other agent, in {formatting.measure(pairs[0])}, paired:")
            out.print(_differences(pairs))
    out.print("\n" + " ".join(legends), style="dim")


@contextlib.contextmanager
def live_rows(run: Run) -> Iterator[Callable[[], None]]:
    """Show a bar. Yields a function to call after each job, which prints the rows that have become complete."""
    manifest = run.manifest
    total = len(manifest.job_keys())
    waiting = {
        (label, agent): {*env.jobs[agent], *env.jobs["none"], *env.jobs["whittle"], *env.regret_jobs}
        for label, env in manifest.envs.items()
        for agent in manifest.agents
    }
    widths = [max(len(printable(name)) for name in names) for names in (manifest.envs, manifest.agents)]
    if stored := len(run.results):
        say(f"Reusing {stored} of {total} jobs from earlier runs.")

    with progress_bar() as bar:
        task = bar.add_task("Scoring", total=total, completed=stored)

        def update() -> None:
            bar.update(task, completed=len(run.results))
            for env, agent in [pair for pair, keys in waiting.items() if keys <= run.results.keys()]:
                del waiting[env, agent]
                row = summary_row(run, env, agent)
                say(f"{env:{widths[0]}}  {agent:{widths[1]}}  {_news(row)}", _style(row))

        yield update


def _table(rows: pd.DataFrame, headings: list[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in ("#", "agent", *headings):
        is_name = heading == "agent"
        table.add_column(heading, justify="left" if is_name else "right", no_wrap=not is_name, overflow="fold")
    among_references = False
    for row in rows.to_dict("records"):
        if row["reference"] != among_references:
            among_references = row["reference"]
            table.add_section()
        cells = [_CELLS[heading](row) for heading in headings] if row["status"] == "ok" else [row["status"]]
        table.add_row(
            "ref" if row["reference"] else formatting.rank(row), printable(row["agent"]), *cells, style=_style(row)
        )
    return table


def _differences(pairs: Sequence[Row]) -> Table:
    table = plain_table("other", "difference (95% interval)", "p")
    for pair in pairs:
        table.add_row(printable(pair["other"]), formatting.difference(pair), formatting.p_value(pair))
    return table


def _news(row: Row) -> str:
    if row["status"] != "ok":
        return str(row["status"])
    news = "reward {:>7}  active {:>6}  gain {}".format(*(_CELLS[name](row) for name in ("reward", "active", "gain")))
    return f"{news}  (reference)" if row["reference"] else news


def _style(row: Row) -> str:
    return "red" if row["above_bound"] else {"ok": "", "skipped": "dim", "failed": "red"}[row["status"]]
