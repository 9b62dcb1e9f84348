"""Columns of yes and no, in the usual words or in a programme's own codes."""

import re
import unicodedata

import numpy as np

from nrmab_envs.checks import Bits
from nrmab_envs.errors import InputError
from nrmab_envs.reading.cells import MISSING, NO, YES
from nrmab_envs.reading.options import option
from nrmab_envs.reading.table import Table, factorize

UNKNOWN = -1

_OWN_WORDS = {
    "active": ("active", "inactive"),
    "treated": ("treated", "untreated"),
    "eligible": ("eligible", "ineligible"),
    "left": ("left", "enrolled"),
}
_ZERO_FRACTION = re.compile(r"(?<=\d)([.,]0+)?(e[-+]?0+)?$")


def is_missing(text: str) -> bool:
    """Whether a cell says that there is no answer."""
    return _plain(text) in MISSING


def answer(text: str, meaning: str) -> int | None:
    """1, 0 or `UNKNOWN` for one of the usual words in a column with this meaning, and None for any other text."""
    (yes, no), text = _OWN_WORDS[meaning], _plain(text)
    return 1 if text in (*YES, yes) else 0 if text in (*NO, no) else UNKNOWN if is_missing(text) else None


def read_answers(table: Table, column: int, meaning: str, codes: str | None = None) -> Bits:
    """(r,) 1 for yes, 0 for no and `UNKNOWN`.

    `codes`, as in `RecordOptions`, replace the usual words. One set serves several tables, so a column that holds none
    of them is read as usual.
    """
    rows, texts = factorize(table.cells[:, column])
    own = {} if codes is None else _meanings(codes, meaning)
    if any(_plain(text) in own for text in texts):
        found = [own.get(_plain(text), UNKNOWN if is_missing(text) else None) for text in texts]
    else:
        found = [answer(text, meaning) for text in texts]
    if None in found:
        remedy = "Write 1 or 0, yes or no, or true or false, or leave it empty if unknown"
        if meaning in ("active", "treated"):
            remedy += f". Or give your own codes, as in {option(f'{meaning}_codes', 'YES/NO')}"
        if codes is not None:
            remedy = f"Mend it, or add it to {option(f'{meaning}_codes', codes)}, after a comma"
        raise table.error(int(np.argmax(rows == found.index(None))), column, f"is neither yes nor no. {remedy}.")
    return np.array(found, np.int8)[rows]


def _meanings(codes: str, meaning: str) -> dict[str, int]:
    parts = [{_plain(word) for word in part.split(",")} for part in codes.split("/", 2)]
    meanings = {word: value for value, words in zip((1, 0, UNKNOWN), parts, strict=False) for word in words}
    if len(parts) < 2 or len(meanings) < sum(map(len, parts)):
        raise InputError(
            f"{meaning}_codes must give the words for yes, a slash, and other words for no, as in "
            f"{option(f'{meaning}_codes', 'good/poor')}, not {codes!r}."
        )
    return meanings


def _plain(text: str) -> str:
    return _ZERO_FRACTION.sub("", unicodedata.normalize("NFKC", text).casefold().strip())
