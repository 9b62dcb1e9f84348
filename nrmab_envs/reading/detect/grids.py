"""Tables whose cells are ties, with or without labels in their margins: adjacency matrices and incidence tables."""

import dataclasses
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError
from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.detect.codes import absentee_codes
from nrmab_envs.reading.detect.evidence import Fit, Proposal, are_distinctive
from nrmab_envs.reading.detect.header import HEADER_SEARCH, TOTAL, without_title_block, without_titles
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.spec import Grid
from nrmab_envs.reading.tables.cells import amounts, is_number
from nrmab_envs.reading.tables.ids import canonical
from nrmab_envs.reading.tables.table import Table, Texts, is_row_count

_CORNER = 300  # The rows and columns that are looked at.
_MOST_ROWS = 100_000  # That are searched for the columns' names.
_WIDEST_EDGE_LIST = 5


def propose(table: Table, header: bool | None) -> Iterator[Proposal]:
    """Whether a table is meant as a matrix of either kind, though perhaps a faulty one."""
    if (grid := _margins(table, header)) is None:
        return
    cells = _sample(grid)
    weights = np.where(np.isin(cells, absentee_codes(np.argwhere(cells), cells[cells != 0], cells.shape)), 0, cells)
    if min(cells.shape) > 1 and grid.matches and (fit := _fit_by_labels(grid, weights)):
        yield Proposal("matrix", fit, "its rows and columns name the same people")
    elif min(cells.shape) > 1 and not grid.matches and (fit := _fit_by_shape(grid, weights)):
        yield Proposal("matrix", fit, "it is a square of numbers")
    if grid.across and grid.down and len(set(grid.down[:10_000])) == len(grid.down[:10_000]):
        names = [grid.across[i] for i in _flag_columns(grid)]
        if len(names) > 1 and (are_groups(names) or len(names) == len(grid.columns)):
            yield Proposal("incidence", Fit.LIKELY, "each row is a person, and its columns mark memberships")
        elif len(grid.columns) > 2 and (cells == 0).mean() > 0.4 and not np.isinf(cells).any():
            yield Proposal("incidence", Fit.POSSIBLE)


def find_grid(table: Table, form: str, header: bool | None) -> Grid:
    """The body and the labels of a table whose format is "matrix" or "incidence"."""
    if (grid := _margins(table, header)) is None:
        raise InputError(f"{table.name} is too small to be a matrix. Check its separator.")
    across, down = grid.across, grid.down
    if form == "matrix":
        are_numbers = (
            is_row_count(down) and not all(map(str.endswith, across, down)) and not words.are_automatic(across)
        )
        return dataclasses.replace(grid, down=[]) if are_numbers and not grid.matches else grid
    if across and 1 < len(kept := _flag_columns(grid)) < len(across):
        note = f"ignored columns {listed([name for i, name in enumerate(across) if i not in kept])}"
        body = grid.table.but(notes=(*grid.table.notes, note))
        grid = Grid(body, [grid.columns[i] for i in kept], [across[i] for i in kept], down, grid.corner)
    return dataclasses.replace(grid, is_transposed=words.is_group(grid.corner))


def are_groups(names: list[str]) -> bool:
    """Whether columns are named as one series, or each as a group."""
    return len(set(map(words.stem, names))) == 1 or all(map(words.is_group, names))


def _sample(grid: Grid) -> Floats:
    """The `amounts` in the top left of the body, with 0 where they are missing."""
    return np.nan_to_num(amounts(grid.table.cells[:_CORNER, grid.columns[:_CORNER]]), posinf=np.inf)


def _flag_columns(grid: Grid) -> list[int]:
    """Those of the body's columns that hold only yes and no, and are not named as facts about people."""
    are_flags = np.asarray(np.isin(_sample(grid), (0, 1)).all(axis=0))
    is_series = len(set(map(words.stem, grid.across))) == 1  # Such as day1, day2, ...
    if is_series and are_flags.mean() > 0.5:  # A slip in one column of a series is then reported, not skipped.
        return list(range(len(grid.across)))
    kept = [i for i in range(len(grid.across)) if i >= len(are_flags) or are_flags[i]]
    is_fact = words.is_attribute if len(kept) < 20 else partial(words.is_a, "attribute")  # Not "Band, 8th grade".
    return [i for i in kept if is_series or not is_fact(grid.across[i])]


