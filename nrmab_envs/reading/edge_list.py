"""Tables with one edge in each row."""

import dataclasses
import re

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.reading import cells
from nrmab_envs.reading.contacts import PROBABILITY_NAMES, Contacts
from nrmab_envs.reading.edge_header import find_header, named_ends, split_counts
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import Table, Texts, factorize, is_row_count, key
from nrmab_envs.reading.wording import listed

_NOT_ENDS = PROBABILITY_NAMES | {"", "weight", "count", "time", "timestamp", "date", "duration", "type", "index"}
_KINDS = {
    "time": re.compile(r"\d+[-/.]\d+[-/.]\d+([ T].*)?|\d+:\d\d.*"),
    "fraction": re.compile(r"-?\d*[.,]\d+([eE][-+]?\d+)?|-\d+|\d+(e-\d+|%)"),
    "whole": re.compile(r"\d+"),
}
_SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!")


def read_edge_list(table: Table, options: ReadOptions) -> Contacts:
    """Read an edge from each row. A row with one name is a node, which need not have edges."""
    table, promised = split_counts(find_header(table, options), options)
    if table.width < 2:
        raise InputError(
            f"{table.name} has one column, starting with {listed(table.cells[:1, 0])}, but an edge list needs two. "
            f"If they are there, name what separates them, as in {option('separator', ':')}."
        )
    u, v = _ends(table, options)
    codes, labels = factorize(table.cells[:, [u, v]])
    for label in set(_SPREADSHEET_ERRORS).intersection(labels):
        row, end = np.argwhere(codes == labels.index(label))[0]
        raise table.error(row, (u, v)[end], "is a spreadsheet error, not a name. Mend the formula or remove the row.")
    notes = [f"took the ends from columns {table.column_name(u)} and {table.column_name(v)}", *table.notes]
    if "" in labels:
        blank = labels.index("")
        del labels[blank]
        whole = (codes != blank).all(axis=1)
        table, codes = dataclasses.replace(table, cells=table.cells[whole], rows=table.rows[whole]), codes[whole]
        codes = codes - (codes > blank)
        notes.append(f"found no pair in {(~whole).sum():,} of the rows")

    if options.probability is None:
        column = table.find("probability", PROBABILITY_NAMES - {key(name) for name in table.header[u : v + 1 : v - u]})
    else:
        column = _column(table, str(options.probability))
    if column is not None:
        notes.append(f"took probabilities from column {table.column_name(column)}")
    probabilities = None if column is None else cells.probabilities(table, column)
    notes += table.ignoring((u, v) if column is None else (u, v, column))
    return Contacts("an edge list", labels + promised, codes, probabilities, notes)


def _column(table: Table, wanted: str) -> int:
    for column, name in enumerate(table.header):
        if name.casefold() == wanted.strip().casefold():
            return column
    if wanted.strip() in map(str, range(1, table.width + 1)):
        return int(wanted) - 1
    names = f"one of {listed(table.header)}, or " if table.header else ""
    raise InputError(f"{table.name} has no column {wanted!r}. Give {names}a position from 1 to {table.width}.")


def _ends(table: Table, options: ReadOptions) -> tuple[int, int]:
    if options.ends:
        u, v = (_column(table, end) for end in options.ends)
        if u == v:
            raise InputError(f"columns must name two different columns, not {options.columns!r}.")
    elif ends := named_ends(table.header) or (_only_candidates(table) if table.header else _likely_ends(table)):
        u, v = ends
    else:
        raise InputError(
            f"{table.name} does not show which two columns hold an edge's ends: it starts with "
            f"{listed(table.header or table.cells[0])}. Give their names or positions, as in "
            f"{option('columns', '1,2')}. If names hold spaces, separate the columns by commas."
        )
    return min(u, v), max(u, v)


def _only_candidates(table: Table) -> tuple[int, int] | None:
    """The two columns that remain after those named as something else."""
    columns = [i for i, name in enumerate(table.header) if table.width == 2 or key(name) not in _NOT_ENDS]
    if len(columns) == 3 and columns[0] == 0 and key(table.header[0]) in ("id", "no", "row", "unnamed0"):
        columns = columns[is_row_count(table.cells[:, 0]) :]
    return (columns[0], columns[1]) if len(columns) == 2 else None


def _likely_ends(table: Table) -> tuple[int, int] | None:
    """Tell "i j weight" from "time i j": the two ends are the same kind of text, and draw on the same names."""
    if table.comments and table.comments[0][0] == "bip":
        raise InputError(f"{table.name} numbers two kinds of node alike. Give each node a name of its own.")
    if table.width == 2:
        return 0, 1
    columns = table.cells[:, :3].T
    first, second, third = map(_kind, columns)
    if second == third != first and second in ("whole", "name"):
        return (1, 2) if first != "name" else None
    if first == second != third:
        return 0, 1
    left, right = _overlap(columns[0], columns[1]), _overlap(columns[1], columns[2])
    if right < 0.9 * left or len(set(columns[2])) == 1 or (columns[1] == columns[2]).mean() > 0.1:
        return 0, 1
    return (1, 2) if right > 3 * left and first == "whole" and len(set(columns[0])) > 1 else None


def _kind(column: Texts) -> str:
    sample = [cell for cell in column[:1000] if cell]
    kinds = {next((kind for kind, form in _KINDS.items() if form.fullmatch(cell)), "name") for cell in sample}
    return next(kind for kind in ("name", *_KINDS) if kind in kinds or not kinds)


def _overlap(a: Texts, b: Texts) -> float:
    left, right = set(a), set(b)
    return len(left & right) / len(left | right)
