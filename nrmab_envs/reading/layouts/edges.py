"""Tables with one pair in each row."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Flags
from nrmab_envs.errors import InputError
from nrmab_envs.networks.network import PROBABILITY_NAMES, merge_pairs
from nrmab_envs.reading import cells
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.layouts import vocabulary as words
from nrmab_envs.reading.layouts.blocks import filled_down
from nrmab_envs.reading.layouts.contact_columns import overlooked
from nrmab_envs.reading.layouts.end_doubts import numbered_apart, row_labels, two_kinds
from nrmab_envs.reading.layouts.header import split_counts
from nrmab_envs.reading.layouts.identity import identify, refuse_spreadsheet_errors
from nrmab_envs.reading.layouts.nesting import nest_columns, nested
from nrmab_envs.reading.layouts.nobody import is_code
from nrmab_envs.reading.layouts.proposal import Columns, Fit, Proposal, are_distinctive, find_column, share
from nrmab_envs.reading.layouts.ties import find_ties, tied_rows
from nrmab_envs.reading.layouts.unnamed_ends import likely_ends
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import Table, factorize, is_row_count, key

_MOST_COMPARED = 40
_PASSES_BOTH_WAYS = {"directed": False, "asym": False, "undirected": True, "mutual": True, "sym": True}


def propose(columns: Columns) -> Iterator[Proposal]:
    """The pairs of columns that may hold the ends."""
    table = columns.table
    if not columns.are_named:
        yield from _by_position(columns, columns.start)
    elif ends := columns.ends:
        reason = f"columns {columns.names(sorted(ends))} are named as an edge's ends"
        doubt = two_kinds(columns, *ends, are_named=True) or numbered_apart(columns, *ends)
        yield Proposal("edges", Fit.CLEAR, reason, ends, doubt)
    elif ends := words.named_ends(table.header):
        yield Proposal("edges", Fit.POSSIBLE, "", ends)
    elif ends := _only_candidates(table):
        yield from _of_two(columns, *ends)
    else:
        yield from _by_shared_names(columns)


def read(columns: Columns, ends: Sequence[int], options: ReadOptions) -> Contacts:
    """Read a pair from each row, in the order of `ends`. A row with one name is a node, which need not have edges."""
    table, promised = split_counts(columns.table, options)
    u, v = sorted(ends)
    if table.width <= v:
        raise InputError(f"{table.name} has no edges below its first row. Check that it was saved in full.")
    refuse_spreadsheet_errors(table, (u, v))
    if asker := _respondent(columns, u, v):
        u, v = asker
    elif table.header and not table.cells[:, u].all() and not columns.is_unique(v):  # Else they are first cases.
        table = filled_down(table, u, v)
    roster = identify(table, table.cells[:, [u, v]], options, is_survey=bool(asker))
    roster = nested(roster, table, slice(None), (u, v), options)
    kept = np.asarray((roster.codes >= 0).all(axis=1))
    if not kept.any():
        raise InputError(
            f"{table.name} has no row with names in both columns {table.column_name(u)} and "
            f"{table.column_name(v)}. Fill them in, or choose others with {option('columns', 'A,B')}."
        )
    notes = [f"took the ends from columns {table.column_name(u)} and {table.column_name(v)}", *table.notes]
    notes += [*roster.notes, *([] if kept.all() else [f"found no pair in {(~kept).sum():,} of the rows"])]
    doubts = [*table.doubts, *roster.doubts, overlooked(columns, (u, v))]
    if not asker and (
        table.cells[~kept][:, [u, v]].any(axis=1).sum() < (~kept).sum() > kept.sum() or kept.mean() < 0.25
    ):
        doubts.append(f"Only {kept.sum():,} of {len(kept):,} rows name two people. Check the columns and the layout.")

    chances = _probability_column(table, u, v, options)
    if chances is None and options.probability is None and not columns.are_named and _has_chances(table, max(ends) + 1):
        if options.directed:
            chances = max(ends) + 1
        else:
            doubts.append(
                f"Column {max(ends) + 2} holds numbers from 0 to 1, which were not used. If they are cascade "
                f"probabilities, pass {option('probability', max(ends) + 2)}; if not, {option('probability', '')}."
            )
    used = [u, v, *nest_columns(table, options), *([] if chances is None else [chances])]
    ties, doubt = find_ties(table, roster, used, options)
    if ties:
        tied = tied_rows(table, ties, options)
        notes.append(f"found no tie in column {columns.names(ties)} in {(kept & ~tied).sum():,} of the rows")
        kept &= tied
    rows = slice(None) if kept.all() else np.flatnonzero(kept)
    probabilities = None
    if chances is not None:
        notes.append(f"took probabilities from column {table.column_name(chances)}")
        try:
            probabilities = cells.probabilities(
                Table(table.name, table.cells[rows], table.rows[rows], table.header), chances
            )
        except InputError as error:
            if columns.are_named or options.probability:
                raise
            raise InputError(f"{error} If the column holds none, pass {option('probability', '')}.") from None
    both_ways, saying = _declared_kinds(table, rows)
    notes += table.ignoring([*used, *ties, *saying])
    kind = "a table of dyads" if ties else "an edge list"
    labels, is_weighted = roster.labels + promised, table.width > 2 and options.tie is None
    pairs = roster.codes[rows] if u == ends[0] else roster.codes[rows, ::-1]
    return Contacts(
        kind, labels, pairs, probabilities, notes, [*doubts, doubt], is_weighted, table.rows[rows],
        both_ways=False if both_ways is None else both_ways,
        lists_once=both_ways is None and not (ties and _asks_both(roster.codes)),
        ends=(f"column {table.column_name(ends[0])}", f"column {table.column_name(ends[1])}"),
        are_named=bool(table.header) and words.is_naming(table.header[ends[0]], table.header[ends[1]]),
    )  # fmt: skip


def _has_chances(table: Table, column: int) -> bool:
    """Whether a column starts with numbers from 0 to 1, which are not only 0s and 1s. A few cells may be slips."""
    values = cells.amounts(table.cells[:1000, column : column + 1])
    numbers = values[np.isfinite(values)]
    return bool(2 * numbers.size > values.size and ((numbers >= 0) & (numbers <= 1)).all() and (numbers % 1).any())


def _declared_kinds(table: Table, rows: slice | NDArray[np.int64]) -> tuple[Flags | bool | None, list[int]]:
    """Whether each of the `rows` passes both ways, or None if the file does not say; and any column that says so.

    Gephi has a column Type. SNAP's first comment starts with Directed or Undirected, and KONECT's with sym or asym.
    """
    for column in (i for i, name in enumerate(table.header) if key(name) == "type"):
        codes, texts = factorize(table.cells[rows, column])
        if None not in (kinds := [_PASSES_BOTH_WAYS.get(text.casefold()) for text in texts]):
            return np.array(kinds, bool)[codes], [column]
    comment = " ".join(table.comments[0]).strip().casefold() if table.comments else ""
    found = re.match(r"(?:un)?directed(?= graph)|a?sym\b", comment)
    return _PASSES_BOTH_WAYS[found[0]] if found else None, []


def _asks_both(codes: NDArray[np.int64]) -> bool:
    """Whether (r, 2) dyads have a pair in both orders, so that a tie in only one of them is a direction."""
    pairs, n = codes[(codes >= 0).all(axis=1)], codes.max() + 1
    return len(merge_pairs(pairs, n, directed=True)[0]) > len(merge_pairs(pairs, n)[0])


def _probability_column(table: Table, u: int, v: int, options: ReadOptions) -> int | None:
    if options.probability not in (None, ""):
        return find_column(table, str(options.probability))
    return table.find("probability", PROBABILITY_NAMES - {key(table.header[i]) for i in (u, v) if table.header})


def _respondent(columns: Columns, u: int, v: int) -> tuple[int, int] | None:
    """The ends, if one has a row for each person and the other names some of those, as in an outbreak's line list."""
    header = columns.table.header
    if header and words.contact_word(header[u]) and any(map(is_code, columns.values(u) - columns.values(v))):
        u, v = v, u  # Only then, as people are otherwise numbered in the order of the file.
    if header and words.is_person(header[u]) and words.contact_word(header[v]) and columns.is_unique(u):
        named = [name for name in columns.values(v) if not is_code(name)]
        return (u, v) if share(named, columns.values(u)) >= 0.5 else None
    return None


