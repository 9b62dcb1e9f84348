"""Rows without a header that hold a person and then all their contacts. Cytoscape's SIF has a relation between."""

import re
from collections.abc import Iterator

import numpy as np

from nrmab_envs.reading.cells import is_number
from nrmab_envs.reading.contacts import Contacts, refuse_probabilities
from nrmab_envs.reading.ids import canonical
from nrmab_envs.reading.layouts.header import names_columns, without_title_block
from nrmab_envs.reading.layouts.identity import identify, refuse_spreadsheet_errors
from nrmab_envs.reading.layouts.lists import entries
from nrmab_envs.reading.layouts.nobody import is_code
from nrmab_envs.reading.layouts.proposal import Columns, Fit, Proposal, share
from nrmab_envs.reading.options import ReadOptions
from nrmab_envs.reading.table import Table, is_row_count

_KEYED = re.compile(r"^([^\s:,;]+) ?:(?: +|$)(.*)", re.MULTILINE)


def without_colons(text: str) -> str | None:
    """Lines such as "1: 2, 3" as "1,2, 3", or None if the text is not made of them."""
    lines = [line for line in text[:20_000].splitlines()[:100] if line.strip() and not line.startswith("#")]
    if len(lines) < 2 or not all(map(_KEYED.match, lines)):
        return None
    separator = next((mark for mark in ",;" if mark in text), " ")
    return _KEYED.sub(lambda line: line[1] + separator + line[2].strip("[]{} "), text)


def propose(table: Table) -> Iterator[Proposal]:
    """An adjacency list gives each person one row, and repeats nobody within it."""
    if table.width < 3:
        return
    if fit := _sif_fit(table):
        yield Proposal("sif", fit, "its second column names a few relations between the people in the others")
    table = _records(table, ReadOptions())
    if len(set(table.cells[:10_000, 0])) < len(table.cells[:10_000]):
        return
    if fit := _fit(Columns(table)):
        yield Proposal("adjlist", fit, "each row starts with another person, and goes on with people who have rows")


def read(table: Table, options: ReadOptions) -> Contacts:
    """Link the first name in each row with all the others."""
    return _linked(_records(table, options), 1, "an adjacency list", options)


def read_sif(table: Table, options: ReadOptions) -> Contacts:
    """Link the first name in each row with all those after the relation."""
    return _linked(table, 2, "Cytoscape SIF", options)


def _linked(table: Table, start: int, kind: str, options: ReadOptions) -> Contacts:
    refuse_probabilities(table.name, kind, options)
    refuse_spreadsheet_errors(table, range(table.width))
    columns = [0, *range(start, table.width)]
    rows, named = entries(table, columns, [""] * len(columns))
    # A row's first entry is its own person. With a blank beside it, it keeps those who have no contacts.
    named[(np.diff(rows, prepend=-1) > 0) & table.cells[rows, 0].astype(bool)] = ""
    # Rows that are padded, or that have codes such as 9999999, are a survey's answers.
    is_survey = start == 1 and (table.cells.astype(bool).all() or any(len(n) > 6 and is_code(n) for n in set(named)))
    roster = identify(table, np.column_stack([table.cells[rows, 0], named]), options, is_survey=bool(is_survey))
    pairs = roster.codes[(roster.codes >= 0).all(axis=1)]
    notes, doubts = [*table.notes, *roster.notes], [*table.doubts, *roster.doubts]
    ends = "a row's first name", "its other names"
    return Contacts(kind, roster.labels, pairs, None, notes, doubts, lists_once=True, ends=ends, are_named=start == 1)


def _fit(columns: Columns) -> Fit | None:
    cells, ids = columns.table.cells, columns.values(0)
    others = [
        {name for name in columns.values(i) if name in ids or not is_code(name)} for i in range(1, cells.shape[1])
    ]
    named, later = set().union(*others), set().union(*others[1:])
    rows = [[name for name in map(canonical, row) if name in ids or name in named] for row in cells[:2000]]
    if not later or len(ids) < len(cells) or sum(len(set(row)) < len(row) for row in rows) > 0.05 * len(rows):
        return None
    known, lengths = share(named, ids), set(map(len, rows))
    is_ragged = len(lengths - {1}) > 1  # An edge list, too, may have rows with one name.
    if lengths == {3} and 2 * len(named) < len(ids) and is_row_count(cells[:, 0]):
        return Fit.POSSIBLE  # More likely the numbered rows of an edge list, as most are named by nobody.
    if known == 1 and is_ragged:
        return Fit.CLEAR
    if len(rows) >= 5 and ((known >= 0.5 and len(lengths) > 2) or (known == 1 and max(lengths) > 3)):
        return Fit.LIKELY
    if is_ragged or share(later, ids | others[0]) >= 0.7:
        return Fit.PLAUSIBLE if known >= 0.7 and len(later) > 1 else Fit.POSSIBLE
    return None


def _records(table: Table, options: ReadOptions) -> Table:
    """Without titles, a header, or a first line that counts the rows."""
    if options.header is False:
        return table
    table = without_title_block(table)
    if len(table.cells) > 1 and (
        options.header or _starts_with_counts(table) or names_columns(table, 0) or _starts_with_strangers(table)
    ):
        return table.taking(slice(1, None), f"took row {table.rows[0]} as a header")
    return table


def _starts_with_strangers(table: Table) -> bool:
    """Whether the first row is full of words that never recur, while the others name people who have rows."""
    first, rest = table.cells[0], table.cells[1:]
    if len(rest) < 5 or not all(first) or any(map(is_number, first)) or not set(first).isdisjoint(rest.flat):
        return False
    return share(set(rest[:, 1:].flat) - {""}, set(rest[:, 0])) >= 0.9


def _starts_with_counts(table: Table) -> bool:
    """Whether the first row is "n" or "n m", and not the row of the last of n + 1 people who are numbered from 0."""
    first, rest = list(filter(None, table.cells[0])), table.cells[1:]
    if len(first) not in (1, 2) or first[0] != str(len(rest)) or not first[-1].isdecimal():
        return False
    return first[0] in rest[:, 0] or (len(first) == 2 and first[0] not in rest and first[1] not in rest[:, 0])


def _sif_fit(table: Table) -> Fit | None:
    sample = table.cells[:10_000]
    relations, sources, targets = set(sample[:, 1]) - {""}, set(sample[:, 0]), set(sample[:, 2:].flat) - {""}
    if not relations or any(map(is_number, relations)) or relations & (sources | targets):
        return None
    if (sample[:, 1].astype(bool) != sample[:, 2].astype(bool)).any():
        return None
    if re.search(r"\.sif(\.\w+)?'$", table.name, re.IGNORECASE):
        return Fit.CERTAIN
    are_numbers = [all(map(is_number, names)) for names in (sources, targets)]
    if len(relations) > max(1, len(sample) / 2) or are_numbers[0] != are_numbers[1]:
        return None
    return Fit.CLEAR if len(sources & targets) >= 0.2 * min(len(sources), len(targets)) else Fit.POSSIBLE
