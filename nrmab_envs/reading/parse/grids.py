"""Tables whose cells are ties, and what follows for any pairs that have a number or are memberships."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from nrmab_envs.checks import Floats, Integers
from nrmab_envs.errors import InputError
from nrmab_envs.reading.contacts import Contacts, Names
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import counted, listed, quoted
from nrmab_envs.reading.options import option
from nrmab_envs.reading.spec import Grid
from nrmab_envs.reading.tables.cells import MARKS, amounts, is_number
from nrmab_envs.reading.tables.ids import canonical
from nrmab_envs.reading.tables.limits import check_limit
from nrmab_envs.reading.tables.table import factorize

_LARGE_GROUP = 100


def read_matrix(grid: Grid, missing: Collection[str]) -> Contacts:
    """A pair for each cell that is not 0. Without labels, nodes are numbered from 0."""
    labels, nodes = _nodes(grid)
    cells = _cells(grid, missing, nodes[:, None] == np.arange(len(grid.columns)))
    rows, columns = np.nonzero(cells)
    pairs = np.column_stack([nodes[rows], columns])
    contacts = Contacts("an adjacency matrix", labels, pairs, None, cells[rows, columns], True, notes=grid.table.notes)
    contacts = contacts.but(has_codes=_has_any(grid, missing))
    if odd := [label for i, label in enumerate(labels) if i >= cells.shape[1] or i not in nodes]:
        said = f"Only a row or only a column is there for {listed(odd, 5)}. Each was taken as a person."
        return contacts.but(doubts=[Finding("layout-doubtful", said)]).of_matrix(False)
    is_symmetric = np.array_equal(square := cells[np.argsort(nodes)], square.T, equal_nan=True)
    return contacts.taking((pairs[:, 0] <= pairs[:, 1]) | (not is_symmetric)).of_matrix(is_symmetric)


def read_incidence(grid: Grid, missing: Collection[str]) -> Contacts:
    """A person and a group for each cell that is not 0."""
    cells = _cells(grid, missing, False)
    cells, labels = (cells.T, grid.across) if grid.is_transposed else (cells, grid.down)
    nodes, people = factorize(
        np.array([label or None for label in labels] or list(map(str, range(len(cells)))), object)
    )
    cells[nodes < 0] = 0
    rows, groups = np.nonzero(cells)
    pairs = np.column_stack([nodes[rows], groups])
    contacts = Contacts("memberships", people, pairs, None, cells[rows, groups], True, True, grid.table.notes)
    return contacts.but(has_codes=_has_any(grid, missing))


def _has_any(grid: Grid, texts: Collection[str]) -> bool:
    return bool(texts) and not set(texts).isdisjoint(grid.table.cells.flat)


def _cells(grid: Grid, missing: Collection[str], unread: np.ndarray | bool) -> Floats:
    """(r, c) the body's numbers: 1 for a mark and NaN where missing. Cells that are `unread` may hold any text."""
    texts = grid.table.cells[:, grid.columns]
    cells = amounts(texts, [code for code in missing if not is_number(code)])
    cells[unread & ~np.isfinite(cells)] = 0
    wrong, positive = np.isinf(cells), set(texts[(cells > 0) & ~np.asarray(unread)]) - set(missing)
    if (marks := {text for text in positive if text.casefold() in MARKS}) and marks != positive:
        wrong |= np.isin(texts, list(marks)) & ~np.asarray(unread)  # Among numbers, an x may as well mean unknown.
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        fault = "is not a weight. Write 0 for no edge, and a positive number for an edge. If it means no edge, pass"
        raise grid.table.error(row, grid.columns[column], f"{fault} {option(missing=texts[row, column][:40])}.")
    return cells


