"""Tables whose cells are ties, with or without labels in their margins: what matrices of both kinds share."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrmab_envs.checks import Floats
from nrmab_envs.reading.cells import amounts, is_number
from nrmab_envs.reading.ids import canonical
from nrmab_envs.reading.layouts.header import without_title_block
from nrmab_envs.reading.layouts.vocabulary import are_automatic, is_attribute, is_person, stem
from nrmab_envs.reading.table import Table, Texts, is_row_count

_TOTAL = re.compile(r"(grand |row |column )?(totals?|sum):?", re.IGNORECASE)
_LABEL_SEARCH = 30
_MOST_ROWS_PER_COLUMN = 100_000


@dataclass(frozen=True)
class Grid:
    """A table's body and its margins.

    Attributes:
        table: the rows of the body.
        columns: (c,) the columns of the body.
        across, down: (c,) and (r,) the labels of the body's columns and rows; empty if there are none.
        corner: the text above `down`.
        matches: for each of `across`, the row that has the same name, or -1; empty if too few have one.
    """

    table: Table
    columns: list[int]
    across: list[str]
    down: list[str]
    corner: str = ""
    matches: Sequence[int] = ()

    @property
    def cells(self) -> Texts:
        return self.table.cells[:, self.columns]

    def sample(self) -> Floats:
        """The `amounts` in the top left of the body, with 0 where they are missing."""
        return np.nan_to_num(amounts(self.table.cells[:300, self.columns[:300]]), posinf=np.inf)


def find_grid(table: Table) -> Grid | None:
    """The body and margins that a table would have as a matrix, or None if it is too small to be one."""
    table = _trimmed(table)
    if min(table.cells.shape) < 2:
        return None
    first, rest = table.cells[0], dataclasses.replace(table, cells=table.cells[1:], rows=table.rows[1:])
    if not first[-1] and all(first[:-1]) and len(set(first)) == len(first) and rest.cells[:, -1].all():
        first = np.array(["", *first[:-1]], object)  # R leaves out the corner.
    if len(rest.cells) <= _MOST_ROWS_PER_COLUMN and (grid := _by_labels(rest, first)):
        return grid

    facts = table.width - len(rest.cells)  # Such as sex and age, bound to the left of a matrix without row names.
    if 0 < facts < len(rest.cells) and are_automatic(first[facts:]) and all(map(is_attribute, first[:facts])):
        return Grid(rest, list(range(facts, table.width)), first[facts:].tolist(), [])

    is_distinct = len(set(first[1:])) == len(first) - 1 and all(first[1:])
    has_corner = not first[0] or is_person(first[0])
    is_tall = len(table.cells) == table.width + 1 > 3 and len(set(first)) == table.width
    top = _are_labels(first[1:]) or (is_distinct and table.width > 2 and (has_corner or is_tall))
    body = rest if top else table
    names = body.cells[:_MOST_ROWS_PER_COLUMN, 0]
    is_wide = table.width == len(names) + 1 and len(set(names)) == len(names) > 2 - top
    left = int(_are_labels(names) or (top and has_corner) or is_wide)
    if (
        top
        and left
        and table.width > 3
        and not first[0]
        and is_row_count(names)
        and is_person(first[1])
        and not are_automatic(first[1:])
    ):
        left = 2  # Row numbers, and then ids.
    across, down = first[left:].tolist() if top else [], body.cells[:, left - 1].tolist() if left else []
    return Grid(body, list(range(left, table.width)), across, down, first[left - 1] if top and left else "")


def _trimmed(table: Table) -> Table:
    """Without titles, totals, or empty columns on the left."""
    table = without_title_block(table)
    filled = (table.cells[:_LABEL_SEARCH] != "").sum(axis=1)
    if table.width > 2 and filled[0] == 1 and _are_labels(table.cells[0][table.cells[0] != ""]):
        at = int(np.argmax(filled > 1))
        table = table.without_titles(at) if filled[at] >= table.width - 1 else table
    if table.width == len(table.cells) - 1 > 2 and filled[0] < 3 and set(table.cells[0]) == {str(table.width), ""}:
        table = table.taking(slice(1, None), f"took row {table.rows[0]} as the matrix's size")
    if table.cells[:, 1:].size and not table.cells[:1000, 0].any():
        table = dataclasses.replace(table, cells=table.cells[:, 1:])
    if len(table.cells) > 1 and _TOTAL.fullmatch(table.cells[-1, 0]):
        table = dataclasses.replace(table, cells=table.cells[:-1], rows=table.rows[:-1])
    if table.width > 1 and _TOTAL.fullmatch(table.cells[0, -1]):
        table = dataclasses.replace(table, cells=table.cells[:, :-1])
    return table


def _by_labels(body: Table, header: Texts) -> Grid | None:
    """The grid in which most of the header's names are found again in one of the first columns."""
    best, most = None, 1
    for left in range(min(_LABEL_SEARCH, body.width - 2)):
        down = body.cells[:, left].tolist()
        if len(set(down)) < 0.9 * len(down) or (is_number(header[left]) and not _are_bits(body.cells[:, left + 1 :])):
            continue
        matches = _matches(header[left + 1 :].tolist(), down)
        found = [i for i, row in enumerate(matches) if row >= 0]
        if (
            len(found) > most
            and len({matches[i] for i in found}) > 0.7 * len(found)
            and 2 * len(found) > min(len(down), len(matches))
        ):
            # Beside the people there may be facts about them. People without a row are written like the others.
            like = {stem(header[left + 1 + i]) for i in found}
            kept = [
                i
                for i, name in enumerate(header[left + 1 :])
                if matches[i] >= 0
                or (
                    name
                    and not is_attribute(name)
                    and not is_person(name)
                    and (len(like) > 1 or stem(name) in like)
                    and np.isfinite(np.nan_to_num(amounts(body.cells[:, left + 1 + i]), posinf=np.inf)).all()
                )
            ]
            columns = [left + 1 + i for i in kept]
            best, most = (
                Grid(body, columns, header[columns].tolist(), down, header[left], [matches[i] for i in kept]),
                len(found),
            )
    return best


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


def _are_bits(cells: Texts) -> bool:
    """Whether there are too many 0s and 1s for margins of numbers to be the weights of a small matrix."""
    return min(cells.shape) > 5 and set(cells[:50, :50].flat) == {"0", "1"}