def _by_position(columns: Columns, start: int) -> Iterator[Proposal]:
    table = columns.table
    top = int(len(table.cells) > 1 and table.width > 2 and not table.cells[0, 2:].any())  # It may hold counts.
    body = Table(table.name, table.cells[top:, start:], table.rows[top:], comments=table.comments)
    if body.width < 2:
        return
    if body.width > 2 and len(body.cells) > 3 and set(body.cells[1:1000, 1:3].flat) <= {"0", "1", ""}:
        return  # A grid of ties.
    ends = likely_ends(body)
    is_even = len(set((body.cells[:1000] != "").sum(axis=1)) - {1}) <= 1
    if ends or (table.header and is_even):
        u, v = (start + end for end in ends or (0, 1))
        reason = (
            "it has two columns" if body.width == 2 else f"columns {columns.names((u, v))} hold the same kind of name"
        )
        yield Proposal("edges", Fit.LIKELY, reason, (u, v), two_kinds(columns, u, v) or row_labels(columns, u, v))
    elif is_even:  # Rows of many lengths list many contacts, and two of their columns would lose the rest.
        yield from (Proposal("edges", Fit.POSSIBLE, "", (start + u, start + u + 1)) for u in (0, 1))


def _only_candidates(table: Table) -> tuple[int, int] | None:
    """The two columns that remain after those named as something else."""
    columns = [i for i, name in enumerate(table.header) if key(name) and key(name) not in words.NOT_ENDS]
    if len(columns) == 3 and columns[0] == 0 and words.is_row_number(table.header[0]) and table.cells[:, columns].all():
        columns = columns[is_row_count(table.cells[:, 0]) :]
    return (columns[0], columns[1]) if len(columns) == 2 else None


