"""Tables with a respondent in each row, and several contacts: in a column each, or listed within a cell."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from nrmab_envs.reading.contacts import Contacts, refuse_probabilities
from nrmab_envs.reading.formatting import counted
from nrmab_envs.reading.ids import is_placeholder
from nrmab_envs.reading.layouts import vocabulary as words
from nrmab_envs.reading.layouts.contact_columns import contact_series, overlooked
from nrmab_envs.reading.layouts.identity import identify, refuse_spreadsheet_errors
from nrmab_envs.reading.layouts.lists import entries, list_marks, with_blank_first
from nrmab_envs.reading.layouts.nesting import nest_columns, nested
from nrmab_envs.reading.layouts.proposal import Columns, Fit, Proposal
from nrmab_envs.reading.options import ReadOptions

_MOST_RESPONDENT_COLUMNS = 8


def propose(columns: Columns) -> Iterator[Proposal]:
    """A respondent with each series of columns that names people, and with all of them."""
    table = columns.table
    if not table.header:
        if table.width == 2 and list_marks(columns, 0, 1):
            yield Proposal("nominations", Fit.CLEAR, "its second column lists people of the first", (0, 1))
        return
    if not columns.are_named and not (
        columns.is_unique(columns.start) and any(map(is_placeholder, table.cells[:1000, -1]))
    ):
        return
    ends = columns.ends
    candidates = [i for i, name in enumerate(table.header) if words.may_name_people(name)]
    found = {i: contact_series(columns, i, candidates) for i in _respondents(columns, candidates, ends)}
    if not any(found.values()):
        return
    respondent = max(found, key=lambda i: max(((fit, len(series)) for fit, series in found[i]), default=()))
    best = max(fit for fit, _ in found[respondent])
    # A question with an unknown name is still a question, and to pass it over would lose its edges.
    choices = [series for fit, series in found[respondent] if fit == best or (fit >= Fit.LIKELY and len(series) > 1)]
    for contacts in [sorted(chain(*choices)), *choices]:
        chosen, fit = (respondent, *contacts), best
        is_pair = len(contacts) == 1 and not list_marks(columns, respondent, contacts[0])
        if ends:  # They win, unless one series holds their columns and more.
            explains_more = set(ends) <= set(chosen) and contacts in choices and not is_pair and best == Fit.CLEAR
            fit = Fit.CERTAIN if explains_more else min(best, Fit.LIKELY)
        if len(contacts) == 2 and not columns.is_unique(respondent) and table.cells[:, contacts].all():
            fit = min(fit, Fit.LIKELY)  # Each row may be a tie between two of a respondent's contacts.
        reason = f"the people of column {columns.names([respondent])} name others in {columns.names(contacts)}"
        yield Proposal("edges" if is_pair and len(choices) == 1 else "nominations", fit, reason, chosen)


def read(columns: Columns, chosen: Sequence[int], options: ReadOptions) -> Contacts:
    """Link the person in the first of the `chosen` columns with everyone in the others."""
    table, (respondent, *contacts) = columns.table, chosen
    refuse_probabilities(table.name, "nominations", options)
    refuse_spreadsheet_errors(table, chosen)
    marks = [list_marks(columns, respondent, column, assume=len(contacts) == 1) for column in contacts]
    rows, named = with_blank_first(table, *entries(table, contacts, marks))
    roster = identify(table, np.column_stack([table.cells[rows, respondent], named]), options, is_survey=True)
    roster = nested(roster, table, rows, chosen, options)
    pairs = roster.codes[(roster.codes >= 0).all(axis=1)]
    notes = [f"linked column {columns.names([respondent])} with {columns.names(contacts)}", *table.notes, *roster.notes]
    doubts = [*table.doubts, *roster.doubts, overlooked(columns, chosen)]
    if outsiders := len(np.setdiff1d(pairs[:, 1], roster.codes[:, 0])):
        notes.append(f"kept {counted(outsiders, 'node')} named by others but without a row")
        if outsiders > 0.8 * len(np.unique(pairs[:, 1])):
            doubts.append(
                f"Few of those who are named have a row of their own: {outsiders:,} have none. Check that contacts "
                f"are written with the same ids as column {columns.names([respondent])}."
            )
    for column in contacts if table.header else ():
        if words.is_group(table.header[column]) and columns.values(column).isdisjoint(columns.values(respondent)):
            advice = Proposal("memberships", Fit.POSSIBLE, "", (respondent, column)).advice(table)
            doubts.append(
                f"Column {columns.names([column])} seems to hold groups, but they were taken as people. To link each "
                f"group's members, read it by itself with {advice}."
            )
    if lost := int(((roster.codes[:, 0] < 0) & (roster.codes[:, 1] >= 0)).sum()):
        doubts.append(f"Left out {counted(lost, 'contact')} in rows that name no respondent. Fill those in.")
    notes += table.ignoring([*chosen, *nest_columns(table, options)])
    return Contacts(
        "nominations", roster.labels, pairs, None, notes, doubts, ends=("the namer", "the named"), are_named=True
    )


def _respondents(columns: Columns, candidates: Sequence[int], ends: Sequence[int] | None) -> list[int]:
    """The columns that may hold the respondents, by their names or else because each row has its own value."""
    header = columns.table.header
    named = [i for i in candidates if words.is_person(header[i])]
    if ends and set(candidates) <= set(ends):  # Only lists could explain more than the ends do.
        return [ends[0]] if list_marks(columns, *ends) else []
    unique = [i for i in candidates[:200] if not words.contact_word(header[i]) and columns.is_unique(i)]
    if not any(words.is_person(words.stem(name).removesuffix("s")) for name in header):  # Households may be asked.
        unique += [i for i, name in enumerate(header[:200]) if words.is_household(name) and columns.is_unique(i)]
    return list(dict.fromkeys([*named, *(ends or ())[:1], *unique]))[:_MOST_RESPONDENT_COLUMNS]
