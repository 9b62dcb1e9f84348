"""A table's columns, beside what was made of them: those left unread, and ends that may not be one set of people."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from nrmab_envs.reading.check.network import check_left_out, check_strays
from nrmab_envs.reading.contacts import Contacts, Names
from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.detect.edges import may_be_a_sheet
from nrmab_envs.reading.detect.evidence import (
    SCALE,
    are_distinctive,
    equal_share,
    headed_ends,
    is_named,
    is_unique,
    share,
    values,
)
from nrmab_envs.reading.detect.header import names_ends
from nrmab_envs.reading.detect.ties import tie_columns, unnamed_chances
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import counted, listed
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.spec import NetworkSpec
from nrmab_envs.reading.tables.ids import is_code, is_placeholder
from nrmab_envs.reading.tables.table import Table, factorize, is_row_count

_SAMPLE = 5000
_WIDEST = 200
_TIES_PER_ROW = 4  # Households give fewer.


def check_columns(spec: NetworkSpec, contacts: Contacts, names: Names, options: ReadOptions) -> Iterator[Finding]:
    """All the checks of a table that names people in its cells. `names` are its people, not yet told apart by group."""
    table = spec.table
    if options.header is False and names_ends(table, 0):
        said = f"Its first row, {listed(table.cells[0])}, was taken as data, though it looks like a header."
        yield Finding("layout-doubtful", f"{said} If it is one, pass {option(header=True)}.")
    if spec.format == "edges":
        yield from _check_rows(spec, names)
        yield from _check_numbers(spec, contacts, names, options)
        yield from _check_ends(spec) if not (options.format or options.columns) else ()
    elif spec.format == "nominations":
        yield from _check_nominations(spec, names)
    elif spec.format == "memberships" and not options.format:
        yield from _check_memberships(spec, len(contacts.pairs))
    if spec.format in ("edges", "nominations") or (spec.format == "memberships" and not options.format):
        yield from _check_unread(spec)


def _unread(spec: NetworkSpec) -> dict[int, str]:
    return {i: name for i, name in enumerate(spec.table.header[:_WIDEST]) if name and i not in spec.used}


def _check_rows(spec: NetworkSpec, names: Names) -> Iterator[Finding]:
    table, kept = spec.table, names.are_pairs
    are_empty = not table.cells[~kept][:, list(spec.columns)].any(axis=1).all()
    if spec.respondents is None and (kept.mean() < 0.25 or (kept.mean() < 0.5 and are_empty)):
        said = f"Only {kept.sum():,} of {len(kept):,} rows name two people. Check the columns and the layout."
        yield Finding("network-implausible", said)
    is_ragged = not is_named(table) and len(set((table.cells[:1000] != "").sum(axis=1))) > 2
    if is_ragged and share(values(table, 2), values(table, 0) | values(table, 1)) > 0.8:
        yield Finding(
            "column-unread", f"Rows differ in length. If each lists contacts, pass {option(format='adjlist')}."
        )


def _check_numbers(spec: NetworkSpec, contacts: Contacts, names: Names, options: ReadOptions) -> Iterator[Finding]:
    """Numbers beside the ends that may be probabilities, or may say that a row is no tie."""
    table = spec.table
    if options.probability is None and spec.probability is None and (column := unnamed_chances(spec)):
        yield Finding(
            "chances-unread",
            f"Column {column + 1} holds numbers from 0 to 1, which were not used. If they are cascade probabilities, "
            f"pass {option(probability=column + 1)}; if not, {option(probability='')}.",
        )
    if options.tie is not None or (spec.is_naming and not spec.ties and is_unique(table, spec.columns[0])):
        return  # In a line list, the other columns are about the case.
    for column, cells in tie_columns(spec.but(ties=()), names).items():
        tie, name, is_zero = table.choosing(column), f"column {table.names(column)}", cells == 0
        if options.missing is None and (column in spec.ties or set(np.unique(cells[cells > 0])) <= {1, 9, 10, 11}):
            yield from check_strays(cells, f"Its {name} holds", tie=tie)
        if spec.ties:
            yield from check_left_out(cells[cells < 0], "row") if column in spec.ties else ()
            continue
        if table.header:
            has_zeros = is_zero.mean() > 0.5 or (is_zero.any() and set(np.nan_to_num(cells[:10_000])) <= {0, 1})
        else:  # Times may start at 0.
            has_zeros = column == max(spec.used) + 1 and is_zero.any() and not (np.diff(cells) >= 0).all()
        if has_zeros or (table.header and words.is_tie(table.header[column]) and (cells < 0).any()):
            yield Finding(
                "code-for-no-tie",
                f"Every row was taken as an edge, though {name} has {'zeros' if has_zeros else 'negative numbers'}. "
                f"To keep only the positive ones, pass {option(tie=tie)}; to keep all, {option(tie='')}.",
            )
            return


def _check_ends(spec: NetworkSpec) -> Iterator[Finding]:
    """Signs that the two ends do not draw on one set of people."""
    table, (u, v) = spec.table, spec.columns
    are_headed, (firsts, seconds) = bool(headed_ends(table)), table.cells[:_SAMPLE, [u, v]].T
    most, confirm = max(len(set(firsts)), len(set(seconds))), option(format="edges")
    sign = ""
    # Columns that are named as ends must also repeat as memberships do. The sample spares most files a full pass.
    if all(map(is_placeholder, set(firsts) & set(seconds))) and not (
        are_headed and not 20 <= len(firsts) >= most / 0.6
    ):
        sizes = [len(set(table.cells[:, end]) - {""}) for end in (u, v)]
        if len(firsts) > 4 and 1 < min(sizes) < len(table.cells) and values(table, u).isdisjoint(values(table, v)):
            sign, (u, v) = f"Nobody is in both columns {table.names(u, v)}", (u, v) if sizes[0] >= sizes[1] else (v, u)
    elif not is_named(table) and 20 <= len(firsts) >= 2 * len(set(seconds)) and any(firsts == seconds):
        sign = "Each person has one row" if is_row_count(firsts) else ""
    if sign:
        yield Finding(
            "layout-doubtful",
            f"{sign}, so column {table.names(v)} may hold groups, not people. To link each group's members, pass "
            f"{option(format='memberships', columns=table.choosing(u, v))}; if all are people, {confirm}.",
        )
    elif are_headed and _only_counts(list(firsts), list(seconds)):
        yield Finding(
            "layout-doubtful",
            f"Column {table.names(v)} seems only to count the contacts of the people in column {table.names(u)}, but "
            f"equal numbers were taken as the same person. Give each contact an id of their own, or pass {confirm}.",
        )
    elif is_named(table) and not are_headed and may_be_a_sheet(table, u, v) and not are_distinctive(values(table, v)):
        said = f"Column {table.names(v)} was taken to name people. If this is a sheet of people, it is no network."
        yield Finding("layout-doubtful", f"{said} To confirm, pass {confirm}.")


def _only_counts(egos: list[str], alters: list[str]) -> bool:
    """Whether `alters` count the contacts, for each ego or through the file, as in egocentric surveys."""
    seen: Counter[str] = Counter()
    in_step = 0
    for ego, alter in zip(egos, alters, strict=True):
        seen[ego] += 1
        in_step += alter == str(seen[ego])
    # A table of all pairs counts like this too, but up to the number of people.
    restarts = in_step >= 0.95 * len(egos) and len(set(alters)) < 0.8 * len(seen)
    runs_on = egos[0] == alters[0] and egos[1:2] != alters[1:2] and is_row_count(alters)
    return len(seen) >= 5 and len(egos) >= 1.5 * len(seen) and (restarts or runs_on)


def _check_nominations(spec: NetworkSpec, names: Names) -> Iterator[Finding]:
    table, (respondent, *others) = spec.table, spec.columns
    named = np.unique(names.codes[names.are_pairs, 1])
    if (outsiders := len(np.setdiff1d(named, names.codes[:, 0]))) > 0.8 * len(named):
        yield Finding(
            "network-implausible",
            f"Few of those who are named have a row of their own: {outsiders:,} have none. Check that contacts are "
            f"written with the same ids as column {table.names(respondent)}.",
        )
    for column in others if table.header else ():
        if words.is_group(table.header[column]) and values(table, column).isdisjoint(values(table, respondent)):
            yield Finding(
                "layout-doubtful",
                f"Column {table.names(column)} seems to hold groups, but they were taken as people. To link each "
                f"group's members, read it by itself with "
                f"{option(format='memberships', columns=table.choosing(respondent, column))}.",
            )
    if lost := int(((names.codes[:, 0] < 0) & (names.codes[:, 1] >= 0)).sum()):
        said = f"Left out {counted(lost, 'contact')} in rows that name no respondent. Fill those in."
        yield Finding("network-implausible", said)


def _check_memberships(spec: NetworkSpec, ties: int) -> Iterator[Finding]:
    """A column of groups may be only one of the facts in a sheet of people, or in a survey."""
    table, (person, *groups) = spec.table, spec.columns
    facts = [name for name in _unread(spec).values() if not (words.is_group(name) or words.is_person(name))]
    is_sheet = facts and is_unique(table, person) and not words.is_household(table.header[groups[0]])
    if is_sheet or (ties > _TIES_PER_ROW * len(table.cells) and not all(map(words.is_attribute, facts))):
        yield Finding(
            "layout-doubtful",
            f"{counted(len(table.cells), 'row')} gave {counted(ties, 'tie')}, between people who share "
            f"{table.names(*groups)}. If this is only a sheet of people, it is no network. To confirm, pass "
            f"{option(format='memberships', columns=table.choosing(*spec.columns))}.",
        )


def _check_unread(spec: NetworkSpec) -> Iterator[Finding]:
    """Columns that seem to name people as well."""
    table, are_groups = spec.table, spec.format == "memberships"
    read, unread = spec.columns[: 1 if are_groups else None], _unread(spec) if is_named(table) else {}
    stems = {i: words.stem(name) for i, name in unread.items() if words.may_name_people(name)}
    ids = set().union(*(values(table, column) for column in read)) if stems else set()
    asked, missed = [], []
    for column, stem in stems.items():
        own, name = values(table, column), unread[column]
        same = max(equal_share(table, other, column) for other in read)
        if same > 0.5 or own <= {"0", "1"} or (are_groups and words.is_person(name)):
            continue
        # Unlike the numbers of an edge list's rows, respondents are the people named, and never name themselves.
        if words.is_person(name) and not same and share(own, ids) >= 0.7 and ids <= own | {"0"} and len(own) > 7:
            asked.append(column)
            continue
        is_sibling = stem in {words.stem(table.header[other]) for other in read}
        is_contact = (is_sibling or (are_distinctive(own) and not words.is_person(name))) and share(own, ids) >= 0.5
        series = [other for other in stems if stems[other] == stem]
        chosen = {each for other in series for each in values(table, other) if not is_code(each)}
        is_many = len(chosen) > max(len(SCALE), len(ids) / 3) and share(chosen, ids) >= 0.9
        if is_contact or (is_many and same < 0.2 and (len(read) > 2 or (are_groups and len(series) > 1))):
            missed.append(column)
    if asked or missed:
        remedy = {"format": "nominations", "columns": table.choosing(*asked[:1], *read, *missed)}
        if are_groups and not is_unique(table, read[0]):
            remedy["within"] = table.choosing(spec.columns[1])
        said = f"Column {table.names(*asked, *missed)} names people too, but was not read."
        yield Finding("column-unread", f"{said} To read it, pass {option(**remedy)}.")


def check_nesting(spec: NetworkSpec, names: Names, options: ReadOptions) -> Iterator[Finding]:
    """Ids that seem to be numbered within a village or a household, or within only one end's."""
    table, unread = spec.table, _unread(spec)

    def for_each_end(column: int) -> list[int]:
        alike = sorted({column, *(i for i, name in unread.items() if words.are_alike(table.header[column], name))})
        is_dealt = len(alike) == len(spec.columns) and spec.format in ("edges", "nominations")
        return [alike[sorted(spec.columns).index(end)] for end in spec.columns] if is_dealt else [column]

    for column in set.intersection(*map(set, spec.within)) if spec.within and table.header else ():
        if len(ends := for_each_end(column)) > 1 and equal_share(table, *ends[:2]) < 1:
            within = table.choosing(*(set(spec.nests) - {column}), *ends)
            yield Finding(
                "ids-nested",
                f"Both ends were taken to be in the row's {table.names(column)}, though {table.names(*ends)} differ. "
                f"For a column for each end, pass {option(within=within)}.",
            )
    if options.within is not None or spec.within or not all(re.search(r"\d", label) for label in names.labels[:100]):
        return
    for column, name in unread.items():
        is_named_so = words.is_nest(name)
        if not is_named_so and any(is_a(name) for is_a in (words.is_attribute, words.is_tie, words.contact_word)):
            continue
        ends = for_each_end(column)
        if (is_named_so or len(ends) > 1 or not words.is_group(name)) and _recur(
            names, table, ends[0], is_named_so or len(ends) > 1
        ):
            yield Finding(
                "ids-nested",
                f"The same ids recur in each {table.names(column)}, and were taken as the same people. If they are "
                f"numbered within it, pass {option(within=table.choosing(*ends))}; if not, {option(within='')}.",
            )
            return


def _recur(names: Names, table: Table, column: int, is_likely: bool) -> bool:
    groups, places = factorize(table.cells[names.rows, column])
    named, n = names.codes >= 0, len(names.labels)
    if len(places) < 2 or not named.any():
        return False
    # Any other column must at least split the file into blocks, as villages that were stacked would.
    if not is_likely and (np.count_nonzero(np.diff(groups)) > 2 * len(places) or len(groups) < 4 * len(places)):
        return False
    pairs = groups[:, None] * n + names.codes
    spread, own = (np.bincount(np.unique(pairs[:, :k][named[:, :k]]) % n, minlength=n) for k in (2, 1))
    # Contacts may live elsewhere. It takes people whose own rows are in several groups.
    return bool((spread > 1).mean() >= 0.3 and spread.max() >= 0.7 * len(places) and (own > 1).mean() >= 0.1)
