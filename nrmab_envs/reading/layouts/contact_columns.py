"""Which of a table's columns name a respondent's contacts, among those that hold ages, answers and the like."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from itertools import chain

from nrmab_envs.reading.ids import canonical
from nrmab_envs.reading.layouts import vocabulary as words
from nrmab_envs.reading.layouts.lists import list_marks, split
from nrmab_envs.reading.layouts.nobody import is_code
from nrmab_envs.reading.layouts.proposal import Columns, Fit, are_distinctive, share
from nrmab_envs.reading.options import option
from nrmab_envs.reading.table import Texts, is_row_count, key

_SAMPLE = 2000
_COUNT = re.compile("(?<!s|e)s$|(?<!anc)es$")  # "friends" may count them, but "boss" and "ances" do not.
_SCALE = set(map(str, range(11)))  # Answers and counts look like the lowest of small ids.


def contact_series(columns: Columns, respondent: int, candidates: Sequence[int]) -> list[tuple[Fit, list[int]]]:
    """The sets of like-named `candidates` that name the respondents' contacts, each with how well it shows that."""
    header, grouped = columns.table.header, defaultdict(list)
    named = {}
    for column in candidates:
        is_copy = len(columns.table.cells) > 4 and columns.equal_share(respondent, column) > 0.5
        if column != respondent and not is_copy:
            grouped[words.contact_word(header[column]) or words.stem(header[column])].append(column)
            named[column] = _named(columns, respondent, column)
    series = [_without_details(columns, respondent, group, named) for group in grouped.values()]
    found = [(fit, each) for each in series if (fit := _fit(columns, respondent, each, named))]
    has_scale = len(columns.values(respondent)) > len(_SCALE) and any(each <= _SCALE for each in named.values() if each)
    if not found and len(series) > 1 and not has_scale and (fit := _fit(columns, respondent, list(named), named)):
        return [(min(fit, Fit.LIKELY), list(named))]  # Such as first, second, third.
    return found


def overlooked(columns: Columns, used: Collection[int]) -> str:
    """A doubt if columns that were not read seem to name people as well."""
    table = columns.table
    if not columns.are_named:
        lengths = set((table.cells[:1000] != "").sum(axis=1))
        is_list = len(lengths) > 2 and share(columns.values(2), columns.values(0) | columns.values(1)) > 0.8
        return f"Rows differ in length. If each lists contacts, pass {option('format', 'adjlist')}." * is_list
    names = table.header[:200]
    others = [i for i, name in enumerate(names) if i not in used and words.may_name_people(name)]
    ids = set().union(*map(columns.values, used)) if others else set()
    missed = []
    for column in others:
        values, name = columns.values(column), names[column]
        same = max(columns.equal_share(other, column) for other in used)
        if same > 0.5 or values <= {"0", "1"}:
            continue
        is_sibling = words.stem(name) in {words.stem(table.header[other]) for other in used}
        is_telling = is_sibling or (are_distinctive(values) and not words.is_person(name))
        is_contact = is_telling and share(values, ids) >= 0.5
        # Unlike the numbers of an edge list's rows, respondents are the people named, and never name themselves.
        is_asked = words.is_person(name) and not same and share(values, ids) >= 0.7 and ids <= values | {"0"}
        is_choice = len(used) > 2 and same < 0.1 and values <= ids and len(values) > max(len(_SCALE), len(ids) / 3)
        if is_contact or is_choice or (is_asked and len(values) > 7):
            missed.append(column)
    return (
        f"Column {columns.names(missed)} names people too, but was not read. To read it, list the respondents' column "
        f"and then all the contacts' in {option('columns', 'A,B,C')}."
    ) * bool(missed)


def _named(columns: Columns, respondent: int, column: int) -> set[str]:
    """Whom a column names, without codes for nobody."""
    values = columns.values(column)
    if marks := list_marks(columns, respondent, column):
        values = {canonical(name) for text in values for name in split(text, marks)}
    return {name for name in values if name in columns.values(respondent) or not is_code(name)}


