"""From a column of round numbers or dates to evenly spaced rounds, so that a gap is never taken for one step."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from nrmab_envs.checks import Integers
from nrmab_envs.errors import InputError
from nrmab_envs.reading.dates import Complaint, Times, parts_of_years, read_times, without_clutter
from nrmab_envs.reading.formatting import counted
from nrmab_envs.reading.options import option
from nrmab_envs.reading.records import WEEKDAYS, RecordOptions
from nrmab_envs.reading.table import Table, factorize

MAX_ROUNDS = 100_000

_EPOCH = date(1970, 1, 1).toordinal()
_MOST_REPEATS = 0.1  # The share of visits that may fall in the week of the one before, if visits are weekly.


@dataclass(frozen=True)
class Rounds:
    """The rounds of a log's rows.

    Attributes:
        names: (T + 1,) every round from the first to the last, and then the next.
        index: (r,) each row's round.
        times: (r,) each row's own number or day, which orders the rows of one round.
        spacing: how far apart rounds are, in words.
        warnings: what is doubtful about them.
    """

    names: Sequence[int] | Sequence[date]
    index: Integers
    times: Integers
    spacing: str
    warnings: tuple[str, ...]


def read_rounds(table: Table, column: int, year: int | None, people: Integers, options: RecordOptions) -> Rounds:
    """Read the rounds in `column`, beside the column `year` if there is one. `people` (r,) says whose each row is."""
    codes, found = _times(table, column, year, options.day_first)
    unit: str
    times, unit, step = found.values[codes], found.unit, options.step

    def error(row: int, fault: str) -> InputError:
        return table.error(row, column, fault)

    if unit == "month" and step:  # A step counts days, wherever rounds are dates.
        step = max(1, round(step / 30.44))
    spacing, places = "", times
    if unit == "day" and step is None and _are_monthly(np.unique(found.values)):
        places, unit = _months(times), "month"
    elif unit == "day" and (period := _calendar(times, people, options)):
        places, unit, step, spacing = period
    step = step or _usual_step(places, "day" if unit == "week" else unit, error, 7 if unit == "week" else 1)
    first = int(places.min())
    index = (places - first + (0 if spacing else step // 2)) // step
    if index.max() >= MAX_ROUNDS:
        raise error(
            int(times.argmax()),
            f"is more than {MAX_ROUNDS:,} rounds after the first. Check both, or say how far apart rounds are, "
            f"as in {option('step', 7)}.",
        )

    grid = range(first, first + step * (int(index.max()) + 2), step)
    if unit == "number":
        return Rounds(tuple(grid), index, times, f"numbered in steps of {step}", found.warnings)
    try:
        names = tuple(
            date(time // 12, time % 12 + 1, 1) if unit == "month" else date.fromordinal(time) for time in grid
        )
    except (ValueError, OverflowError):
        raise error(int(times.argmax()), "leaves no date for the next round. Check it, and the step.") from None
    spacing = spacing or f"{counted(step, 'month' if unit == 'month' else 'day')} apart"
    return Rounds(names, index, times, spacing, found.warnings)


def _times(table: Table, column: int, year: int | None, day_first: bool | None) -> tuple[Integers, Times]:
    """Each row's index among the distinct times, and those."""
    codes, stamps = factorize(table.cells[:, column])
    days, texts = factorize(np.array([without_clutter(stamp) for stamp in stamps], object))
    codes, heading = days[codes], table.header[column]

    def error(text: int, fault: str) -> InputError:
        return table.error(int(np.argmax(codes == text)), column, fault)

    if len(texts) > MAX_ROUNDS:
        raise error(MAX_ROUNDS, f"is past the limit of {MAX_ROUNDS:,} rounds. Check that this is the right column.")
    times = read_times(texts, heading, day_first, error)
    if times.unit != "number" or times.values.max() > 53:
        return codes, times
    mark = "m" if re.search("month", heading, re.I) else "q" if re.search("quarter", heading, re.I) else "w"
    length = {"w": 52, "m": 12, "q": 4}[mark]
    if year is not None:
        pairs, pair_of_row = np.unique(_years(table, year) * 100 + times.values[codes], return_inverse=True)
        years, numbers = np.divmod(pairs, 100)
        if (np.diff(numbers) < 0).any():  # Otherwise the numbers run on across New Year, and need no year.
            codes = pair_of_row
            if years.min() < 1000:  # Years of a study.
                return codes, Times((years - years.min()) * max(length, numbers.max()) + numbers, "number")
            return codes, parts_of_years(years, numbers, mark, error)
    elif re.search("week|wk|month", heading, re.I) and length <= times.values.max() <= length + (mark == "w"):
        distinct = np.unique(times.values)
        if distinct[0] == 1 and np.diff(distinct).max() > length / 6:
            raise error(
                int(times.values.argmax()),
                "may come before the rounds from 1 on, across New Year. Add a column headed 'year', or write dates. "
                "If the rounds between are simply missing, head this column 'round'.",
            )
    return codes, times


