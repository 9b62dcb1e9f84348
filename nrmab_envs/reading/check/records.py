"""A log that is no record of the same people over evenly spaced rounds, and rows that claim to be one person's."""

from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from nrmab_envs.checks import Bits, Flags, Integers
from nrmab_envs.errors import InputError
from nrmab_envs.reading.check.ids import check_rounding
from nrmab_envs.reading.detect.records import likely_columns
from nrmab_envs.reading.detect.vocabulary import is_unwanted_state
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import counted, listed, quoted
from nrmab_envs.reading.options import option
from nrmab_envs.reading.spec import Calendar, RecordSpec
from nrmab_envs.reading.tables.cells import UNKNOWN, answer
from nrmab_envs.reading.tables.table import Table, factorize

_FEWEST_ROWS = 6  # That show a pattern.
_LONG_GAP, _FEW_ROWS = 3, 0.2  # As multiples of the usual.
_FEW_RETURNS = 0.2  # The share of visits that follow the person's last by one round, even if most rows are missing.


def check_people_return(spec: RecordSpec, nodes: Integers, index: Integers) -> Iterator[Finding]:
    """A long log whose (r,) rows, of people `nodes` in rounds `index`, are nearly all of different people."""
    table = spec.table
    if len(nodes) >= _FEWEST_ROWS and index.max() > 0 and np.count_nonzero(np.bincount(nodes)) > 0.95 * len(nodes):
        better = [i for i in likely_columns(table, "person", spec.used) if _tell_apart(table, i, index)]
        yield Finding(
            "one-row-each",
            f"Hardly anyone has two rows, so column {table.names(spec.columns['person'])} may name submissions or "
            f"visits. Name the column of people with {option(person_column=table.choosing(*better[:1]) or 'NAME')}.",
        )


def check_grid(recorded: Flags, calendar: Calendar) -> Iterator[Finding]:
    """Rounds that are mostly empty, or too short for anyone to be seen in two in a row. `recorded` is (T, n)."""
    people, rounds = np.nonzero(recorded.T)
    gaps, empty = np.diff(rounds)[np.diff(people) == 0], int((~recorded.any(axis=1)).sum())
    if len(gaps) >= _FEWEST_ROWS and (2 * empty > len(recorded) or (gaps == 1).mean() < _FEW_RETURNS):
        step, usual = calendar.pins()["step"], int(np.median(gaps))
        remedy = f"If they should be longer, pass {option(step=step * usual)}" if usual > 1 else "Check the dates"
        yield Finding(
            "rounds-sparse",
            f"Of its {len(recorded):,} rounds, {calendar}, {empty:,} are empty, and a person's rows are usually "
            f"{counted(usual, 'round')} apart. {remedy}. To confirm them, pass {option(step=step)}.",
        )


def check_moves(
    table: Table, column: int, times: Integers, calendar: Calendar, names: Sequence[int | date]
) -> Iterator[Finding]:
    """Rows that were moved to the nearest round: any number, or a date that lies well between two."""
    if calendar.step == 1 or calendar.unit == "week":
        return
    places, index = calendar.places(times), calendar.index(times)
    moves = np.abs(places - places.min() - calendar.step * index)
    if (far := moves > (calendar.step / 3 if calendar.unit == "day" else 0)).any():
        row, finer = int(far.argmax()), Calendar(calendar.unit, int(np.gcd.reduce(places - places.min())))
        yield Finding(
            "rows-moved",
            f"{quoted(table.cells[row, column])} in row {table.rows[row]} is off the grid of rounds, {calendar}, "
            f"and went to round {names[index[row]]}. In all, {counted(int(far.sum()), 'row')} moved. Mend any slip, "
            f"or give each time its own round with {option(**finer.pins())}.",
        )


def check_strays(table: Table, index: Integers, names: Sequence[int | date], is_filled: Flags) -> Iterator[Finding]:
    """A first or last round that lies far from the others and has few rows, as a mistyped year makes."""
    used, sizes = np.unique(index[is_filled], return_counts=True)
    for end, neighbour, side in ((0, 1, "before"), (-1, -2, "after")) if len(used) > 2 else ():
        gap = abs(int(used[end] - used[neighbour]))
        if gap > _LONG_GAP * np.median(np.diff(used)) and sizes[end] <= _FEW_ROWS * np.median(sizes):
            yield Finding(
                "round-stray",
                f"Round {names[used[end]]}, in row {table.rows[np.argmax(is_filled & (index == used[end]))]}, has only "
                f"{counted(int(sizes[end]), 'row')}, and is {gap:,} rounds {side} all the others. If it is mistyped, "
                "mend it.",
            )


