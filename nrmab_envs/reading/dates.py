"""The ways in which people write a round: a number, a date, a week of a year, or a month."""

import contextlib
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime
from typing import Literal, NamedTuple

import numpy as np

from nrmab_envs.checks import Integers
from nrmab_envs.errors import InputError
from nrmab_envs.reading.options import option

Complaint = Callable[[int, str], InputError]
"""Makes the error for the text at an index, from the rest of a sentence that starts with that text."""

_NUMBER = re.compile(r"(?:(?:round|week|wk|day|month|wave|visit|[mrtvw])[ _.]?)?(-?\d{1,15})(?:[.,]0+)?", re.IGNORECASE)
_SERIAL = re.compile(r"([3-6]\d{4})(?:[.,]\d+)?")  # A spreadsheet's count of days, from 1982 to 2091.
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_YEAR, _PART = r"(?P<year>(?:19|20)\d\d)", r"(?P<mark>week|wk|[wmq]) ?(?P<part>\d\d?)"
_PARTS_OF_YEARS = (
    re.compile(rf"{_YEAR}[-/_., ]*{_PART}(?:-[1-7])?", re.IGNORECASE),
    re.compile(rf"{_PART}[-/_., ]+{_YEAR}", re.IGNORECASE),
    re.compile(rf"{_YEAR}(?:[-/_ ]|(?=\d\d$))(?P<mark>)(?P<part>\d\d?)(?:\.0)?"),
)
_CLUTTER = re.compile(  # The time of day, the weekday, and the "th" of "4th".
    r"(?:[ T]|(?<=[a-z]\d{4}):)\d\d?:\d\d.*|^(?:mon|tue|wed|thu|fri|sat|sun)(?:[a-z]*day)?,? |(?<=\d)(?:st|nd|rd|th)\b",
    re.IGNORECASE,
)
_CLEAR_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %m", "%b %Y", "%B %Y")
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")


class Times(NamedTuple):
    """Each text's place in time. Days are ordinals, weeks are their Mondays' ordinals, and months count from year 0."""

    values: Integers
    unit: Literal["number", "day", "week", "month"]
    warnings: tuple[str, ...] = ()


def without_clutter(text: str) -> str:
    """`text` without a time of day or a weekday."""
    return _CLUTTER.sub("", text)


def is_round(text: str) -> bool:
    """Whether `text` could name a round."""
    text = without_clutter(text)
    return bool(_NUMBER.fullmatch(text) or _part_of_year(text) or _date(text, _DAY_FIRST + _MONTH_FIRST))


def read_times(texts: Sequence[str], heading: str, day_first: bool | None, error: Complaint) -> Times:
    """Read distinct texts, all in the manner of the first. The column's `heading` tells week 12 from December."""
    if all(parts := [_part_of_year(text) for text in texts]):
        years, numbers = (np.array([int(part[name]) for part in parts if part]) for name in ("year", "part"))
        marks = {part["mark"][:1].lower() for part in parts if part}
        if marks == {""}:
            marks = {"w" if re.search("week|wk|ww", heading, re.IGNORECASE) or numbers.max() > 12 else "m"}
        is_a_count = texts[0].isdigit() and np.ptp(years) == 0 and not 1 <= numbers.min() <= numbers.max() <= 53
        if len(marks) == 1 and not is_a_count:
            return parts_of_years(years, numbers, marks.pop(), error)
    counts = [_NUMBER.fullmatch(text) for text in texts]
    if counts[0] and not all(_date(text, ()) for text, count in zip(texts, counts, strict=True) if count):
        if None in counts:
            raise error(counts.index(None), "is not a whole number, as the first round is. Give every row its round.")
        return Times(np.array([int(count[1]) for count in counts if count]), "number")
    return Times(np.array([day.toordinal() for day in read_dates(texts, day_first, error)]), "day")


def read_dates(texts: Sequence[str], day_first: bool | None, error: Complaint) -> list[date]:
    """Read dates, which must settle between them whether the day or the month comes first, unless `day_first` does."""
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


def parts_of_years(years: Integers, numbers: Integers, mark: str, error: Complaint) -> Times:
    """The times of numbered weeks, months or quarters, as `mark` is "w", "m" or "q"."""
    noun, lowest, highest = {"w": ("week", 0, 53), "m": ("month", 1, 12), "q": ("quarter", 1, 4)}[mark]
    if (wrong := (numbers < lowest) | (numbers > highest)).any():
        raise error(int(wrong.argmax()), f"is not a {noun} of a year, which has at most {highest}. Mend it.")
    if mark != "w":
        return Times(12 * years + (numbers - 1) * (12 // highest), "month")
    if (numbers == 0).any():  # Then week 1 starts on the year's first Monday, and week 0 ends the year before.
        firsts = np.array([date(year, 1, 7).toordinal() for year in years.tolist()])
        return Times(firsts - (firsts - 1) % 7 + 7 * (numbers - 1), "week")
    return _weeks(years, numbers)


def _weeks(years: Integers, weeks: Integers) -> Times:
    """ISO weeks, allowing for the other calendars and the slips that show at New Year."""
    present, warnings = set(zip(years.tolist(), weeks.tolist(), strict=True)), []
    years = years.copy()
    for year, week in sorted(present):
        # A spreadsheet's YEAR() beside its ISOWEEKNUM() dates 30 December 2024 as week 1 of 2024.
        shift = {1: 1, 52: -1, 53: -1}.get(week, 0)
        is_alone = not any((year, week + shift * steps) in present for steps in range(1, 9))
        if shift and is_alone and (year, 52 if shift > 0 else 1) in present and (year + shift, week) not in present:
            years[(years == year) & (weeks == week)] += shift
            present ^= {(year, week), (year + shift, week)}
            warnings.append(f"Week {week} of {year} is taken as week {week} of {year + shift}, beside its neighbours.")

    mondays, monday = {}, date.fromisocalendar(int(years.min()), 1, 1).toordinal()
    for year in range(years.min(), years.max() + 1):
        length, last = date(year, 12, 28).isocalendar().week, weeks[years == year].max(initial=0)
        if last > length:
            warnings.append(f"{year} has no ISO week 53, so it is taken as a whole round between weeks 52 and 1.")
        elif last == 52 < length and year < years.max():
            warnings.append(f"{year} has an ISO week 53, which the log lacks, so it is taken as a missing round.")
        mondays[year], monday = monday, monday + 7 * int(max(length, last))
    return Times(np.array([mondays[year] for year in years.tolist()]) + 7 * (weeks - 1), "week", tuple(warnings))


def _part_of_year(text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text) for pattern in _PARTS_OF_YEARS)), None)


def _date(text: str, forms: Sequence[str]) -> date | None:
    if serial := _SERIAL.fullmatch(text):
        return date.fromordinal(int(serial[1]) + _SERIAL_ZERO)
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", text)
    text = re.sub(r"[-/._, ]+|(?<=\d)(?=[A-Za-z])|(?<=[A-Za-z])(?=\d)", " ", text).replace("Sept ", "Sep ")
    for form in (*_CLEAR_DATES, *forms):
        with contextlib.suppress(ValueError):
            return datetime.strptime(text, form).date()
    return None
