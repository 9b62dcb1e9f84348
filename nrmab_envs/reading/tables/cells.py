"""What a column's text means: numbers, or yes and no. A bad cell is reported by file, row and column."""

import re
import string
import unicodedata
from collections.abc import Collection

import numpy as np

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.options import option
from nrmab_envs.reading.tables.table import Table, Texts, factorize

UNKNOWN = -1

YES = ("1", "yes", "y", "true", "t", "checked")
NO = ("0", "no", "n", "false", "f", "unchecked")
MARKS = ("x", "×", "✓", "✔", "*", "+", "•")
_BLANKS = ("", "-", "–", "—")
MISSING = frozenset(
    ("", "na", "<na>", "n/a", "#n/a", "#null!", "nan", "null", "unknown", "missing", "?", "-", "---", ".")
) | {f".{letter}" for letter in string.ascii_lowercase}
"""What people and programs write for a missing value, in lower case. CommCare has "---", and Stata ".a" to ".z"."""

_OWN_WORDS = {
    "active": ("active", "inactive"),
    "treated": ("treated", "untreated"),
    "eligible": ("eligible", "ineligible"),
    "left": ("left", "enrolled"),
}
_ZERO_FRACTION = re.compile(r"(?<=\d)([.,]0+)?(e[-+]?0+)?$")
_NO_TIE = {"never", "none", "not at all", "no contact", "no tie", "no relationship", "stranger"}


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


def tie_amounts(texts: Texts, missing: Collection[str] = ()) -> Floats:
    """As `amounts`. But on a scale of words, such as never, weekly and daily, the lowest is 0 and the others are 1."""
    values = amounts(texts, missing)
    if lowest := [text for text in set(texts[np.isinf(values)]) if text.casefold() in _NO_TIE]:
        return np.where(np.isin(texts, lowest), 0, np.where(np.isinf(values), 1, values))
    return values


def is_missing(text: str) -> bool:
    """Whether a cell says that there is no answer."""
    return _plain(text) in MISSING


def answer(text: str, meaning: str) -> int | None:
    """1, 0 or `UNKNOWN` for one of the usual words in a column with this meaning, and None for any other text."""
    (yes, no), text = _OWN_WORDS[meaning], _plain(text)
    return 1 if text in (*YES, yes) else 0 if text in (*NO, no) else UNKNOWN if text in MISSING else None


def answers(table: Table, column: int, meaning: str, codes: str | None = None) -> Bits:
    """(r,) 1 for yes, 0 for no and `UNKNOWN`. `codes`, as in `RecordOptions`, replace the usual words."""
    rows, texts = factorize(table.cells[:, column])
    if codes is None:
        found = [answer(text, meaning) for text in texts]
        remedy = "Write 1 or 0, yes or no, or true or false, or leave it empty if unknown"
        if meaning in ("active", "treated"):
            own = option(**{f"{meaning}_codes": "YES/NO"})
            remedy += f". Or say what {listed([text for text in texts if text], 6)} mean, as in {own}"
            remedy += f", or name another column with {option(**{f'{meaning}_column': 'NAME'})}"
    else:
        meanings = dict.fromkeys(MISSING, UNKNOWN) | _meanings(codes, meaning)
        found = [meanings.get(_plain(text)) for text in texts]
        remedy = f"Mend it, or add it to {option(**{f'{meaning}_codes': codes})}, after a comma"
    if None in found:
        raise table.error(int(np.argmax(rows == found.index(None))), column, f"is neither yes nor no. {remedy}.")
    return np.array(found, np.int8)[rows]


def holds_codes(texts: Texts, meaning: str, codes: str) -> bool:
    """Whether any of `texts` is one of a programme's own `codes`."""
    return not _meanings(codes, meaning).keys().isdisjoint(map(_plain, set(texts.flat)))


def _meanings(codes: str, meaning: str) -> dict[str, int]:
    parts = [{_plain(word) for word in part.split(",")} for part in codes.split("/", 2)]
    meanings = {word: value for value, words in zip((1, 0, UNKNOWN), parts, strict=False) for word in words}
    if len(parts) < 2 or len(meanings) < sum(map(len, parts)):
        raise InputError(
            f"{meaning}_codes must give the words for yes, a slash, and other words for no, as in "
            f"{option(**{f'{meaning}_codes': 'good/poor'})}, not {codes!r}."
        )
    return meanings


def _plain(text: str) -> str:
    return _ZERO_FRACTION.sub("", unicodedata.normalize("NFKC", text).casefold().strip())


def _amount(text: str) -> float:
    text = unicodedata.normalize("NFKC", text).casefold()
    if text in _BLANKS or text in NO:
        return 0
    if text in MISSING:
        return np.nan
    if text in YES or text in MARKS:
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
