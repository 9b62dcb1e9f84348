"""What one cell says about time: a numbered round, a part of a year, a date, or a time of day."""

import contextlib
import re
from datetime import date, datetime
from functools import lru_cache

DAY = 86_400

_NUMBERED = re.compile(r"(?:([^\W\d_]+)(?:[ _-][^\W\d_]+)*[ _.-]?)?(-?\d{1,15})(?:[.,]0+)?(?:[ _-]([^\W\d_]+)[^\d]*)?")
_ROUND = re.compile(r"(?:(?:round|week|wk|day|month|wave|visit|[mrtvw])[ _.]?)?-?\d{1,15}(?:[.,]0+)?", re.IGNORECASE)
_SERIAL = re.compile(r"([3-6]\d{4})(?:[.,]\d+)?")  # A spreadsheet's count of days, from 1982 to 2091.
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_YEAR, _PART = r"(?P<year>(?:19|20)\d\d)", r"(?P<mark>week|wk|[wmq]) ?(?P<part>\d\d?)"
_PARTS_OF_YEARS = (
    re.compile(rf"{_YEAR}[-/_., ]*{_PART}(?:-[1-7])?", re.IGNORECASE),
    re.compile(rf"{_PART}[-/_., ]+{_YEAR}", re.IGNORECASE),
    re.compile(rf"{_YEAR}(?:[-/_ ]|(?=\d\d$))(?P<mark>)(?P<part>\d\d?)(?:\.0)?"),
)
_CLUTTER = re.compile(
    r"(?:[ T]|(?<=[a-z]\d{4}):)\d\d?:\d\d.*"  # The time of day.
    r"|^(?:mon|tue|wed|thu|fri|sat|sun)(?:[a-z]*day)?,? |(?<=\d)(?:st|nd|rd|th)\b"
    r"|_arm_\d+[a-z]?$| \(Arm \d+:.*\)$",  # REDCap's events end so.
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?:^|[ T:])(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:(Z|UTC|GMT)?([-+]\d\d):?(\d\d)?|(Z|UTC|GMT))?",
    re.IGNORECASE,
)
_CLEAR_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %m", "%b %Y", "%B %Y")
_ORDERS = {True: ("%d %m %Y", "%d %m %y"), False: ("%m %d %Y", "%m %d %y"), None: ()}


def without_clutter(text: str) -> str:
    """`text` without a time of day, a weekday or a trial's arm."""
    return _CLUTTER.sub("", text)


def is_round(text: str) -> bool:
    """Whether `text` names a round by itself, as "week 3" and a date do, but "friend3" does not."""
    text = without_clutter(text)
    return bool(_ROUND.fullmatch(text) or part_of_year(text) or day(text, True) or day(text, False))


def numbered(text: str) -> tuple[str, int] | None:
    """The first word, if any, and the number of a text such as "Week 7" or "3_months"."""
    found = _NUMBERED.fullmatch(text)
    return found and ((found[1] or found[3] or "").casefold().removesuffix("s").replace("wk", "week"), int(found[2]))


def part_of_year(text: str) -> re.Match[str] | None:
    """The groups year, part and mark of a text such as "2024-W51". The mark may be empty."""
    return next(filter(None, (pattern.fullmatch(text) for pattern in _PARTS_OF_YEARS)), None)


@lru_cache(maxsize=2**14)
def day(text: str, day_first: bool | None) -> date | None:
    """The date in `text`. If `day_first` is None, it must be written in a way that leaves no choice."""
    if serial := _SERIAL.fullmatch(text):
        return date.fromordinal(int(serial[1]) + _SERIAL_ZERO)
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1 \2 \3", text)
    text = re.sub(r"[-/._, ]+|(?<=\d)(?=[A-Za-z])|(?<=[A-Za-z])(?=\d)", " ", text).replace("Sept ", "Sep ")
    for form in (*_CLEAR_DATES, *_ORDERS[day_first]):
        with contextlib.suppress(ValueError):
            return datetime.strptime(text, form).date()
    return None


def clock(text: str) -> tuple[float, int | None]:
    """The seconds since midnight as `text` writes them, or 0; and by how many it says that it is ahead of UTC."""
    if not (found := _CLOCK.search(text)):
        return 0.0, None
    hour, minute, second, half, _, zone_hours, zone_minutes, is_utc = found.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    ahead = 0 if is_utc else None
    if zone_hours:
        ahead = 3600 * int(zone_hours) + 60 * int(zone_hours[0] + (zone_minutes or "0"))
    return 3600 * hours + 60 * int(minute) + float(second or 0), ahead
