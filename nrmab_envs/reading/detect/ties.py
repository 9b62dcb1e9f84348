"""The columns beside an edge list's ends: those that say whether a pair has a tie, and that of its probability."""

import numpy as np

from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError
from nrmab_envs.networks.network import PROBABILITY_NAMES, Network
from nrmab_envs.reading.contacts import Names
from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.detect.evidence import UndecidedError, is_named
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.options import ReadOptions, as_list, option
from nrmab_envs.reading.spec import NetworkSpec
from nrmab_envs.reading.tables.cells import amounts, tie_amounts
from nrmab_envs.reading.tables.table import key


def find_probability(spec: NetworkSpec, options: ReadOptions) -> NetworkSpec:
    """The spec with the column that is named as probabilities. In a directed list, it needs no name."""
    table = spec.table
    if options.probability is not None:
        return spec.but(probability=table.column(options.probability)) if options.probability != "" else spec
    found = [i for i, name in enumerate(table.header) if key(name) in PROBABILITY_NAMES and i not in spec.used]
    found = [i for i in found if key(table.header[i]) == "probability"] or found
    if len(found) > 1:
        raise InputError(
            f"{table.name} has several columns that could be 'probability': {table.names(*found)}. Name the right "
            f"one, as in {option(probability=table.choosing(found[0]))}."
        )
    return spec.but(probability=found[0] if found else unnamed_chances(spec) if options.directed else None)


def unnamed_chances(spec: NetworkSpec) -> int | None:
    """The column after the ends, if it has no name and starts with fractions from 0 to 1. A few cells may be slips."""
    column = max(spec.columns) + 1
    cells = amounts(spec.table.cells[:1000, column : column + 1])
    found = cells[np.isfinite(cells)]
    are_chances = 2 * found.size > cells.size and ((found >= 0) & (found <= 1)).all() and (found % 1).any()
    return column if are_chances and not is_named(spec.table) else None


def find_ties(spec: NetworkSpec, names: Names, options: ReadOptions) -> NetworkSpec:
    """The spec with the columns in which 0 means no tie, as in a table of dyads. `names` has each row's pair."""
    table, headings = spec.table, spec.table.header or [""] * spec.table.width
    if options.tie is not None:
        return spec.but(ties=tuple(map(table.column, as_list(options.tie))))
    if spec.format != "edges":
        flags = [i for i, name in enumerate(headings) if i not in spec.used and words.is_a("membership", name)]
        return spec.but(ties=tuple(flags[:1]))
    found = {i: cells for i, cells in tie_columns(spec, names).items() if not (cells > 0).all()}
    if not found:
        return spec

    # Where nearly all pairs are listed, a blank means no tie. Elsewhere it is an edge whose weight is unknown.
    is_full = _lists_all_pairs(names)
    zeros = [i for i, cells in found.items() if is_full or (cells == 0).any()]
    flags = [i for i in zeros if np.nanmax(found[i]) == 1 and set(np.nan_to_num(found[i][:10_000])) <= {0, 1}]
    named = [i for i in zeros if words.is_tie(headings[i])]
    choices = zeros if is_full and table.header else sorted({*named, *flags}) if named else []
    if len(choices) > 1:
        raise UndecidedError(
            f"{table.name} has several columns that may say whether a pair has a tie: {table.names(*choices)}. Choose "
            f"one, or several for a tie in any of them. {{}}If every row is an edge, pass {option(tie='')}.",
            [{"tie": table.choosing(*columns)} for columns in [*([column] for column in choices[:8]), choices]],
        )
    if choices and (named or flags):
        return spec.but(ties=(choices[0],))
    unsure = choices if table.header else [i for i in zeros if i == max(spec.used) + 1 and (is_full or flags)]
    if not unsure:
        return spec
    said = (
        f"Rows with 0 in column {table.names(*unsure)} were taken as no edge. To confirm, pass "
        f"{option(tie=table.choosing(*unsure))}; to keep them, {option(tie='')}."
    )
    return spec.but(Finding("code-for-no-tie", said), ties=tuple(unsure))


def tie_columns(spec: NetworkSpec, names: Names) -> dict[int, Floats]:
    """The `amounts` (r,) of each unread column that may measure a tie, with 1 in the rows that name no pair."""
    table, found = spec.table, {}
    for column in range(0 if table.header else max(spec.used) + 1, table.width):
        name = table.header[column] if table.header else ""
        is_tie, is_fact = words.is_tie(name), words.is_attribute(name)
        is_scale = is_tie or words.is_amount(name)
        is_other = is_fact or words.is_group(name) or words.is_person(name) or (table.header and not name)
        if column in spec.used or (is_other and not is_scale):
            continue
        cells = (tie_amounts if is_scale else amounts)(table.cells[:, column], spec.no_tie)
        if is_fact or not is_tie:  # A blank weight is unknown, but a blank tie is none.
            cells[table.cells[:, column] == ""] = np.nan
        cells[~names.are_pairs] = 1
        has_slips = is_tie and (cells == 0).any() and np.isinf(cells).mean() < 0.5
        if (cells > 0).any() and (has_slips or not np.isinf(cells).any()):
            found[column] = cells
    return found


def _lists_all_pairs(names: Names) -> bool:
    """Whether nearly all the pairs within each connected part are listed, as they are in a table of dyads."""
    from scipy import sparse

    pairs = names.codes[names.are_pairs]
    asked, named = (np.unique(end) for end in pairs.T)
    crossed = len(asked) * len(named) - len(np.intersect1d(asked, named))
    if min(len(asked), len(named)) > 4 and len(pairs) >= 0.9 * crossed <= len(np.unique(pairs, axis=0)):
        return True  # Only some answered, but each about everyone.
    edges = Network.from_pairs(names.labels, pairs).edges
    links = sparse.coo_array((np.ones(len(edges), bool), tuple(edges.T)), shape=(len(names.labels),) * 2)
    sizes = np.bincount(sparse.csgraph.connected_components(links, directed=False)[1], minlength=1)
    larger = sizes[sizes > 2]  # Two people with a tie show nothing.
    return bool(larger.size and len(edges) - (sizes == 2).sum() >= 0.9 * (larger * (larger - 1) // 2).sum())
