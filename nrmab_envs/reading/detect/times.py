"""Which time each cell of a column of rounds stands for: numbers, parts of years, or dates."""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Sequence
from datetime import date, datetime
from typing import Any

import numpy as np

from nrmab_envs.checks import Integers
from nrmab_envs.errors import InputError
from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import quoted
from nrmab_envs.reading.options import RecordOptions, option
from nrmab_envs.reading.spec import Times
from nrmab_envs.reading.tables.dates import DAY, clock, day, numbered, part_of_year, without_clutter
from nrmab_envs.reading.tables.limits import LIMITS
from nrmab_envs.reading.tables.table import Table, factorize

Complaint = Callable[[int, str], InputError]
"""Makes the error for the text at an index, from the rest of a sentence that starts with that text."""

_SAMPLE = 20_000
_MIDDAY = 13  # The hour around which a working day is taken to lie.


def find_times(table: Table, column: int, year: int | None, people: Integers, options: RecordOptions) -> Times:
    """The times in `column`, beside the column `year` if there is one. `people` (r,) says whose each row is."""
    stamp_of_row, stamps = factorize(table.cells[:, column])
    text_of_stamp, texts = factorize(np.array([without_clutter(stamp) for stamp in stamps], object))
    codes, heading = text_of_stamp[stamp_of_row], table.header[column] if table.header else ""

    def error(text: int, fault: str) -> InputError:
        return table.error(int(np.argmax(codes == text)), column, fault)

    if len(texts) > (most := LIMITS["rounds"]):
        raise error(most, f"is past the limit of {most:,} rounds. Check that this is the right column.")
    if re.search("month", heading, re.I):
        texts = list(map(_month_in_digits, texts))
    times = read_times(texts, heading, options.day_first, error)
    mark = "m" if re.search("month", heading, re.I) else "q" if re.search("quarter", heading, re.I) else "w"
    length, numbers = {"w": 52, "m": 12, "q": 4}[mark], times.values
    if times.unit == "number" and numbers.max() <= 53 and year is not None:
        pairs, pair_of_row = np.unique(_years(table, year) * 100 + numbers[codes], return_inverse=True)
        years, numbers = np.divmod(pairs, 100)
        if (np.diff(numbers) < 0).any():  # Otherwise the numbers run on across New Year, and need no year.
            codes, of_a_study = pair_of_row, (years - years.min()) * max(length, numbers.max()) + numbers
            times = Times(of_a_study, "number") if years.min() < 1000 else _parts_of_years(years, numbers, mark, error)
    elif times.unit == "number" and re.search("week|wk|month", heading, re.I) and _may_wrap(numbers, length):
        raise error(
            int(numbers.argmax()),
            "may come before the rounds from 1 on, across New Year. Add a column headed 'year', or write dates. "
            "If the rounds between are simply missing, head this column 'round'.",
        )
    times = dataclasses.replace(times, values=times.values[codes])
    return _in_local_time(times, stamps, stamp_of_row, people, options.utc_offset) if times.unit == "day" else times


def _month_in_digits(text: str) -> str:
    """A month as a spreadsheet shows it, "Jan-25", as "2025-01"; and "January" as "01"."""
    for form, digits in (("%b-%y", "%Y-%m"), ("%B", "%m"), ("%b", "%m")):
        with contextlib.suppress(ValueError):
            return datetime.strptime(text, form).strftime(digits)
    return text


def _may_wrap(numbers: Integers, length: int) -> bool:
    """Whether weeks or months reach both ends of a year of that `length`, and leave a long gap between."""
    reach_both = numbers.min() == 1 and length <= numbers.max() <= length + (length == 52)
    return bool(reach_both and np.diff(np.unique(numbers)).max() > length / 6)


