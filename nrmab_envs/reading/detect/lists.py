"""Rows that list people: someone and all their contacts, or a group and its members; and people with their groups."""

import re
from collections import defaultdict
from collections.abc import Iterator

from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.detect.evidence import Fit, Proposal, are_distinctive, equal_share, is_unique, share, values
from nrmab_envs.reading.detect.header import names_columns, without_title_block
from nrmab_envs.reading.tables.cells import is_number
from nrmab_envs.reading.tables.ids import canonical, is_code
from nrmab_envs.reading.tables.table import Table, is_row_count, key


def propose_adjacency(table: Table) -> Iterator[Proposal]:
    """An adjacency list gives each person one row. Cytoscape's SIF has a relation after the first name."""
    if table.width < 3:
        return
    if fit := _sif_fit(table):
        yield Proposal("sif", fit, "its second column names a few relations between the people in the others")
    table = adjacency_rows(table, None)[0]
    if len(set(table.cells[:10_000, 0])) == len(table.cells[:10_000]) and (fit := _adjacency_fit(table)):
        yield Proposal("adjlist", fit, "each row starts with another person, and goes on with people who have rows")


def adjacency_rows(table: Table, header: bool | None) -> tuple[Table, bool]:
    """The rows below titles, and below a header or a line that counts them; and whether there is such a line."""
    table = table if header is False else without_title_block(table)
    if header is False or len(table.cells) < 2:
        return table, False
    first, rest = list(filter(None, table.cells[0])), table.cells[1:]
    # "n" or "n m" may also be the row of the last of n + 1 people who are numbered from 0.
    are_counts = len(first) < 3 and first[0] == str(len(rest)) and first[-1].isdecimal()
    are_counts = are_counts and (
        first[0] in rest[:, 0] or (len(first) == 2 and first[0] not in rest and first[1] not in rest[:, 0])
    )
    are_strangers = len(rest) > 4 and len(first) == table.width and not any(map(is_number, first))
    are_strangers = are_strangers and set(first).isdisjoint(rest.flat)
    are_strangers = are_strangers and share(set(rest[:, 1:].flat) - {""}, set(rest[:, 0])) >= 0.9
    if header or are_counts or are_strangers or names_columns(table, 0):
        return table.taking(slice(1, None), f"took row {table.rows[0]} as a header"), True
    return table, False


def _adjacency_fit(table: Table) -> Fit | None:
    cells, ids = table.cells, values(table, 0)
    others = [{name for name in values(table, i) if name in ids or not is_code(name)} for i in range(1, table.width)]
    named, later = set().union(*others), set().union(*others[1:])
    rows = [[name for name in map(canonical, row) if name in ids or name in named] for row in cells[:2000]]
    if not later or len(ids) < len(cells) or sum(len(set(row)) < len(row) for row in rows) > 0.05 * len(rows):
        return None
    known, lengths = share(named, ids), set(map(len, rows))
    is_ragged = len(lengths - {1}) > 1  # An edge list, too, may have rows with one name.
    if lengths == {3} and 2 * len(named) < len(ids) and is_row_count(cells[:, 0]):
        return Fit.POSSIBLE  # More likely the numbered rows of an edge list, as most are named by nobody.
    if known == 1 and is_ragged:
        return Fit.CLEAR
    if len(rows) >= 5 and ((known >= 0.5 and len(lengths) > 2) or (known == 1 and max(lengths) > 3)):
        return Fit.LIKELY
    if is_ragged or share(later, ids | others[0]) >= 0.7:
        return Fit.PLAUSIBLE if known >= 0.7 and len(later) > 1 else Fit.POSSIBLE
    return None


def _sif_fit(table: Table) -> Fit | None:
    sample = table.cells[:10_000]
    relations, sources, targets = set(sample[:, 1]) - {""}, set(sample[:, 0]), set(sample[:, 2:].flat) - {""}
    if not relations or any(map(is_number, relations)) or relations & (sources | targets):
        return None
    if (sample[:, 1].astype(bool) != sample[:, 2].astype(bool)).any():
        return None
    if re.search(r"\.sif(\.\w+)?'$", table.name, re.IGNORECASE):
        return Fit.CERTAIN
    if len(relations) > max(1, len(sample) / 2) or all(map(is_number, sources)) != all(map(is_number, targets)):
        return None
    return Fit.CLEAR if len(sources & targets) >= 0.2 * min(len(sources), len(targets)) else Fit.POSSIBLE


def propose_memberships(table: Table) -> Iterator[Proposal]:
    """A person with each series of columns that is named like groups, or a group with its members."""
    header, groups = table.header, defaultdict(list)
    for column, name in enumerate(header):
        if words.is_group(name) and not (values(table, column) <= {"0", "1"} and key(name)[-1].isdigit()):
            groups[words.stem(name)].append(column)
    people = [i for i, name in enumerate(header) if words.is_person(name)]
    members = [
        i for i, name in enumerate(header) if i not in people and words.is_person(words.stem(name).removesuffix("s"))
    ]
    is_listed = len(members) == 1 and key(header[members[0]]).endswith("s")
    if groups and (is_listed or len(members) > 2) and is_unique(table, first := next(iter(groups.values()))[0]):
        yield Proposal("groups", Fit.CERTAIN, f"each {table.names(first)} has a row of members", (first, *members))
    others = [i for i, name in enumerate(header) if name and not words.is_group(name) and i not in people]
    if not people and len(others) == 1 and not words.is_attribute(header[others[0]]):
        people, others = others, []
    if not people or not groups:
        return
    person = max(people, key=lambda i: (key(header[i]) != "name", len(values(table, i))))
    has_contacts = any(_names_others(table, person, i) or key(header[i]) in ("treated", "p01") for i in others[:200])
    homes = [series for series in groups.values() if words.is_household(header[series[0]])]
    for series in groups.values():
        fit = Fit.POSSIBLE if has_contacts or (homes and series not in homes) else Fit.LIKELY
        reason = f"column {table.names(person)} is named as people, and {table.names(*series)} as their groups"
        yield Proposal("memberships", fit, reason, (person, *series))


def _names_others(table: Table, person: int, column: int) -> bool:
    named = values(table, column)
    is_shared = are_distinctive(named) and share(named, values(table, person)) >= 0.5
    return bool(words.contact_word(table.header[column])) or (is_shared and equal_share(table, person, column) < 0.1)
