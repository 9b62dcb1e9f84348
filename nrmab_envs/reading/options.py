"""The options that settle an ambiguous file."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from nrmab_envs import checks
from nrmab_envs.errors import InputError, unknown

FORMATS = (
    *("edges", "matrix", "nominations", "adjlist", "memberships", "groups", "incidence", "sif"),  # Layouts of tables.
    *("mtx", "pajek", "dl", "vna", "graphml", "gexf", "gml", "json"),
)
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}

Several = str | int | Sequence[str | int] | None


@dataclass(frozen=True)
class ReadOptions:
    """What a file does not say about itself. None means: tell from the file, or refuse if it is ambiguous.

    Columns are given by name or by position from 1, and several of them as "from,to" or (2, 3).

    Attributes:
        format: one of `FORMATS`.
        columns: an edge's two ends; a respondent and then the contacts; a person and then the groups; or, for the
            format "groups", a group and then the members.
        header: whether the first row is a header (or a count of nodes and edges) rather than data.
        separator: the character between cells, or "tab" or "space".
        encoding: the encoding of text that is not UTF-8 and has no byte-order mark, such as "cp1252".
        sheet: the name of the sheet to read in a workbook.
        probability: the column or edge attribute that holds cascade probabilities. "weight" stands for the numbers in
            a matrix, a Pajek file or a UCINET DL file. "" says that a column with no header holds none.
        tie: the columns of which one must be positive, or say yes, for a row to be an edge. "" takes every row.
        within: the columns, such as a village, within which ids are numbered. "" says that there are none.
        missing: the codes that mean nobody, or no edge, such as "0,-9". With "", even NA is a name.
        ignore_case: whether ids that differ only in case are one person.
        directed: whether each tie passes only one way: from the first end to the second, from row to column, from the
            namer to the named. None drops direction as False does, but warns if the file shows one.
        reverse: whether to turn every arc round. It needs `directed`.
    """

    format: str | None = None
    columns: str | Sequence[str | int] | None = None
    header: bool | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    probability: str | int | None = None
    tie: Several = None
    within: Several = None
    missing: Several = None
    ignore_case: bool | None = None
    directed: bool | None = None
    reverse: bool | None = None

    def __post_init__(self) -> None:
        if self.format is not None:
            checks.one_of("format", self.format, FORMATS)
        for name in ("separator", "encoding", "sheet"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be a string, not {value!r}.")
        for name in ("header", "ignore_case"):
            if not isinstance(value := getattr(self, name), bool | None):
                raise InputError(f"{name} must be True or False, not {value!r}.")
        for name in ("directed", "reverse"):
            if (value := getattr(self, name)) is not None:
                checks.switch(name, value)
        if self.reverse and not self.directed:
            raise InputError(
                f"{option('reverse', True)} turns arcs round, but direction is not kept. Pass "
                f"{option('directed', True)} too, or leave reverse out."
            )
        for name in ("tie", "within", "missing"):
            if isinstance(value := getattr(self, name), bool) or not isinstance(value, int | Sequence | None):
                raise InputError(f"{name} must be a string, a number or a list of those, not {value!r}.")
        if self.columns is not None and len(self.ends) < 2:
            raise InputError(
                f"columns must name two columns or more, as in {option('columns', '2,3')}, not {self.columns!r}."
            )
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"separator must be one character, 'tab' or 'space', not {self.separator!r}.")

    @classmethod
    def checked(cls, function: str, options: dict[str, Any]) -> "ReadOptions":
        """From the keywords given to a public `function`, whose misspellings get a hint."""
        known = [field.name for field in fields(cls)]
        for name in options:
            if name not in known:
                raise unknown(f"option of {function}", name, known)
        return cls(**options)

    @property
    def ends(self) -> list[str]:
        """`columns` as a list, which is empty if there are none."""
        return as_list(self.columns)

    @property
    def missing_codes(self) -> list[str]:
        """`missing` as a list."""
        return as_list(self.missing)

    @property
    def delimiter(self) -> str | None:
        """`separator` as a character."""
        return SEPARATOR_NAMES.get(self.separator or "", self.separator)


def as_list(value: Several) -> list[str]:
    """The items of an option that may have several."""
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, Sequence) else [value]
    return [text for item in items if item is not None and (text := str(item).strip())]


def option(name: str | None = None, value: object = None, /, **more: object) -> str:
    """One option, or several by keyword, as they are typed in Python and on the command line."""
    given = ({name: value} if name else {}) | more
    return f"{', '.join(f'{k}={v!r}' for k, v in given.items())} ({' '.join(map(_typed, given, given.values()))})"


def _typed(name: str, value: object) -> str:
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    text = str(value)
    return f"--{flag} {shlex.quote(text if text.isprintable() else ascii(text)[1:-1])}"
