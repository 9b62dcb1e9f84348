"""Signs that the two columns of an edge list do not draw on one set of people."""

from collections import Counter

from nrmab_envs.reading.ids import is_placeholder
from nrmab_envs.reading.layouts.proposal import Columns, Fit, Proposal
from nrmab_envs.reading.options import option
from nrmab_envs.reading.table import is_row_count

_SAMPLE = 5000


def two_kinds(columns: Columns, u: int, v: int, *, are_named: bool = False) -> str:
    """A doubt if one column may hold groups. Columns that `are_named` as ends must also repeat as memberships do."""
    starts, ends = columns.table.cells[:_SAMPLE, [u, v]].T
    if not all(map(is_placeholder, set(starts) & set(ends))):
        return ""  # This settles most files without a pass over all their rows.
    if are_named and (len(starts) < 20 or max(len(set(starts)), len(set(ends))) > 0.6 * len(starts)):
        return ""
    first, second = (set(columns.table.cells[:, end]) - {""} for end in (u, v))
    rows = len(columns.table.cells)
    if rows < 5 or min(len(first), len(second)) in (1, rows) or not columns.values(u).isdisjoint(columns.values(v)):
        return ""
    u, v = (u, v) if len(first) >= len(second) else (v, u)
    return _may_be_groups(f"Nobody is in both columns {columns.names(sorted((u, v)))}", columns, u, v)


def numbered_apart(columns: Columns, u: int, v: int) -> str:
    """A doubt if column `v` only counts the contacts, for each person or through the file, as in egocentric surveys."""
    egos, alters = columns.table.cells[:_SAMPLE, [u, v]].T
    seen: Counter[str] = Counter()
    in_step = 0
    for ego, alter in zip(egos, alters, strict=True):
        seen[ego] += 1
        in_step += alter == str(seen[ego])
    # A table of all pairs counts like this too, but up to the number of people.
    restarts = in_step >= 0.95 * len(egos) and len(set(alters)) < 0.8 * len(seen)
    runs_on = egos[0] == alters[0] and egos[1:2].tolist() != alters[1:2].tolist() and is_row_count(alters)
    if len(seen) < 5 or len(egos) < 1.5 * len(seen) or not (restarts or runs_on):
        return ""
    return (
        f"Column {columns.names([v])} seems only to count the contacts of the people in column {columns.names([u])}, "
        "but equal numbers were taken as the same person. Give each contact an id of their own; if they have one, "
        f"pass {option('format', 'edges')}."
    )


def row_labels(columns: Columns, u: int, v: int) -> str:
    """A doubt if each numbered person has one of a few numbers, perhaps their own, which may be their group's."""
    people, labels = columns.table.cells[:_SAMPLE, [u, v]].T
    if len(people) < 20 or 2 * len(set(labels)) > len(people) or not is_row_count(people) or all(people != labels):
        return ""
    return _may_be_groups("Each person has one row", columns, u, v)


def _may_be_groups(sign: str, columns: Columns, person: int, group: int) -> str:
    advice = Proposal("memberships", Fit.POSSIBLE, "", (person, group)).advice(columns.table)
    return (
        f"{sign}, so column {columns.names([group])} may hold groups, not people. To link each group's members, pass "
        f"{advice}; if all are people, {option('format', 'edges')}."
    )
