"""What stands above a table's first record: titles, a header, or a count of nodes and edges."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.reading.cells import is_number
from nrmab_envs.reading.formatting import counted, listed
from nrmab_envs.reading.ids import is_placeholder, shape
from nrmab_envs.reading.layouts.vocabulary import (
    NOT_ENDS,
    NOUNS,
    contact_word,
    is_attribute,
    is_group,
    is_person,
    named_ends,
)
from nrmab_envs.reading.limits import LIMITS, check_limit
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import HEADER_SEARCH, QUALTRICS, Table, is_row_count, key

_HEADER_WORDS = NOT_ENDS - {"p"} | {*NOUNS, "source", "target", "from", "contact"}
_WHOLE = re.compile(r"0|[1-9]\d{0,17}", re.ASCII)


def find_header(table: Table, options: ReadOptions) -> Table:
    """The rows below the titles and the header, if there are any."""
    if options.header is False:
        return table
    wanted = {key(end) for end in options.ends if not end.strip().isdecimal()}
    for candidate, depth in ((table, HEADER_SEARCH), (table.with_comment_as_header(), 1)):
        for at, row in enumerate(candidate.cells[:depth]):
            if wanted:
                if wanted <= set(map(key, row)):
                    return _under_header(candidate, at)
            elif (ends := named_ends(row)) and (options.header or not _resembles_other_rows(candidate, at, ends)):
                return _under_header(candidate, at)
    table = without_title_block(table)
    if len(table.cells) > 2 and table.cells[2, 0].startswith(QUALTRICS):
        return _under_header(table, 0)
    for at in range(min(HEADER_SEARCH, len(table.cells) - 1)):
        if names_columns(table, at):
            return _under_header(table, at)
    if _counts(table) is None and (options.header or wanted or _starts_with_header(table)):
        return _under_header(table, 0)
    names = table.cells[0, :2]
    if len(table.cells) > 1 and not any(is_number(name) or (table.cells[1:] == name).any() for name in names):
        return table.taking(slice(None), f"took {listed(names)} as an edge, not a header (see --header)")
    return table


def names_columns(table: Table, at: int) -> bool:
    """Whether row `at` has several of the usual names of columns, and no row above it is as full."""
    row = table.cells[at, :200]
    if at and (table.cells[:at, :200] != "").sum(axis=1).max() >= (row != "").sum():
        return False
    known = [
        i for i, name in enumerate(row) if is_person(name.removesuffix("s")) or contact_word(name) or is_group(name)
    ]
    described = len(known) + any(map(is_attribute, row))
    if (
        not known
        or described < 2
        or any(map(is_number, row))
        or set(row[known]) & set(table.cells[at + 1 : 1000, :200].flat)
    ):
        return False
    return not _resembles_other_rows(table, at, known)


def _under_header(table: Table, at: int) -> Table:
    """As `Table.under_header`, but also without a survey's row of questions."""
    table = table.under_header(at)
    first, rest = table.cells[0], table.cells[1:1000]
    is_wordy = np.vectorize(lambda text: text.endswith("?") or text.count(" ") > 3, otypes=[bool])
    if len(rest) and all(first) and (wordy := is_wordy(first)).sum() > 1 and not is_wordy(rest[:, wordy]).any():
        return table.taking(slice(1, None), "skipped a row of questions")
    return table


def without_title_block(table: Table) -> Table:
    """The table without a block of a few rows that starts like a title and ends at an empty row."""
    gaps = np.flatnonzero(np.diff(table.rows[:10]) > 1)
    first = list(filter(None, table.cells[0]))
    is_title = len(first) == 1 or first[0].endswith(":")
    return table.without_titles(int(gaps[0]) + 1) if is_title and gaps.size else table


