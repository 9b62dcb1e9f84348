"""Edge lists as `networkx.write_edgelist` writes them: two names and a dict."""

import ast
import re
from functools import lru_cache

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import quoted
from nrmab_envs.reading.tables.limits import check_limit
from nrmab_envs.reading.tables.table import Table

_ROW = re.compile(r"([^\s,]+)[ \t,]([^\s,]+)[ \t,](\{(?:'.{0,10000})?\})\s*")
_FIRST_LINE = re.compile(r"^[^#\s].*", re.MULTILINE)
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


def has_networkx_rows(text: str) -> bool:
    first = _FIRST_LINE.search(text)
    return bool(first and re.search(r"[ \t,]\{('[^']*': |\}$)", first[0]) and first[0].count('"') == 0)


def split_networkx_rows(name: str, text: str) -> Table:
    """A table with a header, and a column for each attribute."""
    records = {}
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.startswith("#"):
            continue
        if not (row := _ROW.fullmatch(line)) or (attributes := _attributes(row[3])) is None:
            raise InputError(
                f"{name}, row {number}: {quoted(line)} is not two names without spaces and a dict of plain values. "
                "Mend the row, or write the graph as GraphML."
            )
        records[number] = row[1], row[2], attributes
    keys = list(dict.fromkeys(key for _, _, attributes in records.values() for key in attributes))
    check_limit(name, len(records) * len(keys), "cells")
    rows = [(at, [u, v, *(attributes.get(key, "") for key in keys)]) for at, (u, v, attributes) in records.items()]
    return Table.from_rows(name, [(0, ["source", "target", *keys]), *rows])


@lru_cache(maxsize=256)
def _attributes(text: str) -> dict[str, str] | None:
    try:
        return {str(key): str(value) for key, value in ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", text)).items()}
    except (ValueError, TypeError, SyntaxError, AttributeError, MemoryError, RecursionError):
        return None
