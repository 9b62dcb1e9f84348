"""The flags with which commands take a user's own files, and say how to read them. Each is None unless given."""

import dataclasses
import functools
import inspect
import os
import tomllib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from nrmab_agents.terminal import say
from nrmab_envs import InputError
from nrmab_envs.errors import unknown

if TYPE_CHECKING:
    from nrmab_agents.analysis.plan.model import Inputs
    from nrmab_envs.reading import ReadOptions

YOURS = "Your own network"
READING = "Reading ambiguous files"
TABLES = "Reading the people and the log"

ABOUT_DEVICE = "auto, or torch's name for one: cpu, cuda, cuda:1 or mps."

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
    within: Annotated[
        str | None, flag(READING, "COLUMN", "The village that ids are numbered in, or each end's: hh1,hh2.")
    ] = None
    missing: Annotated[str | None, flag(READING, "CODES", "What means nobody, or no edge, such as 0,99.")] = None
    ignore_case: Annotated[bool | None, flag(READING, None, "Whether P01 and p01 are one person.")] = None
    directed: Annotated[
        bool | None, flag(YOURS, None, "Whether a tie passes only from its first end to its second.")
    ] = None
    reverse: Annotated[bool | None, flag(YOURS, None, "Turn arcs round, so that the named influence the namer.")] = None

    def read_options(self) -> "ReadOptions":
        """The same, as the readers take them."""
        from nrmab_envs.reading import ReadOptions

        return ReadOptions(**{field.name: getattr(self, field.name) for field in dataclasses.fields(ReadOptions)})


@dataclass(frozen=True, kw_only=True)
class PeopleFlags:
    """The fields of `RecordOptions` that concern a sheet of people."""

    person_column: Annotated[str | None, flag(TABLES, "NAME", "The column of people's ids, or its place.")] = None
    value_column: Annotated[str | None, flag(TABLES, "NAME", "The column of what each person counts for.")] = None
    group_column: Annotated[str | None, flag(TABLES, "NAME", "The column of their groups.")] = None
    people_sheet: Annotated[str | None, flag(TABLES, "NAME", "The sheet of --people in a workbook.")] = None


@dataclass(frozen=True, kw_only=True)
class LogFlags:
    """Its other fields, which concern a programme's records."""

    eligible_column: Annotated[str | None, flag(TABLES, "NAME", "The column of who may be treated.")] = None
    left_column: Annotated[str | None, flag(TABLES, "NAME", "The column of who has left, or when.")] = None
    round_column: Annotated[str | None, flag(TABLES, "NAME", "The log's column of rounds or dates.")] = None
    year_column: Annotated[str | None, flag(TABLES, "NAME", "The column of years, beside weeks or months.")] = None
    active_column: Annotated[str | None, flag(TABLES, "NAME", "The column of states.")] = None
    treated_column: Annotated[str | None, flag(TABLES, "NAME", "The log's column of treatments.")] = None
    chance_column: Annotated[str | None, flag(TABLES, "NAME", "Its column of chances of being treated.")] = None
    active_codes: Annotated[str | None, flag(TABLES, "YES/NO", "The words for states, as in good,fair/poor.")] = None
    treated_codes: Annotated[str | None, flag(TABLES, "YES/NO", "The words for treatments, as in 1/2.")] = None
    log_sheet: Annotated[str | None, flag(TABLES, "NAME", "The sheet of --log in a workbook.")] = None
    states_sheet: Annotated[str | None, flag(TABLES, "NAME", "The sheet of --states in a workbook.")] = None
    day_first: Annotated[bool | None, flag(TABLES, None, "Whether 01/02/2024 is in February.")] = None
    step: Annotated[int | None, flag(TABLES, "N", "How far apart rounds are, in days if dates.")] = None
    week_start: Annotated[str | None, flag(TABLES, "DAY", "The first day of a week, if not Monday.")] = None
    utc_offset: Annotated[float | None, flag(TABLES, "HOURS", "How far local time is ahead of stamps in UTC.")] = None
    treated_late: Annotated[bool | None, flag(TABLES, None, "Each row's treatment came before its state.")] = None
    blank_untreated: Annotated[bool | None, flag(TABLES, None, "An empty 'treated' cell means no.")] = None


