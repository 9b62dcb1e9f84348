"""The leaderboard in a terminal."""

import contextlib
from collections.abc import Callable, Iterator

import pandas as pd
from rich import box
from rich.table import Table

from nrmab_agents.evaluation.presenting import formatting
from nrmab_agents.evaluation.presenting.tables import Tables
from nrmab_agents.terminal import out, progress_bar, say
from nrmab_agents.text import printable


def print_summary(summary: pd.DataFrame) -> None:
    """A table for each env, then why any rows have no scores."""
    for env, rows in summary.groupby("env", sort=False):
        first = rows.iloc[0]
        out.print()
        say(f"{env}: {first['seeds']} × {first['episodes']} (instances × episodes)", "bold")
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for heading in ("#", "agent", "reward", "active", "gain", "gap", "fit", "decide"):
            is_name = heading == "agent"
            table.add_column(heading, justify="left" if is_name else "right", no_wrap=not is_name, overflow="fold")
        for row in rows.to_dict("records"):
            if row["status"] == "ok":
                table.add_row(formatting.rank(row), printable(row["agent"]), *_scores(row))
            else:
                table.add_row(formatting.MISSING, printable(row["agent"]), row["status"], style=_style(row))
        out.print(table)
        for row in rows[rows["status"] != "ok"].to_dict("records"):
            say(f"{row['agent']} {row['status']}: {row['reason']}", _style(row))
    out.print(f"\n{formatting.LEGEND}", style="dim")


@contextlib.contextmanager
def live_rows(tables: Tables) -> Iterator[Callable[[], None]]:
    """Show a bar. Yields a function to call after each job, which prints the rows that have become complete."""
    manifest = tables.manifest
    total = len(manifest.job_keys())
    waiting = {
        (label, agent): {*env.jobs[agent], *env.jobs["none"], *env.jobs["whittle"]}
        for label, env in manifest.envs.items()
        for agent in manifest.agents
    }
    widths = [max(len(printable(name)) for name in names) for names in (manifest.envs, manifest.agents)]
    if stored := len(tables.job_results):
        say(f"Reusing {stored} of {total} jobs from earlier runs.")

    with progress_bar() as bar:
        task = bar.add_task("Scoring", total=total, completed=stored)

        def update() -> None:
            bar.update(task, completed=len(tables.job_results))
            for env, agent in [pair for pair, keys in waiting.items() if keys <= tables.job_results.keys()]:
                del waiting[env, agent]
                row = tables.row(env, agent)
                news = "reward {:>7}  active {:>6}  gain {}".format(*_scores(row)) if row["status"] == "ok" else None
                say(f"{env:{widths[0]}}  {agent:{widths[1]}}  {news or row['status']}", _style(row))

        yield update


def _scores(row: formatting.Row) -> list[str]:
    return [
        f"{row['reward_per_step']:,.2f}",
        f"{row['final_active_fraction']:.1%}",
        formatting.gain(row),
        formatting.gap(row),
        formatting.duration(row["fit_seconds"]),
        formatting.duration(row["decision_seconds"]),
    ]


def _style(row: formatting.Row) -> str:
    return {"ok": "", "skipped": "dim", "failed": "red"}[row["status"]]
