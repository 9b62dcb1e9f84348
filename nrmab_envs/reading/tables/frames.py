"""From a DataFrame, or a Stata, SPSS or Parquet file, to a `Table`."""

import io
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import quoted
from nrmab_envs.reading.tables.limits import LIMITS, check_limit, check_shape
from nrmab_envs.reading.tables.source import Source, normalized
from nrmab_envs.reading.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd


def read_frame(frame: "pd.DataFrame", name: str = "The DataFrame", first_row: int = 0) -> Table:
    """A DataFrame as if it were a file, with its named index levels as columns. Rows count from `first_row`."""
    frame = frame.reset_index([level for level in frame.index.names if level and level not in frame.columns])
    check_shape(name, *frame.shape)
    cells = np.empty((len(frame) + 1, frame.shape[1]), object)
    for i, (heading, column) in enumerate(frame.items()):
        try:
            codes, distinct = column.factorize()
        except TypeError:  # Lists cannot be hashed.
            codes, distinct = column.map(as_text, na_action="ignore").factorize()
        cells[0, i] = as_text(heading)
        if str(column.dtype).lower() == "float32":  # Stata's usual type. As a Python float, 101.1 is 101.0999984...
            distinct = np.asarray(distinct, np.float32)
        cells[1:, i] = np.array([*map(as_text, distinct), ""], object)[codes]  # A missing value has the code -1.
    integers = [as_text(heading) for heading, kind in frame.dtypes.items() if kind.kind in "iu"]
    return Table.from_cells(name, cells, np.arange(first_row - 1, first_row + len(frame))).but(integers=integers)


def as_text(value: object) -> str:
    """A value as a text file would hold it."""
    if isinstance(value, list | tuple | np.ndarray):
        return "; ".join(map(as_text, value))
    if isinstance(value, float | np.floating) and value.is_integer():
        value = int(value)
    return "" if value is None else normalized(str(value)).strip()


def read_data_file(source: Source) -> Table:
    """The table in a Stata, SPSS or Parquet file."""
    read = {"Stata": _stata, "SPSS": _spss, "Parquet": _parquet}[str(source.container)]
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern encodings of labels and display formats.
            frame = read(source)
    except InputError:
        raise
    except ImportError:
        raise InputError(
            f"{source.name} is in {source.container} format, which needs an extra: "
            'pip install ".[formats]" in a clone of NRMAB. Or save it as CSV.'
        ) from None
    except Exception as error:  # Each library lets through whatever its parser raises.
        raise InputError(
            f"Cannot read {source.name} as a {source.container} file: {quoted(error)}. Save it again, or as CSV."
        ) from None
    return read_frame(frame, source.name, 1).but(integers=())


def _stata(source: Source) -> "pd.DataFrame":
    import pandas as pd

    with pd.read_stata(io.BytesIO(source.content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        sets = reader.value_labels()
        # pandas has no public record of which set of labels a column uses.
        return _labelled(frame, {name: sets.get(used, {}) for name, used in zip(frame, reader._lbllist, strict=True)})


def _spss(source: Source) -> "pd.DataFrame":
    import pyreadstat

    with tempfile.TemporaryDirectory() as folder:  # Older versions of pyreadstat take only paths.
        path = Path(folder, "table.sav")
        path.write_bytes(source.content)
        _, about = pyreadstat.read_sav(str(path), metadataonly=True)
        row_bytes = max(sum(about.variable_storage_width.values()), 1)
        check_shape(source.name, about.number_rows or 0, about.number_columns or 0)
        check_limit(source.name, (about.number_rows or 0) * row_bytes, "bytes")
        frame, about = pyreadstat.read_sav(str(path), row_limit=LIMITS["bytes"] // row_bytes + 1)
    check_limit(source.name, len(frame) * row_bytes, "bytes")  # A file need not say how many rows it has.
    return _labelled(frame, about.variable_value_labels)


def _parquet(source: Source) -> "pd.DataFrame":
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(source.content))
    about = file.metadata
    check_shape(source.name, about.num_rows, about.num_columns)
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    values = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
    check_limit(source.name, values, "cells")  # A cell may hold a list.
    check_limit(source.name, sum(group.total_byte_size for group in groups), "bytes")
    # As a dictionary, a long text that fills a column is held once.
    file = parquet.ParquetFile(io.BytesIO(source.content), read_dictionary=[column.path for column in file.schema])
    return file.read(use_threads=False).to_pandas(integer_object_nulls=True, use_threads=False)


def _labelled(frame: "pd.DataFrame", labels: Mapping[str, Mapping[Any, str]]) -> "pd.DataFrame":
    """Put labels for codes where all of a column's codes have one: two columns may code the same name differently."""
    for name, words in labels.items():
        if words and frame[name].dropna().isin(list(words)).all():
            frame[name] = frame[name].map(words)
    return frame
