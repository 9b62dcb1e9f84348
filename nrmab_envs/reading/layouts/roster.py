"""From the cells that name people to numbered nodes: who is nobody, who is spelt in two ways, and who is who."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import filterfalse

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.networks.network import PROBABILITY_NAMES
from nrmab_envs.reading.formatting import listed, quoted
from nrmab_envs.reading.ids import canonical, is_placeholder, plainest, qualified, shape
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import Table, Texts, factorize, key

NOBODY = -1

_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
_CODE = re.compile(r"0|-\d+|9+[5-9]|8{2,}|7{2,}|6{3,}|5{3,}|9995+9995")  # The last is one of Add Health's.
_DIGIT = re.compile(r"\d")
_ROUNDED = re.compile(r"\d[.,]\d{2,5}E\+1\d")


@dataclass(frozen=True)
class Roster:
    """The (n,) names of nodes, and the node in each of (r, k) cells, or `NOBODY`."""

    labels: list[str]
    codes: NDArray[np.int64]
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def renamed(self, names: Sequence[str | None], note: str = "", doubt: str = "") -> "Roster":
        """Give each node a new name, or None for nobody. Nodes that get the same name merge."""
        numbers, labels = factorize(np.array(names, object))
        return Roster(labels, np.append(numbers, NOBODY)[self.codes], self.notes, self.doubts).saying(note, doubt)

    def saying(self, note: str = "", doubt: str = "") -> "Roster":
        notes, doubts = (*self.notes, *filter(None, [note])), (*self.doubts, *filter(None, [doubt]))
        return Roster(self.labels, self.codes, notes, doubts)

    def without(self, names: Collection[str], note: str = "", doubt: str = "") -> "Roster":
        return self.renamed([None if name in names else name for name in self.labels], note, doubt) if names else self

    def within(self, groups: Texts) -> "Roster":
        """Tell apart the nodes that have the same name in the (r,) rows' different groups."""
        numbers, names = factorize(groups)
        size = len(self.labels) + 1
        codes, pairs = factorize(numbers[:, None] * size + self.codes + 1)
        split = (divmod(int(pair), size) for pair in pairs)
        labels = [qualified(names[group], self.labels[node - 1]) if node else None for group, node in split]
        return Roster([], codes, self.notes, self.doubts).renamed(labels)

    def uses(self, name: str) -> NDArray[np.int64]:
        """(k,) how often each column has a node."""
        return np.asarray((self.codes == self.labels.index(name)).sum(axis=0))


def refuse_spreadsheet_errors(table: Table, columns: Sequence[int]) -> None:
    """A failed lookup would become a hub."""
    for column in columns:
        if errors := _SPREADSHEET_ERRORS.intersection(table.cells[:, column]):
            row = int(np.argmax(table.cells[:, column] == min(errors)))
            raise table.error(row, column, "is a spreadsheet error, not a name. Mend the formula or remove the row.")


def identify(table: Table, cells: Texts, options: ReadOptions, *, is_survey: bool = False) -> Roster:
    """Number the people in (r, k) cells of `table`, in order of appearance.

    In a survey the first column holds the respondents, and a code such as -9 or 99999 that is not one of them means
    nobody. Elsewhere such a code may be a name, and is only warned of.
    """
    codes, labels = factorize(cells)
    roster = Roster(labels, codes)
    roster = _one_spelling(roster.without({""} if "" in labels else ()))
    if options.missing is not None:
        codes_given = set(map(canonical, options.missing_codes))
        found = {name for name in roster.labels if canonical(name) in codes_given}
        roster = roster.without(found, f"took {listed(sorted(found))} to mean nobody")
    if options.missing is None or options.missing_codes:
        roster = _without_placeholders(roster, is_survey, table.header)
    if options.missing is None:
        roster = _without_codes(_without_words(roster) if is_survey else roster, is_survey)
    return _one_case(roster, options.ignore_case)


def is_code(text: str) -> bool:
    """Whether surveys use this number to say that nobody was named."""
    return bool(_CODE.fullmatch(text))


def _twins(labels: Sequence[str], form: Callable[[str], str]) -> list[str]:
    """The labels that have the same `form` as another, side by side. Hashes spare a copy of millions of labels."""
    hashes = np.fromiter(map(hash, map(form, labels)), np.int64, len(labels))
    _, which, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    return sorted((labels[i] for i in np.flatnonzero(counts[which] > 1).tolist()), key=form)


def _one_spelling(roster: Roster) -> Roster:
    """Labels stay as they are written, unless that would split somebody."""
    if rounded := next(filter(_ROUNDED.fullmatch, roster.labels), None):
        roster = roster.saying(
            doubt=f"Ids such as {quoted(rounded)} look rounded by a spreadsheet, which may have merged people. "
            "Format the column as text, and export it again from the original."
        )
    if twins := _twins(roster.labels, canonical):
        roster = roster.renamed(list(map(canonical, roster.labels)), f"took ids such as {listed(twins[:2])} as one")
    odd = {plain: name for name in roster.labels if (plain := plainest(name)) != name}
    if odd and (bare := next(filter(odd.__contains__, roster.labels), None)):
        return roster.saying(
            doubt=f"{listed([odd[bare], bare])} were kept as two people. If they are one, write them the same way."
        )
    return roster


def _one_case(roster: Roster, ignore_case: bool | None) -> Roster:
    twins = [] if ignore_case is False else _twins(roster.labels, str.casefold)
    if not twins:
        return roster
    said = f"Ids that differ only in case, such as {listed(twins[:2])}, were"
    # Case is meant in "a" and "A", and in random codes such as "xQz".
    is_slip = all(len(name) > 2 and (name.islower() or name.isupper() or name.istitle()) for name in twins)
    if not (ignore_case or is_slip):
        return roster.saying(doubt=f"{said} kept apart. To merge them, pass {option('ignore_case', True)}.")
    first: dict[str, str] = {}
    doubt = "" if ignore_case else f"{said} merged. To keep them apart, pass {option('ignore_case', False)}."
    return roster.renamed([first.setdefault(name.casefold(), name) for name in roster.labels], "ignored case", doubt)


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
        return roster.saying(
            doubt=f"{listed(odd)} was kept as a name. If it is a code for nobody, pass "
            f"{option('missing', ','.join(odd))}; if not, {option('missing', '')}."
        )
    return roster
