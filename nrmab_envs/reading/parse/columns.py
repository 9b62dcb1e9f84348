"""Tables that name people in their cells: edge lists, nominations, adjacency lists and memberships."""

import re
from itertools import chain

import numpy as np

from nrmab_envs.checks import Flags, Integers
from nrmab_envs.errors import InputError
from nrmab_envs.networks.network import merge_pairs
from nrmab_envs.reading.contacts import Contacts, Names
from nrmab_envs.reading.formatting import counted, listed
from nrmab_envs.reading.options import option
from nrmab_envs.reading.spec import NetworkSpec
from nrmab_envs.reading.tables.cells import probabilities, tie_amounts
from nrmab_envs.reading.tables.ids import canonical, is_placeholder, split, twins
from nrmab_envs.reading.tables.limits import check_limit
from nrmab_envs.reading.tables.table import Table, Texts, factorize, key

_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
_PASSES_BOTH_WAYS = {"directed": False, "asym": False, "undirected": True, "mutual": True, "sym": True}


def read_names(spec: NetworkSpec) -> tuple[Names, Names | None]:
    """The pairs of people as they are written; or for memberships, the people and their groups."""
    table, (first, *_) = _filled(spec), spec.columns
    if spec.format == "edges":
        ends = sorted(spec.columns, key=lambda column: (column != spec.respondents, column))
        return _names(table, table.cells[:, ends], slice(None), *ends), None
    rows, columns, named = _entries(table, spec)
    if spec.format == "groups":
        return _names(table, named[:, None], rows, columns), _names(table, table.cells[rows][:, [first]], rows, first)
    # A blank entry for each row keeps those who name nobody, and puts the people in the order of the rows.
    count = len(table.cells)
    rows, columns = np.r_[:count, rows], np.r_[np.full(count, first), columns]
    cells = np.column_stack([table.cells[rows, first], np.r_[np.full(count, "", object), named]])
    if spec.format == "memberships":
        return _names(table, cells[:, :1], rows, first), _names(table, cells[:, 1:], rows, columns)
    order = slice(None) if spec.format == "nominations" else np.argsort(rows, kind="stable")
    return _names(table, cells[order], rows[order], first, columns[order]), None


def _filled(spec: NetworkSpec) -> Table:
    if spec.filled is None:
        return spec.table
    cells = spec.table.cells.copy()
    is_head = cells[:, spec.filled].astype(bool)
    cells[:, spec.filled] = cells[is_head, spec.filled][np.cumsum(is_head) - 1]
    return spec.table.but(cells=cells)


def _entries(table: Table, spec: NetworkSpec) -> tuple[Integers, Integers, Texts]:
    """(e,) the row, the column and the text of each name after the first column, row by row."""
    found = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, object))]
    for column, marks in zip(spec.columns[1:], spec.marks, strict=True):
        rows = np.flatnonzero(table.cells[:, column].astype(bool))
        texts = table.cells[rows, column]
        if marks:
            check_limit(table.name, sum(text.count(mark) for text in texts for mark in marks), "edges")
            lists = [[text] if is_placeholder(text) else split(text, marks) for text in texts]
            rows, texts = np.repeat(rows, list(map(len, lists))), np.fromiter(chain.from_iterable(lists), object)
        found.append((rows, np.full(len(rows), column), texts))
    rows, columns, texts = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(rows, kind="stable")
    return rows[order], columns[order], texts[order]


def _names(table: Table, cells: Texts, rows: Integers | slice, *columns: int | Integers) -> Names:
    """Labels stay as they are written, unless that would split somebody, as 2 and 2.0 would."""
    codes, labels = factorize(cells)
    if errors := _SPREADSHEET_ERRORS.intersection(labels):  # A failed lookup would become a hub.
        entry, place = np.argwhere(cells == min(errors))[0]
        row, column = np.arange(len(table.cells))[rows][entry], np.broadcast_to(columns[place], len(cells))[entry]
        raise table.error(row, column, "is a spreadsheet error, not a name. Mend the formula or remove the row.")
    names = Names(labels, codes, rows, columns).without({""})
    return names.renamed(list(map(canonical, names.labels))) if twins(names.labels, canonical) else names


def identified(spec: NetworkSpec, names: Names, *, nested: bool = True) -> Names:
    """`names` without those that are missing, in one case if it is ignored, and told apart within their groups."""
    names = names.without(spec.missing)
    names = names.in_one_case() if spec.ignore_case else names
    if not (nested and spec.within):
        return names
    table, groups = _filled(spec), np.full(names.codes.shape, "", object)
    rows = np.arange(len(table.cells))[names.rows]
    for place, columns in enumerate(names.columns):
        for column, nests in zip(spec.columns, spec.within, strict=True):
            own = (columns == column) & (names.codes[:, place] >= 0)
            groups[own, place] = group_names(table, nests, rows[own])
    return names.renamed(list(map(canonical, names.labels))).within(groups)


def group_names(table: Table, columns: tuple[int, ...], rows: Integers) -> Texts:
    """(e,) the group of each of `rows`, such as "North", or "North:12" for two columns."""
    parts = []
    for column in columns:
        codes, names = factorize(table.cells[rows, column])
        if (blank := next(filter(is_placeholder, names), None)) is not None:
            row = rows[np.argmax(codes == names.index(blank))]
            raise table.error(row, column, "does not say which group the row's ids belong to. Fill it in.")
        parts.append(np.array(list(map(canonical, names)), object)[codes])
    return parts[0] if len(parts) == 1 else np.array(list(map(":".join, zip(*parts, strict=True))), object)


