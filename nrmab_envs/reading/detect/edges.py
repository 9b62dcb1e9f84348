"""Which two columns hold an edge's ends, in a table with one pair in each row."""

import re
from collections.abc import Iterator
from itertools import combinations, pairwise

from nrmab_envs.errors import InputError
from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.detect.evidence import (
    Fit,
    Proposal,
    are_distinctive,
    equal_share,
    first_column,
    headed_ends,
    is_named,
    is_unique,
    share,
    values,
)
from nrmab_envs.reading.options import option
from nrmab_envs.reading.tables.ids import is_code, is_placeholder
from nrmab_envs.reading.tables.table import Table, Texts, is_row_count, key

_MOST_COMPARED = 40
_KINDS = {
    "time": re.compile(r"\d+[-/.]\d+[-/.]\d+([ T].*)?|\d+:\d\d.*"),
    "fraction": re.compile(r"-?\d*[.,]\d+([eE][-+]?\d+)?|-\d+|\d+(e-\d+|%)"),
    "whole": re.compile(r"\d+"),
}


def propose(table: Table) -> Iterator[Proposal]:
    """The pairs of columns that may hold the ends."""
    if not is_named(table):
        yield from _by_position(table, first_column(table))
    elif ends := headed_ends(table):
        yield Proposal("edges", Fit.CLEAR, f"columns {table.names(*sorted(ends))} are named as an edge's ends", ends)
    elif ends := words.named_ends(table.header):
        yield Proposal("edges", Fit.POSSIBLE, "", ends)
    elif ends := _only_candidates(table):
        yield from _of_two(table, *ends)
    else:
        yield from _by_shared_names(table)


def respondents(table: Table, u: int, v: int) -> int | None:
    """The end that has a row for each person, if the other names some of those, as in an outbreak's line list."""
    header = table.header
    if header and words.contact_word(header[u]) and any(map(is_code, values(table, u) - values(table, v))):
        u, v = v, u  # Only then, as people are otherwise numbered in the order of the file.
    if header and words.is_person(header[u]) and words.contact_word(header[v]) and is_unique(table, u):
        return u if share([name for name in values(table, v) if not is_code(name)], values(table, u)) >= 0.5 else None
    return None


def _only_candidates(table: Table) -> tuple[int, int] | None:
    """The two columns that remain after those named as something else."""
    columns = [i for i, name in enumerate(table.header) if key(name) and key(name) not in words.NOT_ENDS]
    if len(columns) == 3 and words.is_a("row_number", table.header[0]) and table.cells[:, columns].all():
        columns = columns[is_row_count(table.cells[:, 0]) :]
    return (columns[0], columns[1]) if len(columns) == 2 else None


def _of_two(table: Table, u: int, v: int) -> Iterator[Proposal]:
    """Two columns with unknown names are ends, unless they are a person and a fact about the person."""
    names, first, second = (table.header[u], table.header[v]), values(table, u), values(table, v)
    if first | second <= {"0", "1", "x", "X"} and len(table.cells) > 2:
        return
    is_likely = max(share(second, first), share(first, second)) >= 0.5
    if sum(map(words.is_attribute, names)) == 1 or sum(map(words.is_group, names)) == 1:
        is_likely = is_likely and are_distinctive(first & second)
    elif not may_be_a_sheet(table, u, v):
        is_likely = True
    reason = f"only columns {table.names(u, v)} can hold people"
    yield Proposal("edges", Fit.LIKELY if is_likely else Fit.POSSIBLE, reason, (u, v))


def may_be_a_sheet(table: Table, u: int, v: int) -> bool:
    """Whether column `u` has a row for each person, and the name of `v` does not say that it holds people."""
    person, other = table.header[u], table.header[v]
    return words.is_person(person) and not (words.is_person(other) or words.contact_word(other)) and is_unique(table, u)


