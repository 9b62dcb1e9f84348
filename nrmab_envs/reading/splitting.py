"""From text to a `Table`: comments, the separator and quotes."""

import csv
import dataclasses
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import counted, quoted
from nrmab_envs.reading.limits import check_limit, check_shape
from nrmab_envs.reading.options import option
from nrmab_envs.reading.table import Table

_SEPARATORS = "\t;|,"  # Commas come last, because they also occur in names and decimals.
_EXCEL_HINT = re.compile(r'\A"?sep=(.)"?$', re.MULTILINE | re.IGNORECASE)
# Both match from the line end before, which is many times faster to search for than "^".
_COMMENT = re.compile(r"\n *(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```).*")  # "#REF!" is a cell.
_SPACED_COMMENT = re.compile(r"\n *(?:#(?!\w)|%|//|```).*")
_HASH_ROW = re.compile(r"\n *(#\w.*)")
_HASH_NAME = re.compile(r"#(?<=[\t;|, ]#)\w")
_SPACED_NUMBERS = re.compile(r"[\d.]+[ \t][-+\d.eE \t]+(#.*)?|[^\s,]+ +[^\s,]+ +\d,\d+|(\d+ ){2}\d+\t[\w \t]+")
_SAMPLE = 200
_STRETCH = 2**18


def split_text(name: str, text: str, separator: str | None, *, hash_names: bool = False) -> Table:
    """Split `text` into cells. With `hash_names`, or if the rows show such names, "#12" is not a comment."""
    if hint := _EXCEL_HINT.match(text):
        separator, text = separator or hint[1], text[hint.end() :]
    hash_names = hash_names or ("#" in text and _has_hash_names(text))
    body, skipped = (_SPACED_COMMENT if hash_names else _COMMENT).subn("\n", "\n" + text)
    content = body[1:].encode(errors="replace")
    del body
    separator = separator or _guess_separator(content)
    if separator == " ":
        content = content.replace(b"\t", b" ")
        while b"  " in content and b'"' not in content:  # Padding is not cells.
            content = content.replace(b"  ", b" ")
    _check_size(name, content, separator.encode())

    table = Table.from_rows(name, _rows(name, content, separator))
    first = int(table.rows[0]) - 1
    above = [line.strip(" ").lstrip("#%").strip(" ") for line in text[: 2**20].split("\n", first)[:first]]
    comments = [line.split(None if separator == " " else separator) for line in above if line.strip()]
    notes = (f"skipped {counted(skipped, 'comment line')}",) if skipped else ()
    doubts = () if hash_names or not skipped else _hash_doubts(text, table, separator)
    return dataclasses.replace(table, comments=comments, notes=notes, doubts=doubts)


def _check_size(name: str, content: bytes, separator: bytes) -> None:
    rows = max(1, content.count(b"\n"))
    check_shape(name, rows, 1 + round(content.count(separator) / rows))
    for start in range(0, len(content), _STRETCH):  # One endless row among many short ones.
        if content.find(b"\n", start, start + _STRETCH) < 0:
            check_limit(name, content.count(separator, start, start + _STRETCH), "columns")


def _has_hash_names(text: str) -> bool:
    """Whether a later column has a name that starts with "#", or a row starts like "#101,"."""
    text = _SPACED_COMMENT.sub("\n", "\n" + text)
    if _HASH_NAME.search(_HASH_ROW.sub("\n", text)) or re.search(r"\n#\w+[\t;|, ]#\w", text):
        return True
    rows = [row[1] for row in islice(_HASH_ROW.finditer(text), _SAMPLE)]
    numbered = bool(rows) and all(re.match(r"#\d+[\t;|,]\S", row) for row in rows)
    # Among plain numbers, "#1,2" is more likely a row that somebody switched off.
    return numbered and not re.search(r"\n\d+[\t;|,]", text)


def _hash_doubts(text: str, table: Table, separator: str) -> tuple[str, ...]:
    """A doubt if skipped lines have the cells of a row, and stand among the rows or name somebody in them."""
    top, names = len("\n".join(text[: 2**20].split("\n")[: table.rows[0] - 1])), set(table.cells[:1000, :3].flat)
    for row in islice(_HASH_ROW.finditer("\n" + text), _SAMPLE):
        cells = row[1].split(None if separator == " " else separator)
        if len(cells) == table.width > 1 and (row.start() > top or names.intersection(cells[1:3])):
            return (
                f"{quoted(row[1])} was skipped as a comment, as was any row like it, but it has the cells of a row. "
                "If it is data, put its first cell in double quotes.",
            )
    return ()


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n")  # StringIO takes four bytes a character.


def _rows(name: str, content: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(content), delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for row in reader:
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, row {number}: cannot split the row at {separator!r} ({quoted(error)}). "
            f"Check its quotes, or name the separator, as in {option('separator', 'tab')}."
        ) from None


def _guess_separator(content: bytes) -> str:
    """The separator that splits the most of the first lines; a space if none splits half of them or the last."""
    lines = [line[:10_000].strip(" \n") for line in islice(filter(str.strip, _lines(content)), _SAMPLE)]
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
