"""Tables of who belongs to which household, group or event. The members of each are linked with one another."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.errors import InputError
from nrmab_envs.reading.contacts import Contacts, refuse_probabilities, without_codes
from nrmab_envs.reading.formatting import counted, listed
from nrmab_envs.reading.layouts import vocabulary as words
from nrmab_envs.reading.layouts.blocks import filled_down
from nrmab_envs.reading.layouts.grid import Grid, find_grid
from nrmab_envs.reading.layouts.identity import identify, refuse_spreadsheet_errors
from nrmab_envs.reading.layouts.lists import entries, list_marks, with_blank_first
from nrmab_envs.reading.layouts.matrix import cell_weights
from nrmab_envs.reading.layouts.nesting import nest_columns, nested
from nrmab_envs.reading.layouts.proposal import Columns, Fit, Proposal, are_distinctive, share
from nrmab_envs.reading.layouts.roster import Roster
from nrmab_envs.reading.layouts.ties import find_ties, tied_rows
from nrmab_envs.reading.limits import check_limit
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import Table, Texts, key

_LARGE_GROUP = 100


def propose(columns: Columns) -> Iterator[Proposal]:
    """A person with each series of columns that is named like groups, or a group with its members."""
    header, groups = columns.table.header, defaultdict(list)
    for column, name in enumerate(header):
        if words.is_group(name) and not (columns.values(column) <= {"0", "1"} and key(name)[-1].isdigit()):
            groups[words.stem(name)].append(column)
    members = [
        i
        for i, name in enumerate(header)
        if words.is_person(words.stem(name).removesuffix("s")) and not words.is_person(name)
    ]
    is_listed = len(members) == 1 and key(header[members[0]]).endswith("s")
    if groups and (is_listed or len(members) > 2) and columns.is_unique(first := next(iter(groups.values()))[0]):
        yield Proposal("groups", Fit.CERTAIN, f"each {columns.names([first])} has a row of members", (first, *members))
    people = [i for i, name in enumerate(header) if words.is_person(name)]
    others = [i for i, name in enumerate(header) if name and not words.is_group(name) and i not in people]
    if not people and len(others) == 1 and not words.is_attribute(header[others[0]]):
        people, others = others, []
    if not people or not groups:
        return
    person = max(people, key=lambda i: (key(header[i]) != "name", len(columns.values(i))))
    has_contacts = any(
        words.contact_word(header[i]) or key(header[i]) in ("treated", "p01") or _names_others(columns, person, i)
        for i in others[:200]
    )
    has_household = any(words.is_household(header[series[0]]) for series in groups.values())
    for series in groups.values():
        is_home = words.is_household(header[series[0]])
        fit = Fit.POSSIBLE if has_contacts or (has_household and not is_home) else Fit.LIKELY
        names = columns.names(series)
        doubt = f"People were linked because they share {names}. If this is only a sheet of people, it is no network."
        reason = f"column {columns.names([person])} is named as people, and {names} as their groups"
        yield Proposal(
            "memberships",
            fit,
            reason,
            (person, *series),
            doubt if others and columns.is_unique(person) and not is_home else "",
        )


def _names_others(columns: Columns, person: int, column: int) -> bool:
    named = columns.values(column)
    is_shared = are_distinctive(named) and share(named, columns.values(person)) >= 0.5
    return is_shared and columns.equal_share(person, column) < 0.1


def propose_incidence(grid: Grid) -> Iterator[Proposal]:
    """A row for each person, and a column of 0s and 1s for each group."""
    if not (grid.across and grid.down) or len(set(grid.down[:10_000])) < len(grid.down[:10_000]):
        return
    chosen = _flag_columns(grid)
    names = [grid.across[i] for i in chosen]
    is_series = len({words.stem(name) for name in names}) == 1 or all(map(words.is_group, names))
    if len(chosen) > 1 and (is_series or len(chosen) == len(grid.columns)):
        doubt = (
            f"People were linked if they share any of {listed(names, 5)}. If those are not groups, it is no network."
        )
        reason = "each row is a person, and its columns mark memberships"
        yield Proposal("incidence", Fit.LIKELY, reason, doubt="" if is_series else doubt)
    elif len(grid.columns) > 2 and (grid.sample() == 0).mean() > 0.4 and not np.isinf(grid.sample()).any():
        yield Proposal("incidence", Fit.POSSIBLE, "")


def read(columns: Columns, chosen: Sequence[int], options: ReadOptions) -> Contacts:
    """Read a person from the first of the `chosen` columns, and their groups from the others."""
    table, (person, *series) = columns.table, chosen
    refuse_spreadsheet_errors(table, chosen)
    if len(series) == 1:
        columns = Columns(table := filled_down(table, series[0], person))
    marks = [
        ";|," if table.header and key(table.header[i]).endswith(("ps", "bs", "ts", "ms", "es")) else ";|"
        for i in series
    ]
    rows, groups = with_blank_first(table, *entries(table, series, marks))
    return _linked(columns, chosen, rows, table.cells[rows, person], groups, options)


def read_groups(columns: Columns, chosen: Sequence[int], options: ReadOptions) -> Contacts:
    """Read a group from the first of the `chosen` columns, and its members from the others."""
    table, (group, *series) = columns.table, chosen
    refuse_spreadsheet_errors(table, chosen)
    marks = [list_marks(columns, group, column, assume=len(series) == 1) for column in series]
    rows, people = entries(table, series, marks)
    return _linked(columns, chosen, rows, people, table.cells[rows, group], options)


def read_incidence(table: Table, options: ReadOptions) -> Contacts:
    """Read a row for each person and a column for each group, or the reverse if the first column is named as groups."""
    refuse_probabilities(table.name, "memberships", options)
    grid = find_grid(table)
    if grid is None:
        raise InputError(f"{table.name} is too small to be a table of memberships. Check its separator.")
    notes = list(grid.table.notes)
    if grid.across and 1 < len(chosen := _flag_columns(grid)) < len(grid.columns):
        notes.append(f"ignored columns {listed([name for i, name in enumerate(grid.across) if i not in chosen])}")
        grid = dataclasses.replace(
            grid, columns=[grid.columns[i] for i in chosen], across=[grid.across[i] for i in chosen]
        )
    weights, labels = cell_weights(grid, options), grid.down
    if words.is_group(grid.corner):
        weights, labels = weights.T, grid.across
    labels = labels or [str(i) for i in range(len(weights))]
    roster = identify(table, np.array(labels, object)[:, None], dataclasses.replace(options, missing=""))
    rows, groups = np.nonzero(weights)
    kept, doubts = without_codes(weights[rows, groups], options)
    return link_members(table.name, roster, roster.codes[rows[kept], 0], groups[kept]).adding(
        notes=notes, doubts=doubts
    )


def _flag_columns(grid: Grid) -> list[int]:
    """Those of the body's columns that hold only yes and no, and are not named as facts about people."""
    values = np.asarray(np.isin(grid.sample(), (0, 1)).all(axis=0))
    is_dated = len({words.stem(name) for name in grid.across}) == 1  # Such as day1, day2, ...
    if is_dated and values.mean() > 0.5:  # A slip in one column of a series is then reported, not skipped.
        return list(range(len(grid.across)))
    return [
        i
        for i, name in enumerate(grid.across)
        if (i >= len(values) or values[i]) and (is_dated or not words.is_attribute(name))
    ]


