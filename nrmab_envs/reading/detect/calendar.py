"""The grid of rounds that a log's times lie on."""

from datetime import date

import numpy as np

from nrmab_envs.checks import Integers
from nrmab_envs.errors import InputError
from nrmab_envs.reading.detect.records import likely_columns, several_columns
from nrmab_envs.reading.detect.times import Complaint, find_times
from nrmab_envs.reading.formatting import counted
from nrmab_envs.reading.options import WEEKDAYS, RecordOptions, option
from nrmab_envs.reading.spec import Calendar, RecordSpec, Times

_MONTH = 30.44  # Days.
_MOST_REPEATS = 0.1  # The share of visits that may fall in the week of the one before, if visits are weekly.
_BY_MONTH = Calendar("month")


def find_rounds(spec: RecordSpec, people: Integers, options: RecordOptions) -> tuple[int, Times, Calendar]:
    """A long log's column of rounds, its times and their grid. Several columns must agree, and dates name them best."""
    table, year = spec.table, spec.columns.get("year")

    def read(column: int) -> tuple[int, Times, Calendar]:
        times = find_times(table, column, year, people, options)
        return column, times, _calendar(times, people, options, lambda row, fault: table.error(row, column, fault))

    try:
        readings = list(map(read, spec.timing))
    except InputError as error:
        if len(spec.timing) > 1:
            raise several_columns(table, "round", spec.timing) from None
        if options.round_column or not (others := likely_columns(table, "round", spec.used)):
            raise
        remedy = option(round_column=table.choosing(others[0]))
        raise InputError(f"{error} If column {table.names(others[0])} holds the rounds, pass {remedy}.") from None
    first, *rest = (calendar.index(times.values) for _, times, calendar in readings)
    if not all(np.array_equal(first, other) for other in rest):
        raise several_columns(table, "round", spec.timing)
    return max(readings, key=lambda each: each[1].unit != "number")


def _calendar(times: Times, people: Integers, options: RecordOptions, error: Complaint) -> Calendar:
    step, days = options.step, np.unique(times.values)
    if times.unit == "number":
        return Calendar("number", step or _numbered_step(times.values, days, error))
    months = step and max(1, round(step / _MONTH))
    may_be_months = step is None or (step % 7 and abs(step - _MONTH * (months or 0)) < 0.05 * step)
    if times.unit == "month" or (may_be_months and _are_monthly(days)):
        return Calendar("month", months or _usual_step(_BY_MONTH.places(times.values), "month", error))
    if times.unit == "week":
        is_weekly = len(days) < 2 or np.diff(days).min() == 7
        return Calendar("day", step or (7 if is_weekly else _usual_step(times.values, "day", error)))
    are_stata = all(date.fromordinal(each).timetuple().tm_yday in range(1, 359, 7) for each in days.tolist())
    if are_stata and (np.diff(days) % 7).any() and not (step or 0) % 7:
        return Calendar("stata", (step or 0) // 7 or _usual_step(Calendar("stata").places(times.values), "week", error))
    own = _of_own_days(times.values, people, None if may_be_months else step, options.week_start)
    if own and (step is None or (own.unit == "month") == bool(may_be_months)):
        return Calendar(own.unit, (own.unit == "month" and months) or own.step, own.weekday)
    return Calendar("day", step or _usual_step(times.values, "day", error))


def _of_own_days(days: Integers, people: Integers, step: int | None, week_start: str | None) -> Calendar | None:
    """Calendar weeks or months, if people come on days of their own."""
    spacings = np.diff(np.unique(days)).astype(np.int64)
    if (not (spacings % 7).any() and not week_start) or (step or 0) % 7:
        return None
    visits = np.sort(people * 2**22 + days)
    visits = visits[np.diff(visits, prepend=-1) > 0]  # Far quicker than np.unique, where most values are distinct.
    is_return, visited = np.diff(visits >> 22) == 0, visits % 2**22

    def gaps(places: Integers) -> Integers:
        return np.diff(places)[is_return]

    weekday = WEEKDAYS.index(week_start or "monday")
    weeks = gaps(Calendar("week", 1, weekday).places(visited))
    if step is not None:  # Visits that scatter around a Monday are better put in the nearest round.
        is_split = not week_start and (weeks == 0).sum() > (gaps((visited - days.min() + 3) // 7) == 0).sum()
        return None if is_split else Calendar("week", step // 7, weekday)
    if not weeks.size or (weeks == 0).mean() > _MOST_REPEATS:
        return None
    if spacings.min() > 1 and not (spacings % spacings.min()).any() and _mode(gaps(visited)) == spacings.min() != 7:
        return None  # Everyone comes on the same days, such as every tenth.
    if (usual := _mode(weeks)) >= 4 and (gaps(_BY_MONTH.places(visited)) == 1).mean() >= (weeks == usual).mean():
        return _BY_MONTH
    return Calendar("week", usual, weekday)


def _mode(gaps: Integers) -> int:
    distinct, counts = np.unique(gaps[gaps > 0], return_counts=True)
    return int(distinct[counts.argmax()])


def _are_monthly(days: Integers) -> bool:
    """Whether sorted distinct days are about whole months apart, each in its own, and not simply every few weeks."""
    gaps = np.diff(days)
    if not gaps.size or gaps.min() < 28 or not np.diff(_BY_MONTH.places(days)).all():
        return False
    return len({date.fromordinal(each).day for each in days}) == 1 or bool((gaps % gaps.min()).any())


def _numbered_step(numbers: Integers, distinct: Integers, error: Complaint) -> int:
    if (gaps := np.diff(distinct)).size > 1 and gaps.min() > 1:
        raise error(
            int(np.argmax(numbers == distinct[1])),
            f"is {gaps[0]} after the round before, and no two rounds have consecutive numbers. Say how far apart "
            f"rounds are: {option(step=int(np.gcd.reduce(gaps)) if np.gcd.reduce(gaps) > 1 else int(gaps.min()))}, or "
            f"{option(step=1)} if those between are missing.",
        )
    return 1


def _usual_step(places: Integers, unit: str, error: Complaint) -> int:
    distinct = np.unique(places)
    gaps = np.diff(distinct)
    step = _mode(gaps) if gaps.size else 1
    if (uneven := gaps % step != 0).any():
        at = int(uneven.argmax())
        raise error(
            int(np.argmax(places == distinct[at + 1])),
            f"is {counted(int(gaps[at]), unit)} after the round before, but most are {step} apart. Mend the date, or "
            f"give the days between rounds, as in {option(step=step * {'week': 7, 'month': 30}.get(unit, 1))}, to put "
            "each date in its round.",
        )
    return step
