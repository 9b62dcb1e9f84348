"""The layout of a network's table: the one that the options name, or that clearly explains it best."""

import re
from collections.abc import Sequence

from nrmab_envs.errors import InputError
from nrmab_envs.reading.detect import edges, grids, lists, nominations
from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.detect.evidence import LEAD, Fit, Proposal, UndecidedError, is_unique, list_marks, share, values
from nrmab_envs.reading.detect.header import find_header, without_counts
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.options import LAYOUTS, ReadOptions, as_list, option
from nrmab_envs.reading.spec import NetworkSpec
from nrmab_envs.reading.tables.ids import is_code
from nrmab_envs.reading.tables.table import Table, key

_WHOLE = ("matrix", "incidence", "adjlist", "sif")  # These read every column, and find their own margins.
_TOLD = "the options say so"
_MOST_SHOWN = 6


def find_layout(whole: Table, options: ReadOptions) -> NetworkSpec:
    """Where the names stand in a table. What they mean is left to `codes` and `ties`."""
    if options.format not in (None, *LAYOUTS):
        raise InputError(f"{whole.name} is a table, not in the format {options.format!r}. Leave that option out.")
    if options.format in _WHOLE:
        table, chosen = whole, Proposal(options.format, Fit.CERTAIN, _TOLD)
    elif whole.width < 2:
        raise InputError(
            f"{whole.name} has one column, starting with {listed(whole.cells[:1, 0])}, but an edge list needs two. "
            f"If they are there, name what separates them, as in {option(separator=':')}."
        )
    else:
        table, chosen = _asked(whole, options) if options.columns else _choose(whole, options)
    form, reason = chosen.format, chosen.reason
    if form in ("matrix", "incidence"):
        grid = grids.find_grid(whole, form, options.header)
        spec = NetworkSpec(form, grid.table, bool(grid.across), reason, grid)
        if form == "matrix" or options.format or grids.are_groups(grid.across):
            return spec
        said = f"People were linked if they share any of {listed(grid.across, 5)}."
        remedy = f"If those are not groups, it is no network. To confirm, pass {option(format=form)}."
        return spec.but(Finding("layout-doubtful", f"{said} {remedy}"))
    if form in _WHOLE:
        table, has_header = lists.adjacency_rows(whole, bool(options.header) if form == "sif" else options.header)
        columns = (0, *range(1 if form == "adjlist" else 2, table.width))
        # Rows that are padded, or that have codes such as 9999999, are a survey's answers.
        is_survey = table.cells.astype(bool).all() or any(len(n) > 6 and is_code(n) for n in set(table.cells.flat))
        asked = 0 if form == "adjlist" and is_survey else None
        return NetworkSpec(form, table, has_header, reason, None, columns, ("",) * len(columns[1:]), asked)
    return _of_columns(table, chosen, options)


def _asked(whole: Table, options: ReadOptions) -> tuple[Table, Proposal]:
    table = find_header(whole, options)
    chosen = tuple(map(table.column, as_list(options.columns)))
    if len(set(chosen)) < len(chosen):
        raise InputError(f"columns must name two different columns, or more, not {options.columns!r}.")
    if options.format == "edges" and len(chosen) > 2:
        raise InputError(f"columns must name two columns for an edge list, not {options.columns!r}.")
    form = options.format or ("nominations" if len(chosen) > 2 or list_marks(table, *chosen) else "edges")
    return table, Proposal(form, Fit.CERTAIN, _TOLD, chosen)


def _choose(whole: Table, options: ReadOptions) -> tuple[Table, Proposal]:
    """The table below its header, and the proposal that clearly wins."""
    proposals = [] if options.format else list(grids.propose(whole, options.header))
    if not options.format and all(proposal.fit < Fit.CERTAIN for proposal in proposals):
        proposals += lists.propose_adjacency(whole)
    if (proposals := _ranked(proposals)) and proposals[0].fit == Fit.CERTAIN:
        return whole, proposals[0]
    try:
        table = find_header(whole, options)
    except InputError:
        if len(rivals := _rivals([*proposals, Proposal("edges", Fit.POSSIBLE)])) == 1 and rivals[0].fit >= Fit.LIKELY:
            return whole, rivals[0]
        raise
    if table.header:
        proposals = [proposal for proposal in proposals if proposal.format in ("matrix", "incidence")]
    for propose in (edges.propose, nominations.propose, lists.propose_memberships):
        proposals += [each for each in propose(table) if options.format in (None, each.format)]
    rivals = _rivals(proposals)
    if options.format and not rivals and (options.format != "edges" or whole.width == 2):
        return table, Proposal(options.format, Fit.CERTAIN, _TOLD, tuple(range(table.width)))
    if len(rivals) == 1 and (options.format or rivals[0].fit >= Fit.LIKELY):
        return table, rivals[0]
    raise UndecidedError(
        f"{whole.name} does not show which two columns hold an edge's ends, or which other layout it has: it starts "
        f"with {listed(table.header or table.cells[0])}. {{}}{'Otherwise check' if rivals else 'Check'} that it is a "
        f"network. If it has one edge in each row, name the ends with {option(columns='A,B')}; if each row has a "
        "person and several contacts, name all those columns.",
        [
            {"format": each.format} | ({"columns": table.choosing(*each.columns)} if each.columns else {})
            for each in rivals[:_MOST_SHOWN]
        ],
    )


