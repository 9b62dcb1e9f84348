"""Adjacency matrices: tables with or without labels, and Matrix Market files."""

import dataclasses
import io
import re
from collections import Counter

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.reading import cells
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.edge_header import named_ends, without_title_block
from nrmab_envs.reading.formatting import listed, quoted
from nrmab_envs.reading.limits import check_limit
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import Table, Texts, factorize

_NO_EDGE = re.compile(r"-?|0([.,]0*)?(e[-+]0+)?", re.IGNORECASE)
_BIT = re.compile(r"([01]([.,]0*)?(e[-+]0+)?)?", re.IGNORECASE)
_WIDEST_EDGE_LIST = 5


def is_matrix(table: Table) -> bool:
    """Whether a table is meant as an adjacency matrix, though perhaps a faulty one."""
    table = without_title_block(table)
    top, left = _margins(table)
    body = table.cells[top:, left:]
    if min(body.shape) < 2 or (top and named_ends(table.cells[0]) and not _same_labels(table)):
        return False
    corner = body[:50, :50]
    if np.mean([cells.is_number(cell) or cell in ("", "-") for cell in corner.flat]) < 0.85:
        return False
    if (top and left and not table.cells[0, 0] and _same_labels(table)) and body.shape != (2, 2):
        return True
    is_binary = all(map(_BIT.fullmatch, corner.flat))
    if body.shape[0] != body.shape[1]:
        return is_binary and body.shape[1] > 3
    if is_binary or len(body) > _WIDEST_EDGE_LIST:
        return True
    has_no_loops = all(map(_NO_EDGE.fullmatch, body.diagonal()))
    return has_no_loops and bool(top and left) if len(body) == 2 else has_no_loops or bool((body == body.T).all())


def read_matrix(table: Table, options: ReadOptions) -> Contacts:
    """Read an edge from each cell that is neither empty nor zero. Without labels, nodes are numbered from 0."""
    table = without_title_block(table)
    top, left = _margins(table)
    n = len(table.cells) - top
    across = list(filter(None, table.cells[0, left:] if table.cells[0, -1] else table.cells[0])) if top else []
    down = table.cells[top:, 0].tolist() if left else []
    if table.width - left != n:
        raise InputError(
            f"{table.name} looks like an adjacency matrix, but has {n:,} rows and {table.width - left:,} columns of "
            f"numbers. Make it square, or if it lists edges, pass {option('format', 'edges')}."
        )
    labels = across or down or [str(i) for i in range(n)]
    if odd := [label for label, uses in Counter(labels).items() if uses > 1] or sorted(
        set(labels) ^ set(down or labels)
    ):
        raise InputError(f"{table.name} must name each node in one row and one column, but does not for {listed(odd)}.")
    if len(labels) != n or "" in labels:
        raise InputError(f"{table.name} has a row or column without a name. Name all of them, or none.")

    body = table.cells[top:, left:].copy()
    codes, distinct = factorize(body)
    body[np.array([bool(_NO_EDGE.fullmatch(text)) for text in distinct])[codes]] = "0"
    numeric = dataclasses.replace(table, cells=np.hstack([table.cells[top:, :left], body]), rows=table.rows[top:])
    meaning = "a weight. Write 0 for no edge, and a positive number for an edge"
    weights = np.column_stack([cells.numbers(numeric, left + i, 1e300, meaning) for i in range(n)])
    if down:
        row_of = {label: row for row, label in enumerate(down)}
        weights = weights[[row_of[label] for label in labels]]
    if (weights == weights.T).all():
        weights = np.triu(weights)
    pairs = np.argwhere(weights)
    return Contacts.from_weights(table.name, "an adjacency matrix", labels, pairs, weights[weights != 0], options)


def read_matrix_market(name: str, text: str, options: ReadOptions) -> Contacts:
    """Read a square Matrix Market file. Nodes are numbered from 1, as they are in the file."""
    from scipy import sparse
    from scipy.io import mminfo, mmread

    content = re.sub(r"\A\s*%+", "%%", text).encode() + b"\n"  # Some collections write a single %.
    try:
        n, columns, entries, _, field, symmetry = mminfo(io.BytesIO(content))
        check_limit(name, n, "nodes")
        if n != columns or field == "complex":
            raise ValueError("the matrix must be square and real")
        if entries > len(content):
            raise ValueError(f"it is too short for {entries:,} entries")
        matrix = sparse.coo_array(mmread(io.BytesIO(content)))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"Cannot read {name} as Matrix Market: {quoted(error)}. Mend it or save it again.") from None
    kept = (matrix.data != 0) & ((symmetry == "general") | (matrix.row >= matrix.col))
    pairs = np.column_stack([matrix.row, matrix.col])[kept].astype(np.int64)
    labels = [str(i) for i in range(1, n + 1)]
    return Contacts.from_weights(name, "Matrix Market", labels, pairs, matrix.data[kept].astype(float), options)


def _margins(table: Table) -> tuple[int, int]:
    """How many rows at the top, and columns at the left, hold labels: 0 or 1 each."""
    grid = table.cells
    if len(grid) == table.width and _same_labels(table) and (not cells.is_number(grid[0, 0]) or not grid[0, -1]):
        return 1, 1
    top, left = _are_labels(grid[0, 1:]), _are_labels(grid[1:, 0])
    if not top and not left and len(grid) == table.width + 1 > 3:  # Labels may be numbers, but are never repeated.
        return int(len(set(grid[0])) == table.width), 0
    return int(top), int(left or (top and not grid[0, 0]))


def _same_labels(table: Table) -> bool:
    """Whether the first row and column hold the same distinct names. R leaves out the corner between them."""
    across = table.cells[0, 1:] if table.cells[0, -1] else table.cells[0, :-1]
    return len(across) == len(table.cells) - 1 == len(set(across)) and set(across) == set(table.cells[1:, 0])


def _are_labels(line: Texts) -> bool:
    return 2 * sum(bool(cell) and not cells.is_number(cell) for cell in line[:50]) > len(line[:50])
