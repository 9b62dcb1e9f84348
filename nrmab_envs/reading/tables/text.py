"""From text to a `Table`, given its comments and its separator."""

import csv
import io
import re
from collections.abc import Iterator

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import counted, quoted
from nrmab_envs.reading.options import option
from nrmab_envs.reading.tables.limits import check_limit, check_shape
from nrmab_envs.reading.tables.table import Table

# Both match from the line end before, which is many times faster to search for than "^".
COMMENT = re.compile(r"\n *(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```).*")  # "#REF!" is a cell.
SPACED_COMMENT = re.compile(r"\n *(?:#(?!\w)|%|//|```).*")  # For files with names such as "#12".

_STRETCH = 2**18


def split_text(name: str, text: str, separator: str, comment: re.Pattern[str]) -> Table:
    """Split the lines of `text` that are no `comment` into cells."""
    body, skipped = comment.subn("\n", "\n" + text)
    content = body[1:].encode(errors="replace")
    del body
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
    return table.but(comments=comments, notes=notes)


def _check_size(name: str, content: bytes, separator: bytes) -> None:
    rows = max(1, content.count(b"\n"))
    check_shape(name, rows, 1 + round(content.count(separator) / rows))
    for start in range(0, len(content), _STRETCH):  # One endless row among many short ones.
        if content.find(b"\n", start, start + _STRETCH) < 0:
            check_limit(name, content.count(separator, start, start + _STRETCH), "columns")


def _rows(name: str, content: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="\n")  # StringIO takes four bytes a character.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for row in reader:
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, row {number}: cannot split the row at {separator!r} ({quoted(error)}). "
            f"Check its quotes, or name the separator, as in {option(separator='tab')}."
        ) from None
