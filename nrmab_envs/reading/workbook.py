"""From an Excel workbook or a DataFrame to a `Table`."""

import io
import warnings
from collections.abc import Collection
from contextlib import closing
from typing import TYPE_CHECKING, Any

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import listed, quoted
from nrmab_envs.reading.limits import check_limit
from nrmab_envs.reading.options import option
from nrmab_envs.reading.source import Source, normalized
from nrmab_envs.reading.table import Table, key

if TYPE_CHECKING:
    import pandas as pd


def read_sheet(source: Source, sheet: str | None, usual_names: Collection[str]) -> Table:
    """The sheet called `sheet`; or else the only one in use, or the only one with one of the `usual_names`."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern styles and extensions, which are not read.
            with closing(_open(source, data_only=True)) as book:
                title = _choose(source.name, book, sheet, usual_names)
                name = f"{source.name}, sheet {quoted(title)}"
                rows = _rows(name, book[title])
            if any("" in row for row in rows):
                with closing(_open(source, data_only=False)) as book:
                    _check_formulas(name, rows, book[title])
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(f"{source.name} is a damaged workbook ({quoted(error)}). Save it again.") from None
    return Table.from_rows(name, enumerate(rows, 1))


def read_frame(frame: "pd.DataFrame") -> Table:
    """A DataFrame as if it were a file, with its named index levels as columns. Rows count from 0, as in `iloc`."""
    frame = frame.reset_index([level for level in frame.index.names if level and level not in frame.columns])
    values = [frame.columns, *frame.astype(object).where(frame.notna(), None).to_numpy()]
    return Table.from_rows("The DataFrame", enumerate((list(map(_as_text, row)) for row in values), -1))


def _as_text(value: object) -> str:
    """A value as a text file would hold it."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else normalized(str(value))


def _open(source: Source, *, data_only: bool) -> Any:
    import openpyxl  # It parses with defusedxml, which refuses XML bombs.

    book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=data_only, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # The size that a sheet claims is often wrong.
    return book


def _choose(name: str, book: Any, wanted: str | None, usual_names: Collection[str]) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        found = [title for title in titles if title.casefold() == wanted.casefold()]
    else:
        used = [title for title in titles if any(map(any, book[title].iter_rows(max_row=1000, values_only=True)))]
        found = [title for title in used if key(title) in usual_names] or used or titles[:1]
    if len(found) != 1:
        fault = "several sheets" if wanted is None else f"no sheet {wanted!r}"
        raise InputError(f"{name} has {fault}. Choose from {listed(titles)} with {option('sheet', 'NAME')}.")
    return found[0]


def _rows(name: str, sheet: Any) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    width = 0
    for row in sheet.iter_rows():
        rows.append(tuple(map(_shown, row)))
        width = max(width, len(row))
        check_limit(name, len(rows), "rows")
        check_limit(name, len(rows) * width, "cells")
    return rows


def _shown(cell: Any) -> str:
    text = _as_text(cell.value)
    if type(cell.value) is int and set(cell.number_format) == {"0"}:
        return text.zfill(len(cell.number_format))  # The format "000" shows 7 as the name 007.
    return text


def _check_formulas(name: str, rows: list[tuple[str, ...]], sheet: Any) -> None:
    """Programs other than spreadsheets save formulas without results, which would pass for empty cells."""
    results: dict[int, list[tuple[Any, str]]] = {}
    for texts, cells in zip(rows, sheet.iter_rows(), strict=True):
        for text, cell in zip(texts, cells, strict=True):
            if cell.data_type == "f":
                results.setdefault(cell.column, []).append((cell, text))
    for column in results.values():
        if not any(text for _, text in column):
            cell = column[0][0]
            raise InputError(
                f"{name}, row {cell.row}, column {cell.column_letter}: the formula {quoted(cell.value)} has no saved "
                "result. Save the workbook from a spreadsheet program, or replace the formulas by values."
            )
