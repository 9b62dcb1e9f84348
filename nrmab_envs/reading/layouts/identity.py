"""From the cells that name people to numbered nodes: who is nobody, who is spelt in two ways, and who is who."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from nrmab_envs.reading.formatting import listed, quoted
from nrmab_envs.reading.ids import canonical, plainest
from nrmab_envs.reading.layouts.nobody import without_nobody
from nrmab_envs.reading.layouts.roster import Roster
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import Table, Texts, factorize

_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
_ROUNDED = re.compile(r"\d[.,]\d{2,5}E\+1\d")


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
    roster = without_nobody(roster, table.header, options, is_survey)
    return _one_case(roster, options.ignore_case)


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