def _without_details(columns: Columns, respondent: int, group: list[int], named: dict[int, set[str]]) -> list[int]:
    """Without the likes of friend1_job beside friend1, which find far fewer of the respondents."""
    ids, by_stem = columns.values(respondent), defaultdict(list)
    for column in group:
        by_stem[words.stem(columns.table.header[column])].append(column)
    pools = [(each, set().union(*(named[column] for column in each))) for each in by_stem.values()]
    most = max(len(pool & ids) for _, pool in pools)
    if not most:
        return pools[0][0]
    kept = (
        each
        for each, pool in pools
        if not pool or 2 * len(pool & ids) >= most or (pool & ids and are_distinctive(pool))
    )
    return sorted(chain(*kept))


def _fit(columns: Columns, respondent: int, series: list[int], named: dict[int, set[str]]) -> Fit | None:
    table, ids = columns.table, columns.values(respondent)
    people = set().union(*(named[column] for column in series))
    known, name, is_series = share(people, ids), table.header[series[0]], len(series) > 1
    is_list = any(list_marks(columns, respondent, column) for column in series)
    is_worded = bool(words.contact_word(name))
    is_full = _is_full(table.cells[:_SAMPLE, series], people)
    if not people or (people <= {"0", "1"} and is_full):  # Answers of yes or no.
        return None
    if people <= _SCALE and len(ids) > 2 * len(_SCALE) and not is_list:
        return Fit.POSSIBLE if is_worded else None
    if is_list:
        return Fit.CLEAR if is_worded or known >= 0.5 else Fit.POSSIBLE
    if (
        len(series) == 2
        and is_full
        and words.is_row_number(table.header[respondent])
        and is_row_count(table.cells[:, respondent])
    ):
        return _fit_beside_numbers(columns, respondent, series, people) if is_worded else None
    if is_worded and (is_series or are_distinctive(people) or not _COUNT.search(key(name))):
        return Fit.CLEAR if known >= 0.2 else Fit.LIKELY if is_series else None
    if known < 0.5 or any(len(named[column]) > 2 and not named[column] & ids for column in series):
        return None
    if are_distinctive(people & ids):
        return Fit.CLEAR if is_series else Fit.LIKELY
    if not is_series or not _are_choices(columns, respondent, series, people):
        return None
    return Fit.CLEAR if words.is_person(words.stem(name)) else Fit.LIKELY


def _is_full(cells: Texts, people: set[str]) -> bool:
    """Whether every cell names somebody. A 0 does so unless it only ever fills up a row, and more often than a hub."""
    is_zero = cells == "0"
    is_padding = cells.shape[1] > 1 and bool(is_zero.any()) and bool((is_zero[:, :-1] <= is_zero[:, 1:]).all())
    if is_padding and not is_zero[:, :-1].any():
        is_padding = is_zero.sum() > max(Counter(cells[~is_zero]).values())
    return all(canonical(text) in people or (text == "0" and not is_padding) for text in cells.flat)


def _fit_beside_numbers(columns: Columns, respondent: int, series: list[int], people: set[str]) -> Fit:
    """An edge list may number its rows. But it has more rows than people, and some rows name their own number."""
    is_about_them = len(people) >= 0.7 * len(columns.values(respondent))
    return Fit.LIKELY if is_about_them and _are_choices(columns, respondent, series, people) else Fit.POSSIBLE


def _are_choices(columns: Columns, respondent: int, series: list[int], people: set[str]) -> bool:
    """Unlike answers on a scale, people who are chosen are many, are not repeated, and are not the respondent."""
    cells = columns.table.cells[:_SAMPLE]
    rows = [[name for name in map(canonical, row) if name in people] for row in cells[:, series]]
    repeats = sum(len({canonical(own), *row}) <= len(row) for own, row in zip(cells[:, respondent], rows, strict=True))
    return repeats <= 0.05 * len(rows) and len(people) >= 0.3 * len(columns.values(respondent))
