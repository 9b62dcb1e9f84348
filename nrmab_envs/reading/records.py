"""Opening a table whose columns are known by their names."""

import os
from collections.abc import Collection, Mapping, Sequence

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.options import ReadOptions
from nrmab_envs.reading.source import Source
from nrmab_envs.reading.splitting import split_text
from nrmab_envs.reading.table import HEADER_SEARCH, Table, key
from nrmab_envs.reading.workbook import read_sheet

_PEOPLE = ("person", "node", "patient", "participant", "subject", "member", "client")
PERSON = {noun + end for noun in ("", *_PEOPLE) for end in ("", "id", "name", "code", "label")} - {""}
ACTIVE = {"active", "isactive", "state", "status", "currentstate", "activenow", "engaged"}


def open_table(path: str | os.PathLike[str], options: ReadOptions, usual_sheets: Collection[str]) -> Table:
    """The cells of a text file or of a workbook's sheet."""
    source = Source.open(path)
    if source.is_workbook:
        return read_sheet(source, options.sheet, usual_sheets)
    return split_text(source.name, source.text(options.encoding), options.delimiter, hash_names=True)


def find_columns(
    table: Table, synonyms: Mapping[str, Collection[str]], required: Sequence[str]
) -> tuple[Table, dict[str, int]]:
    """The rows below the header, and the column of each meaning in `synonyms` that the header names."""

    def meanings(row: Sequence[str]) -> list[str]:
        keys = set(map(key, row))
        return [meaning for meaning, names in synonyms.items() if not keys.isdisjoint(names)]

    if len(meanings((commented := table.with_comment_as_header()).cells[0])) > 1:
        table = commented
    named = [meanings(row) for row in table.cells[:HEADER_SEARCH]]
    at = named.index(max(named, key=len))
    if absent := [meaning for meaning in required if meaning not in named[at]]:
        raise InputError(
            f"{table.name} has no column headed {listed(absent)}: row {table.rows[at]} holds "
            f"{listed(table.cells[at])}. Head the columns with these names: {', '.join(synonyms)}."
        )
    table = table.under_header(at)
    found = {meaning: table.find(meaning, names) for meaning, names in synonyms.items()}
    return table, {meaning: column for meaning, column in found.items() if column is not None}
