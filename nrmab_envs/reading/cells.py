"""What a column's text means: numbers, yes or no, or people. A bad cell is reported by file, row and column."""

import re
import string
import unicodedata
from collections.abc import Collection

import numpy as np

from nrmab_envs.checks import Floats
from nrmab_envs.reading.table import Table, Texts, factorize

UNKNOWN = -1

YES = ("1", "yes", "y", "true", "t")
NO = ("0", "no", "n", "false", "f")
MARKS = ("x", "×", "✓", "✔", "*", "+", "•")
_BLANKS = ("", "-", "–", "—")
MISSING = frozenset(("", "na", "<na>", "n/a", "#n/a", "#null!", "nan", "null", "unknown", "missing", "?", "-", ".")) | {
    f".{letter}" for letter in string.ascii_lowercase
}
"""What people and programs write for a missing value, in lower case. Stata has "." and ".a" to ".z"."""


def _number_pattern(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups} ']\d{{3}})+|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)? ?%?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}  # By decimal mark.
_PLAIN = {".": str.maketrans("", "", ", '%"), ",": str.maketrans(",", ".", ". '%")}


def is_number(text: str) -> bool:
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def numbers(table: Table, column: int, high: float, meaning: str) -> Floats:
    """(r,) numbers from 0 to `high`, with either decimal mark. A % in the cell or the header divides by 100."""
    values = _plain_numbers(table.cells[:, column])
    if values is None:
        values = _written_numbers(table, column)
    if table.header and "%" in table.header[column]:
        values[[not text.endswith("%") for text in table.cells[:, column]]] /= 100
    if (wrong := ~((values >= 0) & (values <= high))).any():
        raise table.error(int(wrong.argmax()), column, f"is not {meaning}.")
    return values


def probabilities(table: Table, column: int) -> Floats:
    """(r,) numbers from 0 to 1."""
    return numbers(table, column, 1, "a probability. Write a number from 0 to 1, or a percentage such as 35%")


def amounts(texts: Texts, missing: Collection[str] = ()) -> Floats:
    """How much of a tie each cell shows, in the shape of `texts`.

    That is its number; 1 for yes or a mark; 0 for no, a dash, a blank or one of the `missing` codes; NaN for NA and the
    like; and infinity for any other text.
    """
    codes, distinct = factorize(texts)
    return np.array([0 if text in missing else _amount(text) for text in distinct], np.float64)[codes]


def _amount(text: str) -> float:
    text = unicodedata.normalize("NFKC", text).casefold()
    if text in _BLANKS or text in NO or text == "unchecked":
        return 0
    if text in MISSING:
        return np.nan
    if text in YES or text in MARKS or text == "checked":
        return 1
    for mark in ",." if "," in text else ".":
        if _NUMBER[mark].fullmatch(text):
            return min(float(text.translate(_PLAIN[mark])) / (100 if text.endswith("%") else 1), 1e300)
    return np.inf


def _plain_numbers(texts: Texts) -> Floats | None:
    """The fast path, for cells that Python reads and that cannot all have thousands points."""
    joined = "".join(texts)
    if "_" in joined or ("." in joined and all(map(_NUMBER[","].fullmatch, texts))):
        return None
    try:
        return texts.astype(np.float64)
    except ValueError:
        return None


def _written_numbers(table: Table, column: int) -> Floats:
    """Numbers as people write them, and NaN for other text."""
    codes, distinct = factorize(table.cells[:, column])
    texts = [unicodedata.normalize("NFKC", text) for text in distinct]
    mark = _decimal_mark(table, column, texts)
    values = np.full(len(texts), np.nan)
    for code, text in enumerate(texts):
        if _NUMBER[mark].fullmatch(text):
            values[code] = float(text.translate(_PLAIN[mark])) / (100 if text.endswith("%") else 1)
        elif is_number(text):
            fault = f"does not have the column's decimal mark, {mark!r}. Use one throughout."
            raise table.error(int(np.argmax(codes == code)), column, fault)
    return values[codes]


def _decimal_mark(table: Table, column: int, texts: list[str]) -> str:
    fits = {mark: sum(bool(pattern.fullmatch(text)) for text in texts) for mark, pattern in _NUMBER.items()}
    if fits["."] != fits[","] or not any(re.search(r"\d[.,]\d", text) for text in texts):
        return max(fits, key=lambda mark: fits[mark])
    # Cells such as 1,250 fit both marks, but the other columns may show which one the file uses.
    marks = {text[1] for text in table.cells[:1000].flat if re.fullmatch(r"0[.,]\d+", text)}
    if len(marks) == 1:
        return str(marks.pop())
    for row, text in enumerate(table.cells[:, column]):
        if all(pattern.fullmatch(text) for pattern in _NUMBER.values()) and "," in text:
            raise table.error(row, column, "may have a decimal or a thousands comma. Write it as 1.25 or as 1250.")
    return "."