def _years(table: Table, column: int) -> Integers:
    codes, texts = factorize(table.cells[:, column])
    years = [re.fullmatch(r"([12]\d{3}|\d\d?)(?:[.,]0+)?", text) for text in texts]
    if None in years:
        raise table.error(int(np.argmax(codes == years.index(None))), column, "is not a year. Write it as in 2025.")
    return np.array([int(year[1]) for year in years if year])[codes]


def _calendar(days: Integers, people: Integers, options: RecordOptions) -> tuple[Integers, str, int, str] | None:
    """Each row's calendar week or month, the unit, the step and words for it, if people come on days of their own."""
    spacings = np.diff(np.unique(days)).astype(np.int64)
    if not (spacings % 7).any() and not options.week_start:
        return None
    visits = np.sort(people * 2**22 + days)
    visits = visits[np.diff(visits, prepend=-1) > 0]  # Far quicker than np.unique, where most values are distinct.
    is_return, visited = np.diff(visits >> 22) == 0, visits % 2**22

    def gaps(places: Integers) -> Integers:
        return np.diff(places)[is_return]

    start, step = WEEKDAYS.index(options.week_start or "monday"), options.step
    weeks = gaps((visited - 1 - start) // 7)
    if step is None:
        if not weeks.size or (weeks == 0).mean() > _MOST_REPEATS:
            return None
        if spacings.min() > 1 and not (spacings % spacings.min()).any() and _mode(gaps(visited)) == spacings.min() != 7:
            return None  # Everyone comes on the same days, such as every tenth.
        step = 7 * _mode(weeks)
        if step >= 28 and (gaps(_months(visited)) == 1).mean() >= (7 * weeks == step).mean():
            return _months(days), "month", 1, "by calendar month"
    elif step % 7:
        return None
    elif not options.week_start and (weeks == 0).sum() > (gaps((visited - days.min() + 3) // 7) == 0).sum():
        return None  # Visits that scatter around a Monday are better put in the nearest round.
    words = "calendar week" if step == 7 else f"{step // 7} calendar weeks"
    return days - (days - 1 - start) % 7, "day", step, f"by {words} from {WEEKDAYS[start].title()}"


def _mode(gaps: Integers) -> int:
    distinct, counts = np.unique(gaps[gaps > 0], return_counts=True)
    return int(distinct[counts.argmax()])


def _months(days: Integers) -> Integers:
    return (days - _EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) + 12 * 1970


def _are_monthly(days: Integers) -> bool:
    """Whether sorted distinct days are about whole months apart, each in its own, and not simply every few weeks."""
    gaps = np.diff(days)
    if not gaps.size or gaps.min() < 28 or not np.diff(_months(days)).all():
        return False
    return len({date.fromordinal(day).day for day in days}) == 1 or bool((gaps % gaps.min()).any())


def _usual_step(times: Integers, unit: str, error: Complaint, least: int) -> int:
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
    if not gaps.size or (least > 1 and gaps.min() == least):
        return least
    step = _mode(gaps)
    if (uneven := gaps % step != 0).any():
        at = int(uneven.argmax())
        raise error(
            int(np.argmax(times == distinct[at + 1])),
            f"is {counted(int(gaps[at]), unit)} after the round before, but most are {step} apart. Mend the date, or "
            f"give the days between rounds, as in {option('step', 7)}, to put each date in its round.",
        )
    return step