def split_counts(table: Table, options: ReadOptions) -> tuple[Table, list[str]]:
    """The rows below a first line "n m", and the numbered nodes that it promises but no edge names."""
    if options.header is False or table.header or (counts := _counts(table)) is None:
        return table, []
    n, m = counts
    rest = table.taking(slice(1, None), f"took row {table.rows[0]} as the counts of nodes and edges")
    names = set(rest.cells[:, :2].flat) - {""}
    numbered = all(map(_WHOLE.fullmatch, names))
    highest = max(map(int, names), default=0) if numbered else 0
    is_weighted = rest.width > 2
    if not options.header and (
        m != len(rest.cells) or n < len(names) or n < highest + ("0" in names and not is_weighted)
    ):
        apart = str(m) not in names and (str(n) not in names or m > len(rest.cells)) and numbered and highest <= n
        weighted = is_weighted and all(map(is_number, rest.cells[:100, 2]))
        if names and (apart or weighted or highest <= LIMITS["nodes"] < n):
            raise InputError(
                f"{table.name} starts with '{n} {m}', which looks like counts of nodes and edges, but "
                f"{counted(len(names), 'node')} and {counted(len(rest.cells), 'edge')} follow. Check that the file is "
                f"whole. Then pass {option('header', True)} to skip the row, or {option('header', False)} if it is "
                "an edge."
            )
        return table, []
    check_limit(table.name, n, "nodes")
    if options.header is None and {str(n), str(m)} <= names and not is_weighted:
        doubt = (
            f"The first row, '{n} {m}', was taken as the counts of nodes and edges. If it is an edge, pass "
            f"{option('header', False)}; if not, {option('header', True)}."
        )
        rest = dataclasses.replace(rest, doubts=(*rest.doubts, doubt))
    start = 0 if "0" in names else 1
    if not numbered or highest >= n + start:
        return rest, []
    return rest, [name for name in map(str, range(start, n + start)) if name not in names]


def _counts(table: Table) -> tuple[int, int] | None:
    first = table.cells[0]
    if table.width < 2 or first[2:].any() or not all(map(_WHOLE.fullmatch, first[:2])):
        return None
    return int(first[0]), int(first[1])


def _resembles_other_rows(table: Table, at: int, ends: Sequence[int]) -> bool:
    """Whether a row such as "node1,node2" or "u,v" is made of the same kind of names as the rows around it."""
    others = table.cells[:1000][(table.cells[:1000] != table.cells[at]).any(axis=1)][:, ends]
    patterns = set(map(shape, others.flat))
    return any(shape(table.cells[at, end]) in patterns for end in ends)


def _starts_with_header(table: Table) -> bool:
    """Whether the first row is a header in words that are not known."""
    first, rest = table.cells[0], table.cells[1:]
    if table.width < 2 or not len(rest):
        return False
    if not first[0] and table.width > 2:  # The corner above row names.
        is_unlike = all(first[1:]) and rest[:, 0].all() and set(first).isdisjoint(set(rest[:1000].flat) - {""})
        if is_unlike or is_row_count(rest[:, 0]):
            return True
    if any(map(is_number, first)) or any((rest == name).any() for name in first[:2] if name):
        return False
    sample = rest[:1000]
    below = ([text for text in column if not is_placeholder(text)] for column in sample.T[2:200])
    if any(
        not is_placeholder(name) and texts and all(map(is_number, texts))
        for name, texts in zip(first[2:], below, strict=False)
    ):
        return True
    if _resembles_other_rows(table, 0, (0, 1)):
        return False
    if all(first[:2]) and any(key(name) in _HEADER_WORDS for name in first[:2]):
        return True
    if (
        all(first[:2])
        and len(sample) > 1
        and all(re.search(r"\d", name) or is_placeholder(name) for name in sample[:, :2].flat)
    ):
        return True
    sampled = set(sample[:, :2].flat)
    uses = Counter(filter(sampled.__contains__, rest[:, :2].flat))
    linked = sum(uses[u] > 1 or uses[v] > 1 for u, v in sample[:, :2])
    stands_out = all(map(str.islower, first[:2])) and not any(map(str.islower, sample[:, :2].flat))
    if not all(first[:2]) or stands_out or linked >= max(3, len(sample) / 2):
        raise InputError(
            f"{table.name}, row {table.rows[0]}: {listed(first)} may be a header or data, as no other row has those "
            f"names. Pass {option('header', True)} to skip the row, or {option('header', False)} to keep it."
        )
    return False
