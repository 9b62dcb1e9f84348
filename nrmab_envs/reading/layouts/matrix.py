"""Adjacency matrices: a row and a column for each person."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError
from nrmab_envs.reading.cells import MARKS, amounts
from nrmab_envs.reading.contacts import Contacts, without_absentees
from nrmab_envs.reading.formatting import counted, listed
from nrmab_envs.reading.layouts import vocabulary as words
from nrmab_envs.reading.layouts.grid import Grid, find_grid
from nrmab_envs.reading.layouts.proposal import Fit, Proposal, are_distinctive
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import Table, is_row_count

_WIDEST_EDGE_LIST = 5


def propose(grid: Grid) -> Iterator[Proposal]:
    """Whether a table is meant as an adjacency matrix, though perhaps a faulty one."""
    values, _ = without_absentees(grid.sample())
    if min(values.shape) < 2:
        return
    if grid.matches:
        fit, reason = _fit_by_labels(grid, values), "its rows and columns name the same people"
    else:
        fit, reason = _fit_by_shape(grid, values), "it is a square of numbers"
    if fit:
        yield Proposal("matrix", fit, reason)


def read(table: Table, options: ReadOptions) -> Contacts:
    """Read an edge from each cell that is positive or marked. Without labels, nodes are numbered from 0."""
    grid = find_grid(table)
    if grid is None:
        raise InputError(f"{table.name} is too small to be a matrix. Check its separator.")
    labels, row_nodes = _nodes(grid)
    weights = cell_weights(grid, options, row_nodes[:, None] == np.arange(len(grid.columns)))
    weights, doubts = without_absentees(weights) if options.missing is None else (weights, [])
    rows, columns = np.nonzero(weights)
    pairs = np.column_stack([row_nodes[rows], columns])
    values = weights[rows, columns]
    doubts += table.doubts
    is_symmetric = False
    if len(labels) > min(weights.shape):
        odd = [label for i, label in enumerate(labels) if i >= weights.shape[1] or i not in row_nodes]
        doubts.append(f"Only a row or only a column is there for {listed(odd, 5)}. Each was taken as a person.")
    elif is_symmetric := np.array_equal(square := weights[np.argsort(row_nodes)], square.T, equal_nan=True):
        pairs, values = pairs[pairs[:, 0] <= pairs[:, 1]], values[pairs[:, 0] <= pairs[:, 1]]
    elif (
        1 < (loops := np.count_nonzero(square.diagonal() > 0)) < len(labels)
        and loops >= (square > 0).mean() * len(labels) / 2
    ):
        doubts.append(
            f"{loops:,} people are tied to themselves, as if the columns were not the people of the rows. If the "
            f"columns are groups or events, pass {option('format', 'incidence')}."
        )
    contacts = Contacts.from_weights(table.name, "an adjacency matrix", labels, pairs, values, options, coded=True)
    return contacts.of_matrix(is_symmetric).adding(notes=grid.table.notes, doubts=doubts)


def cell_weights(grid: Grid, options: ReadOptions, unread: np.ndarray | bool = False) -> Floats:
    """(r, c) the body's numbers: 1 for a mark and NaN where missing. Cells that are `unread` may hold any text."""
    cells = grid.cells
    weights = amounts(cells, options.missing_codes)
    weights[unread & ~np.isfinite(weights)] = 0
    wrong = np.isinf(weights)
    positive = set(cells[(weights > 0) & ~np.asarray(unread)])
    if (marks := {text for text in positive if text.casefold() in MARKS}) and marks != positive:
        wrong |= np.isin(cells, list(marks)) & ~np.asarray(unread)  # Among numbers, an x may as well mean unknown.
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        fault = "is not a weight. Write 0 for no edge, and a positive number for an edge"
        raise grid.table.error(row, grid.columns[column], f"{fault}, or name it with {option('missing', 'CODE')}.")
    return weights


def _fit_by_labels(grid: Grid, values: Floats) -> Fit | None:
    own = np.array([values[row, i] for i, row in enumerate(grid.matches[: values.shape[1]]) if 0 <= row < len(values)])
    has_no_loops = not (np.isfinite(own) & (own > 0)).any()
    is_square = sorted(grid.matches) == list(range(len(grid.down)))
    is_frame = values.shape[1] <= _WIDEST_EDGE_LIST and grid.across[0] == "0"  # pandas numbers rows and columns.
    is_symmetric = is_square and len(values) > 2 and (values == values.T).all()
    if is_frame and values.max() > 1 and (own > 0).any() and not is_symmetric:
        return Fit.PLAUSIBLE if is_square and len(values) > 2 and np.isfinite(values).all() else None
    if np.isinf(values).any() and not set(grid.cells[:300, :300][np.isinf(values)]).isdisjoint(grid.down):
        return None  # An adjacency list may start with someone who knows everyone.
    if is_square:
        return Fit.CERTAIN if len(values) > 2 or has_no_loops else Fit.CLEAR
    if np.isinf(values).mean() > 0.15 + 1 / len(values):
        return None
    if not all(name.isdecimal() and len(name) < 3 for name in grid.down):
        return Fit.CLEAR if has_no_loops or are_distinctive(grid.across) else None
    return Fit.LIKELY if has_no_loops and len(own) > 2 else None  # Events may be numbered as people are.


