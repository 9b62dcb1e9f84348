"""Which names mean nobody, which numbers mean no tie, and which spellings mean one person."""

import re
from collections.abc import Sequence
from itertools import filterfalse

import numpy as np

from nrmab_envs.checks import Floats, Integers
from nrmab_envs.networks.network import PROBABILITY_NAMES
from nrmab_envs.reading.contacts import Contacts, Names
from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.options import ReadOptions, as_list, option
from nrmab_envs.reading.spec import NetworkSpec
from nrmab_envs.reading.tables.ids import CODE, canonical, is_code, is_placeholder, placeholders, shape, twins
from nrmab_envs.reading.tables.table import key

_FAR = 1.2  # Ids have gaps, so a code must be this many times the highest of them, and more in a tiny file.

NO_TIE = (9, 10, 99, 999, 9999)
"""In RSiena's files 9 is a missing answer, 10 a tie that cannot be, and 11 one that must."""


def find_nobody(spec: NetworkSpec, people: Names, groups: Names | None, options: ReadOptions) -> NetworkSpec:
    """The spec with its `missing` names: those of the options, and those that surely mean nobody."""
    labels, given = [*people.labels, *(groups.labels if groups else ())], as_list(options.missing)
    codes = set(map(canonical, given))
    gone = [name for name in labels if canonical(name) in codes] if codes else []
    if options.missing is not None and not given:
        return spec
    gone += placeholders(groups.labels if groups else ())
    sure, unsure = _placeholders(people := people.without(gone), spec)
    if unsure:
        said = f"{listed(unsure)} was taken to mean nobody. {_confirm([*given, *unsure], 'a name')}"
        spec = spec.but(Finding("code-for-nobody", said))
    gone += sure + unsure
    if spec.respondents is not None and not given and (found := _unasked_codes(people.without(gone))):
        spec = spec.but(
            Finding("code-for-nobody", f"Took {listed(found)} as a code for nobody. {_confirm(found, 'a person')}")
        )
        gone += found
    return spec.but(missing=tuple(dict.fromkeys(gone)), no_tie=tuple(given))


def sparing_people(spec: NetworkSpec, people: Names) -> NetworkSpec:
    """The spec without those of its `missing` names that are meant for its ties: a 9 there says nothing of person 9."""
    meant = [code for code in spec.no_tie if code != "0" and (spec.table.cells[:, list(spec.ties)] == code).any()]
    spared = set(filter(str.isdecimal, meant)).difference(far_codes(people.labels) if meant else ())
    return spec.but(missing=tuple(name for name in spec.missing if name not in spared))


def _confirm(codes: Sequence[str], otherwise: str) -> str:
    return f"To confirm, pass {option(missing=','.join(codes[:20]))}; if it is {otherwise}, {option(missing='')}."


def _placeholders(names: Names, spec: NetworkSpec) -> tuple[list[str], list[str]]:
    """Those that surely mean nobody, and those that likely do. NA may be somebody's initials, but --- may not."""
    found = sorted(placeholders(names.labels))
    shapes = {shape(name) for name in names.labels[:1000] if not is_placeholder(name)}
    if spec.respondents is not None or (len(shapes) == 1 and "0" in min(shapes)):
        return found, []
    header = spec.table.header
    are_all_edges = not PROBABILITY_NAMES.isdisjoint(map(key, header))  # Nobody gives a probability to no edge.

    def is_likely(name: str) -> bool:
        uses, is_paired = names.uses(name), (names.codes == names.labels.index(name)).all(axis=1).any()
        return bool(is_paired or (not uses.all() and (header or uses.sum() > 1) and not are_all_edges))

    sure = [name for name in found if not re.search(r"\w", name) and len(name) > 1]
    return sure, [name for name in found if name not in sure and is_likely(name)]


def far_codes(labels: Sequence[str]) -> list[str]:
    """The ids such as -9 or 999 that lie far outside the others."""
    if not (found := list(filter(CODE.fullmatch, labels))):
        return []
    ordinary = filterfalse(set(found).__contains__, filter(str.isdecimal, labels))
    highest = max(map(float, ordinary), default=0)
    is_signed = sum(name.startswith("-") for name in found) > 5  # Hashes, say.
    return [name for name in found if (not is_signed if name.startswith("-") else float(name) > _FAR * highest + 5)]


