"""`nrmab inspect`."""

import json
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from nrmab_agents import terminal
from nrmab_agents.cli.options import MODEL, USUAL_FILE, LogOptions, check_outputs, takes_data_options
from nrmab_agents.terminal import cell, plain_table, say
from nrmab_envs import InputError, checks
from nrmab_envs.atomic import write_atomically
from nrmab_envs.errors import MissingColumnError, UnclearLayoutError

if TYPE_CHECKING:
    from nrmab_envs.reading import Log, People, Reading

PICTURES = {"network": "network.png", "log": "log.png"}

_SHOWN = 5


@takes_data_options(without=("graph", *MODEL, "states_sheet"))
def inspect(
    files: LogOptions,
    file: Annotated[Path, Argument(metavar="FILE", help="A network, a log or a sheet of people.", show_default=False)],
    kind: Annotated[
        str | None, Option("--as", metavar="KIND", help="network, log or people, if it is taken for another.")
    ] = None,
    out: Annotated[Path, Option(help="The folder for the picture.")] = Path("inspect"),
) -> None:
    """Show how a file is read: its layout, counts, first edges or rounds, doubts, a picture, and the flags for it."""
    from nrmab_agents.analysis.report import overview
    from nrmab_agents.plotting.canvas import png
    from nrmab_envs.reading import Log, Reading

    check_outputs(out, PICTURES.values(), (file, files.people))
    found, is_doubtful = _read(file, files, kind)
    if isinstance(found, Reading):
        _show_network(file, found)
        labels, target = found.content.labels, out / PICTURES["network"]
        figure = overview.network_figure(found.content, f"{file.name} as {found.layout}", len(found.doubts))
    elif isinstance(found, Log):
        _show_log(found)
        labels, target = found.labels, out / PICTURES["log"]
        figure = overview.log_figure(found, file.name)
    else:
        _show_people(found)
        _show_pins(found.pins, is_doubtful)
        return
    if files.people is not None:
        overview.compare_with_sheet(labels, files.people, files.record_options())
    _show_pins(found.pins, is_doubtful)
    write_atomically(target, png(figure, dpi=130))
    terminal.out.print()
    say(f"Saved {target}.")


def _read(file: Path, files: LogOptions, kind: str | None) -> "tuple[Reading | Log | People, bool]":
    """The file as its `kind`, or else as what it most surely is, and whether that reading gave warnings."""
    from nrmab_envs.reading import ReadOptions, RecordOptions, read_graph, read_log, read_people
    from nrmab_envs.reading.check.options import check_options
    from nrmab_envs.reading.findings import warn

    options, given = files.read_options(), files.reading_options()  # A wrong flag is no sign that it is no network.
    readers: dict[str, Callable[[], Any]] = {
        "network": lambda: read_graph(file, options),
        "log": lambda: read_log(file, **files.record_options()),
        "people": lambda: read_people(file, **files.record_options()),
    }
    if kind is not None:
        readers = {kind: readers[checks.one_of("kind", kind, readers)]}
    elif options.format or options.columns:
        readers = {"network": readers["network"]}
    elif files.people is None and any(name.endswith(("_column", "_codes")) for name in given):
        del readers["network"]
    kind, found, doubts = _surest(readers)
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=1)
    if doubts and getattr(found, "layout", "") == "memberships":
        terminal.note("To see it as a sheet of people, pass --as people.")
    taken = {
        *vars(ReadOptions() if kind == "network" else RecordOptions()),
        *(files.record_options() if files.people else ()),
    }
    warn(check_options(given, taken, f"a {'sheet of people' if kind == 'people' else kind}"))
    return found, bool(doubts)


