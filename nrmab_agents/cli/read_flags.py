"""The flags that say how to read a network file."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from nrmab_envs.reading import ReadOptions

READING = "Reading ambiguous files"


def flag(panel: str, metavar: str | None, about: str) -> Any:
    """An option that --help lists under `panel`."""
    return Option(metavar=metavar, help=about, rich_help_panel=panel, show_default=False)


@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    """A flag for each field of `ReadOptions`, which is None if it was not given."""

    format: Annotated[str | None, flag(READING, "NAME", "edges, matrix, mtx, pajek, graphml, gexf or gml.")] = None
    columns: Annotated[str | None, flag(READING, "A,B", "An edge's two columns, by name or position from 1.")] = None
    header: Annotated[bool | None, flag(READING, None, "Whether the first row is a header.")] = None
    separator: Annotated[str | None, flag(READING, "CHAR", "The character between cells, or tab or space.")] = None
    encoding: Annotated[str | None, flag(READING, "NAME", "Of text that is not UTF-8, such as cp1252.")] = None
    sheet: Annotated[str | None, flag(READING, "NAME", "The sheet to read in a workbook.")] = None
    probability: Annotated[str | None, flag(READING, "COLUMN", "What holds the edges' cascade probabilities.")] = None

    def read_options(self) -> "ReadOptions":
        """The same, as the readers take them."""
        from nrmab_envs.reading import ReadOptions

        return ReadOptions(**{field.name: getattr(self, field.name) for field in dataclasses.fields(ReadOptions)})