def read_times(texts: Sequence[str], heading: str, day_first: bool | None, error: Complaint) -> Times:
    """Read distinct texts, all in one manner. The column's `heading` tells week 12 from December."""
    if len(parts := list(filter(None, map(part_of_year, texts)))) == len(texts):
        years, numbers = (np.array([int(part[name]) for part in parts]) for name in ("year", "part"))
        marks = {part["mark"][:1].lower() for part in parts}
        if marks == {""}:
            marks = {"w" if re.search("week|wk|ww", heading, re.IGNORECASE) or numbers.max() > 12 else "m"}
        is_a_count = texts[0].isdigit() and np.ptp(years) == 0 and not 1 <= numbers.min() <= numbers.max() <= 53
        if len(marks) == 1 and not is_a_count:
            return _parts_of_years(years, numbers, marks.pop(), error, bool(re.fullmatch(r"\d{4}w\d+", texts[0])))
    start = next((i for i, text in enumerate(texts) if words.is_a("baseline", text, "log")), None)
    counts = {i: numbered(text) for i, text in enumerate(texts) if i != start}
    first = next(iter(counts.values()), None)
    if not first or all(day(texts[i], None) for i, count in counts.items() if count):
        return read_dates(texts, day_first, error)
    values, unit = np.zeros(len(texts), np.int64), first[0]
    for i, count in counts.items():
        if count is None:
            raise error(i, "is not a whole number, as the first round is. Give every row its round.")
        if not (unit.startswith(count[0]) or count[0].startswith(unit)):
            raise error(
                i, f"is not counted as {quoted(texts[min(counts)])} is. Write all rounds in one unit, or as dates."
            )
        values[i], unit = count[1], max(unit, count[0])
    if start is None:
        return Times(values, "number")
    later = np.unique(np.delete(values, start))
    values[start] = later[0] - np.diff(later).min(initial=max(later[0], 1))
    return Times(values, "number", notes=(f"took {quoted(texts[start])} as round {values[start]}",))


def read_dates(texts: Sequence[str], day_first: bool | None, error: Complaint) -> Times:
    """Read dates, which must settle between them whether the day or the month comes first, unless `day_first` does."""
    orders = [True, False] if day_first is None else [day_first]
    readings = {order: [day(text, order) for text in texts] for order in orders}
    order, *other = sorted(readings, key=lambda each: readings[each].count(None))
    if None in (best := readings[order]):
        raise error(best.index(None), "is not a round. Write all rounds as whole numbers, or as dates like 2024-01-31.")
    if other and None not in (rival := readings[other[0]]) and best != rival:
        raise error(
            next(i for i in range(len(texts)) if best[i] != rival[i]),
            f"may have the day or the month first. Pass {option(day_first=True)} or {option(day_first=False)}.",
        )
    days = list(filter(None, best))
    values, is_typed = np.array([each.toordinal() for each in days], np.int64), [not day(text, None) for text in texts]
    pins: dict[str, Any] = {"day_first": order} if any(is_typed) and (not other or best != readings[other[0]]) else {}
    # A spreadsheet that expects the other order turns 06/01 into a date, the wrong one, and leaves 13/01 as text.
    if pins and not all(is_typed) and all((each.day > 12) == typed for each, typed in zip(days, is_typed, strict=True)):
        turned = np.array([(d if d.day > 12 else date(d.year, d.day, d.month)).toordinal() for d in days])
        if np.ptp(turned) < np.ptp(values):
            at = int(np.argmax(turned != values))
            note = f"took {quoted(texts[at])} as {date.fromordinal(turned[at])}, and other date cells likewise"
            said = (
                f"Some dates are date cells and some are text, such as {quoted(texts[is_typed.index(True)])}, as if a "
                f"spreadsheet had swapped day and month wherever it could. So the reader {note}. To confirm, pass "
                f"{option(**pins)}; if not, write all dates in one way."
            )
            return Times(turned, "day", pins, (note,), (Finding("dates-mended", said),) if day_first is None else ())
    return Times(values, "day", pins)