def read_pairs(spec: NetworkSpec, people: Names, groups: Names | None) -> Contacts:
    """The pairs that the `read_names` of a table make."""
    table, (first, *others) = spec.table, spec.columns
    names = identified(spec, people)
    pairs = names.codes if groups is None else np.hstack([names.codes, identified(spec, groups).codes])
    kept, notes = np.asarray((pairs >= 0).all(axis=1)), [*table.notes]
    if gone := [name for name in spec.missing if name in people.labels]:
        notes.append(f"took {listed(sorted(gone))} to mean nobody")
    if spec.within:
        notes.append(f"told ids apart by {table.names(*spec.nests)}, as in {listed(names.labels[:1])}")
    contacts = Contacts("", names.labels, pairs)
    if spec.format == "edges":
        notes.insert(0, f"took the ends from columns {table.names(*sorted(spec.columns))}")
        return _edges(
            spec, contacts.but(notes=notes, pairs=pairs if names.columns[0] == first else pairs[:, ::-1]), kept
        )
    contacts = contacts.taking(kept & _tied(spec)[names.rows] if spec.ties else kept)
    if groups is not None:
        notes = [f"read columns {table.names(*spec.columns)}", *notes, *table.ignoring(spec.used)]
        return contacts.but(kind="memberships", are_memberships=True, notes=notes)
    if spec.format != "nominations":
        kind, is_sif = "Cytoscape SIF" if spec.format == "sif" else "an adjacency list", spec.format == "sif"
        ends = "a row's first name", "its other names"
        return contacts.but(kind=kind, notes=notes, lists_once=True, ends=ends, are_named=not is_sif)
    if outsiders := len(np.setdiff1d(contacts.pairs[:, 1], names.codes[:, 0])):
        notes.append(f"kept {counted(outsiders, 'node')} named by others but without a row")
    notes = [f"linked column {table.names(first)} with {table.names(*others)}", *notes, *table.ignoring(spec.used)]
    return contacts.but(kind="nominations", notes=notes, ends=("the namer", "the named"), are_named=True)


def _edges(spec: NetworkSpec, contacts: Contacts, kept: Flags) -> Contacts:
    """A pair from each row, in the order of the spec's columns. A row with one name is a node without an edge."""
    table, (u, v) = spec.table, spec.columns
    if not kept.any():
        raise InputError(
            f"{table.name} has no row with names in both columns {table.names(u)} and {table.names(v)}. Fill them in, "
            f"or choose others with {option(columns='A,B')}."
        )
    notes = [] if kept.all() else [f"found no pair in {(~kept).sum():,} of the rows"]
    dyads = contacts.pairs[kept] if spec.ties else contacts.pairs[:0]
    if spec.ties:
        tied = _tied(spec)
        notes.append(f"found no tie in column {table.names(*spec.ties)} in {(kept & ~tied).sum():,} of the rows")
        kept = kept & tied
    contacts = contacts.but(rows=np.arange(len(kept))).taking(kept)
    listing = table if kept.all() else table.but(cells=table.cells[kept], rows=table.rows[kept])
    if spec.probability is not None:
        notes.append(f"took probabilities from column {table.names(spec.probability)}")
        try:
            contacts = contacts.but(probabilities=probabilities(listing, spec.probability))
        except InputError as error:
            raise InputError(f"{error} If the column holds none, pass {option(probability='')}.") from None
    both_ways, saying = _declared_kinds(listing)
    # If dyads have a pair in both orders, a tie in only one of them is a direction.
    n, known = len(contacts.labels), set(contacts.labels) if spec.counted else set()
    asks_both = len(merge_pairs(dyads, n, directed=True)[0]) > len(merge_pairs(dyads, n)[0])
    start = 0 if "0" in known else 1
    return contacts.but(
        kind="a table of dyads" if spec.ties else "an edge list",
        labels=[
            *contacts.labels,
            *(name for name in map(str, range(start, start + spec.counted)) if name not in known),
        ],
        notes=[*notes, *table.ignoring([*spec.used, *saying])],
        both_ways=False if both_ways is None else both_ways,
        lists_once=both_ways is None and not asks_both,
        ends=(f"column {table.names(u)}", f"column {table.names(v)}"),
        are_named=spec.is_naming,
    )


def _tied(spec: NetworkSpec) -> Flags:
    """(r,) whether any of the spec's `ties` is positive or says yes."""
    cells = np.column_stack([tie_amounts(spec.table.cells[:, column], spec.no_tie) for column in spec.ties])
    if np.isinf(cells).any():
        row, place = np.argwhere(np.isinf(cells))[0]
        raise spec.table.error(
            row, spec.ties[place], "does not say whether there is a tie. Write a number, or yes or no."
        )
    return np.asarray((cells > 0).any(axis=1))


def _declared_kinds(table: Table) -> tuple[Flags | bool | None, list[int]]:
    """Whether each row passes both ways, or None if the file does not say; and any column that says so.

    Gephi has a column Type. SNAP's first comment starts with Directed or Undirected, and KONECT's with sym or asym.
    """
    for column in (i for i, name in enumerate(table.header) if key(name) == "type"):
        codes, texts = factorize(table.cells[:, column])
        if None not in (kinds := [_PASSES_BOTH_WAYS.get(text.casefold()) for text in texts]):
            return np.array(kinds, bool)[codes], [column]
    comment = " ".join(table.comments[0]).strip().casefold() if table.comments else ""
    found = re.match(r"(?:un)?directed(?= graph)|a?sym\b", comment)
    return _PASSES_BOTH_WAYS[found[0]] if found else None, []
