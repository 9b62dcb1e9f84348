"""From an Excel workbook to a `Table`."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from contextlib import closing
from typing import Any

from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import listed, quoted
from nrmab_envs.reading.options import option
from nrmab_envs.reading.tables.frames import as_text
from nrmab_envs.reading.tables.limits import check_limit, check_shape
from nrmab_envs.reading.tables.source import Source
from nrmab_envs.reading.tables.table import Table, key

_Row = tuple[str | None, ...]

_STRETCH = 2**22  # Bytes of XML. One without the start or end of a row lies within a single row.


def read_sheet(source: Source, sheet: str | None, usual_names: Collection[str], flag: str = "sheet") -> Table:
    """The sheet called `sheet`; or else the only one in use, or the only one with one of the `usual_names`.

    `flag` is the option that chooses it.
    """
    try:
        _check_size(source)
        with warnings.catch_warnings(action="ignore"):  # They concern styles and extensions, which are not read.
            with closing(_open(source, data_only=True)) as book:
                title = _choose(source.name, book, sheet, usual_names, flag)
                name = f"{source.name}, sheet {quoted(title)}"
                rows = _rows(name, book[title])
            if any(None in row for row in rows):
                with closing(_open(source, data_only=False)) as book:
                    _check_formulas(name, rows, book[title])
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(f"{source.name} is a damaged workbook ({quoted(error)}). Save it again.") from None
    numbered = ((number, [text or "" for text in row]) for number, row in enumerate(rows, 1))
    return Table.from_rows(name, numbered).but(opened={"sheet": title})


def _check_size(source: Source) -> None:
    """Count in the raw XML, because openpyxl builds a whole row before it hands over any of it."""
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        for member in archive.namelist():
            if not member.endswith((".xml", ".rels")):
                continue
            xml = archive.read(member)
            check_limit(source.name, xml.count(b"<") - xml.count(b"</"), "XML elements")
            if b"sheetData" in xml:
                for start in range(0, len(xml), _STRETCH):
                    if xml.find(b"row", start, start + _STRETCH) < 0:
                        cells = (xml.count(tag, start, start + _STRETCH) for tag in (b"<c/", b"<c>", b"<c ", b":c"))
                        check_limit(source.name, sum(cells), "columns")


def _open(source: Source, *, data_only: bool) -> Any:
    import openpyxl  # It parses with defusedxml, which refuses XML bombs.

    book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=data_only, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # The size that a sheet claims is often wrong.
    return book


def _choose(name: str, book: Any, wanted: str | None, usual_names: Collection[str], flag: str) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        found = [title for title in titles if title.casefold() == wanted.casefold()]
    else:
        used = [title for title in titles if any(map(any, book[title].iter_rows(max_row=1000, values_only=True)))]
        found = [title for title in used if key(title) in usual_names] or used or titles[:1]
    if len(found) != 1:
        fault = "several sheets" if wanted is None else f"no sheet {wanted!r}"
        raise InputError(f"{name} has {fault}. Choose from {listed(titles)} with {option(**{flag: 'NAME'})}.")
    return found[0]


def _rows(name: str, sheet: Any) -> list[_Row]:
    rows: list[_Row] = []
    width = 0
    for row in sheet.iter_rows():
        rows.append(tuple(map(_shown, row)))
        width = max(width, len(row))
        check_shape(name, len(rows), width)
    return rows


def _shown(cell: Any) -> str | None:
    """A cell as the spreadsheet shows it, or None if it has no value. A formula's empty text is a value."""
    if cell.value is None:
        return "" if cell.data_type == "str" else None
    if type(cell.value) is int and set(cell.number_format) == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))  # The format "000" shows 7 as the name 007.
    if type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return f"{100 * cell.value:.13g}%"
    return as_text(cell.value)


def _check_formulas(name: str, rows: list[_Row], sheet: Any) -> None:
    """Programs other than spreadsheets save formulas without results, which would pass for empty cells."""
    for texts, cells in zip(rows, sheet.iter_rows(), strict=True):
        for text, cell in zip(texts, cells, strict=True):
            if cell.data_type == "f" and text is None:
                raise InputError(
                    f"{name}, row {cell.row}, column {cell.column_letter}: the formula {quoted(cell.value)} has no "
                    "saved result. Save the workbook from a spreadsheet program, or replace the formulas by values."
                )
