"""The one way to open a table, whatever holds it."""

import os
from typing import TYPE_CHECKING, TypeAlias

from nrmab_envs.reading.detect.dialect import as_table
from nrmab_envs.reading.detect.vocabulary import WORDS
from nrmab_envs.reading.options import ReadOptions
from nrmab_envs.reading.tables.frames import read_data_file, read_frame
from nrmab_envs.reading.tables.signatures import refuse_foreign_text
from nrmab_envs.reading.tables.source import Source
from nrmab_envs.reading.tables.table import Table
from nrmab_envs.reading.tables.workbook import read_sheet

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"


def open_table(path: TableSource, options: ReadOptions, kind: str = "network") -> Table:
    """The cells of a text file, a workbook's sheet, a Stata, SPSS or Parquet file, or a DataFrame, header included."""
    import pandas as pd

    if isinstance(path, pd.DataFrame):
        return read_frame(path)
    source = Source.open(path)
    if source.container:
        return binary_table(source, options, kind)
    text = source.text(options.encoding)
    refuse_foreign_text(source.name, text)
    table = as_table(source.name, text, options.delimiter, hash_names=True)
    return table.but(opened={**table.opened, **decoding(source, options)})


def binary_table(source: Source, options: ReadOptions, kind: str) -> Table:
    """The cells of a source that is not text. Its `kind` is "network", "log", "people" or "states"."""
    if source.container != "Excel":
        return read_data_file(source)
    flag = "sheet" if kind == "network" else f"{kind}_sheet"
    return read_sheet(source, options.sheet, WORDS["sheets"][kind].split(), flag)


def decoding(source: Source, options: ReadOptions) -> dict[str, str]:
    """The option `encoding`, if it is given and no byte-order mark outranks it."""
    return {"encoding": options.encoding} if options.encoding and not source.marked_encoding else {}
