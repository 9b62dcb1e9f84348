"""Tables with one edge in each row."""

import dataclasses

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.reading import cells
from nrmab_envs.reading.contacts import PROBABILITY_NAMES, Contacts
from nrmab_envs.reading.edge_ends import likely_ends
from nrmab_envs.reading.edge_header import NOT_ENDS, find_header, named_ends, split_counts
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import Table, factorize, is_row_count, key

_SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!")
_PLACEHOLDERS = {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "none", "unknown", "-", "?"}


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
    if placeholders := sorted(_PLACEHOLDERS.intersection(labels)):
        notes.append(f"kept {listed(placeholders)} among the names (empty a cell that means nobody)")
    if "" in labels:
        blank = labels.index("")
        del labels[blank]
        whole = (codes != blank).all(axis=1)
        if not whole.any():
            raise InputError(
                f"{table.name} has no row with names in both columns {table.column_name(u)} and "
                f"{table.column_name(v)}. Fill them in, or choose others, as in {option('columns', '2,3')}."
            )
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
    elif ends := named_ends(table.header) or (_only_candidates(table) if table.header else likely_ends(table)):
        u, v = ends
    else:
        raise InputError(
            f"{table.name} does not show which two columns hold an edge's ends: it starts with "
            f"{listed(table.header or table.cells[0])}. Give their names or positions, as in "
            f"{option('columns', '1,2')}. Write one edge in each row, with commas if names hold spaces."
        )
    return min(u, v), max(u, v)


def _only_candidates(table: Table) -> tuple[int, int] | None:
    """The two columns that remain after those named as something else."""
    columns = [i for i, name in enumerate(table.header) if key(name) and key(name) not in NOT_ENDS]
    if len(columns) == 3 and columns[0] == 0 and key(table.header[0]) in ("id", "no", "row", "unnamed0"):
        columns = columns[is_row_count(table.cells[:, 0]) :]
    return (columns[0], columns[1]) if len(columns) == 2 else None
