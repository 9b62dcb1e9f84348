"""The header and the columns of a log or a sheet of people."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np

from nrmab_envs.checks import Flags
from nrmab_envs.errors import InputError, MissingColumnError
from nrmab_envs.reading.detect import vocabulary as words
from nrmab_envs.reading.detect.evidence import SAMPLE, is_unique, values
from nrmab_envs.reading.detect.header import HEADER_SEARCH, under_header, with_comment_as_header
from nrmab_envs.reading.formatting import listed, quoted
from nrmab_envs.reading.options import RecordOptions, as_list, option
from nrmab_envs.reading.spec import RecordSpec
from nrmab_envs.reading.tables import ids
from nrmab_envs.reading.tables.cells import answer, holds_codes, is_missing
from nrmab_envs.reading.tables.dates import is_round, without_clutter
from nrmab_envs.reading.tables.table import Table, key

LOG = ("round", "person", "active", "treated")
TRANSITIONS = ("p00", "p01", "p10", "p11")
DETAILS = ("group", "eligible", "left")

_LAST = 99  # The rank of _id and _status, which are about a submission, and about a person only if nothing else is.


def find_header(table: Table, kind: str, options: RecordOptions) -> Table:
    """The rows below the header of a `kind` of table: "log", "people" or "states"."""
    if options.header is False:
        return table
    meanings = LOG if kind == "log" else ("person", "active", "value", *TRANSITIONS)

    def named(row: Sequence[str]) -> list[str]:
        given = {m for m in meanings if key(options.heading(m) or "") in set(map(key, row)) - {""}}
        return [m for m in meanings if (m in given and not str(options.heading(m)).isdecimal()) or _ranks(row, m)]

    if len(named((commented := with_comment_as_header(table)).cells[0])) > 1:
        table = commented
    found = [named(row) for row in table.cells[:HEADER_SEARCH]]
    best = max(found, key=lambda each: ("person" in each, len(each)))
    if not best and not options.header and (options.heading("person") or "").isdecimal():
        raise MissingColumnError(
            f"{table.name}, row {table.rows[0]}: {listed(table.cells[0])} may be a header or data. Pass "
            f"{option(header=True)} to skip the row, or {option(header=False)} to keep it."
        )
    return under_header(table, found.index(best))


def _ranks(header: Sequence[str], meaning: str) -> dict[int, float]:
    """The columns whose headings may have a meaning, each with its rank. A question within a section ranks lower."""
    is_odk = any(words.is_a("odk", name, "log") for name in header)
    ranks: dict[int, float] = {}
    for column, name in enumerate(header):
        question = words.question(name.replace("-", "/") if is_odk else name)
        if (rank := words.rank(meaning, name)) is not None:
            ranks[column] = _LAST if name.startswith("_") else rank
        elif question != name and (rank := words.rank(meaning, question)) is not None:
            ranks[column] = rank + 0.5
    return ranks


def candidates(table: Table, meaning: str, options: RecordOptions) -> list[int]:
    """The columns that may have a meaning: the one that the options name, or else those with the best headings."""
    if (named := options.heading(meaning)) is not None:
        return [column for column in [table.find(named)] if column is not None]
    ranks = _ranks(table.header, meaning)
    return [column for column, rank in ranks.items() if rank == min(ranks.values())]


def find_column(table: Table, meaning: str, options: RecordOptions) -> int | None:
    """The one column with a meaning, if there is any."""
    if len(found := candidates(table, meaning, options)) > 1:
        raise several_columns(table, meaning, found)
    return found[0] if found else None


def several_columns(table: Table, meaning: str, columns: Sequence[int]) -> InputError:
    """The error for a meaning that fits more than one column."""
    remedy = f"Head the right one, and no other, {meaning!r}"
    if hasattr(RecordOptions, flag := f"{meaning}_column"):
        remedy = (
            f"Name the right one: {' or '.join(option(**{flag: table.choosing(column)}) for column in columns[:4])}"
        )
    return InputError(f"{table.name} has several columns that could be {meaning!r}: {table.names(*columns)}. {remedy}.")


def find_people(
    table: Table, meanings: Sequence[str], labels: Sequence[Hashable], options: RecordOptions
) -> RecordSpec:
    """The spec of a sheet of people, who may be among the known `labels`, with any of the columns of `meanings`."""
    found = {"person": _person(table, labels, options, repeats=False)}
    found |= {meaning: find_column(table, meaning, options) for meaning in meanings}
    return _complete(RecordSpec(table, _present(found)), ["person"], meanings, options)


def find_log(table: Table, labels: Sequence[Hashable], options: RecordOptions) -> RecordSpec:
    """The spec of a log: long, with a row for each person and round, or wide, with columns for each round."""
    timing = candidates(table, "round", options)
    timing = [i for i in timing if any(map(is_round, table.cells[:50, i]))] or timing  # Not weekdays, or times of day.
    wide, stems = ({}, {}) if options.round_column else _wide_columns(table, options)
    person = _person(table, labels, options, repeats=not wide and any(len(values(table, i)) > 1 for i in timing))
    is_long = timing and candidates(table, "active", options)
    if wide and (not is_long or (len(wide) > 2 and person is not None and is_unique(table, person))):
        arm = None if "treated" in stems else find_column(table, "treated", options)
        if arm is not None and not options.treated_column and not _is_yes_or_no(table, arm):
            arm = None
        spec = RecordSpec(table, _present({"person": person, "treated": arm}), wide=wide, words=stems)
        return _complete(spec, ["person"], ["active", "treated", "chance"], options)
    found = {meaning: find_column(table, meaning, options) for meaning in ("active", "treated", "year", "chance")}
    spec = RecordSpec(table, _present({"person": person} | found), timing=timing)
    return _complete(spec, LOG, ["year", "chance"], options)


def _present(columns: Mapping[str, int | None]) -> dict[str, int]:
    return {meaning: column for meaning, column in columns.items() if column is not None}


def _person(table: Table, labels: Sequence[Hashable], options: RecordOptions, *, repeats: bool) -> int | None:
    """The column of people, which must match the known `labels`, and have `repeats` in a long log, if any can."""
    ranks = _ranks(table.header, "person")
    if options.person_column is not None or len(ranks) < 2:
        return find_column(table, "person", options)
    sizes = {column: len(values(table, column)) for column in ranks}
    any_repeats = repeats and any(1 < size <= len(table.cells) / 2 for size in sizes.values())

    def flaws(column: int) -> tuple[float, ...]:
        hits = (ids.match(table.cells[:SAMPLE, column].tolist(), labels) >= 0).sum()
        is_name = not key(table.header[column]).endswith(("id", "code"))
        return (
            not sizes[column] or (any_repeats and sizes[column] == len(table.cells)),
            not hits,
            ranks[column],
            -hits,
            is_name,
        )

    scores = {column: flaws(column) for column in ranks}
    if len(best := [column for column in ranks if scores[column] == min(scores.values())]) > 1:
        raise several_columns(table, "person", best)
    return best[0]


def _complete(spec: RecordSpec, needed: Sequence[str], optional: Sequence[str], options: RecordOptions) -> RecordSpec:
    """The spec with its groups and codes, if it has the `needed` columns, and any other that the options name."""
    table = spec.table
    found = {*spec.columns, *spec.words, *(["round"] if spec.timing else [])}
    found |= {meaning for meaning in DETAILS if candidates(table, meaning, options)}
    named = [meaning for meaning in (*optional, *DETAILS) if options.heading(meaning)]
    if absent := [meaning for meaning in (*needed, *named) if meaning not in found]:
        raise _no_column(spec, absent, options)
    codes = {}
    for meaning, own in (("active", options.active_codes), ("treated", options.treated_codes)):
        columns = [each[meaning] for each in (spec.columns, *spec.wide.values()) if meaning in each]
        if own is not None and holds_codes(table.cells[:, columns], meaning, own):
            codes[meaning] = own
    within = tuple(map(table.column, as_list(options.within)))
    return RecordSpec(table, spec.columns, within, codes, spec.timing, spec.wide, spec.words)


def _wide_columns(table: Table, options: RecordOptions) -> tuple[dict[str, dict[str, int]], dict[str, str]]:
    """The `wide` and `words` of a spec, which are empty if the headings give states for fewer than two rounds."""
    rounds: dict[str, dict[str, int]] = {}
    stems: dict[str, str] = {}
    for column, heading in enumerate(table.header):
        if found := split_heading(heading, options):
            meaning, stem, name = found
            stems |= {meaning: stem} if stem else {}
            if (other := rounds.setdefault(name, {}).setdefault(meaning, column)) != column:
                raise InputError(
                    f"{table.name} has two columns for one round: {table.names(other, column)}. Head them as in "
                    "active_1 and treated_1, or write a row for each person and round."
                )
    return (rounds, stems) if sum("active" in columns for columns in rounds.values()) > 1 else ({}, {})


def split_heading(heading: str, options: RecordOptions) -> tuple[str, str, str] | None:
    """What a column of a wide log holds, its word for that, and its round. A round alone, as "week3", holds states."""
    for cut in range(1, len(heading)) if re.search(r"\d", heading) else ():
        for word, rest in ((heading[:cut], heading[cut:]), (heading[cut:], heading[:cut])):
            for meaning in ("active", "treated", "chance"):
                named = options.heading(meaning)
                is_word = words.rank(meaning, word) is not None if named is None else key(word) == key(named) != ""
                if is_word and is_round(name := _without_r_prefix(rest.strip(" _.-:()"))):
                    return meaning, word.strip(" _.-:()"), name
    return ("active", "", name) if is_round(name := _without_r_prefix(heading)) else None


def _without_r_prefix(heading: str) -> str:
    return re.sub(r"^X(?=\d)", "", heading)  # R puts it before a heading that starts with a digit.


def undated_rows(spec: RecordSpec) -> Flags:
    """(r,) the rows of a long log that have no round and no answer, such as REDCap's first of each record."""
    cells, are_undated = spec.table.cells, np.ones(len(spec.table.cells), bool)
    for column in spec.timing:
        wordless = {text for text in set(cells[:, column]) if not re.search(r"\d", without_clutter(text))}
        are_undated &= np.fromiter(map(wordless.__contains__, cells[:, column]), bool) if wordless else False
    answers = cells[are_undated][:, [spec.columns["active"], spec.columns["treated"]]]
    are_undated[are_undated] = [all(map(is_missing, row)) for row in answers]
    return are_undated if not are_undated.all() else ~are_undated