def _nodes(grid: Grid) -> tuple[list[str], Integers]:
    """The (n,) labels, which start with the columns' people, and (r,) the node of each row."""
    name, across, down = grid.table.name, grid.across, grid.down
    height, width = len(grid.table.cells), len(grid.columns)
    matched = [down[row] for row in grid.matches if row >= 0]
    odd = [label for labels in (across, down, matched) for label, uses in Counter(labels).items() if uses > 1 and label]
    labels = [down[row] if row >= 0 else label for label, row in zip(across, grid.matches, strict=False)]
    if odd := list(dict.fromkeys(odd)) or (
        sorted(set(labels) ^ set(down)) if 0 < len(matched) < min(height, width) else []
    ):
        raise InputError(f"{name} must name each node in one row and one column, but does not for {listed(odd)}.")
    if "" in across or "" in down:
        raise InputError(f"{name} has a row or column without a name. Name all of them, or none.")
    if matched:
        nodes, labels = factorize(np.array(labels + down, object))
        return labels, nodes[width:]
    if height != width:
        raise InputError(
            f"{name} looks like an adjacency matrix, but has {counted(height, 'row')} and {counted(width, 'column')} "
            f"of numbers. Make it square. If its columns are groups or events, pass {option(format='incidence')}, "
            f"or if it lists edges, {option(format='edges')}."
        )
    return down or across or [str(i) for i in range(width)], np.arange(width)


def without_missing(contacts: Contacts, missing: Collection[str]) -> Contacts:
    """Without the nodes that are `missing`. In a matrix, numbers are values of cells, and only positive ones count."""
    codes = set(map(canonical, missing))
    if contacts.are_cells and contacts.weights is not None:
        numbers = {code for code in codes if is_number(code)}
        is_tie = (contacts.weights > 0) & ~np.isin(contacts.weights, amounts(np.array(list(numbers), object)))
        contacts, codes = contacts.taking(is_tie), codes - numbers
    if not codes or contacts.are_memberships:
        return contacts
    names = Names(list(contacts.labels), contacts.pairs).without(codes)
    return contacts.but(labels=names.labels, pairs=names.codes).taking(names.are_pairs)


def with_probabilities(name: str, contacts: Contacts, probability: str | int | None) -> Contacts:
    """For formats whose pairs carry one unnamed number, which is a probability only if the user says so."""
    weights, pairs = contacts.weights, contacts.pairs
    assert weights is not None
    if not probability:
        return contacts.but(notes=["ignored the weights"], is_graded=True) if (weights != 1).any() else contacts
    if str(probability).casefold() != "weight":
        raise InputError(
            f"{name} has no attribute {probability!r}. To take its numbers as probabilities, pass "
            f"{option(probability='weight')}."
        )
    if (wrong := ~((weights >= 0) & (weights <= 1)) & (pairs[:, 0] != pairs[:, 1])).any():
        u, v = (quoted(contacts.labels[end]) for end in pairs[wrong.argmax()])
        raise InputError(
            f"{name}: the edge between {u} and {v} has the weight {weights[wrong.argmax()]}, which is not a "
            "probability. Give every edge a number from 0 to 1, or leave the probability option out."
        )
    return contacts.but(probabilities=weights, notes=["took probabilities from the weights"])


def link_members(name: str, members: Contacts) -> Contacts:
    """Link every two people who share a group."""
    from scipy import sparse

    people, groups = members.pairs.T
    shape = len(members.labels), int(groups.max(initial=0)) + 1
    belongs = sparse.csr_array((np.ones(len(people), bool), (people, groups)), shape=shape)
    sizes = np.bincount(belongs.indices, minlength=1)
    check_limit(name, int((sizes * (sizes - 1) // 2).sum()), "edges")
    shared = sparse.triu(belongs @ belongs.T, 1)
    said = f"All {sizes.max():,} members of the largest group were linked. Check that it is one group."
    return members.but(
        pairs=np.column_stack([shared.row, shared.col]).astype(np.int64),
        weights=None,
        is_graded=True,
        both_ways=True,
        notes=[
            f"linked the members of {counted(int(np.count_nonzero(sizes)), 'group')}, the largest of {sizes.max():,}"
        ],
        doubts=[*members.doubts, *([Finding("network-implausible", said)] if sizes.max() > _LARGE_GROUP else [])],
    )
