"""A programme's records: its network, its sheet of people, its log and today's states, all of the same people."""

import dataclasses
import os
import warnings
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nrmab_agents.analysis.findings import Finding, Journal
from nrmab_agents.text import printable
from nrmab_envs import InputError, Instance
from nrmab_envs.errors import HarmWarning, unknown
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import (
    Log,
    People,
    Reading,
    ReadOptions,
    RecordOptions,
    oriented,
    oriented_instance,
    read_graph,
    read_log,
    read_people,
)
from nrmab_envs.reading.check.options import check_options
from nrmab_envs.reading.check.records import nobody_in_both
from nrmab_envs.reading.findings import warn
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.options import as_list, option
from nrmab_envs.reading.records import open_records, own_options

_NETWORK_OPTIONS = [field.name for field in dataclasses.fields(ReadOptions)]
_RECORD_OPTIONS = [field.name for field in dataclasses.fields(RecordOptions)]


@dataclass(frozen=True)
class Programme:
    """What was read. Each table is None if it was not given, and spells people as `labels` does.

    Attributes:
        content: the network or the saved instance. If neither was given, it is a network of nobody.
        labels: everyone whom any file names: the nodes of `content`, and then the `newcomers`.
        people, states: the two sheets.
        log: with a column for each of `labels`.
        options: how the tables were read.
    """

    content: Network | Instance
    labels: Sequence[Hashable]
    people: People | None
    states: People | None
    log: Log | None
    options: RecordOptions

    @property
    def newcomers(self) -> Sequence[Hashable]:
        """The people whom `content` lacks."""
        return self.labels[len(self.content.labels) :]

    def nodes(self, people: Sequence[Hashable]) -> NDArray[np.int64]:
        """The index in `labels` of each of `people`."""
        index = {label: node for node, label in enumerate(self.labels)}
        return np.array([index[label] for label in people], np.int64)

    def among(self, people: Sequence[Hashable]) -> NDArray[np.bool_]:
        """(n,) true for each of `people`."""
        return np.isin(np.arange(len(self.labels)), self.nodes(people))

    def rows_today(self) -> NDArray[np.float64]:
        """(n,) a key that puts people in the order of the sheet of states, or else of the log's last round.

        Those whom that lacks come after.
        """
        rows = np.full(len(self.labels), np.inf)
        if self.states:
            rows[self.nodes(self.states.labels)] = np.arange(len(self.states.labels))
        elif self.log and self.log.details:
            rows[self.nodes(self.log.details.labels)] = self.log.details.table.rows
            rows[~self.log.recorded[-1]] = np.inf
        return rows

    def names(self, which: NDArray[np.bool_]) -> str:
        """The first few of the people for whom `which` (n,) is true, in words."""
        return listed([self.labels[node] for node in np.flatnonzero(which).tolist()], 5)


def read_programme(
    graph: Any,
    people: Any,
    states: Any,
    log: Any,
    options: Mapping[str, Any],
    journal: Journal,
    cascade_prob: float | None = None,
) -> Programme:
    """Read whichever files or DataFrames are not None, with the fields of `ReadOptions` and `RecordOptions`.

    Beside a log or a `cascade_prob`, a network's column with no header is not missed as its chances.
    """
    if strays := [name for name in options if name not in (*_NETWORK_OPTIONS, *_RECORD_OPTIONS)]:
        raise unknown("option", strays[0], dict.fromkeys((*_RECORD_OPTIONS, *_NETWORK_OPTIONS)))
    if graph is None and people is None and states is None and log is None:
        raise InputError("There is nobody to plan for. Name a file with --log FILE, --people FILE or --graph FILE.")
    given = {name: value for name, value in options.items() if value is not None}
    shared = RecordOptions(**{name: given[name] for name in _RECORD_OPTIONS if name in given})
    sources = {kind: each for kind, each in (("people", people), ("states", states), ("log", log)) if each is not None}
    with _readers_doubts(journal):
        is_shared = len(sources) + (graph is not None) > 1
        tables = {kind: open_records(each, kind, shared, is_shared=is_shared) for kind, each in sources.items()}
        own = {kind: own_options(table, tables.values(), shared) for kind, table in tables.items()}
        quiet = ["option-unused", *(["chances-unread"] if log is not None or cascade_prob is not None else [])]
        network_options = ReadOptions(**{name: given[name] for name in _NETWORK_OPTIONS if name in given})
        content, pins = _read_content(graph, network_options, bool(tables), quiet, journal)
        applied, nests = set(pins), as_list(pins.get("within"))
        for name in as_list(shared.within) if tables else ():
            if name not in nests and not any(name in each["within"] for each in own.values()):
                next(iter(tables.values())).column(name)

        labels, sheets, records = content.labels, {}, None
        for kind in (kind for kind in tables if kind != "log"):
            # Beside a log or a sheet of states, the people's own column may be anything: their state at intake.
            with_states = kind == "states" or (states is None and log is None)
            sheet = read_people(tables[kind], labels, kind=kind, with_states=with_states, **own[kind])
            sheets[kind] = _respelt(sheet, labels)
            journal.note(sheet.summary)
            labels, applied = _joined(labels, sheets[kind]), applied | set(sheet.pins)
        if log is not None:
            records = read_log(tables["log"], labels, newcomers=True, **own["log"])
            journal.note(records.summary)
            labels, applied = records.labels, applied | set(records.pins)
        warn(check_options(given, applied | ({"day_first"} if states is not None else set()), "any of the files"))
    if isinstance(content, Network) and len(content.labels) and (others := labels[len(content.labels) :]):
        journal.note(f"Not in the network, so kept with no contacts: {listed(others, 5)}.")
    return Programme(content, labels, sheets.get("people"), sheets.get("states"), records, shared)