def _surest(readers: dict[str, Callable[[], Any]]) -> tuple[str, Any, list[warnings.WarningMessage]]:
    """The kind that a file most surely is, its reading, and its warnings; or the error of the kind that it seems."""
    best, errors = None, {}
    for kind, reader in readers.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                found = reader()
            except InputError as error:
                if len(readers) == 1:
                    raise
                errors[kind] = error
                continue
        # Any table with a column of people is a sheet of people, so it must have one of the model's columns too.
        if kind != "people" or len(found.lacking) < 5 or found.active is not None or "network" not in readers:
            best = kind, found, caught
        if kind == "log" or (kind == "network" and not found.doubts and found.layout != "memberships"):
            break
    seems_a_log = "log" in errors and getattr(errors["log"], "is_near", True)
    is_log = seems_a_log and ("network" not in errors or isinstance(errors["network"], UnclearLayoutError))
    if best is None or (is_log and best[0] == "network" and best[1].layout == "memberships"):
        cause = errors["log" if is_log else "network" if "network" in errors else "people"]
        said = f"This seems to be a log. {cause}" if is_log and isinstance(cause, MissingColumnError) else cause
        raise InputError(f"{said} To read it as another kind of file, pass --as.")
    return best


def _show_pins(pins: Mapping[str, Any], is_doubtful: bool) -> None:
    from nrmab_envs.reading.options import as_typed

    if not pins:
        return
    terminal.out.print()
    proviso = (
        "If this reading is right in spite of the warnings" if is_doubtful else "To read later exports in the same way"
    )
    say(f"{proviso}, pass:", "bold")
    say(as_typed(pins))
    say(f"Or put in {USUAL_FILE}:", "bold")
    for name, value in pins.items():  # JSON spells strings, numbers and truth values as TOML does.
        say(f"{name} = {json.dumps(value, ensure_ascii=not str(value).isprintable())}")


def _show_network(file: Path, reading: "Reading") -> None:
    from nrmab_agents.analysis.report.overview import component_sizes, degrees, hubs
    from nrmab_envs.reading.formatting import counted, size

    labels, edges, directed = reading.content.labels, reading.content.edges, reading.content.directed
    sizes, contacts = component_sizes(reading.content), degrees(reading.content)
    say(f"{file} is {reading.layout}: {reading.reason}.", "bold")
    ties, heading = ("arcs out", ("first arcs: from", "to")) if directed else ("contacts", ("first edges", ""))
    say(f"{size(labels, edges, directed)}. A node has {contacts.mean():.1f} {ties} on average.")
    largest = ", ".join(f"{each:,}" for each in sizes[:_SHOWN]) + (", ..." if len(sizes) > _SHOWN else "")
    say(f"{counted(len(sizes), 'connected component')}, of size {largest}{', ignoring direction' if directed else ''}.")
    for note in reading.notes:
        say(f"- {note}")
    _print_table(("best connected", ties), ((labels[v], f"{contacts[v]:,}") for v in hubs(contacts)))
    if directed:  # A code for nobody that was taken as a name has arcs in, and none out.
        arcs_in = degrees(reading.content, incoming=True)
        _print_table(("most reached", "arcs in"), ((labels[v], f"{arcs_in[v]:,}") for v in hubs(arcs_in)))
    chances = reading.content.cascade_probs
    rows = [[labels[u], labels[v]] for u, v in edges[:_SHOWN]]
    if chances is None:
        _print_table(heading, rows)
    else:
        _print_table((*heading, "probability"), ([*row, f"{p:.3g}"] for row, p in zip(rows, chances, strict=False)))


def _show_log(log: "Log") -> None:
    from nrmab_envs.reading.formatting import counted

    say(f"This is a log of {counted(len(log.labels), 'node')}, from round {log.rounds[0]} to {log.rounds[-1]}.", "bold")
    say(log.summary)
    rounds = zip(log.rounds[:_SHOWN], log.active, log.treated, strict=False)
    rows = (
        (name, *((active == state).sum() for state in (1, 0, -1)), (treated == 1).sum())
        for name, active, treated in rounds
    )
    _print_table(("first rounds", "active", "inactive", "unknown", "treated"), rows)


def _show_people(people: "People") -> None:
    say("This is a sheet of people.", "bold")
    say(people.summary)
    _print_table([name or " " for name in people.table.header[:8]], people.table.cells[:_SHOWN, :8])


def _print_table(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    table = plain_table(*map(cell, headings))
    for row in rows:
        table.add_row(*map(cell, row))
    if table.row_count:
        terminal.out.print("", table)