def _margins(table: Table, header: bool | None) -> Grid | None:
    """The body and margins that a table would have as a matrix, or None if it is too small to be one."""
    table = _trimmed(table)
    if min(table.cells.shape) < 2:
        return None
    first, rest = table.cells[0], table.but(cells=table.cells[1:], rows=table.rows[1:])
    if not first[-1] and all(first[:-1]) and len(set(first)) == len(first) and rest.cells[:, -1].all():
        first = np.array(["", *first[:-1]], object)  # R leaves out the corner.
    if header is not False and len(rest.cells) <= _MOST_ROWS and (grid := _by_labels(rest, first)):
        return grid

    facts = table.width - len(rest.cells)  # Such as sex and age, bound to the left of a matrix without row names.
    if (
        0 < facts < len(rest.cells)
        and words.are_automatic(first[facts:])
        and all(map(words.is_attribute, first[:facts]))
    ):
        return Grid(rest, list(range(facts, table.width)), first[facts:].tolist(), [])

    is_distinct = len(set(first[1:])) == len(first) - 1 and all(first[1:])
    has_corner = not first[0] or words.is_person(first[0])
    is_tall = len(table.cells) == table.width + 1 > 3 and len(set(first)) == table.width
    if header is None:
        header = _are_labels(first[1:]) or (is_distinct and table.width > 2 and (has_corner or is_tall))
    body = rest if header else table
    names = body.cells[:_MOST_ROWS, 0]
    is_wide = table.width == len(names) + 1 and len(set(names)) == len(names) > 2 - header
    left = int(_are_labels(names) or (header and has_corner) or is_wide)
    has_ids = header and table.width > 3 and not first[0] and words.is_person(first[1])
    if has_ids and is_row_count(names) and not words.are_automatic(first[1:]):
        left = 2  # Row numbers, and then ids.
    across, down = first[left:].tolist() if header else [], body.cells[:, left - 1].tolist() if left else []
    return Grid(body, list(range(left, table.width)), across, down, first[left - 1] if header and left else "")


def _trimmed(table: Table) -> Table:
    """Without titles, totals, or an empty column on the left."""
    table = without_title_block(table)
    filled = (table.cells[:HEADER_SEARCH] != "").sum(axis=1)
    if table.width > 2 and filled[0] == 1 and _are_labels(table.cells[0][table.cells[0] != ""]):
        at = int(np.argmax(filled > 1))
        table = without_titles(table, at) if filled[at] >= table.width - 1 else table
    if table.width == len(table.cells) - 1 > 2 and filled[0] < 3 and set(table.cells[0]) == {str(table.width), ""}:
        table = table.taking(slice(1, None), f"took row {table.rows[0]} as the matrix's size")
    if table.cells[:, 1:].size and not table.cells[:1000, 0].any():
        table = table.but(cells=table.cells[:, 1:])
    if len(table.cells) > 1 and TOTAL.fullmatch(table.cells[-1, 0]):
        table = table.but(cells=table.cells[:-1], rows=table.rows[:-1])
    if table.width > 1 and TOTAL.fullmatch(table.cells[0, -1]):
        table = table.but(cells=table.cells[:, :-1])
    return table


def _by_labels(body: Table, header: Texts) -> Grid | None:
    """The grid in which most of the header's names are found again in one of the first columns."""
    best, most = None, 1
    for left in range(min(HEADER_SEARCH, body.width - 2)):
        down, right = body.cells[:, left].tolist(), body.cells[:, left + 1 :]
        if len(set(down)) < 0.9 * len(down):
            continue
        if is_number(header[left]) and not (min(right.shape) > 5 and set(right[:50, :50].flat) == {"0", "1"}):
            continue  # Margins of numbers may be the weights of a small matrix.
        rows = dict(enumerate(_matches(header[left + 1 :].tolist(), down), left + 1))
        found = [column for column, row in rows.items() if row >= 0]
        is_distinct = len({rows[column] for column in found}) > 0.7 * len(found)
        if len(found) > most and is_distinct and 2 * len(found) > min(len(down), len(rows)):
            stems = {words.stem(header[column]) for column in found}
            kept = [i for i, row in rows.items() if row >= 0 or _is_rowless_person(header[i], stems, body.cells[:, i])]
            best = Grid(body, kept, header[kept].tolist(), down, header[left], [rows[i] for i in kept])
            most = len(found)
    return best


def _is_rowless_person(name: str, stems: set[str], cells: Texts) -> bool:
    """Beside the people there may be facts about them. People without a row are written like the others."""
    is_alike = bool(name) and (len(stems) > 1 or words.stem(name) in stems)
    return is_alike and not (words.is_attribute(name) or words.is_person(name) or np.isinf(amounts(cells)).any())


def _matches(across: list[str], down: list[str]) -> list[int]:
    """The row that each column is named after: as it is, as R mangles it, or after the name of a survey's question."""
    exact = {canonical(name): row for row, name in enumerate(down) if name}
    mangled = {re.sub(r"^(?=[\d_])", "X", re.sub(r"[^\w.]", ".", name)): row for name, row in exact.items()}
    matches = [exact.get(canonical(name), mangled.get(name, -1)) for name in across]
    if not exact.keys().isdisjoint("12345"):
        asked = [re.fullmatch(r".*(?:___|/|\[)(\w+)\]?", name) for name in across]  # friend1 is not about person 1.
    else:
        asked = [re.fullmatch(r".*?(?:_+|/|\[| - |\.|(?<=[A-Za-z])(?=\d+$))([^_/\[\].]+)\]?", name) for name in across]
    prefixed = [exact.get(name[1], -1) if name else -1 for name in asked]
    return max(matches, prefixed, key=lambda rows: sum(row >= 0 for row in rows))


