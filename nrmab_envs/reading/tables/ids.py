"""When two spellings name the same person."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from itertools import filterfalse

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import quoted
from nrmab_envs.reading.tables.cells import MISSING
from nrmab_envs.reading.tables.source import normalized

_NOBODY = MISSING | {
    "none",
    "nobody",
    "no one",
    "refused",
    "don't know",
    "don\u2019t know",
    "not applicable",
    "no answer",
    "skipped",
}
_FILLERS = "-–—_.?*/ "
CODE = re.compile(r"0|-\d+|9+[5-9]|8{2,}|7{2,}|6{3,}|5{3,}|9995+9995")  # The last is one of Add Health's.
_BRACKETS = re.compile(r"^(?:c?\(|[\[{])(.*)[)\]}]$", re.DOTALL)  # As R and Python print lists.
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
    """Whether a cell is empty or says that there is nobody, as NA and --- do. Na and Nan are people."""
    if text.isdigit() or text in ("Na", "Nan"):
        return False
    return text.casefold() in _NOBODY or (not text.strip(_FILLERS) and text not in ("*", "/"))


def placeholders(labels: Sequence[str]) -> list[str]:
    """Those of `labels` that are placeholders. Numbers, of which there may be millions, are passed over quickly."""
    return list(filter(is_placeholder, filterfalse(str.isdigit, labels)))


def is_code(text: str) -> bool:
    """Whether surveys use this number to say that nobody was named."""
    return bool(CODE.fullmatch(text))


def shape(text: str) -> str:
    """How an id is written, whatever its numbers: "P0" for P7 and P12."""
    return re.sub(r"\d+", "0", text)


def split(text: str, marks: str) -> list[str]:
    """The names in a cell that lists several, as "P2, P3" does. The mark & stands for "and" too."""
    text = text.replace(" and ", "&") if "&" in marks else text
    pieces = re.split(f"[{re.escape(marks)}]", _BRACKETS.sub(r"\1", text))
    return [name for piece in pieces if (name := piece.strip(" '\""))]


def twins(labels: Sequence[str], form: Callable[[str], str]) -> list[str]:
    """The labels that have the same `form` as another, side by side. Hashes spare a copy of millions of labels."""
    hashes = np.fromiter(map(hash, map(form, labels)), np.int64, len(labels))
    _, which, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    return sorted((labels[i] for i in np.flatnonzero(counts[which] > 1).tolist()), key=form)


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
