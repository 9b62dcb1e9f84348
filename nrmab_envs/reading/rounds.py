"""From a column of round numbers or dates to evenly spaced rounds, so that a gap is never taken for one step."""

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import counted
from nrmab_envs.reading.options import option
from nrmab_envs.reading.table import Table, factorize

MAX_ROUNDS = 100_000

_NUMBER = re.compile(r"(?:(?:round|week|day|month|wave|visit|[rwt])[ _]?)?(-?\d{1,15})(?:[.,]0+)?", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"[ T]\d\d?:\d\d.*")
_CLEAR_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %m", "%b %Y", "%B %Y")
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Rounds:
    """Every round from the first to the last, the (r,) index of each row's round, and their spacing in words."""

    names: Sequence[int] | Sequence[date]
    index: Integers
    spacing: str


def read_rounds(table: Table, column: int, day_first: bool | None, step: int | None) -> Rounds:
    """Read whole numbers, which are one apart, or dates, which are as far apart as most of them are; or `step`."""
    codes, stamps = factorize(table.cells[:, column])
    days, texts = factorize(np.array([_TIME_OF_DAY.sub("", stamp) for stamp in stamps], object))
    codes = days[codes]

    def error(text: int, fault: str) -> InputError:
        return table.error(int(np.argmax(codes == text)), column, fault)

    if len(texts) > MAX_ROUNDS:
        raise error(MAX_ROUNDS, f"is past the limit of {MAX_ROUNDS:,} rounds. Check that this is the right column.")
    numbers = [_NUMBER.fullmatch(text) for text in texts]
    if numbers[0] and not _date(texts[0], ()):
        if None in numbers:
            raise error(numbers.index(None), "is not a whole number, as the first round is. Give every row its round.")
        times, unit = np.array([int(number[1]) for number in numbers if number]), "number"
    else:
        dates = _dates(texts, day_first, error)
        times, unit = np.array([day.toordinal() for day in dates]), "day"
        if step is None and _are_monthly(times):
            times, unit = np.array([12 * day.year + day.month - 1 for day in dates]), "month"

    step = step or _usual_step(times, unit, error)
    first = int(times.min())
    index = (times - first + step // 2) // step
    if index.max() >= MAX_ROUNDS:
        raise error(
            int(times.argmax()),
            f"is more than {MAX_ROUNDS:,} rounds after the first. Check both, or say how far apart rounds are, "
            f"as in {option('step', 7)}.",
        )
    grid = range(first, first + step * (int(index.max()) + 1), step)
    if unit == "number":
        return Rounds(tuple(grid), index[codes], f"numbered in steps of {step}")
    names = tuple(date.fromordinal(time) if unit == "day" else date(time // 12, time % 12 + 1, 1) for time in grid)
    return Rounds(names, index[codes], f"{counted(step, unit)} apart")


def _date(text: str, forms: Sequence[str]) -> date | None:
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", text)
    for form in (*_CLEAR_DATES, *forms):
        with contextlib.suppress(ValueError):
            return datetime.strptime(re.sub(r"[-/., ]+", " ", text), form).date()
    return None


def _dates(texts: list[str], day_first: bool | None, error: Callable[[int, str], InputError]) -> list[date]:
    orders = [_DAY_FIRST, _MONTH_FIRST] if day_first is None else [_DAY_FIRST if day_first else _MONTH_FIRST]
    readings = sorted(([_date(text, forms) for text in texts] for forms in orders), key=lambda days: days.count(None))
    best, other = readings[0], readings[-1]
    if None in best:
        raise error(best.index(None), "is not a round. Write all rounds as whole numbers, or as dates like 2024-01-31.")
    if None not in other and best != other:
        raise error(
            next(i for i in range(len(texts)) if best[i] != other[i]),
            f"may have the day or the month first. Pass {option('day_first', True)} or {option('day_first', False)}.",
        )
    return [day for day in best if day]


def _are_monthly(days: Integers) -> bool:
    """Whether dates are about whole months apart, each in its own month, and not simply every few weeks."""
    dates = [date.fromordinal(day) for day in np.unique(days)]
    gaps = np.diff(np.unique(days))
    if not gaps.size or gaps.min() < 28 or len({(day.year, day.month) for day in dates}) < len(dates):
        return False
    return len({day.day for day in dates}) == 1 or bool((gaps % gaps.min()).any())


def _usual_step(times: Integers, unit: str, error: Callable[[int, str], InputError]) -> int:
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if unit == "number":
        if gaps.size > 1 and gaps.min() > 1:
            raise error(
                int(np.argmax(times == distinct[1])),
                f"is {gaps[0]} after the round before, and no two rounds have consecutive numbers. Say how far apart "
                f"rounds are: {option('step', int(gaps.min()))}, or {option('step', 1)} if those between are missing.",
            )
        return 1
    if not gaps.size:
        return 1
    step = int(np.bincount(gaps).argmax())
    if (uneven := gaps % step != 0).any():
        at = int(uneven.argmax())
        raise error(
            int(np.argmax(times == distinct[at + 1])),
            f"is {counted(int(gaps[at]), unit)} after the round before, but most are {step} apart. Mend the date, or "
            f"give the days between rounds, as in {option('step', 7)}, to put each date in its nearest round.",
        )
    return step