def _ranked(proposals: Sequence[Proposal]) -> list[Proposal]:
    """The best first, and each reading once."""
    best: dict[object, Proposal] = {}
    for proposal in sorted(proposals, key=lambda proposal: -proposal.fit):
        best.setdefault((proposal.format, frozenset(proposal.columns)), proposal)
    return list(best.values())


def _rivals(proposals: Sequence[Proposal]) -> list[Proposal]:
    """The best, and those that it does not clearly beat. A reading that explains far less would only lose edges."""
    ranked = _ranked(proposals)
    return [each for each in ranked if ranked[0].fit - each.fit < LEAD]


def _of_columns(table: Table, chosen: Proposal, options: ReadOptions) -> NetworkSpec:
    form, (first, *others) = chosen.format, chosen.columns
    rows, counted = without_counts(table, options.header) if form == "edges" else (table, 0)
    if rows.width <= max(chosen.columns):
        raise InputError(f"{table.name} has no edges below its first row. Check that it was saved in full.")
    spec = NetworkSpec(form, rows, bool(table.header) or rows is not table, chosen.reason, None, chosen.columns)
    spec = spec.but(counted=counted, within=_within(rows, chosen.columns, options))
    if form == "edges":
        if table.header:
            namer, named = (table.header[end] for end in chosen.columns)
            spec = spec.but(
                is_naming=key(namer) == "follower" or bool(words.is_person(namer) and words.contact_word(named))
            )
        u, v = sorted(chosen.columns)
        if (asked := edges.respondents(rows, u, v)) is not None:
            return spec.but(respondents=asked)
        is_blocks = rows.header and not rows.cells[:, u].all() and not is_unique(rows, v)  # Else they are first cases.
        return _filled(spec, u, v) if is_blocks else spec
    if form == "memberships":
        are_plural = [
            bool(table.header) and key(table.header[i]).endswith(("ps", "bs", "ts", "ms", "es")) for i in others
        ]
        spec = spec.but(marks=tuple(";|," if is_plural else ";|" for is_plural in are_plural))
        return _filled(spec, others[0], first) if len(others) == 1 else spec
    marks = tuple(list_marks(table, first, column, assume=len(others) == 1) for column in others)
    return spec.but(marks=marks, respondents=first if form == "nominations" else None)


def _filled(spec: NetworkSpec, heads: int, members: int) -> NetworkSpec:
    """A table may name a household or a respondent only in the first of its rows, as merged cells do."""
    cells = spec.table.cells
    is_head = cells[:, heads].astype(bool)
    if not is_head[0] or is_head.mean() > 0.6 or not cells[~is_head, members].all():
        return spec
    names = cells[is_head, heads]
    if not 2 < len(set(names)) == len(names) or any(re.search("[;|,]", name) for name in names):
        return spec
    said = (
        f"Column {spec.table.names(heads)} is blank in {(~is_head).sum():,} rows, which were taken to continue the "
        "row above. If they do, fill them in; if not, write NA in them."
    )
    return spec.but(Finding("layout-doubtful", said), filled=heads)


def _within(table: Table, columns: Sequence[int], options: ReadOptions) -> tuple[tuple[int, ...], ...]:
    """For each of `columns`, those that its ids are numbered within. Alike ones are dealt out, and the rest shared."""
    rest = [table.column(name) for name in as_list(options.within)]
    dealt = []
    while rest:
        alike = [column for column in rest if column == rest[0] or are_siblings(table, rest[0], column)]
        alike = alike if len(alike) == len(columns) else rest[:1] * len(columns)
        dealt.append(alike)
        rest = [column for column in rest if column not in alike]
    return tuple(zip(*dealt, strict=True))


def are_siblings(table: Table, first: int, second: int) -> bool:
    """Whether two columns hold one fact, such as the household, about different people of a row."""
    names = [table.header[column] if table.header else "" for column in (first, second)]
    if words.are_alike(*names) or all(map(words.is_group, names)):
        return words.are_alike(*names)
    a, b = values(table, first), values(table, second)
    return min(share(a, b), share(b, a)) >= 0.8
