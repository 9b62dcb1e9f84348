"""What separates the cells of a text, and which of its lines are comments."""

import re
from collections.abc import Iterable
from itertools import islice

from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import quoted
from nrmab_envs.reading.options import SEPARATOR_NAMES
from nrmab_envs.reading.tables.table import Table
from nrmab_envs.reading.tables.text import COMMENT, SPACED_COMMENT, split_text

_SEPARATORS = "\t;|,"  # Commas come last, because they also occur in names and decimals.
_EXCEL_HINT = re.compile(r'\A"?sep=(.)"?$', re.MULTILINE | re.IGNORECASE)
_HASH_ROW = re.compile(r"\n *(#\w.*)")
_HASH_NAME = re.compile(r"#(?<=[\t;|, ]#)\w")
_SPACED_NUMBERS = re.compile(r"[\d.]+[ \t][-+\d.eE \t]+(#.*)?|[^\s,]+ +[^\s,]+ +\d,\d+|(\d+ ){2}\d+\t[\w \t]+")
_SAMPLE = 200
_KEYED = re.compile(r"^([^\s:,;]+) ?:(?: +|$)(.*)", re.MULTILINE)


def as_table(name: str, text: str, separator: str | None, *, hash_names: bool = False) -> Table:
    """Split `text` into cells. With `hash_names`, or if the rows show such names, "#12" is not a comment."""
    if hint := _EXCEL_HINT.match(text):
        separator, text = separator or hint[1], text[hint.end() :]
    hash_names = hash_names or ("#" in text and _has_hash_names(text))
    comment = SPACED_COMMENT if hash_names else COMMENT
    separator = separator or _separator(comment.sub("", "\n" + text[: 2**19]))
    typed = next((word for word, mark in SEPARATOR_NAMES.items() if mark == separator), separator)
    table = split_text(name, text, separator, comment).but(opened={"separator": typed})
    if table.notes and not hash_names and (row := _row_like_comment(text, table, separator)):
        said = f"{quoted(row)} was skipped as a comment, as was any row like it, but it has the cells of a row."
        return table.doubting(Finding("layout-doubtful", f"{said} If it is data, put its first cell in double quotes."))
    return table


def without_colons(text: str) -> str | None:
    """Lines such as "1: 2, 3" as "1,2, 3", or None if the text is not made of them."""
    lines = [line for line in text[:20_000].splitlines()[:100] if line.strip() and not line.startswith("#")]
    if len(lines) < 2 or not all(map(_KEYED.match, lines)):
        return None
    separator = next((mark for mark in ",;" if mark in text), " ")
    return _KEYED.sub(lambda line: line[1] + separator + line[2].strip("[]{} "), text)


def _has_hash_names(text: str) -> bool:
    """Whether a later column has a name that starts with "#", or a row starts like "#101,"."""
    text = SPACED_COMMENT.sub("\n", "\n" + text)
    if _HASH_NAME.search(_HASH_ROW.sub("\n", text)) or re.search(r"\n#\w+[\t;|, ]#\w", text):
        return True
    rows = [row[1] for row in islice(_HASH_ROW.finditer(text), _SAMPLE)]
    numbered = bool(rows) and all(re.match(r"#\d+[\t;|,]\S", row) for row in rows)
    # Among plain numbers, "#1,2" is more likely a row that somebody switched off.
    return numbered and not re.search(r"\n\d+[\t;|,]", text)


def _row_like_comment(text: str, table: Table, separator: str) -> str | None:
    """A skipped line that has the cells of a row, and stands among the rows or names somebody in them."""
    top, names = len("\n".join(text[: 2**20].split("\n")[: table.rows[0] - 1])), set(table.cells[:1000, :3].flat)
    for row in islice(_HASH_ROW.finditer("\n" + text), _SAMPLE):
        cells = row[1].split(None if separator == " " else separator)
        if len(cells) == table.width > 1 and (row.start() > top or names.intersection(cells[1:3])):
            return row[1]
    return None


def _separator(text: str) -> str:
    """The separator that splits the most of the first lines; a space if none splits half of them or the last."""
    lines = [line[:10_000].strip(" ") for line in filter(str.strip, text.split("\n", 10 * _SAMPLE)[: 10 * _SAMPLE])][
        :_SAMPLE
    ]
    if not lines or (all(map(_SPACED_NUMBERS.fullmatch, lines)) and _holding(" ", lines)):
        return " "  # Tabs may be mixed in.
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    best = max(_SEPARATORS, key=lambda separator: _holding(separator, bare))
    held = _holding(best, bare)
    if best not in bare[0] + "\t" and len(bare) > 3 and {line.count(" ") for line in bare} == {1}:
        return " "  # Two columns, with lists in the second.
    is_telling = best in bare[-1] or held > _holding(" ", bare) or (best in bare[0] and held > 1)
    return best if 2 * held >= len(bare) or is_telling else " "


def _holding(separator: str, lines: Iterable[str]) -> int:
    return sum(separator in line for line in lines)