def _are_labels(line: Texts) -> bool:
    return bool(2 * np.isinf(amounts(line[:50])).sum() > len(line[:50]))


def _fit_by_labels(grid: Grid, cells: Floats) -> Fit | None:
    own = np.array([cells[row, i] for i, row in enumerate(grid.matches[: cells.shape[1]]) if 0 <= row < len(cells)])
    has_no_loops = not (np.isfinite(own) & (own > 0)).any()
    is_square = sorted(grid.matches) == list(range(len(grid.down)))
    is_frame = cells.shape[1] <= _WIDEST_EDGE_LIST and grid.across[0] == "0"  # pandas numbers rows and columns.
    is_symmetric = is_square and len(cells) > 2 and (cells == cells.T).all()
    if is_frame and cells.max() > 1 and (own > 0).any() and not is_symmetric:
        return Fit.PLAUSIBLE if is_square and len(cells) > 2 and np.isfinite(cells).all() else None
    if not set(grid.table.cells[:_CORNER, grid.columns[:_CORNER]][np.isinf(cells)]).isdisjoint(grid.down):
        return None  # An adjacency list may start with someone who knows everyone.
    if is_square:
        return Fit.CERTAIN if len(cells) > 2 or has_no_loops else Fit.CLEAR
    if np.isinf(cells).mean() > 0.15 + 1 / len(cells):
        return None
    if not all(name.isdecimal() and len(name) < 3 for name in grid.down):
        return Fit.CLEAR if has_no_loops or are_distinctive(grid.across) else None
    return Fit.LIKELY if has_no_loops and len(own) > 2 else None  # Events may be numbered as people are.


def _fit_by_shape(grid: Grid, cells: Floats) -> Fit | None:
    n, is_automatic = len(grid.columns), words.are_automatic(grid.across)
    is_struck = bool(np.isinf(cells.diagonal()).all())  # A diagonal may be filled with any sign.
    if np.isinf(cells).mean() > 0.15 + is_struck / n:
        return None
    is_binary = bool(np.isin(cells[np.isfinite(cells)], (0, 1)).all())
    if n != len(grid.table.cells):  # Reading it then says that it is not square.
        is_sparse = n > _WIDEST_EDGE_LIST and (grid.table.cells[:_CORNER, grid.columns[:_CORNER]] == "0").mean() > 0.5
        is_headless = not grid.down and (is_automatic or not grid.across)
        return Fit.CLEAR if is_headless and n > 3 and (is_binary or is_sparse) else None
    if words.named_ends(grid.across) and n <= _WIDEST_EDGE_LIST and not (is_automatic and n > 2):
        return None
    is_symmetric = bool((cells == cells.T).all())
    has_no_loops = is_struck or not (cells.diagonal() > 0).any()
    if not is_binary and not is_symmetric and _may_list_contacts(grid):
        return Fit.POSSIBLE if has_no_loops else None
    if grid.across and grid.down:  # With other labels above than beside, the columns may be groups.
        is_told = is_automatic or words.is_person(words.stem(grid.across[0]))
        is_told = is_told or (not grid.corner and is_row_count(grid.down))
        if (has_no_loops or is_symmetric) and (is_told or (has_no_loops and is_symmetric and n > 3)):
            return Fit.CLEAR
        return Fit.LIKELY if has_no_loops or is_symmetric or is_automatic else Fit.POSSIBLE
    if n == 2:
        return Fit.CLEAR if is_binary and (has_no_loops or not (grid.across or grid.down)) else None
    if is_binary or has_no_loops or (is_symmetric and (n > _WIDEST_EDGE_LIST or len(set(cells.diagonal())) == 1)):
        return Fit.CLEAR
    if n > 2 * _WIDEST_EDGE_LIST and len(set(cells[:, 0])) < len(cells):  # Its rows do not start with ids.
        return Fit.CLEAR
    return Fit.LIKELY if n > _WIDEST_EDGE_LIST else Fit.PLAUSIBLE if is_symmetric else None


def _may_list_contacts(grid: Grid) -> bool:
    """Whether a square of numbers may as well be people, each followed by a few contacts."""
    body = grid.table.cells[:, grid.columns]
    starts = grid.down or body[:, 0].tolist()
    is_ragged = len(set(starts) - {""}) == len(starts) and not body.astype(bool).all()
    is_narrow = bool(grid.down) and not grid.across and len(starts) <= _WIDEST_EDGE_LIST and starts[0].isdecimal()
    return is_ragged or is_narrow or any(map(words.contact_word, grid.across))
