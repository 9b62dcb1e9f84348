"""Carrying warnings from where they arise to every output, since files travel without the terminal."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from nrmab_agents.text import csv_text, printable
from nrmab_envs.reading import People
from nrmab_envs.reading.formatting import counted

UNKNOWN_EFFECT = "Effect of treatment unknown"
HARM = "Treatment seems to harm"
NO_EVIDENCE = "No evidence that treatment helps"
MADE_UP = "Made-up parameters"
DEFAULT_CASCADE = "Default cascade probability"

UNPROVEN = {
    UNKNOWN_EFFECT: "The log cannot tell what treatment does, so this list is a guess, and no gain can be promised.",
    HARM: "In the log, people did worse after treatment. Find out why before you treat anybody on this list.",
    NO_EVIDENCE: "The log does not show that treatment helps, so this list may gain nothing.",
}
"""The verdicts under which no gain is claimed, each with what it means for the reader."""

MEANINGS = UNPROVEN | {
    MADE_UP: "This is an exercise. Its figures were not measured on these people, so do not treat anybody by it.",
    DEFAULT_CASCADE: "How far activity spreads between contacts was assumed, and not measured.",
}

HURTS = "Treatment lowers the chance"
"""How the warning begins that every copy of an instance gives, if treatment harms anyone in it."""

_SEPARATOR = " | "


def verdict_on(low: float, high: float) -> str:
    """One of `UNPROVEN` for this interval of the effect of treatment, or an empty string if it shows a gain."""
    return UNKNOWN_EFFECT if math.isnan(low) else HARM if high < 0 else NO_EVIDENCE if low <= 0 else ""


@contextmanager
def collected() -> Iterator[list[str]]:
    """Hold back the warnings of a block. At its end they fill the list, and are issued, each once."""
    messages: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield messages
    finally:
        for text, each in {str(each.message): each for each in caught}.items():
            if issubclass(each.category, UserWarning):
                messages.append(text)
            warnings.warn(each.message, stacklevel=4)


def sheet_text(table: pd.DataFrame, stamp: str = "", doubts: Sequence[str] = (), digits: int = 6) -> str:
    """A table as CSV, in which no text acts as a formula or a control character.

    A last column, `warnings`, has the `stamp` and all `doubts` in its first row, and a reminder in every other.
    """
    reminder = [stamp] * bool(stamp) + [f"{counted(len(doubts), 'warning')} in the first row"] * bool(doubts)
    column = [_SEPARATOR.join(reminder)] * len(table)
    column[:1] = [_SEPARATOR.join([stamp] * bool(stamp) + list(doubts))] * bool(column)
    table = table.round(dict.fromkeys(table.select_dtypes("number"), digits)).assign(warnings=column)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(printable, na_action="ignore")
    return csv_text(table)


def doubts_in(people: People) -> tuple[str, list[str]]:
    """The verdict and the warnings in a sheet that `nrmab estimate` wrote. Other sheets have neither."""
    cells = people.details.text("warnings") if people.details.text("rounds_seen") else None
    parts = dict.fromkeys(part for cell in dict.fromkeys(cells or ()) for part in cell.split(_SEPARATOR) if part)
    verdict = next((part for part in parts if part in UNPROVEN), "")
    return verdict, [part for part in parts if part != verdict and not part.endswith(" in the first row")]
