"""What stands above an edge list's first edge: titles, a header, or a count of nodes and edges."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.reading.cells import is_number
from nrmab_envs.reading.contacts import PROBABILITY_NAMES
from nrmab_envs.reading.formatting import counted, listed
from nrmab_envs.reading.limits import LIMITS, check_limit
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import HEADER_SEARCH, Table, is_row_count, key

_NOUNS = ("node", "vertex", "person", "patient", "participant", "user", "member", "actor", "id", "name")
_END_NAMES = [  # The likeliest come first.
    *(pair.split("-") for pair in ["source-target", "from-to", "src-dst", "src-dest", "source-destination"]),
    *(pair.split("-") for pair in ["ego-alter", "sender-receiver", "sender-recipient", "i-j", "u-v", "v1-v2"]),
    *(pair.split("-") for pair in ["caller-callee", "giver-receiver", "follower-followee", "nominator-nominee"]),
    *([noun + a, noun + b] for noun in _NOUNS for a, b in ("12", "ab", "ij")),
    *([noun, other] for noun in _NOUNS for other in ("contact", "friend", "partner", "neighbor", "neighbour")),
]
NOT_ENDS = PROBABILITY_NAMES | {"weight", "count", "time", "timestamp", "date", "duration", "type", "index", "value"}
_HEADER_WORDS = NOT_ENDS - {"p"} | {*_NOUNS, "source", "target", "from", "contact"}
_AFFIX = re.compile(r"^(node|person|id)(?=source|target|from|to)|(?<=.)(nodeid|node|person|id|name|label)$")
_WHOLE = re.compile(r"0|[1-9]\d{0,17}", re.ASCII)


def named_ends(names: Sequence[str], wanted: Sequence[str] = ()) -> tuple[int, int] | None:
    """The columns that `names` calls an edge's two ends, in the `wanted` words or else in any usual ones."""
    keys = [key(name) for name in names]
    for found in (keys, [_AFFIX.sub("", name) for name in keys]):
        for u, v in [map(key, wanted)] if wanted else _END_NAMES:
            if u in found and v in found:
                return found.index(u), found.index(v)
    return None


def find_header(table: Table, options: ReadOptions) -> Table:
    """The rows below the titles and the header, if there are any."""
    if options.header is False:
        return table
    wanted = [] if all(end.strip().isdecimal() for end in options.ends) else options.ends
    for candidate, depth in ((table, HEADER_SEARCH), (table.with_comment_as_header(), 1)):
        for at, row in enumerate(candidate.cells[:depth]):
            ends = named_ends(row, wanted)
            if ends and (wanted or options.header or not _resembles_other_rows(candidate, at, ends)):
                return candidate.under_header(at)
    table = without_title_block(table)
    if _counts(table) is None and (options.header or wanted or _starts_with_header(table)):
        return table.under_header(0)
    names = table.cells[0, :2]
    if len(table.cells) > 1 and not any(is_number(name) or (table.cells[1:] == name).any() for name in names):
        return table.taking(slice(None), f"took {listed(names)} as an edge, not a header (see --header)")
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
    if not options.header and (m != len(rest.cells) or n < len(names) or n < highest):
        apart = str(m) not in names and (str(n) not in names or m > len(rest.cells)) and numbered and highest <= n
        weighted = rest.width > 2 and all(map(is_number, rest.cells[:100, 2]))
        if names and (apart or weighted or highest <= LIMITS["nodes"] < n):
            raise InputError(
                f"{table.name} starts with '{n} {m}', which looks like counts of nodes and edges, but "
                f"{counted(len(names), 'node')} and {counted(len(rest.cells), 'edge')} follow. Check that the file is "
                f"whole. Then pass {option('header', True)} to skip the row, or {option('header', False)} if it is "
                "an edge."
            )
        return table, []
    check_limit(table.name, n, "nodes")
    start = 0 if "0" in names else 1
    if not numbered or highest >= n + start:
        return rest, []
    return rest, [name for name in map(str, range(start, n + start)) if name not in names]


def _counts(table: Table) -> tuple[int, int] | None:
    first = table.cells[0]
    if table.width < 2 or first[2:].any() or not all(map(_WHOLE.fullmatch, first[:2])):
        return None
    return int(first[0]), int(first[1])


def _pattern(text: str) -> str:
    return re.sub(r"\d+", "0", text)


def _resembles_other_rows(table: Table, at: int, ends: Sequence[int]) -> bool:
    """Whether a row such as "node1,node2" or "u,v" is made of the same kind of names as the rows around it."""
    others = table.cells[:1000][(table.cells[:1000] != table.cells[at]).any(axis=1)][:, ends]
    patterns = set(map(_pattern, others.flat))
    return any(_pattern(table.cells[at, end]) in patterns for end in ends)


def _starts_with_header(table: Table) -> bool:
    """Whether the first row is a header in words that are not known."""
    first, rest = table.cells[0], table.cells[1:]
    if table.width < 2 or not len(rest):
        return False
    if not first[0] and table.width > 2 and is_row_count(rest[:, 0]):
        return True
    if any(map(is_number, first)) or any((rest == name).any() for name in first[:2] if name):
        return False
    sample = rest[:1000]
    if any(name and all(map(is_number, column)) for name, column in zip(first[2:], sample.T[2:], strict=True)):
        return True
    if _resembles_other_rows(table, 0, (0, 1)):
        return False
    if all(first[:2]) and any(key(name) in _HEADER_WORDS for name in first[:2]):
        return True
    if all(first[:2]) and len(sample) > 1 and all(re.search(r"\d", name) for name in sample[:, :2].flat):
        return True
    uses = Counter(rest[:, :2].flat)
    linked = sum(uses[u] > 1 or uses[v] > 1 for u, v in sample[:, :2])
    stands_out = all(map(str.islower, first[:2])) and not any(map(str.islower, sample[:, :2].flat))
    if not all(first[:2]) or stands_out or linked >= max(3, len(sample) / 2):
        raise InputError(
            f"{table.name}, row {table.rows[0]}: {listed(first)} may be a header or data, as no other row has those "
            f"names. Pass {option('header', True)} to skip the row, or {option('header', False)} to keep it."
        )
    return False
