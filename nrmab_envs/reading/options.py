"""The options that settle an ambiguous file."""

from collections.abc import Sequence
from dataclasses import dataclass

from nrmab_envs import checks
from nrmab_envs.errors import InputError

FORMATS = ("edges", "matrix", "mtx", "pajek", "graphml", "gexf", "gml")
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """What a file does not say about itself. None means: tell from the file, or refuse if it is ambiguous.

    Attributes:
        format: one of `FORMATS`.
        columns: the two columns that hold an edge's ends, by name or by position from 1: "from,to" or (2, 3).
        header: whether an edge list's first row is a header (or a count of nodes and edges) rather than an edge.
        separator: the character between cells, or "tab" or "space".
        encoding: the encoding of text that is not UTF-8 and has no byte-order mark, such as "cp1252".
        sheet: the name of the sheet to read in a workbook.
        probability: the column or edge attribute that holds cascade probabilities. "weight" stands for the numbers in
            a matrix or a Pajek file.
    """

    format: str | None = None
    columns: str | Sequence[str | int] | None = None
    header: bool | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    probability: str | int | None = None

    def __post_init__(self) -> None:
        if self.format is not None:
            checks.one_of("format", self.format, FORMATS)
        for name in ("separator", "encoding", "sheet"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} must be a string, not {value!r}.")
        if not isinstance(self.header, bool | None):
            raise InputError(f"header must be True or False, not {self.header!r}.")
        if self.columns is not None and len(self.ends) != 2:
            raise InputError(f"columns must name two columns, as in {option('columns', '2,3')}, not {self.columns!r}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"separator must be one character, 'tab' or 'space', not {self.separator!r}.")

    @property
    def ends(self) -> list[str]:
        """`columns` as a list, which is empty if there are none."""
        if isinstance(self.columns, str):
            return self.columns.split(",")
        return [str(column) for column in self.columns] if isinstance(self.columns, Sequence) else []

    @property
    def delimiter(self) -> str | None:
        """`separator` as a character."""
        return SEPARATOR_NAMES.get(self.separator or "", self.separator)


def option(name: str, value: object) -> str:
    """An option as it is typed in Python and on the command line."""
    flag = name.replace("_", "-")
    typed = f"--{flag}" if value is True else f"--no-{flag}" if value is False else f"--{flag} {value}"
    return f"{name}={value!r} ({typed})"
