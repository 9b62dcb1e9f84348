"""Ids that are numbered within a village, a class or a household, so that "1" is many people."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.reading.formatting import quoted
from nrmab_envs.reading.ids import canonical, is_placeholder
from nrmab_envs.reading.layouts.proposal import find_column
from nrmab_envs.reading.layouts.roster import Roster
from nrmab_envs.reading.layouts.vocabulary import contact_word, is_attribute, is_group, is_nest, is_tie
from nrmab_envs.reading.options import ReadOptions, as_list, option
from nrmab_envs.reading.table import Table, Texts, factorize

Rows = NDArray[np.int64] | slice


def nest_columns(table: Table, options: ReadOptions) -> list[int]:
    """The columns that the option `within` names."""
    return [find_column(table, name) for name in as_list(options.within)]


def nested(roster: Roster, table: Table, rows: Rows, used: Collection[int], options: ReadOptions) -> Roster:
    """Apply `within` to a roster of the table's `rows`, or warn if a column that is not `used` seems to call for it."""
    if columns := nest_columns(table, options):
        return roster.within(group_names(table, columns)[rows])
    if options.within is None and all(re.search(r"\d", label) for label in roster.labels[:100]):
        for column, name in enumerate(table.header[:200]):
            if column not in used and _seems_nested(roster, name, table.cells[rows, column]):
                return roster.saying(
                    doubt=f"The same ids recur in each {quoted(name)}, and were taken as the same people. If they are "
                    f"numbered within it, pass {option('within', name)}; if not, {option('within', '')}."
                )
    return roster


def group_names(table: Table, columns: Sequence[int]) -> Texts:
    """(r,) each row's group, such as "North", or "North:12" for two columns."""
    parts = []
    for column in columns:
        codes, names = factorize(table.cells[:, column])
        if (blank := next(filter(is_placeholder, names), None)) is not None:
            row = int(np.argmax(codes == names.index(blank)))
            raise table.error(row, column, "does not say which group the row's ids belong to. Fill it in.")
        parts.append(np.array(list(map(canonical, names)), object)[codes])
    return parts[0] if len(parts) == 1 else np.array(list(map(":".join, zip(*parts, strict=True))), object)


def _seems_nested(roster: Roster, name: str, texts: Texts) -> bool:
    is_named = is_nest(name)
    if not is_named and (not name or is_attribute(name) or is_tie(name) or is_group(name) or contact_word(name)):
        return False
    groups, names = factorize(texts)
    named = roster.codes >= 0
    if len(names) < 2 or not named.any():
        return False
    # A column with an unknown name must at least split the file into blocks, as villages that were stacked would.
    if not is_named and (np.count_nonzero(np.diff(groups)) > 2 * len(names) or len(groups) < 4 * len(names)):
        return False
    n = len(roster.labels)
    places = groups[:, None] * n + roster.codes
    spread, own = (np.bincount(np.unique(places[:, :k][named[:, :k]]) % n, minlength=n) for k in (2, 1))
    # Contacts may live elsewhere. It takes people whose own rows are in several groups.
    return bool((spread > 1).mean() >= 0.3 and spread.max() >= 0.7 * len(names) and (own > 1).mean() >= 0.1)
