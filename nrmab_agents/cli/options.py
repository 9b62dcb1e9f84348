"""The flags with which commands take a user's own network and people."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from nrmab_agents.cli.read_flags import ReadFlags, flag
from nrmab_agents.terminal import say
from nrmab_envs import InputError, Instance

if TYPE_CHECKING:
    from nrmab_agents.analysis.inputs import Inputs

Command = Callable[..., None]
Sheet = TypeVar("Sheet")

YOURS = "Your own network"
SETTINGS = ("profile", "budget", "cascade_prob")


@dataclass(frozen=True)
class DataOptions(ReadFlags):
    """Each field is a flag, and None if it was not given."""

    graph: Annotated[Path | None, flag(YOURS, "FILE", "A network file or a saved instance.")] = None
    people: Annotated[Path | None, flag(YOURS, "FILE", "A sheet: person, and any of value, p00 to p11, active.")] = None
    profile: Annotated[str | None, flag(YOURS, "NAME", "Make up people from: paper, spillover or relapse.")] = None
    budget: Annotated[int | None, flag(YOURS, "K", "How many may be treated in a round.")] = None
    cascade_prob: Annotated[float | None, flag(YOURS, "P", "The cascade probability of every edge.")] = None

    def given(self) -> dict[str, Any]:
        """The fields that were given."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def settings(self) -> dict[str, Any]:
        """Those that apply to a scenario as well. The others are refused unless there is a network file."""
        given = self.given()
        if self.graph is None and (stray := [name for name in given if name not in SETTINGS]):
            raise InputError(f"--{stray[0]} is about a network file. Name one with --graph FILE.")
        return {name: given[name] for name in SETTINGS if name in given}

    def flags(self) -> Iterator[str]:
        """The words that would give them again."""
        for name, value in self.given().items():
            word = name.replace("_", "-")
            yield from (
                [f"--{word}" if value else f"--no-{word}"] if isinstance(value, bool) else [f"--{word}", str(value)]
            )

    def read(self) -> "Inputs":
        """Read the network and the people, and print a line about each."""
        from nrmab_agents.analysis.inputs import Inputs, with_labels_restored
        from nrmab_envs.reading import read_graph, read_people
        from nrmab_envs.reading.formatting import listed

        if self.graph is None:
            raise InputError("There is no network. Name a network file or a saved instance with --graph FILE.")
        reading = read_graph(self.graph, self.read_options())
        say(reading.summary)
        content, people = reading.content, None
        if self.people is not None:
            people = self.read_sheet(read_people, self.people)
            say(people.summary)
            people = with_labels_restored(people, content.labels).aligned(content.labels)
            if others := people.labels[len(content.labels) :]:
                if isinstance(content, Instance):
                    raise InputError(
                        f"{people.name} has rows for {listed(others, 5)}, who are not in the instance. Remove them."
                    )
                say(f"In {people.name} but not in the network, so kept with no contacts: {listed(others, 5)}.")
                content = dataclasses.replace(content, labels=people.labels)
        return Inputs(content, people, self.profile, self.budget, self.cascade_prob)

    def read_sheet(self, reader: Callable[..., Sheet], path: Path) -> Sheet:
        """Read a file other than the network. It gets --separator and --sheet only if it cannot be read without."""
        try:
            return reader(path, encoding=self.encoding)
        except InputError as plain_error:
            if self.separator is None and self.sheet is None:
                raise
            try:
                return reader(path, encoding=self.encoding, separator=self.separator, sheet=self.sheet)
            except InputError as error:
                was_ambiguous = "--separator" in str(plain_error) or "--sheet" in str(plain_error)
                raise error if was_ambiguous else plain_error from None


def takes_data_options(*, without: Iterable[str] = ()) -> Callable[[Command], Command]:
    """Show typer a command's first parameter, a `DataOptions`, as one flag for each field but those in `without`."""
    flags = {name: each for name, each in inspect.signature(DataOptions).parameters.items() if name not in without}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def expanded(**arguments: Any) -> None:
            command(DataOptions(**{name: arguments.pop(name) for name in flags}), **arguments)

        _, *own = inspect.signature(command).parameters.values()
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
