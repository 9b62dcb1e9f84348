"""UCINET's DL files: a few keywords, perhaps labels, and then a matrix or a list."""

import re
from collections.abc import Iterator

import numpy as np

from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import listed, quoted
from nrmab_envs.reading.options import Several, as_list, option
from nrmab_envs.reading.tables.cells import amounts
from nrmab_envs.reading.tables.limits import check_limit

_WORD = re.compile(r'"[^"\n]*"|[^\s,]+')
_SECTION = re.compile(r"(?i)\b((?:(?:row|col|column|level|matrix) +)?labels|data) *:")
_EMBEDDED = re.compile(r"(?i)\b(?:(row|col)\w* +)?labels[ =]+embedded:?|\bembedded\b")
_FORMS = {"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf", "el": "edgelist", "nl": "nodelist"}


class _Names:
    """The nodes of one mode, which the data give by label or by number from 1."""

    def __init__(self, count: int, labels: list[str], are_embedded: bool) -> None:
        if len(labels) not in (0, count) or len(set(labels)) < len(labels):
            raise ValueError(f"it does not have {count:,} different labels")
        self.count, self.are_embedded = count, are_embedded
        self.index = {label.casefold(): i for i, label in enumerate(labels)}  # UCINET ignores case.
        self.labels = labels

    def find(self, word: str) -> int:
        if not self.are_embedded and word.isdecimal():
            node = int(word) - 1
        elif (node := self.index.setdefault(word.casefold(), len(self.labels))) == len(self.labels):
            self.labels.append(word)
        if not 0 <= node < self.count:
            raise ValueError(f"{word} is not one of its {self.count:,} nodes")
        return node

    def all(self) -> list[str]:
        """Nodes that the data never name go by their numbers."""
        numbers = (str(i + 1) for i in range(len(self.labels), self.count))
        return [*self.labels, *(f"#{number}" if number in self.index else number for number in numbers)]


def read_ucinet(name: str, text: str, tie: Several) -> Contacts:
    """Read a one-mode file, or link the rows that share a column of a two-mode one. `tie` chooses among matrices."""
    check_limit(name, sum(map(text.count, " \t,\n")) - text.count("  "), "cells")
    try:
        return _read(name, text, tie)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"Cannot read {name} as UCINET DL: {quoted(error)}. Mend it or save it again.") from None


def _read(name: str, text: str, tie: Several) -> Contacts:
    head, data = [*re.split(r"(?im)\bdata *:|^ *data *$(?![\s\S]*\bdata *:)", text, maxsplit=1), None][:2]
    if head is None or data is None:
        raise ValueError("it has no DATA: section")
    embedded = {(side or "").casefold() for side in _EMBEDDED.findall(head)}
    head = _EMBEDDED.sub("", head)
    sizes = {word.casefold(): int(n) for word, n in re.findall(r"(?i)\b(n[rcm]?)[\s=]+(\d{1,18})\b", head)}
    declared = re.search(r"(?i)\bformat[\s=]+([a-z]+)([12]?)", head)
    form, modes = (declared[1].casefold(), declared[2]) if declared else ("fullmatrix", "")
    form = next((full for short, full in _FORMS.items() if form == short or full.startswith(form)), form)
    height, width, layers = sizes.get("nr", sizes.get("n", 0)), sizes.get("nc", sizes.get("n", 0)), sizes.get("nm", 1)
    check_limit(name, max(height, width), "nodes")
    if not height or not width or form not in _FORMS.values():
        raise ValueError(f"the format {form} is not read" if height and width else "it does not give N, or NR and NC")
    parts = _SECTION.split(re.sub(r"(?im)^\s*(format|diagonal)[ =].*", "", head))
    labels = {title.casefold()[:3]: _words(body) for title, body in zip(parts[1::2], parts[2::2], strict=True)}
    down, across = (labels.get(side, labels.get("lab", [])) for side in ("row", "col"))
    rows = columns = _Names(height, down or across * (height == width), bool(embedded & {"", "row"}))
    if modes == "2" or height != width or (down and across and set(down).isdisjoint(across)):
        columns = _Names(width, across, bool(embedded & {"", "col"}))

    if form.endswith("list"):
        entries = np.fromiter(_listed(name, data, form, rows, columns), (np.float64, 4)).reshape(-1, 4)
        pairs, weights, layer = entries[:, :2].astype(np.int64), entries[:, 2], entries[:, 3]
    else:
        has_diagonal = not re.search(r"(?i)diag\w*[\s=]+(absent|no)", head)
        pairs, weights = _matrix(_words(data), form, has_diagonal, layers, rows, columns, embedded)
        layer = np.arange(len(pairs)) * layers // max(len(pairs), 1)
    titles = labels.get("lev") or labels.get("mat") or []
    numbers = {title: i for each in (map(str, range(1, min(layers, 1000) + 1)), titles) for i, title in enumerate(each)}
    if strays := [each for each in as_list(tie) if each not in numbers]:
        raise InputError(f"{name} has no matrix {strays[0]!r}. Choose from {listed(titles or numbers, 12)}.")
    kept = (weights != 0) & (np.isin(layer, [numbers[each] for each in as_list(tie)]) if tie else True)
    contacts, said = Contacts("UCINET DL", rows.all(), pairs, None, weights, are_cells=True).taking(kept), []
    if layers > 1 and tie is None:
        choice = f"To choose, pass the likes of {option(tie=titles[0] if titles else 1)}; to confirm, {option(tie='')}."
        said.append(f"It has {layers:,} matrices, and a tie in any of them was taken as an edge. {choice}")
    if columns is not rows:
        said.append("It has two modes. Its rows were taken as people, and linked where they share a column.")
        contacts = contacts.but(kind="memberships", are_memberships=True)
    elif form.endswith("list"):
        contacts = contacts.but(lists_once=True, are_named=form == "nodelist")
    else:
        contacts = contacts.of_matrix(form != "fullmatrix")
    return contacts.doubting(Finding("layout-doubtful", each) for each in said)


