"""Tables with a respondent in each row, and several contacts: in a column each, or listed within a cell."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.detect.evidence import (
    SAMPLE,
    SCALE,
    Fit,
    Proposal,
    are_distinctive,
    equal_share,
    first_column,
    headed_ends,
    is_named,
    is_unique,
    list_marks,
    share,
    values,
)
from nrmab_envs.reading.tables.ids import canonical, is_code, is_placeholder, split
from nrmab_envs.reading.tables.table import Table, Texts, is_row_count, key

_MOST_RESPONDENT_COLUMNS = 8
_COUNT = re.compile("(?<!s|e)s$|(?<!anc)es$")  # "friends" may count them, but "boss" and "ances" do not.


def propose(table: Table) -> Iterator[Proposal]:
    """A respondent with each series of columns that names people, and with all of them."""
    if not table.header:
        if table.width == 2 and list_marks(table, 0, 1):
            yield Proposal("nominations", Fit.CLEAR, "its second column lists people of the first", (0, 1))
        return
    if not is_named(table) and not (
        is_unique(table, first_column(table)) and any(map(is_placeholder, table.cells[:1000, -1]))
    ):
        return
    ends = headed_ends(table)
    candidates = [i for i, name in enumerate(table.header) if words.may_name_people(name)]
    asked = [i for i in candidates if not table.header[i].startswith("_")]  # KoBo's _id names a submission.
    candidates = asked if _respondents(table, asked, ends) else candidates
    found = {i: _contact_series(table, i, candidates) for i in _respondents(table, candidates, ends)}
    if not any(found.values()):
        return
    respondent = max(found, key=lambda i: max(((fit, len(series)) for fit, series in found[i]), default=()))
    best = max(fit for fit, _ in found[respondent])
    # A question with an unknown name is still a question, and to pass it over would lose its edges.
    choices = [series for fit, series in found[respondent] if fit == best or (fit >= Fit.LIKELY and len(series) > 1)]
    for contacts in [sorted(chain(*choices)), *choices]:
        chosen, fit = (respondent, *contacts), best
        is_pair = len(contacts) == 1 and not list_marks(table, respondent, contacts[0])
        if ends:  # They win, unless one series holds their columns and more.
            explains_more = set(ends) <= set(chosen) and contacts in choices and not is_pair and best == Fit.CLEAR
            fit = Fit.CERTAIN if explains_more else min(best, Fit.LIKELY)
        if len(contacts) == 2 and not is_unique(table, respondent) and table.cells[:, contacts].all():
            fit = min(fit, Fit.LIKELY)  # Each row may be a tie between two of a respondent's contacts.
        reason = f"the people of column {table.names(respondent)} name others in {table.names(*contacts)}"
        yield Proposal("edges" if is_pair and len(choices) == 1 else "nominations", fit, reason, chosen)


def _respondents(table: Table, candidates: Sequence[int], ends: Sequence[int] | None) -> list[int]:
    """The columns that may hold the respondents, by their names or else because each row has its own value."""
    header = table.header
    if ends and set(candidates) <= set(ends):  # Only lists could explain more than the ends do.
        return [ends[0]] if list_marks(table, *ends) else []
    named = [i for i in candidates if words.is_person(header[i])]
    unique = [i for i in candidates[:200] if not words.contact_word(header[i]) and is_unique(table, i)]
    if not any(words.is_person(words.stem(name).removesuffix("s")) for name in header):  # Households may be asked.
        unique += [i for i, name in enumerate(header[:200]) if words.is_household(name) and is_unique(table, i)]
    return list(dict.fromkeys([*named, *(ends or ())[:1], *unique]))[:_MOST_RESPONDENT_COLUMNS]


def _contact_series(table: Table, respondent: int, candidates: Sequence[int]) -> list[tuple[Fit, list[int]]]:
    """The sets of like-named `candidates` that name the respondents' contacts, each with how well it shows that."""
    grouped, named, ids = defaultdict(list), {}, values(table, respondent)
    for column in candidates:
        if column != respondent and not (len(table.cells) > 4 and equal_share(table, respondent, column) > 0.5):
            grouped[words.contact_word(table.header[column]) or words.stem(table.header[column])].append(column)
            texts = values(table, column)
            if marks := list_marks(table, respondent, column):
                texts = {canonical(name) for text in texts for name in split(text, marks)}
            named[column] = {name for name in texts if name in ids or not is_code(name)}
    series = [_without_details(table, ids, group, named) for group in grouped.values()]
    found = [(fit, each) for each in series if (fit := _fit(table, respondent, each, named))]
    has_scale = len(ids) > len(SCALE) and any(each <= SCALE for each in named.values() if each)
    if not found and len(series) > 1 and not has_scale and (fit := _fit(table, respondent, list(named), named)):
        return [(min(fit, Fit.LIKELY), list(named))]  # Such as first, second, third.
    return found


