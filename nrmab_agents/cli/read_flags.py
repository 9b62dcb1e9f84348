"""The flags that say how to read a network file."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from nrmab_envs.reading import ReadOptions

READING = "Reading ambiguous files"

_FORMATS = (
    "A table's layout: edges, matrix, nominations, adjlist, memberships, groups, incidence or sif. "
    "Or mtx, pajek, dl, vna, graphml, gexf, gml or json."
)
_COLUMNS = "An edge's two ends, or a person and then their contacts or groups. By name, or by position from 1."


def flag(panel: str, metavar: str | None, about: str) -> Any:
    """An option that --help lists under `panel`."""
    return Option(metavar=metavar, help=about, rich_help_panel=panel, show_default=False)


@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    """A flag for each field of `ReadOptions`, which is None if it was not given."""

    format: Annotated[str | None, flag(READING, "NAME", _FORMATS)] = None
    columns: Annotated[str | None, flag(READING, "A,B", _COLUMNS)] = None
    header: Annotated[bool | None, flag(READING, None, "Whether the first row is a header.")] = None
    separator: Annotated[str | None, flag(READING, "CHAR", "The character between cells, or tab or space.")] = None
    encoding: Annotated[str | None, flag(READING, "NAME", "Of text that is not UTF-8, such as cp1252.")] = None
    sheet: Annotated[str | None, flag(READING, "NAME", "The sheet to read in a workbook.")] = None
    probability: Annotated[str | None, flag(READING, "COLUMN", "What holds the edges' cascade probabilities.")] = None
    tie: Annotated[str | None, flag(READING, "COLUMN", "The column in which 0 means that a row is no edge.")] = None
    within: Annotated[str | None, flag(READING, "COLUMN", "The village or class within which ids are numbered.")] = None
    missing: Annotated[str | None, flag(READING, "CODES", "What means nobody, or no edge, such as 0,99.")] = None
    ignore_case: Annotated[bool | None, flag(READING, None, "Whether P01 and p01 are one person.")] = None

    def read_options(self) -> "ReadOptions":
        """The same, as the readers take them."""
        from nrmab_envs.reading import ReadOptions

        return ReadOptions(**{field.name: getattr(self, field.name) for field in dataclasses.fields(ReadOptions)})