def _unasked_codes(names: Names) -> list[str]:
    """In a survey, the codes that are no respondent, and words such as "seed" among numbered ids."""
    asked, named = (np.unique(codes[codes >= 0]) for codes in names.codes.T)
    is_word = np.array([not re.search(r"\d", name) for name in names.labels], bool)
    are_numbered = asked.size and is_word[asked].mean() <= 0.1 and 2 * is_word[named].sum() <= len(named)
    far, hub = far_codes(names.labels), 5 + 3 * np.count_nonzero(names.codes[:, 1] >= 0) / max(len(names.labels), 1)

    def is_nobody(name: str) -> bool:
        return is_code(name) and (name in ("0", *far) or len(name) > 4 or names.uses(name).sum() > hub)

    strangers = np.setdiff1d(named, asked).tolist()
    return [names.labels[i] for i in strangers if (are_numbered and is_word[i]) or is_nobody(names.labels[i])]


def find_case(spec: NetworkSpec, people: Names, groups: Names | None, options: ReadOptions) -> NetworkSpec:
    """The spec with `ignore_case`, if ids differ in case by a slip. Case is meant in "A" and in "xQz"."""
    if options.ignore_case is not None:
        return spec.but(ignore_case=options.ignore_case)
    pairs = [
        name for each in (people, groups) if each for name in twins(each.without(spec.missing).labels, str.casefold)
    ]
    if not pairs or not all(len(name) > 2 and (name.islower() or name.isupper() or name.istitle()) for name in pairs):
        return spec
    said = (
        f"Ids that differ only in case, such as {listed(pairs[:2])}, were merged. To confirm, pass "
        f"{option(ignore_case=True)}; to keep them apart, {option(ignore_case=False)}."
    )
    return spec.but(Finding("ids-alike", said), ignore_case=True)


def find_line_numbers(spec: NetworkSpec, people: Names, groups: Names, options: ReadOptions) -> NetworkSpec:
    """The spec with people numbered within their households, if person 1 is in most of those."""
    table, home = spec.table, spec.columns[1]
    if (
        options.within is not None
        or len(spec.columns) > 2
        or not (table.header and words.is_household(table.header[home]))
    ):
        return spec
    first = [i for i, label in enumerate(people.labels[:1000]) if label.lstrip("0") == "1"]
    homes = np.unique(groups.codes[np.isin(people.codes, first) & (groups.codes >= 0)])
    if len(homes) <= max(1, 0.6 * len(groups.labels)):
        return spec
    said = (
        f"People seem to be numbered within each {table.names(home)}, so they were told apart by it. To confirm, pass "
        f"{option(within=table.choosing(home))}; if equal ids are the same person, {option(within='')}."
    )
    return spec.but(Finding("ids-nested", said), within=((home,), (home,)))


def absentee_codes(pairs: Integers, weights: Floats, size: Sequence[int]) -> list[float]:
    """The codes that fill somebody's whole row or column, among the (r,) non-zero cells of a sparse matrix."""
    (rows, columns), is_coded = pairs.T, np.isin(weights, NO_TIE)
    if min(size) < 6 or len(weights) > 0.7 * size[0] * size[1] or not is_coded.any():
        return []
    full_rows = np.bincount(rows[is_coded], minlength=size[0]) >= size[1] - 1
    full_columns = np.bincount(columns[is_coded], minlength=size[1]) >= size[0] - 1
    return list(np.unique(weights[is_coded & (full_rows[rows] | full_columns[columns])]))


def find_no_ties(cells: Contacts) -> tuple[list[str], list[Finding]]:
    """The values in a matrix that are codes: those among only 1s, and those that fill a row or column."""
    assert cells.weights is not None
    held = np.unique(cells.weights[cells.weights > 0])
    if len(held) and held[0] == 1 and set(held[1:]) <= {*NO_TIE, 11}:
        found, sign = [value for value in held if value in NO_TIE], f"The cells hold the values 0, {numbers(held)}"
    else:
        pairs, weights = cells.pairs, cells.weights
        if np.all(cells.both_ways):
            pairs, weights = np.vstack([pairs, pairs[:, ::-1]]), np.tile(weights, 2)
        found = [] if cells.are_memberships else absentee_codes(pairs, weights, [len(cells.labels)] * 2)
        sign = f"The values {numbers(found)} fill whole rows or columns"
    codes = [f"{value:g}" for value in found]
    said = f"{sign}. As in RSiena's files, {' and '.join(codes)} stood for no edge. {_confirm(codes, 'a weight')}"
    return codes, [Finding("code-for-no-tie", said)] if codes else []


def numbers(values: Sequence[float] | Floats) -> str:
    """The last few of `values`, for a message."""
    return ("..., " if len(values) > 8 else "") + ", ".join(f"{value:g}" for value in values[-8:])