def _without_details(table: Table, ids: set[str], group: list[int], named: Mapping[int, set[str]]) -> list[int]:
    """Without the likes of friend1_job beside friend1, which find far fewer of the respondents."""
    by_stem, pools = defaultdict(list), defaultdict[str, set[str]](set)
    for column in group:
        by_stem[stem := words.stem(table.header[column])].append(column)
        pools[stem] |= named[column]
    if not (most := max(len(pool & ids) for pool in pools.values())):
        return next(iter(by_stem.values()))
    kept = [
        s
        for s, pool in pools.items()
        if not pool or 2 * len(pool & ids) >= most or (pool & ids and are_distinctive(pool))
    ]
    return sorted(column for stem in kept for column in by_stem[stem])


def _fit(table: Table, respondent: int, series: list[int], named: Mapping[int, set[str]]) -> Fit | None:
    ids, people = values(table, respondent), set().union(*(named[column] for column in series))
    known, name, is_series = share(people, ids), table.header[series[0]], len(series) > 1
    is_worded, is_full = bool(words.contact_word(name)), _is_full(table.cells[:SAMPLE, series], people)
    if not people or (people <= {"0", "1"} and is_full):  # Answers of yes or no.
        return None
    if any(list_marks(table, respondent, column) for column in series):
        return Fit.CLEAR if is_worded or known >= 0.5 else Fit.POSSIBLE
    if people <= SCALE and len(ids) > 2 * len(SCALE):
        return Fit.POSSIBLE if is_worded else None
    is_numbered = words.is_a("row_number", table.header[respondent]) and is_row_count(table.cells[:, respondent])
    if len(series) == 2 and is_full and is_numbered:  # An edge list may number its rows, but has more than people.
        is_likely = len(people) >= 0.7 * len(ids) and _are_choices(table, respondent, series, people)
        return None if not is_worded else Fit.LIKELY if is_likely else Fit.POSSIBLE
    if is_worded and (is_series or are_distinctive(people) or not _COUNT.search(key(name))):
        return Fit.CLEAR if known >= 0.2 else Fit.LIKELY if is_series else Fit.POSSIBLE if known else None
    if known < 0.5 or any(len(named[column]) > 2 and not named[column] & ids for column in series):
        return None
    if are_distinctive(people & ids):
        return Fit.CLEAR if is_series else Fit.LIKELY
    if not is_series or not _are_choices(table, respondent, series, people):
        return None
    return Fit.CLEAR if words.is_person(words.stem(name)) else Fit.LIKELY


def _is_full(cells: Texts, people: set[str]) -> bool:
    """Whether every cell names somebody. A 0 does so unless it only ever fills up a row, and more often than a hub."""
    is_zero = cells == "0"
    is_padding = cells.shape[1] > 1 and bool(is_zero.any()) and bool((is_zero[:, :-1] <= is_zero[:, 1:]).all())
    if is_padding and not is_zero[:, :-1].any():
        is_padding = is_zero.sum() > max(Counter(cells[~is_zero]).values())
    return all(canonical(text) in people or (text == "0" and not is_padding) for text in cells.flat)


def _are_choices(table: Table, respondent: int, series: list[int], people: set[str]) -> bool:
    """Unlike answers on a scale, people who are chosen are many, are not repeated, and are not the respondent."""
    cells = table.cells[:SAMPLE]
    rows = [[name for name in map(canonical, row) if name in people] for row in cells[:, series]]
    repeats = sum(len({canonical(own), *row}) <= len(row) for own, row in zip(cells[:, respondent], rows, strict=True))
    return repeats <= 0.05 * len(rows) and len(people) >= 0.3 * len(values(table, respondent))
