"""What a column's text means: numbers, yes or no, or people. A bad cell is reported by file, row and column."""

import re
import unicodedata
from collections.abc import Hashable, Sequence

import numpy as np

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.errors import InputError
from nrmab_envs.reading.table import Table, factorize
from nrmab_envs.reading.wording import quoted

UNKNOWN = -1

_YES = ("1", "1.0", "1,0", "yes", "y", "true", "t")
_NO = ("0", "0.0", "0,0", "no", "n", "false", "f")
_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "unknown", "missing", "?", "-")


def _number_pattern(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups} ']\d{{3}})+|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][-+]?\d+)? ?%?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}  # By decimal mark.
_PLAIN = {".": str.maketrans("", "", ", '%"), ",": str.maketrans(",", ".", ". '%")}


def is_number(text: str) -> bool:
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def numbers(table: Table, column: int, high: float, meaning: str) -> Floats:
    """(r,) numbers from 0 to `high`, with either decimal mark. A % in the cell or the header divides by 100."""
    codes, distinct = factorize(table.cells[:, column])
    texts = [unicodedata.normalize("NFKC", text) for text in distinct]
    mark = _decimal_mark(table, column, texts)
    values = np.array([float(t.translate(_PLAIN[mark])) if _NUMBER[mark].fullmatch(t) else np.nan for t in texts])
    in_percent = bool(table.header) and "%" in table.header[column]
    values[[in_percent or text.endswith("%") for text in texts]] /= 100
    if (wrong := ~((values >= 0) & (values <= high))[codes]).any():
        row = int(wrong.argmax())
        mixed = np.isnan(values[codes[row]]) and is_number(texts[codes[row]])
        fault = f"does not have the column's decimal mark, {mark!r}. Use one throughout." if mixed else ""
        raise table.error(row, column, fault or f"is not {meaning}.")
    return values[codes]


def probabilities(table: Table, column: int) -> Floats:
    """(r,) numbers from 0 to 1."""
    return numbers(table, column, 1, "a probability. Write a number from 0 to 1, or a percentage such as 35%")


def flags(table: Table, column: int, yes: str, no: str, *, may_be_unknown: bool) -> Bits:
    """(r,) 1 for yes, 0 for no and `UNKNOWN`. The words `yes` and `no` are understood beside the usual ones."""
    meanings = dict.fromkeys((*_YES, yes), 1) | dict.fromkeys((*_NO, no), 0)
    if may_be_unknown:
        meanings |= dict.fromkeys(_MISSING, UNKNOWN)
    codes, distinct = factorize(table.cells[:, column])
    found = [meanings.get(unicodedata.normalize("NFKC", text).casefold()) for text in distinct]
    if None in found:
        remedy = "Write 1 or 0, yes or no, or true or false" + ", or leave it empty if unknown" * may_be_unknown
        raise table.error(int(np.argmax(codes == found.index(None))), column, f"is neither yes nor no. {remedy}.")
    return np.array(found, np.int8)[codes]


def index_by_text(labels: Sequence[Hashable]) -> dict[str, int]:
    """Each node's index, under the text that names it in a file."""
    index: dict[str, int] = {}
    for i, label in enumerate(labels):
        text = unicodedata.normalize("NFC", str(label)).strip()
        if index.setdefault(text, i) != i:
            raise InputError(
                f"Two nodes are both written {quoted(text)}, so a file cannot tell them apart. Rename one."
            )
    return index


def _decimal_mark(table: Table, column: int, texts: list[str]) -> str:
    if not any("," in text for text in texts) and not all(map(_NUMBER[","].fullmatch, texts)):
        return "."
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