Command = Callable[..., None]

MODEL = ("profile", "budget", "cascade_prob", "hops", "spreads")
"""The flags that change the model, and say nothing about a file."""

SETTINGS = (*MODEL, "directed")
"""The flags that apply to a scenario as well."""


@dataclass(frozen=True)
class DataOptions(PeopleFlags, ReadFlags):
    """Each field is a flag, and None if it was not given."""

    graph: Annotated[Path | None, flag(YOURS, "FILE", "A network file or a saved instance.")] = None
    people: Annotated[Path | None, flag(YOURS, "FILE", "A sheet: person, and any of value, group, p00 to p11.")] = None
    profile: Annotated[
        str | None, flag(YOURS, "NAME", "Make up people from: paper, spillover, relapse, dropout or outbreak.")
    ] = None
    budget: Annotated[int | None, flag(YOURS, "K", "How many may be treated in a round.")] = None
    cascade_prob: Annotated[float | None, flag(YOURS, "P", "The cascade probability of every edge.")] = None
    hops: Annotated[int | None, flag(YOURS, "N", "The most contacts that a state crosses in a round.")] = None
    spreads: Annotated[str | None, flag(YOURS, "STATE", "What spreads: active, or inactive for an infection.")] = None

    @property
    def source(self) -> Path | None:
        """The file that says who the people are. Without a network they have no contacts."""
        return self.graph or self.people

    def given(self) -> dict[str, Any]:
        """The fields that were given, with the files and the settings first."""
        fields = dict.fromkeys(("graph", "people", *SETTINGS)) | vars(self)
        return {name: value for name, value in fields.items() if value is not None}

    def settings(self) -> dict[str, Any]:
        """Those that apply to a scenario as well. The others are refused unless there is a network file."""
        given = self.given()
        if self.graph is None and (stray := [name for name in given if name not in SETTINGS]):
            raise InputError(f"--{stray[0].replace('_', '-')} is about a network file. Name one with --graph FILE.")
        return {name: given[name] for name in SETTINGS if name in given}

    def flags(self) -> Iterator[str]:
        """The words that would give them again."""
        from nrmab_agents.evaluation.jobs.env_source import as_flags

        return as_flags(self.given())

    def reading_options(self) -> dict[str, Any]:
        """Those that say how to read files: the given fields of `ReadOptions` and `RecordOptions`."""
        return {name: value for name, value in self.given().items() if name not in ("graph", "people", *MODEL)}

    def record_options(self) -> dict[str, Any]:
        """Those that `read_log` and `read_people` take."""
        from nrmab_envs.reading import RecordOptions

        return {name: value for name, value in self.given().items() if hasattr(RecordOptions, name)}

    def read(self) -> "Inputs":
        """Read the network and the people, and print a line about each. Everyone in the network needs a row."""
        from nrmab_agents.analysis.findings import Journal
        from nrmab_agents.analysis.plan.model import Inputs
        from nrmab_agents.analysis.records.checks.people import check_groups
        from nrmab_agents.analysis.records.programme import read_programme
        from nrmab_agents.analysis.records.roster import Roster

        journal = Journal()
        programme = read_programme(
            self.graph, self.people, None, None, self.reading_options(), journal, self.cascade_prob
        )
        people = programme.people and programme.people.aligned(programme.content.labels)
        settings = self.profile, self.budget, self.cascade_prob
        groups = Roster(programme).groups() if people else None
        journal.add(check_groups(groups))
        return Inputs(programme.content, people, *settings, programme.newcomers, groups, self.hops, self.spreads)


