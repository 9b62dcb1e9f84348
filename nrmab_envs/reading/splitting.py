"""From text to a `Table`: comments, the separator and quotes."""

import csv
import dataclasses
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import counted, quoted
from nrmab_envs.reading.limits import check_limit
from nrmab_envs.reading.options import option
from nrmab_envs.reading.table import Table

_SEPARATORS = "\t;|,"  # Commas come last, because they also occur in names and decimals.
_EXCEL_HINT = re.compile(r'\A"?sep=(.)"?$', re.MULTILINE | re.IGNORECASE)
_COMMENT = re.compile(r"^ *(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```).*", re.MULTILINE)  # "#REF!" is a cell.
_SPACED_COMMENT = re.compile(r"^ *(?:#(?!\w)|%|//|```).*", re.MULTILINE)
_HASH_NAME = re.compile(r"[\t;|, ]#\w")
_SPACED_NUMBERS = re.compile(r"[\d.]+[ \t][-+\d.eE \t]+(#.*)?|[^\s,]+ +[^\s,]+ +\d,\d+")


def split_text(name: str, text: str, separator: str | None, *, hash_names: bool = False) -> Table:
    """Split `text` into cells. With `hash_names`, or if later columns have such names, "#12" is not a comment."""
    if hint := _EXCEL_HINT.match(text):
        separator, text = separator or hint[1], text[hint.end() :]
    hash_names = hash_names or ("#" in text and bool(_HASH_NAME.search(_SPACED_COMMENT.sub("", text))))
    body, skipped = (_SPACED_COMMENT if hash_names else _COMMENT).subn("", text)
    separator = separator or _guess_separator(body)
    if separator == " ":
        body = body.replace("\t", " ")
    check_limit(name, body.count(separator), "cells")

    table = Table.from_rows(name, _rows(name, body, separator))
    above = [line.strip(" ").lstrip("#%").strip(" ") for line in islice(io.StringIO(text), table.rows[0] - 1)]
    comments = [line.split(None if separator == " " else separator) for line in above if line.strip()]
    notes = (f"skipped {counted(skipped, 'comment line')}",) if skipped else ()
    return dataclasses.replace(table, comments=comments, notes=notes)


def _rows(name: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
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


def _guess_separator(text: str) -> str:
    """The separator that splits the most of the first lines; a space if none splits half of them or the last."""
    lines = [line.strip(" \n") for line in islice(filter(str.strip, io.StringIO(text)), 200)]
    if not lines or (all(map(_SPACED_NUMBERS.fullmatch, lines)) and _holding(" ", lines)):
        return " "  # Tabs may be mixed in.
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    best = max(_SEPARATORS, key=lambda separator: _holding(separator, bare))
    return best if 2 * _holding(best, bare) >= len(bare) or best in bare[-1] else " "


def _holding(separator: str, lines: Iterable[str]) -> int:
    return sum(separator in line for line in lines)