def _is_yes_or_no(table: Table, column: int) -> bool:
    texts = values(table, column)
    return 0 < len(texts) <= 12 and all(answer(text, "treated") is not None for text in texts)


def likely_columns(table: Table, meaning: str, used: Collection[int]) -> list[int]:
    """The columns, other than the `used` ones, whose cells suit a meaning of a log, for advice."""
    sizes = {i: len(values(table, i)) for i in range(min(table.width, 200)) if i not in used}
    flags = [i for i in sizes if _is_yes_or_no(table, i)]
    if meaning in ("active", "treated"):
        flags = flags or [i for i, size in sizes.items() if 1 < size < 4]
        acts = [
            i for i in flags if table.header and re.search(words.any_of("treatment", part="log"), key(table.header[i]))
        ]
        return [i for i in flags if (i in acts) == (meaning == "treated")] or flags
    rounds = [
        i
        for i, size in sizes.items()
        if size > 1 and i not in flags and all(map(is_round, set(table.cells[:50, i]) - {""}))
    ]
    dates = [i for i in rounds if not any(map(str.isdecimal, table.cells[:50, i]))]
    repeating = [i for i, size in sizes.items() if 1 < size <= len(table.cells) / 2 and i not in (*flags, *dates)]
    if meaning == "round":
        return dates or [i for i in repeating if i in rounds]
    return sorted(repeating, key=lambda i: -sizes[i]) if meaning == "person" else []


