"""`nrmab inspect`."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from nrmab_agents import terminal
from nrmab_agents.cli.options import MODEL, LogOptions, check_outputs, takes_data_options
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
    """Show how a file is read: its layout, counts, first edges or rounds, doubts, and a picture."""
    from nrmab_agents.analysis.report import overview
    from nrmab_agents.plotting.canvas import png
    from nrmab_envs.reading import Log, Reading

    check_outputs(out, PICTURES.values(), (file, files.people))
    found = _read(file, files, kind)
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
        return
    if files.people is not None:
        overview.compare_with_sheet(labels, files.people, files.record_options())
    write_atomically(target, png(figure, dpi=130))
    terminal.out.print()
    say(f"Saved {target}.")


def _read(file: Path, files: LogOptions, kind: str | None) -> "Reading | Log | People":
    """The file as its `kind`, or else as what it most surely is. Only that reading's warnings are given."""
    from nrmab_envs.reading import read_graph, read_log, read_people

    options = files.read_options()  # A wrong flag must not pass for a sign that the file is no network.
    readers: dict[str, Callable[[], Any]] = {
        "network": lambda: read_graph(file, options),
        "log": lambda: read_log(file, **files.record_options()),
        "people": lambda: read_people(file, **files.record_options()),
    }
    if kind is not None:
        return readers[checks.one_of("kind", kind, readers)]()
    found, doubts, errors = None, [], {}
    for kind, reader in readers.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                result = reader()
            except InputError as error:
                errors[kind] = error
                continue
        # Any table with a column of people is a sheet of people, so it must have one of the model's columns too.
        if kind != "people" or len(result.lacking) < 5 or result.active is not None:
            found, doubts = result, caught
        if kind == "log" or (kind == "network" and not result.doubts and result.layout != "memberships"):
            break
    if found is None:
        has_log_columns = "log" in errors and not isinstance(errors["log"], MissingColumnError)
        is_log = has_log_columns and isinstance(errors["network"], UnclearLayoutError)
        raise InputError(f"{errors['log' if is_log else 'network']} To read it as another kind of file, pass --as.")
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=1)
    if doubts and getattr(found, "layout", "") == "memberships" and "people" not in errors:
        terminal.note("To see it as a sheet of people, pass --as people.")
    return found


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
