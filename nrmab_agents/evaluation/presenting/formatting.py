"""How a summary's cells read, in the terminal and in the report alike."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nrmab_agents.evaluation.jobs.job import LATE_ROUNDS

Row = Mapping[Any, Any]
MISSING = "–"

LEGEND = (
    "Gain is relative: 0 is treating nobody and 1 is Whittle, with a paired 95% interval. '=' marks rows that cannot "
    "be told apart. Active is over the last ten rounds. Gap is the most that a row can be below optimal, allowing "
    "for luck, by a bound that ignores any rules."
)
GROUPS_LEGEND = "Worst is the active share of the least active group, over all rounds."
LEARNING_LEGEND = (
    f"A 'ref' row was given the hidden model, and is not ranked. Late is the gain over the last {LATE_ROUNDS} rounds. "
    "Regret is an episode's reward lost against the planner that knows the model."
)


def rank(row: Row) -> str:
    """The rank, marked if it is shared."""
    return MISSING if pd.isna(row["rank"]) else f"{'=' if row['tied'] else ''}{row['rank']}"


def gain(row: Row) -> str:
    """The relative gain with its interval."""
    return estimate(row, "relative_gain")


def estimate(row: Row, column: str, template: str = "{:z.3f}") -> str:
    """A column's value, ± half its interval if it has one."""
    text, reach = number(row[column], template), row[f"{column}_high"] - row[column]
    return text if pd.isna(reach) else f"{text} ±{template.format(reach)}"


def difference(row: Row) -> str:
    """A comparison's difference, with its interval if it has one."""
    ends = "" if pd.isna(row["low"]) else f" ({row['low']:+z.3f} to {row['high']:+z.3f})"
    return f"{row['difference']:+z.3f}{ends}"


def p_value(row: Row) -> str:
    """A comparison's p-value, to two figures."""
    return "<0.001" if row["p_value"] < 0.001 else number(row["p_value"], "{:#.2g}")


def measure(row: Row) -> str:
    """What a comparison's difference is in."""
    return "relative gain" if row["measure"] == "relative_gain" else "reward a round"


def regret(row: Row) -> str:
    """The regret with its interval, in whole units unless it is small."""
    return estimate(row, "regret", "{:z,.0f}" if row["cumulative_reward"] + row["regret"] >= 1000 else "{:z,.1f}")


def gap(row: Row) -> str:
    """How far below optimal the row is at most."""
    if row["above_bound"]:
        return "above bound!"
    return number(np.ceil(10 * row["max_percent_below_optimal"]) / 10, "≤{:.1f}%")


def rules(in_force: Mapping[str, float]) -> str:
    """The rules as the options that set them."""
    return ", ".join(f"{name}={value}" for name, value in in_force.items())


def short_name(env: str) -> str:
    """A scenario's name without "NRMAB-" and "-v0", where there is no room for whole ids."""
    return re.sub(r"^NRMAB-(\w+)-v0", r"\1", env)


def duration(seconds: float) -> str:
    """A time, to two or three figures in a fitting unit."""
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            decimals = 1 if seconds < 9.95 * size else 0  # From 9.95 on, it would round to "10.0".
            return f"{seconds / size:.{decimals}f} {unit}"
    return number(seconds * 1e6, "{:.1f} µs" if seconds < 9.95e-6 else "{:.0f} µs")


def number(value: float, template: str) -> str:
    """`value` in the template, or a dash if it is missing."""
    return MISSING if pd.isna(value) else template.format(value)