def _of_two(columns: Columns, u: int, v: int) -> Iterator[Proposal]:
    """Two columns with unknown names are ends, unless they are a person and a fact about the person."""
    names = [columns.table.header[u], columns.table.header[v]]
    first, second = columns.values(u), columns.values(v)
    if first | second <= {"0", "1", "x", "X"} and len(columns.table.cells) > 2:
        return
    is_shared = max(share(second, first), share(first, second)) >= 0.5
    is_sheet = (
        words.is_person(names[0])
        and columns.is_unique(u)
        and not (words.is_person(names[1]) or words.contact_word(names[1]))
    )
    fit, doubt = Fit.LIKELY, two_kinds(columns, u, v)
    if sum(map(words.is_attribute, names)) == 1 or sum(map(words.is_group, names)) == 1:
        fit = Fit.LIKELY if is_shared and are_distinctive(first & second) else Fit.POSSIBLE
    elif is_sheet and not (is_shared and are_distinctive(second)):
        fit = Fit.LIKELY if is_shared else Fit.POSSIBLE
        doubt = f"Column {columns.names([v])} was taken to name people. If this is a sheet of people, it is no network."
    yield Proposal("edges", fit, f"only columns {columns.names((u, v))} can hold people", (u, v), doubt)


def _by_shared_names(columns: Columns) -> Iterator[Proposal]:
    """Two columns that are named alike, as pid_a and pid_b are, or that draw on the same names."""
    header = columns.table.header
    eligible = [i for i, name in enumerate(header) if name and not words.is_attribute(name)][:_MOST_COMPARED]
    stems = [words.stem(name) for name in header]
    subjects = {i for i in eligible if words.is_person(header[i]) and columns.is_unique(i)}
    for u, v in combinations(eligible, 2):
        first, second = columns.values(u), columns.values(v)
        shared = first & second
        is_twin = stems[u] == stems[v] and stems.count(stems[u]) == 2
        if not (is_twin and words.is_person(stems[u])):
            is_shared = shared - {"0", "1"} and len(shared) >= 0.3 * min(len(first), len(second))
            is_alike = words.is_group(header[u]) == words.is_group(header[v]) and columns.equal_share(u, v) <= 0.2
            is_about_another = subjects and not subjects & {u, v} and (is_twin or not are_distinctive(shared))
            is_part = not is_twin and max(stems.count(stems[u]), stems.count(stems[v])) > 1  # Of a longer series.
            if not is_shared or not is_alike or is_about_another or is_part:
                continue
        both, others = first | second, (columns.values(i) for i in eligible if i not in (u, v))
        if not any(are_distinctive(third) and share(third, both) >= 0.5 for third in others):  # Else two lose edges.
            is_only = len(eligible) == 2 and not subjects and len(shared) > max(11, 0.7 * len(both))  # Not a scale.
            fit = Fit.LIKELY if is_twin or is_only or are_distinctive(shared) else Fit.POSSIBLE
            yield Proposal("edges", fit, f"columns {columns.names((u, v))} hold the same kind of name", (u, v))
