"""The one way to open a table, whatever holds it."""

import os
from collections.abc import Collection
from typing import TYPE_CHECKING

from nrmab_envs.reading.frames import read_data_file, read_frame
from nrmab_envs.reading.options import ReadOptions
from nrmab_envs.reading.signatures import refuse_foreign_text
from nrmab_envs.reading.source import Source
from nrmab_envs.reading.splitting import split_text
from nrmab_envs.reading.table import Table
from nrmab_envs.reading.workbook import read_sheet

if TYPE_CHECKING:
    import pandas as pd


def open_table(
    path: "str | os.PathLike[str] | pd.DataFrame", options: ReadOptions, usual_sheets: Collection[str] = ()
) -> Table:
    """The cells of a text file, a workbook's sheet, a Stata, SPSS or Parquet file, or a DataFrame, header included."""
    import pandas as pd

    if isinstance(path, pd.DataFrame):
        return read_frame(path)
    source = Source.open(path)
    if source.container:
        return binary_table(source, options, usual_sheets)
    text = source.text(options.encoding)
    refuse_foreign_text(source.name, text)
    return split_text(source.name, text, options.delimiter, hash_names=True)


def binary_table(source: Source, options: ReadOptions, usual_sheets: Collection[str]) -> Table:
    """The cells of a source that is not text."""
    return read_sheet(source, options.sheet, usual_sheets) if source.container == "Excel" else read_data_file(source)
