"""The flags with which commands take a user's own network and people."""

import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from nrmab_agents.cli.read_flags import ReadFlags, flag
from nrmab_agents.cli.record_flags import LogFlags, PeopleFlags
from nrmab_envs import InputError

if TYPE_CHECKING:
    from nrmab_agents.analysis.plan.model import Inputs

Command = Callable[..., None]

YOURS = "Your own network"
SETTINGS = ("profile", "budget", "cascade_prob")


@dataclass(frozen=True)
class DataOptions(PeopleFlags, ReadFlags):
    """Each field is a flag, and None if it was not given."""

    graph: Annotated[Path | None, flag(YOURS, "FILE", "A network file or a saved instance.")] = None
    people: Annotated[Path | None, flag(YOURS, "FILE", "A sheet: person, and any of value, group, p00 to p11.")] = None
    profile: Annotated[str | None, flag(YOURS, "NAME", "Make up people from: paper, spillover or relapse.")] = None
    budget: Annotated[int | None, flag(YOURS, "K", "How many may be treated in a round.")] = None
    cascade_prob: Annotated[float | None, flag(YOURS, "P", "The cascade probability of every edge.")] = None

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
        for name, value in self.given().items():
            word = name.replace("_", "-")
            yield from (
                [f"--{word}" if value else f"--no-{word}"] if isinstance(value, bool) else [f"--{word}", str(value)]
            )

    def reading_options(self) -> dict[str, Any]:
        """Those that say how to read files: the given fields of `ReadOptions` and `RecordOptions`."""
        return {name: value for name, value in self.given().items() if name not in ("graph", "people", *SETTINGS)}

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
        programme = read_programme(self.graph, self.people, None, None, self.reading_options(), journal)
        people = programme.people and programme.people.aligned(programme.content.labels)
        settings = self.profile, self.budget, self.cascade_prob
        groups = Roster(programme).groups() if people else None
        journal.add(check_groups(groups))
        return Inputs(programme.content, people, *settings, programme.newcomers, groups)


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
