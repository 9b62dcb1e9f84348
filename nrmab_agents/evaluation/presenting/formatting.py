"""How a summary's cells read, in the terminal and in the report alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

Row = Mapping[Any, Any]
MISSING = "–"

LEGEND = (
    "Gain is relative: 0 is treating nobody and 1 is Whittle, with a paired 95% interval. '=' marks rows that cannot "
    "be told apart. Active is over the last ten rounds. Gap is the most that a row can be below optimal."
)


def rank(row: Row) -> str:
    """The rank, marked if it is shared."""
    return MISSING if pd.isna(row["rank"]) else f"{'=' if row['tied'] else ''}{row['rank']}"


def gain(row: Row) -> str:
    """The relative gain with its interval."""
    text = number(row["relative_gain"], "{:z.3f}")
    if pd.isna(row["relative_gain_high"]):
        return text
    return f"{text} ±{row['relative_gain_high'] - row['relative_gain']:.3f}"


def gap(row: Row) -> str:
    """How far below optimal the row is at most."""
    return number(np.ceil(10 * row["max_percent_below_optimal"]) / 10, "≤{:.1f}%")


def duration(seconds: float) -> str:
    """A time, to two or three figures in a fitting unit."""
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.{int(seconds < 9.95 * size)}f} {unit}"
    return number(seconds * 1e6, "{:.1f} µs" if seconds < 9.95e-6 else "{:.0f} µs")


def number(value: float, template: str) -> str:
    """`value` in the template, or a dash if it is missing."""
    return MISSING if pd.isna(value) else template.format(value)