def _linked(
    columns: Columns, chosen: Sequence[int], rows: NDArray[np.int64], people: Texts, groups: Texts, options: ReadOptions
) -> Contacts:
    """Link the (e,) `people` who have the same of the (e,) `groups`. Both come from the table's (e,) `rows`."""
    table = columns.table
    refuse_probabilities(table.name, "memberships", options)
    persons = identify(table, people[:, None], options)
    places = nested(identify(table, groups[:, None], options), table, rows, chosen, options)
    is_member = (persons.codes[:, 0] >= 0) & (places.codes[:, 0] >= 0)
    used = [*chosen, *nest_columns(table, options)]
    flags = [i for i, name in enumerate(table.header) if i not in used and words.is_membership(name)]
    if ties := find_ties(table, persons, used, options)[0] if options.tie is not None else flags[:1]:
        is_member &= tied_rows(table, ties, options)[rows]
    is_home = bool(table.header) and len(chosen) == 2 and words.is_household(table.header[chosen[1]])
    if is_home and options.within is None and _are_line_numbers(persons, places, is_member):
        homes = np.array([*places.labels, ""], object)[places.codes[:, 0]]
        persons = dataclasses.replace(persons, codes=np.where(is_member[:, None], persons.codes, -1)).within(homes)
        persons = persons.saying(
            doubt=f"People seem to be numbered within each {columns.names(chosen[1:])}, so they were told apart by it, "
            f"as in {listed(persons.labels[:1])}. If equal ids are the same person, pass {option('within', '')}."
        )
    else:
        persons = nested(persons, table, rows, chosen, options)
    notes = [f"read columns {columns.names(chosen)}", *table.notes, *table.ignoring([*used, *ties])]
    contacts = link_members(table.name, persons, persons.codes[is_member, 0], places.codes[is_member, 0])
    return contacts.adding(notes=notes, doubts=[*table.doubts, *places.doubts])


def _are_line_numbers(persons: Roster, places: Roster, is_member: NDArray[np.bool_]) -> bool:
    """Whether person 1 is in most households."""
    first = [i for i, label in enumerate(persons.labels[:1000]) if label.lstrip("0") == "1"]
    homes = np.unique(places.codes[is_member & np.isin(persons.codes[:, 0], first)])
    return len(homes) > max(1, 0.6 * len(places.labels))


def link_members(name: str, roster: Roster, people: NDArray[np.int64], groups: NDArray[np.int64]) -> Contacts:
    """Link every two of the (e,) `people`, who are nodes of `roster`, that have the same of the (e,) `groups`."""
    from scipy import sparse

    known = people >= 0
    shape = len(roster.labels), int(groups.max(initial=0)) + 1
    belongs = sparse.csr_array((np.ones(known.sum(), bool), (people[known], groups[known])), shape=shape)
    sizes = np.bincount(belongs.indices, minlength=1)
    check_limit(name, int((sizes * (sizes - 1) // 2).sum()), "edges")
    shared = sparse.triu(belongs @ belongs.T, 1)
    notes = [f"linked the members of {counted(int(np.count_nonzero(sizes)), 'group')}, the largest of {sizes.max():,}"]
    doubts = list(roster.doubts)
    if sizes.max() > _LARGE_GROUP:
        doubts.append(f"All {sizes.max():,} members of the largest group were linked. Check that it is one group.")
    pairs = np.column_stack([shared.row, shared.col]).astype(np.int64)
    return Contacts("memberships", roster.labels, pairs, None, [*notes, *roster.notes], doubts, True, both_ways=True)