def _fit_by_shape(grid: Grid, values: Floats) -> Fit | None:
    n, is_automatic = len(grid.columns), words.are_automatic(grid.across)
    is_struck = bool(np.isinf(values.diagonal()).all())  # A diagonal may be filled with any sign.
    if np.isinf(values).mean() > 0.15 + is_struck / n:
        return None
    is_binary = bool(np.isin(values[np.isfinite(values)], (0, 1)).all())
    if n != len(grid.table.cells):  # Reading it then says that it is not square.
        is_sparse = n > _WIDEST_EDGE_LIST and (grid.table.cells[:300, grid.columns[:300]] == "0").mean() > 0.5
        is_headless = not grid.down and (is_automatic or not grid.across)
        return Fit.CLEAR if is_headless and n > 3 and (is_binary or is_sparse) else None
    if words.named_ends(grid.across) and n <= _WIDEST_EDGE_LIST and not (is_automatic and n > 2):
        return None
    is_symmetric = bool((values == values.T).all())
    has_no_loops = is_struck or not (values.diagonal() > 0).any()
    if not is_binary and not is_symmetric and _may_list_contacts(grid):
        return Fit.POSSIBLE if has_no_loops else None
    if grid.across and grid.down:  # With other labels above than beside, the columns may be groups.
        is_told = (
            is_automatic or words.is_person(words.stem(grid.across[0])) or (not grid.corner and is_row_count(grid.down))
        )
        if (has_no_loops or is_symmetric) and (is_told or (has_no_loops and is_symmetric and n > 3)):
            return Fit.CLEAR
        return Fit.LIKELY if has_no_loops or is_symmetric or is_automatic else Fit.POSSIBLE
    if n == 2:
        return Fit.CLEAR if is_binary and (has_no_loops or not (grid.across or grid.down)) else None
    if is_binary or has_no_loops or (is_symmetric and (n > _WIDEST_EDGE_LIST or len(set(values.diagonal())) == 1)):
        return Fit.CLEAR
    if n > 2 * _WIDEST_EDGE_LIST and len(set(values[:, 0])) < len(values):  # Its rows do not start with ids.
        return Fit.CLEAR
    return Fit.LIKELY if n > _WIDEST_EDGE_LIST else Fit.PLAUSIBLE if is_symmetric else None


def _may_list_contacts(grid: Grid) -> bool:
    """Whether a square of numbers may as well be people, each followed by a few contacts."""
    starts = grid.down or grid.cells[:, 0].tolist()
    is_ragged = len(set(starts) - {""}) == len(starts) and not grid.cells.astype(bool).all()
    is_narrow = bool(grid.down) and not grid.across and len(starts) <= _WIDEST_EDGE_LIST and starts[0].isdecimal()
    return is_ragged or is_narrow or any(map(words.contact_word, grid.across))


def _nodes(grid: Grid) -> tuple[list[str], np.ndarray]:
    """The (n,) labels, which start with the columns' people, and (r,) the node of each row."""
    name, across, down = grid.table.name, grid.across, grid.down
    height, width = len(grid.table.cells), len(grid.columns)
    matched = [row for row in grid.matches if row >= 0]
    odd = [label for labels in (across, down) for label, uses in Counter(labels).items() if uses > 1 and label]
    odd = odd or [down[row] for row, uses in Counter(matched).items() if uses > 1]
    if not odd and 0 < len(matched) < min(height, width):
        odd = sorted(
            {
                *(label for label, row in zip(across, grid.matches, strict=True) if row < 0),
                *set(down) - {down[row] for row in matched},
            }
        )
    if odd:
        raise InputError(f"{name} must name each node in one row and one column, but does not for {listed(odd)}.")
    if "" in across or "" in down:
        raise InputError(f"{name} has a row or column without a name. Name all of them, or none.")
    if matched:
        labels = [down[row] if row >= 0 else label for label, row in zip(across, grid.matches, strict=True)]
        index = {label: i for i, label in enumerate(labels)}
        rows = np.array([index.setdefault(label, len(index)) for label in down])
        return list(index), rows
    if height != width:
        raise InputError(
            f"{name} looks like an adjacency matrix, but has {counted(height, 'row')} and {counted(width, 'column')} "
            f"of numbers. Make it square. If its columns are groups or events, pass {option('format', 'incidence')}, "
            f"or if it lists edges, {option('format', 'edges')}."
        )
    is_numbered = is_row_count(down) and not all(map(str.endswith, across, down)) and not words.are_automatic(across)
    return (across if is_numbered else down) or across or [str(i) for i in range(width)], np.arange(width)