def _no_column(spec: RecordSpec, absent: list[str], options: RecordOptions) -> MissingColumnError:
    """The error for a table that lacks the columns with these meanings. It names those that may be meant."""
    table = spec.table
    said = f"{table.name} has no column headed {listed([options.heading(meaning) or meaning for meaning in absent])}"
    said += f": its headings are {listed(table.header, 12)}." if table.header else ", as it has no header."
    likely = {meaning: likely_columns(table, meaning, spec.used) for meaning in absent}
    stems = [re.sub(r"[\W_]*\d+$", "", table.header[i]) for i in likely.get("active", ()) if table.header]
    if "round" in absent and (stem := next((each for each in stems if each and stems.count(each) > 1), None)):
        said += f" If it has a column of states for each round, pass {option(active_column=stem)}."
        return MissingColumnError(said, is_near="person" not in absent)
    clear = {
        m: table.choosing(*found)
        for m, found in likely.items()
        if len(found) == 1 and [*likely.values()].count(found) == 1
    }
    said += (
        f" Say which is meant with {option(**{f'{meaning}_column': clear.get(meaning, 'NAME') for meaning in absent})}."
    )
    for meaning, found in likely.items():
        said += f" For {meaning!r}, the cells suit {table.names(*found)}." if found and meaning not in clear else ""
    if "person" in absent and not any(_ranks(table.header, meaning) for meaning in LOG) and table.header:
        said += (
            f" If {quoted(table.header[0])} is a person, and no heading, pass {option(header=False, person_column=1)}."
        )
    return MissingColumnError(said, is_near=len(absent) < 3 and all(likely.values()))
