"""Ids that a program has rounded, that may be one person spelt twice, or that may stand for nobody."""

import re
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from nrmab_envs.reading.contacts import Names
from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.detect.codes import far_codes
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import counted, listed, quoted
from nrmab_envs.reading.options import ReadOptions, as_list, option
from nrmab_envs.reading.tables.ids import is_placeholder, placeholders, plainest, twins

_SCIENTIFIC = re.compile(r"\d([.,]\d{1,5})?E\+1\d")
_ORIGINS = {form(word) for word in words.WORDS["network"]["origin"].split() for form in (str, str.title, str.upper)}
_SAMPLE = 1000
_BEYOND_CHANCE = 8  # So many long numbers do not all end in lost digits by accident.


def check_rounding(ids: Sequence[str]) -> Iterator[Finding]:
    """A spreadsheet shows 6 digits of a long number and keeps 15, and Stata's floats keep about 7."""
    long = [name for name in ids[:_SAMPLE] if 8 <= len(name) <= 30 and name.isdecimal() and int(name) > 2**24]
    signs = (
        lambda name: len(name) > 11 and not name[6:].strip("0"),
        lambda name: len(name) > 15 and not name[15:].strip("0"),
        lambda name: int(np.float32(name)) == int(name) and any(each[-1] != "0" for each in long),
    )
    is_rounded = len(long) >= _BEYOND_CHANCE and any(all(map(sign, long)) for sign in signs)
    if example := next(filter(_SCIENTIFIC.fullmatch, ids), long[0] if is_rounded else None):
        yield Finding(
            "ids-rounded",
            f"Ids such as {quoted(example)} look rounded by a spreadsheet or a float column, which may have merged "
            "people. Format the column as text, and export it again from the original.",
        )


def check_spellings(labels: Sequence[str], ignore_case: bool | None, is_table: bool) -> Iterator[Finding]:
    """People of a network whose ids differ only by what may be a slip."""
    odd = {plain: name for name in labels if (plain := plainest(name)) != name}
    if odd and (bare := next(filter(odd.__contains__, labels), None)):
        said = f"{listed([odd[bare], bare])} were kept as two people. If they are one, write them the same way."
        yield Finding("ids-alike", said)
    if is_table and ignore_case is None and (pairs := twins(labels, str.casefold)):
        yield Finding(
            "ids-alike",
            f"Ids that differ only in case, such as {listed(pairs[:2])}, were kept apart. To merge them, pass "
            f"{option(ignore_case=True)}; to confirm, {option(ignore_case=False)}.",
        )


def check_matches(names: Sequence[str], found: Sequence[Hashable], known: Sequence[Hashable]) -> Iterator[Finding]:
    """The `names` in a log or a sheet, which were `found` to be these people, beside those `known` from other files."""
    pairs, old = list(zip(names, map(str, found), strict=True)), set(known)
    recased = [(name, label) for name, label in pairs if name != label and name.casefold() == label.casefold()]
    new = [str(label) for label in found if label not in old]
    looks = {_look(str(label)): str(label) for label in (known if new else ())}
    alike = [(name, other) for name in new if (other := looks.setdefault(_look(name), name)) != name]
    for suspects, verdict in ((recased, "the same person as"), (alike, "a different person from")):
        if suspects:
            (name, other), more = suspects[0], len(suspects) - 1
            likewise = f", and likewise {counted(more, 'more name')}" if more else ""
            said = f"{quoted(name)} is taken as {verdict} {quoted(other)}{likewise}. If not, mend the spelling."
            if name.lstrip("0") == other.lstrip("0"):
                said += " Spreadsheets drop leading zeros, unless the column is formatted as text."
            yield Finding("ids-alike", said)
    are_numbered = sum(not re.search(r"\d", name) for name in names[:_SAMPLE]) < 0.2 * len(names)
    if blanks := [name for name in new if is_placeholder(name) and (are_numbered or not name.isalpha())]:
        said = f"{listed(blanks)} was kept as a person. If it means that the id is unknown, fill in or remove its rows."
        yield Finding("code-for-nobody", said)


def _look(text: str) -> str:
    """A name without what spreadsheets and typists lose: case, spaces and leading zeros."""
    return "".join(text.casefold().split()).lstrip("0")


def check_nobody(
    names: Names, options: ReadOptions, named: int | None = None, *, has_codes: bool = True
) -> Iterator[Finding]:
    """People of a network who may be a way to write "nobody", which would make a hub of all who wrote it.

    `named` is the place of those who were named, in a survey. Unless it `has_codes`, numbers such as 99 are people.
    """
    given, labels = as_list(options.missing), names.labels
    suspects = placeholders(labels) if given or options.missing is None else []
    if options.missing is None and names.codes.max(initial=-1) >= 0:
        suspects += [name for name in sorted(_ORIGINS.intersection(labels)) if not names.uses(name).all()]
        if has_codes:
            suspects += [name for name in far_codes(labels) if names.uses(name).sum() > 1 or not names.uses(name).all()]
            suspects += ["0"] if _are_first_cases_under_zero(names) else []
        uses = np.bincount(names.codes[:, named or 0 : None if named is None else named + 1].ravel() + 1, minlength=3)[
            1:
        ]
        hub, (second, most) = labels[uses.argmax()], np.sort(uses)[-2:]
        is_word = sum(not re.search(r"\d", name) for name in labels[:_SAMPLE]) <= 0.1 * len(labels[:_SAMPLE])
        is_word = is_word and not re.search(r"\d", hub)
        stands_out = (
            named is not None and most >= 4 and (hub == "0" or (most >= 2 * second and not re.search(r"\d", hub)))
        )
        if (is_word or stands_out) and not names.uses(hub).all():
            suspects.append(hub)
    if suspects := list(dict.fromkeys(suspects)):
        yield Finding(
            "code-for-nobody",
            f"{listed(suspects)} was kept as a name. If it means nobody, pass "
            f"{option(missing=','.join([*given, *suspects]))}; if not, {option(missing='')}.",
        )


def _are_first_cases_under_zero(names: Names) -> bool:
    """Whether each case has one row that names its source, and 0 is the source of several but is no case itself."""
    if names.codes.shape[1] != 2 or len(names.codes) < 10 or "0" not in names.labels or not names.columns:
        return False
    uses = names.uses("0")
    cases = names.codes[:, uses.argmin()]
    return bool(uses.min() == 0 and 1 < uses.max() < len(cases) and np.bincount(cases + 1)[1:].max(initial=0) == 1)