def check_second_visits(
    spec: RecordSpec, nodes: Integers, index: Integers, times: Integers, *answers: Bits
) -> Iterator[Finding]:
    """A person's further rows in one round. Those for the same day must agree in both `answers`, which are (r,)."""
    table, order = spec.table, np.lexsort((times, index, nodes))
    for meaning, given in zip(("active", "treated"), answers, strict=True):
        known = order[given[order] != UNKNOWN]
        clash = (np.diff(nodes[known]) == 0) & (np.diff(times[known]) == 0) & (np.diff(given[known]) != 0)
        if clash.any():
            no, yes = sorted(known[clash.argmax() :][:2], key=lambda row: given[row])
            remedy = _other_people(spec, nodes, times) or "Keep one of them."
            fault = f"contradicts row {table.rows[yes]}, for the same person and round. {remedy}"
            raise table.error(no, spec.columns[meaning], fault)
    is_again = (np.diff(nodes[order]) == 0) & (np.diff(index[order]) == 0) & (np.diff(times[order]) > 0)
    if (again := order[1:][is_again]).size:
        yield Finding(
            "rows-moved",
            f"There is a second visit in one round {counted(len(again), 'time')}, as in row {table.rows[again[0]]}. "
            "The first visit's state counts, and a treatment at any. If rounds are other than that, pass "
            f"{option(step='DAYS')} or {option(week_start='DAY')}.",
        )


def check_state_is_wanted(spec: RecordSpec) -> Iterator[Finding]:
    """A column of states such as infected, whose yes would be the state that a plan seeks."""
    table, columns = spec.table, [each["active"] for each in (spec.columns, *spec.wide.values()) if "active" in each]
    if not (columns and table.header) or "active" in spec.codes:
        return
    heading = spec.words.get("active", table.header[columns[0]])
    if is_unwanted_state(heading):
        texts = sorted(set(table.cells[:, columns].flat))
        no, yes = (",".join(text for text in texts if answer(text, "active") == each) or str(each) for each in (0, 1))
        yield Finding(
            "state-reversed",
            f"A {yes} under {quoted(heading)} is read as active, which is the state that a plan seeks. If it is the "
            f"bad state, pass {option(active_codes=f'{no}/{yes}')}. If not, pass {option(active_codes=f'{yes}/{no}')}.",
        )


def refuse_repeats(spec: RecordSpec, nodes: Integers) -> None:
    """Refuse a sheet in which one of the (r,) `nodes` has two rows."""
    _, firsts, inverse = np.unique(nodes, return_index=True, return_inverse=True)
    if (again := firsts[inverse] != np.arange(len(nodes))).any():
        row = int(again.argmax())
        remedy = _other_people(spec, nodes, np.zeros_like(nodes)) or "Give each person one row."
        if again.mean() > 0.5:
            remedy = f"Most people have several rows, as in a log. Check that this is the right file. {remedy}"
        fault = f"is also in row {spec.table.rows[firsts[inverse[row]]]}. {remedy}"
        raise spec.table.error(row, spec.columns["person"], fault)


def refuse_strangers(spec: RecordSpec, labels: Sequence[object], nodes: Integers, known: int, newcomers: bool) -> None:
    """Refuse a log with people beyond the first `known` of `labels`; or with `newcomers`, one with no others."""
    table, strangers = spec.table, nodes >= known
    if strangers.any() and not newcomers:
        remedy = "Check the spelling, add the person to the network or to --people, or remove the row."
        raise table.error(int(strangers.argmax()), spec.columns["person"], f"is not in the network. {remedy}")
    if known and strangers.all():
        raise nobody_in_both(table.name, labels[known:], labels[:known])


def nobody_in_both(name: str, own: Sequence[object], others: Sequence[object]) -> InputError:
    """The error for a table whose people are all unknown to the other files."""
    return InputError(
        f"{name} names {listed(own, 3)}, but the other files name {listed(others, 3)}: nobody is in both. Use the same "
        f"ids throughout, or name their column, as in {option(person_column='NAME')}."
    )


def _other_people(spec: RecordSpec, nodes: Integers, times: Integers) -> str:
    """Why rows with the same (r,) `nodes` and `times` may be different people's or rounds', if anything shows it."""
    table, places = spec.table, nodes * (np.ptp(times) + 1) + times - times.min()
    if rounded := next(check_rounding(list(dict.fromkeys(table.cells[:, spec.columns["person"]]))), None):
        return rounded.message
    people = likely_columns(table, "person", spec.used)
    remedies = [
        *({"person_column": i} for i in people if spec.timing and _tell_apart(table, i, times)),
        *(
            {"round_column": i}
            for i in likely_columns(table, "round", spec.used)
            if spec.timing and _tell_apart(table, i, nodes)
        ),
        *({"within": i} for i in reversed(people) if _tell_apart(table, i, places)),
    ]
    if not remedies or len(np.unique(places)) > 0.9 * len(places):
        return ""
    ((name, column),) = remedies[0].items()
    return f"If column {table.names(column)} tells such rows apart, pass {option(**{name: table.choosing(column)})}."


def _tell_apart(table: Table, column: int, others: Integers) -> bool:
    """Whether nearly every row differs from every other in `column` or in the (r,) `others`."""
    pairs = factorize(table.cells[:, column])[0] * len(others) + np.unique(others, return_inverse=True)[1]
    return len(np.unique(pairs)) >= 0.98 * len(others)