def _by_shared_names(table: Table) -> Iterator[Proposal]:
    """Two columns that are named alike, as pid_a and pid_b are, or that draw on the same names."""
    header, stems = table.header, [words.stem(name) for name in table.header]
    eligible = [i for i, name in enumerate(header) if name and not words.is_attribute(name)][:_MOST_COMPARED]
    subjects = {i for i in eligible if words.is_person(header[i]) and is_unique(table, i)}
    for u, v in combinations(eligible, 2):
        first, second = values(table, u), values(table, v)
        shared, both = first & second, first | second
        is_twin = stems[u] == stems[v] and stems.count(stems[u]) == 2
        if not (is_twin and words.is_person(stems[u])):
            is_shared = shared - {"0", "1"} and len(shared) >= 0.3 * min(len(first), len(second))
            is_alike = words.is_group(header[u]) == words.is_group(header[v]) and equal_share(table, u, v) <= 0.2
            is_about_another = subjects and not subjects & {u, v} and (is_twin or not are_distinctive(shared))
            is_part = not is_twin and max(stems.count(stems[u]), stems.count(stems[v])) > 1  # Of a longer series.
            if not is_shared or not is_alike or is_about_another or is_part:
                continue
        others = (values(table, i) for i in eligible if i not in (u, v))
        if not any(are_distinctive(third) and share(third, both) >= 0.5 for third in others):  # Else two lose edges.
            is_only = len(eligible) == 2 and not subjects and len(shared) > max(11, 0.7 * len(both))  # Not a scale.
            fit = Fit.LIKELY if is_twin or is_only or are_distinctive(shared) else Fit.POSSIBLE
            yield Proposal("edges", fit, f"columns {table.names(u, v)} hold the same kind of name", (u, v))


def _by_position(table: Table, start: int) -> Iterator[Proposal]:
    """Without names to go by, the ends are the first two columns, or the two after a time."""
    if table.comments and "bip" in table.comments[0][:1]:  # KONECT's mark for a two-mode network.
        raise InputError(
            f"{table.name} numbers two kinds of node alike. To link the nodes of the first column that share one of "
            f"the second, pass {option(format='memberships', columns='1,2')}."
        )
    top = int(len(table.cells) > 1 and table.width > 2 and not table.cells[0, 2:].any())  # It may hold counts.
    body = table.cells[top:, start:]
    is_grid = body.shape[1] > 2 and len(body) > 3 and set(body[1:1000, 1:3].flat) <= {"0", "1", ""}
    if body.shape[1] < 2 or is_grid:
        return
    lengths = set((body[:1000] != "").sum(axis=1))
    is_even = len(lengths - {1}) <= 1
    skipped = 0 if body.shape[1] == 2 else _before_the_ends(body, is_ragged=len(lengths) > 2)
    if skipped is not None or (table.header and is_even):
        u = start + (skipped or 0)
        reason = f"columns {table.names(u, u + 1)} hold the same kind of name"
        yield Proposal("edges", Fit.LIKELY, "it has two columns" if body.shape[1] == 2 else reason, (u, u + 1))
    elif is_even:  # Rows of many lengths list many contacts, and two of their columns would lose the rest.
        yield from (Proposal("edges", Fit.POSSIBLE, "", (u, u + 1)) for u in (start, start + 1))


def _before_the_ends(body: Texts, is_ragged: bool) -> int | None:
    """0 for "i j weight" and 1 for "time i j". The ends are one kind of text, and draw on the same names."""
    a, b, c = body[:, :3].T
    first, second, third = map(_kind, (a, b, c))
    if second == third != first and second in ("whole", "name"):
        return 1 if first != "name" else None
    if first == second != third:
        return 0
    if not c.all() and (is_ragged or set(c) - {""} <= {*a, *b}):
        return None  # Each row may list all of a node's neighbours.
    left, right = _overlap(a, b), _overlap(b, c)
    if (b == c).mean() > 0.1 or (len(set(c)) == 1 and (left or c[0] == "1")):  # Few are their own contact.
        return 0
    is_ordered = all(map(str.isdecimal, a)) and all((len(x), x) <= (len(y), y) for x, y in pairwise(a))
    if is_ordered and a[0] != a[-1] and right > 3 * left and (not left or len(a) >= 20):
        return 1
    if len(a) >= 20 and right > 0.5 and left < 0.05 and not (b == c).any():  # Times need not be in order.
        return 1
    if is_ordered and right and not (b == c).any() and 3 * len(set(c)) > len(set(b)):  # It may be days or row numbers.
        if is_row_count(a) and len(set(b)) < len(b):
            return 1 if len(a) >= 10 else None
        if (a == b).any() or len(set(map(hash, zip(a, b, strict=True)))) < len(a):
            return None
    return 0 if right < 0.9 * left else None


def _kind(column: Texts) -> str:
    sample = [cell for cell in column[:1000] if not is_placeholder(cell)]
    kinds = {next((kind for kind, form in _KINDS.items() if form.fullmatch(cell)), "name") for cell in sample}
    return next(kind for kind in ("name", *_KINDS) if kind in kinds or not kinds)


def _overlap(a: Texts, b: Texts) -> float:
    left, right = set(a), set(b)
    return len(left & right) / len(left | right)
