"""Which of the names in a table mean that there is nobody: NA, a code such as -9, or a word such as "seed"."""

import re
from collections.abc import Sequence
from itertools import filterfalse

import numpy as np

from nrmab_envs.networks.network import PROBABILITY_NAMES
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.ids import canonical, is_placeholder, shape
from nrmab_envs.reading.layouts.roster import Roster
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import key

_CODE = re.compile(r"0|-\d+|9+[5-9]|8{2,}|7{2,}|6{3,}|5{3,}|9995+9995")  # The last is one of Add Health's.
_ORIGINS = {  # What line lists write for the infector of a first case.
    form(word)
    for word in ("imported", "seed", "index", "community", "unlinked")
    for form in (str, str.title, str.upper)
}
_DIGIT = re.compile(r"\d")


def is_code(text: str) -> bool:
    """Whether surveys use this number to say that nobody was named."""
    return bool(_CODE.fullmatch(text))


def without_nobody(roster: Roster, header: Sequence[str], options: ReadOptions, is_survey: bool) -> Roster:
    """The roster without the `missing` codes, or else without what surely means nobody."""
    if options.missing is not None:
        codes_given = set(map(canonical, options.missing_codes))
        found = {name for name in roster.labels if canonical(name) in codes_given}
        roster = roster.without(found, f"took {listed(sorted(found))} to mean nobody")
    if options.missing is None or options.missing_codes:
        roster = _without_placeholders(roster, is_survey, header)
    if options.missing is None:
        roster = _without_codes(_without_words(roster) if is_survey else roster, is_survey)
        if header and not is_survey and _are_first_cases_under_zero(roster):
            roster = _kept(roster, ["0"])
    return roster


def _without_placeholders(roster: Roster, is_survey: bool, header: Sequence[str]) -> Roster:
    """NA may be somebody's initials, but not in a survey, among numbers, paired with itself, or in one column only."""
    found = [name for name in roster.labels if is_placeholder(name)]
    if not found:
        return roster
    shapes = {shape(name) for name in roster.labels[:1000] if not is_placeholder(name)}
    are_numbered = len(shapes) == 1 and "0" in min(shapes)
    are_all_edges = not PROBABILITY_NAMES.isdisjoint(map(key, header))  # Nobody gives a probability to no edge.

    def is_nobody(name: str) -> bool:
        uses = roster.uses(name)
        is_paired = (roster.codes == roster.labels.index(name)).all(axis=1).any()
        is_one_sided = not uses.all() and (header or uses.sum() > 1) and not are_all_edges
        return bool(is_survey or are_numbered or is_paired or is_one_sided)

    gone = sorted(filter(is_nobody, found))
    doubt = f"{listed(gone)} was taken to mean nobody. If it is a name, pass {option('missing', '')}."
    roster = roster.without(gone, f"took {listed(gone)} to mean nobody", "" if is_survey or are_numbered else doubt)
    if kept := sorted(set(found) - set(gone)):
        doubt = f"{listed(kept)} was kept as a name. If it means nobody, pass {option('missing', ','.join(kept))}."
        return roster.saying(f"kept {listed(kept)} among the names", doubt)
    return roster


def _as_codes(roster: Roster, gone: list[str]) -> Roster:
    doubt = f"Took {listed(gone)} as a code for nobody. To confirm, pass {option('missing', ','.join(gone[:20]))}"
    return roster.without(gone, doubt=f"{doubt}; if it is a person, {option('missing', '')}.")


def _without_words(roster: Roster) -> Roster:
    """Where respondents and most contacts are numbered, a word such as "seed" or "imported" would become a hub."""
    is_word = np.array([not _DIGIT.search(name) for name in roster.labels], bool)
    asked, named = (np.unique(codes[codes >= 0]) for codes in (roster.codes[:, 0], roster.codes[:, 1:]))
    if not is_word.any() or not asked.size or is_word[asked].mean() > 0.1 or 2 * is_word[named].sum() > len(named):
        return roster
    return _as_codes(roster, [roster.labels[i] for i in np.setdiff1d(np.flatnonzero(is_word), asked)])


def _without_codes(roster: Roster, is_survey: bool) -> Roster:
    found = list(filter(_CODE.fullmatch, roster.labels))
    if origins := [name for name in roster.labels if name in _ORIGINS and roster.uses(name).min() == 0]:
        roster = _kept(roster, origins)
    if not found:
        return roster
    ordinary = filterfalse(set(found).__contains__, filter(str.isdecimal, roster.labels))
    highest = max((int(name[:18]) for name in ordinary), default=0)
    is_signed = sum(name.startswith("-") for name in found) > 5  # Hashes, say.
    odd = [name for name in found if (not is_signed if name.startswith("-") else int(name[:18]) > 1.2 * highest + 5)]
    if is_survey:
        typical = np.count_nonzero(roster.codes[:, 1:] >= 0) / len(roster.labels)
        unasked = [name for name in found if not roster.uses(name)[0]]
        gone = [
            name
            for name in unasked
            if name in ("0", *odd) or len(name) > 4 or roster.uses(name).sum() > 5 + 3 * typical
        ]
        return _as_codes(roster, gone)
    if odd := [name for name in odd if roster.uses(name).sum() > 1 or not roster.uses(name).all()]:
        return _kept(roster, odd)
    return roster


def _are_first_cases_under_zero(roster: Roster) -> bool:
    """Whether each case has one row that names its source, and 0 is the source of several but is no case itself."""
    if roster.codes.shape[1] != 2 or len(roster.codes) < 10 or "0" not in roster.labels:
        return False
    uses = roster.uses("0")
    cases = roster.codes[:, uses.argmin()]
    return bool(uses.min() == 0 and 1 < uses.max() < len(cases) and np.bincount(cases + 1)[1:].max(initial=0) == 1)


def _kept(roster: Roster, names: list[str]) -> Roster:
    return roster.saying(
        doubt=f"{listed(names)} was kept as a name. If it is a code for nobody, pass "
        f"{option('missing', ','.join(names))}; if not, {option('missing', '')}."
    )