@dataclass(frozen=True)
class LogOptions(LogFlags, DataOptions):
    """The same, for commands that read a log too."""


def takes_data_options(*, without: Iterable[str] = ()) -> Callable[[Command], Command]:
    """Show typer a command's first parameter, a `DataOptions`, as one flag for each field but those in `without`."""

    def decorate(command: Command) -> Command:
        first, *own = inspect.signature(command).parameters.values()
        fields = inspect.signature(first.annotation).parameters
        flags = {name: each for name, each in fields.items() if name not in without}

        @functools.wraps(command)
        def expanded(**arguments: Any) -> None:
            command(first.annotation(**{name: arguments.pop(name) for name in flags}), **arguments)

        parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*flags.values(), *own)]
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return expanded

    return decorate


def check_outputs(folder: Path, names: Iterable[str], inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work is done, to write where there is no folder or over one of the `inputs`."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{str(folder)!r} is a file. Name a folder with --out.")
    sources = [path for path in inputs if path is not None and path.exists()]
    for target in (folder / name for name in names):
        if target.exists() and any(map(target.samefile, sources)):
            raise InputError(f"{str(target)!r} is an input, and would be overwritten. Name another folder with --out.")


USUAL_FILE = Path("nrmab.toml")

_COMMANDS = ("estimate", "plan")
_PATHS = ("graph", "people", "log", "states", "out")


def _load(context: typer.Context, given: Path | None) -> Path | None:
    """Make the settings in a TOML file the command's defaults, so that flags outrank them."""
    path = given or USUAL_FILE
    if given is None and not path.is_file():
        return None
    settings, root = _parsed(path), context.find_root()
    commands = {name: root.command.get_command(root, name) for name in _COMMANDS}  # type: ignore[attr-defined]
    flags = {name: {each.name for each in command.params} - {"config"} for name, command in commands.items()}
    sections = {name: settings.pop(name) for name in _COMMANDS if isinstance(settings.get(name), dict)}
    shared = _defaults(path, settings, set().union(*flags.values()))
    own = {name: _defaults(path, section, flags[name]) for name, section in sections.items()}
    context.default_map = shared | own.get(str(context.info_name), {})
    say(f"Read {str(path)!r}: {', '.join(context.default_map) or 'no settings'}.")
    return path


Config = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="A TOML file of values for these flags.",
        show_default=f"{USUAL_FILE}, if there is one",
        is_eager=True,
        callback=_load,
    ),
]


def _parsed(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    try:
        return tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (ValueError, RecursionError) as error:  # Among them its own error, and numbers of thousands of digits.
        raise InputError(
            f"{str(path)!r} is not TOML in UTF-8: {error}. Write lines such as budget = 5 and log = 'log.csv', with "
            "single quotes around text and paths."
        ) from None


def _defaults(path: Path, settings: dict[str, Any], flags: set[str]) -> dict[str, str]:
    """The settings as they would be typed, so that they are checked as flags are. Paths start at the file's folder."""
    defaults = {}
    for key, value in settings.items():
        if (name := key.replace("-", "_")) not in flags:
            raise unknown(f"setting in {str(path)!r}:", key, sorted(flags))
        if isinstance(value, dict):
            raise InputError(f"{str(path)!r} has a section [{key}]. Write {key} = ... on one line instead.")
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, list | dict) or (isinstance(item, int) and item.bit_length() > 64) for item in items):
            raise InputError(f"{key} in {str(path)!r} is too long or too deep. Give it as you would give its flag.")
        if "\0" in (text := ",".join(map(str, items))):
            raise InputError(f"{key} in {str(path)!r} holds a NUL character. Put single quotes around text and paths.")
        # Unlike Path's, this leaves a name such as Excel's "~$log.xlsx" as it is.
        defaults[name] = str(path.parent / os.path.expanduser(text)) if name in _PATHS else text  # noqa: PTH111
    return defaults
