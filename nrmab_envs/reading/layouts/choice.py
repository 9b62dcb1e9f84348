"""Choosing among the layouts, or refusing with the counts that each would give."""

import dataclasses
from collections.abc import Sequence

from nrmab_envs.errors import InputError, UnclearLayoutError
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.formatting import listed, size
from nrmab_envs.reading.layouts import adjacency_list, edges, matrix, memberships, nominations
from nrmab_envs.reading.layouts.grid import find_grid
from nrmab_envs.reading.layouts.header import find_header
from nrmab_envs.reading.layouts.lists import list_marks
from nrmab_envs.reading.layouts.proposal import LEAD, Columns, Fit, Proposal, find_column
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import Table

_OF_WHOLE_TABLE = {  # These find their own margins.
    "matrix": matrix.read,
    "incidence": memberships.read_incidence,
    "adjlist": adjacency_list.read,
    "sif": adjacency_list.read_sif,
}
_OF_COLUMNS = {
    "edges": edges.read,
    "nominations": nominations.read,
    "memberships": memberships.read,
    "groups": memberships.read_groups,
}
_MOST_SHOWN = 6


def read_table(table: Table, options: ReadOptions) -> Contacts:
    """Read the network in a table, in the layout that the options name or that clearly explains it best."""
    if options.format in _OF_WHOLE_TABLE:
        return _OF_WHOLE_TABLE[options.format](table, options)
    if table.width < 2:
        raise InputError(
            f"{table.name} has one column, starting with {listed(table.cells[:1, 0])}, but an edge list needs two. "
            f"If they are there, name what separates them, as in {option('separator', ':')}."
        )
    columns, proposal = choose(table, options)
    contacts = _read(proposal, table, columns, options)
    return contacts.adding(reason=proposal.reason, doubts=[proposal.doubt])


def choose(table: Table, options: ReadOptions) -> tuple[Columns, Proposal]:
    """The table below its header, and the proposal that clearly wins."""
    if options.ends:
        columns = Columns(find_header(table, options))
        return columns, _asked(columns, options)
    proposals = [] if options.format else _of_whole_table(table)
    if proposals and proposals[0].fit == Fit.CERTAIN:
        return Columns(table), proposals[0]
    try:
        columns = Columns(find_header(table, options))
    except InputError:
        if winner := _winner([*proposals, Proposal("edges", Fit.POSSIBLE, "")]):
            return Columns(table), winner
        raise
    if columns.table.header:
        proposals = [proposal for proposal in proposals if proposal.format in ("matrix", "incidence")]
    for layout in (edges, nominations, memberships):
        proposals += [each for each in layout.propose(columns) if options.format in (None, each.format)]
    proposals = _ranked(proposals)
    if options.format and len(proposals) < 2 and (proposals or options.format != "edges" or table.width == 2):
        everything = Proposal(options.format, Fit.CLEAR, "the options say so", tuple(range(columns.table.width)))
        return columns, dataclasses.replace(proposals[0], doubt="") if proposals else everything
    if winner := _winner(proposals):
        return columns, winner
    raise _refusal(proposals, table, columns, options)


def _of_whole_table(table: Table) -> list[Proposal]:
    grid = find_grid(table)
    proposals = [*matrix.propose(grid), *memberships.propose_incidence(grid)] if grid else []
    if not any(proposal.fit == Fit.CERTAIN for proposal in proposals):
        proposals += adjacency_list.propose(table)
    return _ranked(proposals)


def _asked(columns: Columns, options: ReadOptions) -> Proposal:
    chosen = tuple(find_column(columns.table, name) for name in options.ends)
    if len(set(chosen)) < len(chosen):
        raise InputError(f"columns must name two different columns, or more, not {options.columns!r}.")
    if options.format == "edges" and len(chosen) > 2:
        raise InputError(f"columns must name two columns for an edge list, not {options.columns!r}.")
    several = len(chosen) > 2 or list_marks(columns, *chosen)
    return Proposal(
        options.format or ("nominations" if several else "edges"), Fit.CERTAIN, "the options say so", chosen
    )


def _ranked(proposals: Sequence[Proposal]) -> list[Proposal]:
    """The best first, and each reading once."""
    best: dict[object, Proposal] = {}
    for proposal in sorted(proposals, key=lambda proposal: -proposal.fit):
        best.setdefault((proposal.format, frozenset(proposal.columns)), proposal)
    return list(best.values())


def _winner(proposals: Sequence[Proposal]) -> Proposal | None:
    ranked = _ranked(proposals)
    if ranked and ranked[0].fit >= Fit.LIKELY and all(ranked[0].fit - other.fit >= LEAD for other in ranked[1:]):
        return ranked[0]
    return None


def _read(proposal: Proposal, table: Table, columns: Columns, options: ReadOptions) -> Contacts:
    if proposal.format in _OF_WHOLE_TABLE:
        return _OF_WHOLE_TABLE[proposal.format](table, options)
    if proposal.format not in _OF_COLUMNS:
        raise InputError(f"{table.name} is a table, not in the format {proposal.format!r}. Leave that option out.")
    return _OF_COLUMNS[proposal.format](columns, proposal.columns, options)


def _refusal(proposals: Sequence[Proposal], table: Table, columns: Columns, options: ReadOptions) -> InputError:
    readings: list[str] = []
    if proposals and proposals[0].fit >= Fit.LIKELY:  # A reading that explains far less would only lose edges.
        proposals = [proposal for proposal in proposals if proposals[0].fit - proposal.fit < LEAD]
    for proposal in proposals[:_MOST_SHOWN]:
        try:
            contacts = _read(proposal, table, columns, options)
            network = contacts.network().undirected()
            counts = f"{contacts.kind}, with {size(network.labels, network.edges)}"
        except InputError:
            counts = f"{proposal.format}, which needs a further choice or a repair"
        readings.append(f"({len(readings) + 1}) As {counts}: pass {proposal.advice(columns.table)}.")
    return UnclearLayoutError(
        f"{table.name} does not show which two columns hold an edge's ends, or which other layout it has: it starts "
        f"with {listed(columns.table.header or columns.table.cells[0])}. {''.join(f'{each} ' for each in readings)}"
        f"{'Otherwise check' if readings else 'Check'} that it is a network. If it has one edge in each row, name the "
        f"ends with {option('columns', 'A,B')}; if each row has a person and several contacts, name all those columns."
    )
