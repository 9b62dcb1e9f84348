"""Dyad tables: edge lists that also list pairs without a tie, and say in a column which are which."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError
from nrmab_envs.networks.network import Network
from nrmab_envs.reading.cells import amounts
from nrmab_envs.reading.formatting import counted, size
from nrmab_envs.reading.layouts.proposal import column_names, find_column
from nrmab_envs.reading.layouts.roster import Roster
from nrmab_envs.reading.layouts.vocabulary import is_amount, is_attribute, is_group, is_person, is_tie
from nrmab_envs.reading.options import ReadOptions, as_list, option
from nrmab_envs.reading.table import Table

_NO_TIE = {"never", "none", "not at all", "no contact", "no tie", "no relationship", "stranger"}
_EVERY_ROW = option("tie", "")


def find_ties(table: Table, roster: Roster, used: Collection[int], options: ReadOptions) -> tuple[list[int], str]:
    """The columns that say whether a row is an edge, and a doubt. Each row of `table` is a pair in `roster`."""
    if options.tie is not None:
        return [find_column(table, name) for name in as_list(options.tie)], ""
    names = table.header or [""] * table.width
    others = [i for i in range(table.width) if i not in used] if table.header else range(max(used) + 1, table.width)
    found, coded = {}, ""
    for column in others:
        name = names[column]
        is_other = is_attribute(name) or is_group(name) or is_person(name) or (table.header and not name)
        if is_tie(name) or is_amount(name) or not is_other:
            values = _amounts(table, column, options)
            if is_attribute(name) or not is_tie(name):  # A blank weight is unknown, but a blank tie is none.
                values[table.cells[:, column] == ""] = np.nan
            values[(roster.codes < 0).any(axis=1)] = 1
            is_read = not np.isinf(values).any() or (
                is_tie(name) and (values == 0).any() and np.isinf(values).mean() < 0.5
            )
            if is_read and (values > 0).any() and not (values > 0).all():
                found[column] = values
            elif is_read and not coded and (values == 1).any():
                coded = _siena_codes(table, column, values)
    if not found:
        return [], coded

    # Where nearly all pairs are listed, a blank means no tie. Elsewhere it is an edge whose weight is unknown.
    is_full = lists_all_pairs(roster)
    zeros = [i for i, values in found.items() if is_full or (values == 0).any()]
    flags = [i for i in zeros if np.nanmax(found[i]) == 1 and set(np.nan_to_num(found[i][:10_000])) <= {0, 1}]
    named = [i for i in zeros if is_tie(names[i])]
    choices = zeros if is_full and table.header else sorted({*named, *flags}) if named else []
    if len(choices) > 1:
        raise _several(table, roster, choices, options)
    if choices and (named or flags):
        return choices, _negative(table, choices[0], found[choices[0]])
    mostly = [i for i in zeros if (found[i] == 0).mean() > 0.5]
    if unsure := choices or (flags or mostly if table.header else [i for i in zeros if i == others[0]]):
        column, name = unsure[0], table.column_name(unsure[0])
        if is_full or (not table.header and flags):
            return [column], f"Rows with 0 in column {name} were taken as no edge. To keep them, pass {_EVERY_ROW}."
        if table.header or not (np.diff(found[column]) >= 0).all():  # Times may start at 0.
            return [], (
                f"Every row was taken as an edge, though column {name} has zeros. If 0 means no edge, pass "
                f"{option('tie', names[column] or column + 1)}; if not, {_EVERY_ROW}."
            )
    signed = [i for i in found if is_tie(names[i]) and (found[i] < 0).any()]
    if signed:
        return [], (
            f"Every row was taken as an edge, though column {table.column_name(signed[0])} has negative numbers. "
            f"To keep only the positive ones, pass {option('tie', names[signed[0]])}; to keep all, {_EVERY_ROW}."
        )
    return [], ""


def tied_rows(table: Table, columns: Collection[int], options: ReadOptions) -> NDArray[np.bool_]:
    """(r,) whether any of `columns` is positive, or says yes."""
    tied = np.zeros(len(table.cells), bool)
    for column in columns:
        values = _amounts(table, column, options)
        if (wrong := np.isinf(values)).any():
            raise table.error(
                int(wrong.argmax()), column, "does not say whether there is a tie. Write a number, or yes or no."
            )
        tied |= values > 0
    return tied


def lists_all_pairs(roster: Roster) -> bool:
    """Whether nearly all the pairs within each connected part are listed, as they are in a table of dyads."""
    from scipy import sparse

    pairs = roster.codes[(roster.codes >= 0).all(axis=1)]
    asked, named = (np.unique(end) for end in pairs.T)
    crossed = len(asked) * len(named) - len(np.intersect1d(asked, named))
    if min(len(asked), len(named)) > 4 and len(pairs) >= 0.9 * crossed <= len(np.unique(pairs, axis=0)):
        return True  # Only some answered, but each about everyone.
    edges = Network.from_pairs(roster.labels, pairs).edges
    links = sparse.coo_array((np.ones(len(edges), bool), tuple(edges.T)), shape=(len(roster.labels),) * 2)
    sizes = np.bincount(sparse.csgraph.connected_components(links, directed=False)[1])
    return bool(sizes.max() > 2 and len(edges) >= 0.9 * (sizes * (sizes - 1) // 2).sum())


def _amounts(table: Table, column: int, options: ReadOptions) -> Floats:
    """The column's `amounts`. On a scale of words, such as never, weekly and daily, all but the lowest count as 1."""
    texts, name = table.cells[:, column], table.header[column] if table.header else ""
    values = amounts(texts, options.missing_codes)
    if np.isinf(values).any() and (is_tie(name) or is_amount(name) or options.tie):
        scale = set(texts[np.isinf(values)])
        if lowest := [text for text in scale if text.casefold() in _NO_TIE]:
            return np.where(np.isin(texts, lowest), 0, np.where(np.isinf(values), 1, values))
    return values