def _words(text: str) -> list[str]:
    return [word.strip('"') for word in _WORD.findall(text)]


def _weights(words: np.ndarray) -> Floats:
    weights = amounts(words)
    if np.isinf(weights).any():
        raise ValueError(f"{words[np.isinf(weights)][0]} is not a number")
    return np.where(weights >= 1e37, np.nan, weights)  # UCINET's own missing value is 1e38.


def _listed(name: str, data: str, form: str, rows: _Names, columns: _Names) -> Iterator[tuple[float, ...]]:
    """Each row, column, weight and matrix."""
    layer = 0
    check_limit(name, sum(map(data.count, " \t,")) // 2, "edges")
    for line in data.split("\n"):
        words = _words(line)
        layer += words == ["!"]  # The mark between matrices.
        if words in ([], ["!"]):
            continue
        row = rows.find(words[0])
        if form == "nodelist":
            yield from ((row, columns.find(word), 1, layer) for word in words[1:])
        elif len(words) > 3:
            raise ValueError(f"{line} is not two nodes and a weight")
        elif len(words) > 1:
            yield row, columns.find(words[1]), float(words[2]) if len(words) > 2 else 1, layer


def _matrix(
    words: list[str], form: str, has_diagonal: bool, layers: int, rows: _Names, columns: _Names, embedded: set[str]
) -> tuple[np.ndarray, Floats]:
    """(r, 2) the place and (r,) the weight of every cell. Rows may run over several lines."""
    height, width = rows.count, columns.count
    top, left = (int(bool(embedded & {"", side})) for side in ("col", "row"))
    cells = height * width - height * (not has_diagonal)
    cells = cells if form == "fullmatrix" else height * (height - 1) // 2 + height * has_diagonal
    if len(words) != (expected := layers * (top * width + left * height + cells)):
        raise ValueError(f"it has {len(words):,} cells, not {expected:,}")
    given = np.ones((height, width), bool)
    given = np.triu(given) if form == "upperhalf" else np.tril(given) if form == "lowerhalf" else given
    given &= has_diagonal | ~np.eye(height, width, dtype=bool)
    row, column = np.nonzero(given)
    starts = np.searchsorted(row, np.arange(height)) + np.arange(height)
    pairs, weights = [], []
    for layer in np.array(words, object).reshape(layers, -1):
        across = np.array([_place(columns, word) for word in layer[:width]]) if top else np.arange(width)
        body = layer[top * width :]
        down = np.array([_place(rows, word) for word in body[starts]]) if left else np.arange(height)
        pairs.append(np.column_stack([down[row], across[column]]))
        weights.append(_weights(np.delete(body, starts) if left else body))
    return np.vstack(pairs), np.concatenate(weights)


def _place(names: _Names, label: str) -> int:
    names.are_embedded = True
    return names.find(label)
