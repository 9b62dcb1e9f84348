"""Which columns of an edge list without a header hold the ends."""

import re
from itertools import pairwise

from nrmab_envs.errors import InputError
from nrmab_envs.reading.ids import is_placeholder
from nrmab_envs.reading.options import option
from nrmab_envs.reading.table import Table, Texts, is_row_count

_KINDS = {
    "time": re.compile(r"\d+[-/.]\d+[-/.]\d+([ T].*)?|\d+:\d\d.*"),
    "fraction": re.compile(r"-?\d*[.,]\d+([eE][-+]?\d+)?|-\d+|\d+(e-\d+|%)"),
    "whole": re.compile(r"\d+"),
}


def likely_ends(table: Table) -> tuple[int, int] | None:
    """Tell "i j weight" from "time i j": the two ends are the same kind of text."""
    if table.comments and "bip" in table.comments[0][:1]:  # KONECT's mark for a two-mode network.
        raise InputError(
            f"{table.name} numbers two kinds of node alike. To link the nodes of the first column that share one of "
            f"the second, pass {option(format='memberships', columns='1,2')}."
        )
    if table.width == 2:
        return 0, 1
    columns = table.cells[:, :3].T
    first, second, third = map(_kind, columns)
    if second == third != first and second in ("whole", "name"):
        return (1, 2) if first != "name" else None
    if first == second != third:
        return 0, 1
    is_ragged = len(set((table.cells[:1000] != "").sum(axis=1))) > 2
    if not columns[2].all() and (is_ragged or set(columns[2]) - {""} <= set(table.cells[:, :2].flat)):
        return None  # Each row may list all of a node's neighbours.
    return _ends_by_content(*columns)


def _ends_by_content(a: Texts, b: Texts, c: Texts) -> tuple[int, int] | None:
    """Among three columns of one kind, the ends draw on the same names, and seldom pair a name with itself."""
    left, right = _overlap(a, b), _overlap(b, c)
    if (b == c).mean() > 0.1 or (len(set(c)) == 1 and (left or c[0] == "1")):
        return 0, 1
    is_ordered = all(map(str.isdecimal, a)) and all((len(x), x) <= (len(y), y) for x, y in pairwise(a))
    if is_ordered and a[0] != a[-1] and right > 3 * left and (not left or len(a) >= 20):
        return 1, 2
    if len(a) >= 20 and right > 0.5 and left < 0.05 and not (b == c).any():  # Times need not be in order.
        return 1, 2
    if is_ordered and right and not (b == c).any() and 3 * len(set(c)) > len(set(b)):  # It may be days or row numbers.
        if is_row_count(a) and len(set(b)) < len(b):
            return (1, 2) if len(a) >= 10 else None
        if (a == b).any() or len(set(map(hash, zip(a, b, strict=True)))) < len(a):
            return None
    return (0, 1) if right < 0.9 * left else None


def _kind(column: Texts) -> str:
    sample = [cell for cell in column[:1000] if not is_placeholder(cell)]
    kinds = {next((kind for kind, form in _KINDS.items() if form.fullmatch(cell)), "name") for cell in sample}
    return next(kind for kind in ("name", *_KINDS) if kind in kinds or not kinds)


def _overlap(a: Texts, b: Texts) -> float:
    left, right = set(a), set(b)
    return len(left & right) / len(left | right)
