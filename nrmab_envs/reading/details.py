"""What a programme notes about people beside the model: who is eligible, who has left, groups, names and phones."""

import contextlib
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from nrmab_envs.checks import Flags
from nrmab_envs.errors import InputError
from nrmab_envs.reading.detect.records import DETAILS, candidates, find_column
from nrmab_envs.reading.detect.times import read_dates, read_times
from nrmab_envs.reading.findings import warn
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.options import RecordOptions
from nrmab_envs.reading.tables.cells import UNKNOWN, answer, answers, is_missing
from nrmab_envs.reading.tables.dates import without_clutter
from nrmab_envs.reading.tables.ids import canonical
from nrmab_envs.reading.tables.table import Table, factorize, key

_OUT = re.compile(
    "deceased|(?<!stu)died|dead(?!line)|death|opt(ed)?out|donot(contact|call|visit|treat)|withdr(awn|ew|awal)|discharged?"
    "|transferr?(ed)?out|movedaway"
)


@dataclass(frozen=True, eq=False)
class Details:
    """One row of a table for each person that it names: their row in a sheet, or their latest in a log.

    Its columns are read only when they are asked for. Each method gives None if there is no such column.
    """

    labels: Sequence[Hashable]
    table: Table
    options: RecordOptions

    def text(self, heading: str) -> list[str] | None:
        """The cells under a heading, as they are written."""
        names = [name.casefold() for name in self.table.header]
        wanted = heading.strip().casefold()
        return self.table.cells[:, names.index(wanted)].tolist() if wanted in names else None

    def groups(self) -> list[str] | None:
        """Each person's group, or an empty string."""
        column = self._column("group")
        if column is None:
            return None
        rows, texts = factorize(self.table.cells[:, column])
        return np.array(["" if is_missing(text) else canonical(text) for text in texts], object)[rows].tolist()

    def eligible(self) -> tuple[Flags, list[str]] | None:
        """Who may be treated, and what is doubtful. Where only the exceptions are marked, a blank means yes."""
        if (column := self._column("eligible")) is None:
            return None
        found = answers(self.table, column, "eligible")
        if not (found == 1).any():
            return found != 0, []
        unsure = [self.labels[row] for row in np.flatnonzero(found == UNKNOWN).tolist()]
        warning = f"{self.table.name} does not say whether these are eligible, so they are not: {listed(unsure, 5)}."
        return found == 1, [warning] if unsure else []

    def left(self, today: date) -> Flags | None:
        """Who has left: those with a yes, or with a date that is not after `today`."""
        if (column := self._column("left")) is None:
            return None
        rows, texts = factorize(self.table.cells[:, column])
        gone = [answer(text, "left") for text in texts]
        dated = [i for i, found in enumerate(gone) if found is None]

        def error(at: int, fault: str) -> InputError:
            if "day_first" not in fault:
                fault = "does not say whether the person has left. Write yes or no, or a date like 2024-01-31."
            return self.table.error(int(np.argmax(rows == dated[at])), column, fault)

        days = read_dates([without_clutter(texts[i]) for i in dated], self.options.day_first, error)
        warn(days.doubts, self.table.name)
        for i, day in zip(dated, days.values, strict=True):
            gone[i] = day <= today.toordinal()
        return (np.array(gone) == 1)[rows]

    def latest_round(self) -> int | date | None:
        """The latest date or number in a column that is headed as a log's rounds are, if it can be read."""
        for column in candidates(self.table, "round", self.options):
            texts = [without_clutter(text) for text in set(self.table.cells[:, column]) if not is_missing(text)]
            if not texts:
                continue
            with contextlib.suppress(InputError):
                times = read_times(texts, self.table.names(column), self.options.day_first, lambda *_: InputError())
                if times.unit != "month":
                    latest = int(times.values.max())
                    return latest if times.unit == "number" else date.fromordinal(latest)
        return None

    def signs_of_being_out(self, rows: Sequence[int]) -> Iterator[tuple[int, str]]:
        """Those of `rows` that seem to say, in a column that is not read, that the person is not to be treated.

        Each comes with that column's name.
        """
        read = {column for meaning in DETAILS for column in candidates(self.table, meaning, self.options)}
        for column, heading in enumerate(self.table.header):
            is_named = bool(_OUT.search(key(heading)))
            for row in () if column in read else rows:
                text = self.table.cells[row, column]
                if _OUT.fullmatch(key(text)) or (is_named and answer(text, "left") in (1, None)):
                    yield row, self.table.names(column)

    def _column(self, meaning: str) -> int | None:
        return find_column(self.table, meaning, self.options)
