"""What stands around a table's records: titles, a header, units, totals, or a count of nodes and edges."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import counted, listed
from nrmab_envs.reading.options import ReadOptions, as_list, option
from nrmab_envs.reading.tables.cells import is_number
from nrmab_envs.reading.tables.ids import is_placeholder, shape
from nrmab_envs.reading.tables.limits import LIMITS, check_limit
from nrmab_envs.reading.tables.table import Table, Texts, is_row_count, key

HEADER_SEARCH = 30
"""How many rows may stand above a header."""

TOTAL = re.compile(r"(grand |row |column )?(totals?|sum):?", re.IGNORECASE)

_QUALTRICS = '{"ImportId"'  # How the second row below the header starts.
_UNIT = re.compile(r"[(\[].*[)\]]|[-%]?")
_HEADER_WORDS = words.NOT_ENDS - {"p"} | {*words.NOUNS, "source", "target", "from", "contact"}
_WHOLE = re.compile(r"0|[1-9]\d{0,17}", re.ASCII)


def without_titles(table: Table, count: int) -> Table:
    """The table from row `count` on."""
    return table.taking(slice(count, None), f"skipped {counted(count, 'title row')}" if count else "")


def without_title_block(table: Table) -> Table:
    """The table without a block of a few rows that starts like a title and ends at an empty row."""
    gaps = np.flatnonzero(np.diff(table.rows[:10]) > 1)
    first = list(filter(None, table.cells[0]))
    is_title = len(first) == 1 or first[0].endswith(":")
    return without_titles(table, int(gaps[0]) + 1) if is_title and gaps.size else table


def with_comment_as_header(table: Table) -> Table:
    """The table with its last leading comment put back, if that has a cell for each column."""
    if not table.comments or len(table.comments[-1]) != table.width:
        return table
    cells = np.vstack([np.array([cell.strip() for cell in table.comments[-1]], object), table.cells])
    return table.but(cells=cells, rows=np.r_[table.rows[0] - 1, table.rows], comments=table.comments[:-1])


def under_header(table: Table, at: int) -> Table:
    """The records below the header in row `at`, without repeats of the header, questions, units or totals."""
    table = without_titles(table, at)
    header = table.cells[0]
    repeated = table.cells[:, 0] == header[0]
    repeated[repeated] = (table.cells[repeated] == header).all(axis=1)
    names = header[: np.flatnonzero(header != "")[-1] + 1].tolist()
    rest = (~repeated, "skipped repeats of the header") if repeated.sum() > 1 else (slice(1, None), "")
    table = table.but(header=names).taking(*rest)
    if len(table.cells) > 1 and table.cells[1, 0].startswith(_QUALTRICS):
        table = table.taking(slice(2, None), "skipped Qualtrics' two rows about the questions")
    elif len(table.cells) > 1 and _are_questions(table.cells[0], table.cells[1:1000]):
        table = table.taking(slice(1, None), "skipped a row of questions")
    if len(names) == table.width - 1 and _are_row_numbers(table.cells[:, 0]) and table.cells[:, -1].all():
        names.insert(0, "")  # R writes no name above its row numbers, which have gaps once rows are filtered.
    if len(table.cells) and all(map(_UNIT.fullmatch, table.cells[0])):
        names = [f"{name} (%)" if "%" in unit else name for name, unit in zip(names, table.cells[0], strict=False)]
        table = table.but(header=names).taking(slice(1, None), "skipped a row of units")
    last = next(filter(None, table.cells[-1])) if len(table.cells) else ""
    if TOTAL.fullmatch(last) and (table.cells == last).sum() == 1:
        table = table.taking(slice(-1), "skipped a row of totals")
    if not len(table.cells):
        raise InputError(f"{table.name} has a header, but no rows below it. Check that it was saved in full.")
    if (beyond := table.cells[:, len(names) :] != "").any():
        raise InputError(
            f"{table.name}, row {table.rows[beyond.any(axis=1)][0]}: there are more cells than the header has "
            "names. Name every column, and put quotes around cells that hold the separator."
        )
    return table


def _are_questions(first: Texts, rest: Texts) -> bool:
    wordy = [i for i, text in enumerate(first) if _is_wordy(text)]
    is_answer = any(map(is_number, first))
    return all(first) and len(wordy) > 1 and not is_answer and not any(map(_is_wordy, rest[:, wordy].flat))


def _is_wordy(text: str) -> bool:
    return text.endswith("?") or text.count(" ") > 3


def _are_row_numbers(column: Texts) -> bool:
    rising = len(column) > 9 and all(map(str.isdecimal, column)) and bool((np.diff(column.astype(float)) > 0).all())
    return rising or is_row_count(column)


def find_header(table: Table, options: ReadOptions) -> Table:
    """The rows of a network's table below the titles and the header, if there are any."""
    if options.header is False:
        return table
    wanted = {key(end) for end in as_list(options.columns) if not end.isdecimal()}
    for candidate, depth in ((table, HEADER_SEARCH), (with_comment_as_header(table), 1)):
        for at, row in enumerate(candidate.cells[:depth]):
            if wanted <= set(map(key, row)) if wanted else names_ends(candidate, at, bool(options.header)):
                return under_header(candidate, at)
    table = without_title_block(table)
    if len(table.cells) > 2 and table.cells[2, 0].startswith(_QUALTRICS):
        return under_header(table, 0)
    for at in range(min(HEADER_SEARCH, len(table.cells) - 1)):
        if names_columns(table, at):
            return under_header(table, at)
    if _counts(table) is None and (options.header or wanted or _starts_with_header(table)):
        return under_header(table, 0)
    names = table.cells[0, :2]
    if len(table.cells) > 1 and not any(is_number(name) or (table.cells[1:] == name).any() for name in names):
        return table.taking(slice(None), f"took {listed(names)} as an edge, not a header (see --header)")
    return table


