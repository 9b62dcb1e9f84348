"""When two spellings name the same person."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.errors import InputError
from nrmab_envs.reading.cells import MISSING
from nrmab_envs.reading.formatting import quoted
from nrmab_envs.reading.source import normalized

_NOBODY = MISSING | {"none", "nobody", "no one", "refused", "don't know", "--"}
# An exponent needs its sign, because hexadecimal ids such as 12e3 are names.
_FLOAT = re.compile(r"-?(?:(?:0|[1-9]\d*)(?:\.0+|,00?)|\d(?:[.,]\d+)?[eE]\+\d\d?)", re.ASCII)


def canonical(text: str) -> str:
    """A whole number that a program wrote as a float, such as 2.0 or 1e+05, in digits. Other text, 007 too, stays."""
    if text.isdigit() or not _FLOAT.fullmatch(text):
        return text
    number = Decimal(text.replace(",", "."))
    return str(int(number)) if number == int(number) else text


def plainest(text: str) -> str:
    """An id without what may be a slip: leading zeros, a last full stop, double spaces or full-width characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    return text.lstrip("0") if text.isdecimal() else " ".join(text.rstrip(".").split())


def is_placeholder(text: str) -> bool:
    """Whether a cell is empty or says that there is nobody, as NA does. Na and Nan are people."""
    return not text.isdigit() and text.casefold() in _NOBODY and text not in ("Na", "Nan")


def shape(text: str) -> str:
    """How an id is written, whatever its numbers: "P0" for P7 and P12."""
    return re.sub(r"\d+", "0", text)


def qualified(group: str, person: str) -> str:
    """The label of a person who is numbered within a group, such as "North:1"."""
    return f"{canonical(group)}:{canonical(person)}"


def match(names: Sequence[str], labels: Sequence[Hashable]) -> NDArray[np.int64]:
    """(k,) the index in `labels` of each of `names`, or -1.

    A name matches the label that is spelt the same, or else the only one with the same `canonical` form, or else the
    only one that differs in case alone.
    """
    texts = [normalized(str(label)).strip() for label in labels]
    index = {text: i for i, text in enumerate(texts)}
    if len(index) < len(texts):
        twin = Counter(texts).most_common(1)[0][0]
        raise InputError(f"Two nodes are both written {quoted(twin)}, so a file cannot tell them apart. Rename one.")
    found = np.array([index.get(name, -1) for name in names], np.int64)
    forms: tuple[Callable[[str], str], ...] = (canonical, str.casefold)
    for form in forms:
        if (lost := np.flatnonzero(found < 0)).size:
            index = {}
            for i, text in enumerate(map(form, texts)):
                index[text] = -1 if text in index else i
            found[lost] = [index.get(form(names[i]), -1) for i in lost.tolist()]
    return found