def _negative(table: Table, column: int, values: Floats) -> str:
    """A doubt about what may be codes for a missing answer."""
    name = table.column_name(column)
    if unknown := int((values < 0).sum()):
        return f"{counted(unknown, 'row')} with a negative number in column {name} gave no edge."
    if coded := _siena_codes(table, column, values):
        return coded
    top = np.unique(values[values > 0])[-2:]
    if top[-1] in (8, 9, 88, 98, 99, 999) and len(top) == 2 and top[0] <= top[-1] / 3:
        return (
            f"Column {name} has the stray value {top[-1]:g}, which was taken as an edge. If it is a code for a "
            f"missing answer, pass {option('missing', f'{top[-1]:g}')}."
        )
    return ""


def _siena_codes(table: Table, column: int, values: Floats) -> str:
    """A doubt about RSiena's 9 (missing) and 10 (cannot be a tie) in a column that otherwise has only 0 and 1."""
    codes = np.unique(values[(values > 0) & (values != 1)])
    if not len(codes) or not set(codes) <= {9, 10} or not (values == 1).any():
        return ""
    listed = ",".join(f"{code:g}" for code in codes)
    return (
        f"Column {table.column_name(column)} has the stray values {listed} among its 1s, and those rows were taken as "
        f"edges. If they are codes for no answer, pass {option('missing', listed)} and {option('tie', column + 1)}."
    )


def _several(table: Table, roster: Roster, choices: list[int], options: ReadOptions) -> InputError:
    readings = []
    for columns in [*([column] for column in choices[:8]), choices]:
        rows = tied_rows(table, columns, options) & (roster.codes >= 0).all(axis=1)
        edges = Network.from_pairs(roster.labels, roster.codes[rows]).edges
        names = ",".join(table.header[column] for column in columns)
        readings.append(f"{size(roster.labels, edges)} with {option('tie', names)}")
    return InputError(
        f"{table.name} has several columns that may say whether a pair has a tie: {column_names(table, choices)}. "
        f"Choose one, or several for a tie in any of them: {'; '.join(readings)}. If every row is an edge, pass "
        f"{_EVERY_ROW}."
    )
