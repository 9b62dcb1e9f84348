"""Cells that list several people, as "P2, P3" does."""

import re
from collections.abc import Sequence
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.reading.ids import canonical, is_placeholder, shape
from nrmab_envs.reading.layouts.proposal import Columns
from nrmab_envs.reading.limits import check_limit
from nrmab_envs.reading.table import Table, Texts

_BRACKETS = re.compile(r"^(?:c?\(|[\[{])(.*)[)\]}]$", re.DOTALL)  # As R and Python print lists.
_SAMPLE = 2000


def list_marks(columns: Columns, respondent: int, column: int, *, assume: bool = False) -> str:
    """The characters that separate people within the cells of `column`, or "" if each cell is one person.

    The pieces must be respondents, or be written like them, unless the caller can `assume` that there are lists.
    """
    texts = [text for text in columns.table.cells[:100_000, column] if text and not text.isalnum()]
    if not texts:
        return ""
    ids = columns.values(respondent)
    written = "".join(islice(ids, 100_000))
    marks = "".join(mark for mark in ";|,\n&" if mark not in written.replace(" and ", "&"))
    shapes = {shape(name) for name in islice(ids, _SAMPLE) if re.search(r"\d", name)}
    for tried in filter(None, (marks, *(marks + extra for extra in " /" if extra not in written))):
        lists = [each for text in texts[:_SAMPLE] if canonical(text) == text and (each := split(text, tried)) != [text]]
        known = [name in ids or shape(name) in shapes for name in chain(*lists) if not is_placeholder(name)]
        if known and np.mean(known) >= (0.3 if tried == marks else 0.7):
            return tried
    return marks if assume else ""


def split(text: str, marks: str) -> list[str]:
    """The names in a cell. The mark & stands for "and" too."""
    text = text.replace(" and ", "&") if "&" in marks else text
    pieces = re.split(f"[{re.escape(marks)}]", _BRACKETS.sub(r"\1", text))
    return [name for piece in pieces if (name := piece.strip(" '\""))]


def entries(table: Table, columns: Sequence[int], marks: Sequence[str]) -> tuple[NDArray[np.int64], Texts]:
    """(e,) the row of each entry in `columns`, whose cells are split at their `marks`, and (e,) the entries."""
    rows, names = [], []
    for column, mark in zip(columns, marks, strict=True):
        filled = np.flatnonzero(table.cells[:, column].astype(bool))
        texts = table.cells[filled, column]
        if mark:
            check_limit(table.name, sum(text.count(each) for text in texts for each in mark), "edges")
            lists = [[text] if is_placeholder(text) else split(text, mark) for text in texts]
            filled, texts = np.repeat(filled, list(map(len, lists))), np.fromiter(chain.from_iterable(lists), object)
        rows.append(filled)
        names.append(texts)
    order = np.argsort(np.concatenate(rows), kind="stable")
    return np.concatenate(rows)[order], np.concatenate(names)[order]


def with_blank_first(table: Table, rows: NDArray[np.int64], names: Texts) -> tuple[NDArray[np.int64], Texts]:
    """The entries after a blank one for every row, so that each row's person is a node, in the order of the rows."""
    return np.r_[: len(table.cells), rows], np.r_[np.full(len(table.cells), "", object), names]