@contextmanager
def _readers_doubts(journal: Journal) -> Iterator[None]:
    """Turn the warnings of the readers into findings, even if one of them then fails."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("ignore", HarmWarning)  # That is about the model, which has its own checks.
            yield
    finally:
        for each in caught:
            if issubclass(each.category, UserWarning):
                journal.add([Finding(getattr(each.message, "code", "doubtful-file"), str(each.message))], of_files=True)
            else:
                warnings.warn(each.message, stacklevel=1)


def _read_content(
    graph: Any, options: ReadOptions, is_shared: bool, quiet: Collection[str], journal: Journal
) -> tuple[Network | Instance, Mapping[str, Any]]:
    """The network or instance that `graph` holds or names, and the options that had a part in reading it."""
    if graph is None:
        return Network.from_pairs((), []), {}
    if isinstance(graph, Instance):
        return oriented_instance(graph, options), {}
    if isinstance(graph, str | os.PathLike | pd.DataFrame):
        found = _read_network(graph, options, is_shared, quiet)
        journal.note(found.summary)
        return found.content, found.pins

    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"The network must be a path, a DataFrame, a networkx graph or an Instance, not {type(graph).__name__}."
        )
    network = Network.from_networkx(graph, str(options.probability) if options.probability else None)
    return oriented(network, options), {"probability": options.probability}


def _read_network(graph: Any, options: ReadOptions, is_shared: bool, quiet: Collection[str]) -> Reading:
    """A network file. If the options are shared, those that a table takes too may be meant for the tables alone."""
    shared = {name: value for name, value in options.given().items() if is_shared and name in _RECORD_OPTIONS}
    if "encoding" in shared:
        with suppress(InputError):  # What is valid as UTF-8 is UTF-8.
            return read_graph(graph, dataclasses.replace(options, encoding=None), quiet=quiet)
    try:
        return read_graph(graph, options, quiet=quiet)
    except InputError as error:
        nests = [name for name in as_list(shared.get("within")) if name != getattr(error, "wanted", None)]
        if 0 < len(nests) < len(as_list(options.within)):  # A table's own column for the household, say.
            return _read_network(graph, dataclasses.replace(options, within=nests), is_shared, quiet)
        with suppress(InputError):
            if shared:
                found = read_graph(graph, dataclasses.replace(options, **dict.fromkeys(shared)), quiet=quiet)
                said = f"The network was read without {option(**shared)}, taken to be for the tables. With it: {error}"
                warn([Finding("option-unused", said)])
                return found
        raise


def _respelt(people: People, labels: Sequence[Hashable]) -> People:
    """`people`, with the names that our own CSV files have to change spelt as in `labels` again."""
    known = set(labels)
    if known.issuperset(people.labels):
        return people
    changed = {prefix + printable(label): label for label in labels for prefix in ("", "'")}
    names = [name if name in known else changed.get(str(name), name) for name in people.labels]
    return dataclasses.replace(people, labels=tuple(names))


def _joined(labels: Sequence[Hashable], sheet: People) -> Sequence[Hashable]:
    """`labels`, followed by the sheet's other people."""
    known = set(labels)
    others = [label for label in sheet.labels if label not in known]
    if known and len(others) == len(sheet.labels):
        raise nobody_in_both(sheet.name, others, labels)
    return (*labels, *others) if others else labels