def _in_local_time(
    times: Times, stamps: list[str], stamp_of_row: Integers, people: Integers, offset: float | None
) -> Times:
    """The days of time stamps that are in UTC, where midnight may fall within the working day."""

    def shifts(texts: Sequence[str], hours: float) -> Integers:
        moved = [
            (seconds - (ahead or 0) + 3600 * hours) // DAY if ":" in text else 0
            for text in texts
            for seconds, ahead in [clock(text)]
        ]
        return np.array(moved, np.int64)

    def spread(days: Integers) -> tuple[int, ...]:
        return -len(np.unique(people[:_SAMPLE] * 2**22 + days)), len(np.unique(days)), len(np.unique(days % 7))

    if not any(":" in stamp for stamp in stamps[:_SAMPLE]):
        return times
    if offset is None:
        sample, days = [stamps[i] for i in stamp_of_row[:_SAMPLE].tolist()], times.values[:_SAMPLE]
        clocks = [clock(stamp) for stamp in sample]
        usual = np.mean([np.exp(2j * np.pi * seconds / DAY) for seconds, _ in clocks])
        offset = (_MIDDAY - round(np.angle(usual) * 12 / np.pi) + 9) % 24 - 9
        if abs(usual) < 0.5 or any(ahead for _, ahead in clocks):  # All day long, or in local time already.
            return times
        before, after = spread(days), spread(days + shifts(sample, offset))
        is_utc = any(ahead == 0 for _, ahead in clocks)
        if after >= before or not (is_utc or after[1] <= 0.7 * before[1]):
            return times
    note = f"took local time to be {offset:+g} hours from the time stamps"
    values = times.values + shifts(stamps, offset)[stamp_of_row]
    return Times(values, "day", {**times.pins, "utc_offset": offset}, (*times.notes, note), times.doubts)


def _years(table: Table, column: int) -> Integers:
    codes, texts = factorize(table.cells[:, column])
    years = [re.fullmatch(r"([12]\d{3}|\d\d?)(?:[.,]0+)?", text) for text in texts]
    if None in years:
        raise table.error(int(np.argmax(codes == years.index(None))), column, "is not a year. Write it as in 2025.")
    return np.array([int(year[1]) for year in years if year])[codes]


def _parts_of_years(years: Integers, numbers: Integers, mark: str, error: Complaint, is_stata: bool = False) -> Times:
    """The times of numbered weeks, months or quarters, as `mark` is "w", "m" or "q"."""
    noun, lowest, highest = {"w": ("week", 0, 53), "m": ("month", 1, 12), "q": ("quarter", 1, 4)}[mark]
    if (wrong := (numbers < lowest) | (numbers > highest)).any():
        raise error(int(wrong.argmax()), f"is not a {noun} of a year, which has at most {highest}. Mend it.")
    if mark != "w":
        months = zip(years.tolist(), ((numbers - 1) * (12 // highest) + 1).tolist(), strict=True)
        return Times(np.array([date(year, month, 1).toordinal() for year, month in months]), "month")
    if (numbers == 0).any():  # Then week 1 starts on the year's first Monday, and week 0 ends the year before.
        firsts = np.array([date(year, 1, 7).toordinal() for year in years.tolist()])
        return Times(firsts - (firsts - 1) % 7 + 7 * (numbers - 1), "week")
    return _weeks(years.copy(), numbers, is_stata and numbers.max() < 53)


def _weeks(years: Integers, weeks: Integers, is_stata: bool) -> Times:
    """ISO weeks, allowing for the other calendars and the slips that show at New Year. Stata's years have 52 weeks."""
    present, said = set(zip(years.tolist(), weeks.tolist(), strict=True)), []
    for year, week in sorted(present):
        # A spreadsheet's YEAR() beside its ISOWEEKNUM() dates 30 December 2024 as week 1 of 2024.
        shift = {1: 1, 52: -1, 53: -1}.get(week, 0)
        is_alone = not any((year, week + shift * steps) in present for steps in range(1, 9))
        if shift and is_alone and (year, 52 if shift > 0 else 1) in present and (year + shift, week) not in present:
            years[(years == year) & (weeks == week)] += shift
            present ^= {(year, week), (year + shift, week)}
            said.append(f"Week {week} of {year} is taken as week {week} of {year + shift}, beside its neighbours.")

    mondays, monday = {}, date.fromisocalendar(int(years.min()), 1, 1).toordinal()
    for year in range(years.min(), years.max() + 1):
        length, last = 52 if is_stata else date(year, 12, 28).isocalendar().week, weeks[years == year].max(initial=0)
        if last > length:
            said.append(f"{year} has no ISO week 53, so it is taken as a whole round between weeks 52 and 1.")
        elif last == 52 < length and year < years.max():
            said.append(f"{year} has an ISO week 53, which the log lacks, so it is taken as a missing round.")
        mondays[year], monday = monday, monday + 7 * int(max(length, last))
    doubts = tuple(Finding("dates-mended", f"{each} If that is wrong, write dates.") for each in said)
    return Times(np.array([mondays[year] for year in years.tolist()]) + 7 * (weeks - 1), "week", doubts=doubts)