def names_ends(table: Table, at: int, is_told: bool = False) -> bool:
    """Whether row `at` has the usual names of an edge's ends. Unless one `is_told` so, it must also stand out."""
    ends = words.named_ends(table.cells[at])
    return ends is not None and (is_told or not _resembles_other_rows(table, at, ends))


def names_columns(table: Table, at: int) -> bool:
    """Whether row `at` has several of the usual names of columns, and no row above it is as full."""
    row = table.cells[at, :200]
    if at and (table.cells[:at, :200] != "").sum(axis=1).max() >= (row != "").sum():
        return False
    known = [
        i
        for i, name in enumerate(row)
        if words.is_person(name.removesuffix("s")) or words.contact_word(name) or words.is_group(name)
    ]
    if not known or len(known) + any(map(words.is_attribute, row)) < 2 or any(map(is_number, row)):
        return False
    is_new = set(row[known]).isdisjoint(table.cells[at + 1 : 1000, :200].flat)
    return is_new and not _resembles_other_rows(table, at, known)


def without_counts(table: Table, header: bool | None) -> tuple[Table, int]:
    """The rows of an edge list below a first line "n m", and n; or else all its rows, and 0."""
    if header is False or table.header or (counts := _counts(table)) is None:
        return table, 0
    n, m = counts
    rest = table.taking(slice(1, None), f"took row {table.rows[0]} as the counts of nodes and edges")
    names = set(rest.cells[:, :2].flat) - {""}
    numbered = all(map(_WHOLE.fullmatch, names))
    highest = max(map(int, names), default=0) if numbered else 0
    is_weighted = rest.width > 2
    choice = f"{option(header=True)} to skip the row, or {option(header=False)} if it is an edge."
    if not header and (m != len(rest.cells) or n < len(names) or n < highest + ("0" in names and not is_weighted)):
        apart = str(m) not in names and (str(n) not in names or m > len(rest.cells)) and numbered and highest <= n
        weighted = is_weighted and all(map(is_number, rest.cells[:100, 2]))
        if names and (apart or weighted or highest <= LIMITS["nodes"] < n):
            raise InputError(
                f"{table.name} starts with '{n} {m}', which looks like counts of nodes and edges, but "
                f"{counted(len(names), 'node')} and {counted(len(rest.cells), 'edge')} follow. Check that the file is "
                f"whole. Then pass {choice}"
            )
        return table, 0
    check_limit(table.name, n, "nodes")
    if header is None and {str(n), str(m)} <= names and not is_weighted:
        said = f"The first row, '{n} {m}', was taken as the counts of nodes and edges. Pass {choice}"
        rest = rest.doubting(Finding("layout-doubtful", said))
    return rest, n if numbered and highest < n + ("0" not in names) else 0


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
    first, rest, sample = table.cells[0], table.cells[1:], table.cells[1:1001]
    if table.width < 2 or not len(rest):
        return False
    if not first[0] and table.width > 2:  # The corner above row names.
        is_unlike = all(first[1:]) and rest[:, 0].all() and set(first).isdisjoint(set(sample.flat) - {""})
        if is_unlike or is_row_count(rest[:, 0]):
            return True
    if any(map(is_number, first)) or any((rest == name).any() for name in first[:2] if name):
        return False
    for name, column in zip(first[2:200], sample.T[2:], strict=False):  # A word above numbers.
        below = [text for text in column if not is_placeholder(text)]
        if below and not is_placeholder(name) and all(map(is_number, below)):
            return True
    if _resembles_other_rows(table, 0, (0, 1)):
        return False
    are_numbered = len(sample) > 1 and all(
        re.search(r"\d", name) or is_placeholder(name) for name in sample[:, :2].flat
    )
    if all(first[:2]) and (are_numbered or any(key(name) in _HEADER_WORDS for name in first[:2])):
        return True
    uses = Counter(filter(set(sample[:, :2].flat).__contains__, rest[:, :2].flat))
    linked = sum(uses[u] > 1 or uses[v] > 1 for u, v in sample[:, :2])
    stands_out = all(map(str.islower, first[:2])) and not any(map(str.islower, sample[:, :2].flat))
    if not all(first[:2]) or stands_out or linked >= max(3, len(sample) / 2):
        raise InputError(
            f"{table.name}, row {table.rows[0]}: {listed(first)} may be a header or data, as no other row has those "
            f"names. Pass {option(header=True)} to skip the row, or {option(header=False)} to keep it."
        )
    return False
