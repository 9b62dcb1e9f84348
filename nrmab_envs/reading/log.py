"""The log of past rounds: who was active, and who was then treated."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Bits
from nrmab_envs.errors import InputError
from nrmab_envs.reading import cells
from nrmab_envs.reading.cells import UNKNOWN
from nrmab_envs.reading.formatting import counted
from nrmab_envs.reading.limits import check_limit
from nrmab_envs.reading.options import ReadOptions
from nrmab_envs.reading.records import ACTIVE, PERSON, find_columns, open_table
from nrmab_envs.reading.rounds import read_rounds
from nrmab_envs.reading.table import Table, factorize
from nrmab_envs.reading.workbook import read_frame

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = {
    "round": {"round", "date", "visitdate", "day", "week", "month", "period", "wave", "step", "time", "timestamp", "t"},
    "person": PERSON,
    "active": ACTIVE,
    "treated": {"treated", "istreated", "treat", "treatment", "action", "intervention"},
}


@dataclass(frozen=True, eq=False)
class Log:
    """Consecutive rounds, including those that the file skips. -1 means unknown.

    Attributes:
        rounds: (T,) numbers or dates.
        active: (T, n) the state seen at the start of each round.
        treated: (T, n) whether each node was then treated.
        summary: one line that says what was read and ignored.
    """

    rounds: Sequence[int] | Sequence[date]
    active: Bits
    treated: Bits
    summary: str = ""


def read_log(
    path: "str | os.PathLike[str] | pd.DataFrame",
    labels: Sequence[Hashable],
    *,
    day_first: bool | None = None,
    step: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Read a table with the columns round, person, active and treated, in which rows and cells may be missing.

    Args:
        path: the file, or a DataFrame.
        labels: (n,) the network's nodes, which are matched by `str(label)`.
        day_first: whether 01/02/2024 is in February. Needed only if no date in the log shows it.
        step: how far apart rounds are, in days if they are dates. Each row then goes to its nearest round.
        encoding, separator, sheet: as in `ReadOptions`.
    """
    import pandas as pd

    if not isinstance(day_first, bool | None):
        raise InputError(f"day_first must be True or False, not {day_first!r}.")
    step = None if step is None else checks.whole_number("step", step, 1, 10**15)
    options = ReadOptions(encoding=encoding, separator=separator, sheet=sheet)
    table = read_frame(path) if isinstance(path, pd.DataFrame) else open_table(path, options, ("log", "rounds"))
    table, columns = find_columns(table, _COLUMNS, list(_COLUMNS))
    nodes = _nodes(table, columns["person"], labels)
    rounds = read_rounds(table, columns["round"], day_first, step)
    shape = len(rounds.names), len(labels)
    check_limit(table.name, shape[0] * shape[1], "cells")
    places = rounds.index * len(labels) + nodes
    active = _spread(table, columns["active"], ("active", "inactive"), places, shape)
    treated = _spread(table, columns["treated"], ("treated", "untreated"), places, shape)
    facts = [
        f"{counted(len(places), 'row')} over {counted(shape[0], 'round')}, {rounds.spacing}",
        f"{(active == UNKNOWN).sum():,} of {active.size:,} states unknown",
        *table.notes,
        *table.ignoring(columns.values()),
    ]
    return Log(rounds.names, active, treated, f"Read {table.name}: {'; '.join(facts)}.")


def _nodes(table: Table, column: int, labels: Sequence[Hashable]) -> NDArray[np.int64]:
    index = cells.index_by_text(labels)
    codes, names = factorize(table.cells[:, column])
    nodes = np.array([index.get(name, UNKNOWN) for name in names])[codes]
    if (strangers := nodes == UNKNOWN).any():
        remedy = "Check the spelling, add the person to the network or to --people, or remove the row."
        raise table.error(int(strangers.argmax()), column, f"is not in the network. {remedy}")
    return nodes


def _spread(
    table: Table, column: int, words: tuple[str, str], places: NDArray[np.int64], shape: tuple[int, int]
) -> Bits:
    """A (T, n) array with a column's answers at their flat `places`. Rows for one place must agree."""
    answers = cells.flags(table, column, *words, may_be_unknown=True)
    grid = np.full(shape, UNKNOWN, np.int8)
    np.maximum.at(grid.reshape(-1), places, answers)
    if (clash := (answers == 0) & (grid.flat[places] == 1)).any():
        row = int(clash.argmax())
        other = table.rows[(places == places[row]) & (answers == 1)][0]
        raise table.error(row, column, f"contradicts row {other}, for the same person and round. Keep one of them.")
    return grid
