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

from nrmab_agents.analysis.findings import DOUBTFUL_FILE, Finding, Journal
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
from nrmab_envs.reading.doubts import warn
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.options import option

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
    own = {name: options[name] for name in _RECORD_OPTIONS if name in options}
    with _readers_doubts(journal):
        network_options = {name: options[name] for name in _NETWORK_OPTIONS if name in options}
        if log is not None or cascade_prob is not None:
            network_options.setdefault("probability", "")
        content = _read_content(graph, network_options, () if log is None else own.keys(), journal)
        labels, sheets = content.labels, {}
        for kind, source in (("people", people), ("states", states)):
            if source is not None:
                # Beside a log or a sheet of states, the people's own column may be anything: their state at intake.
                with_states = kind == "states" or (states is None and log is None)
                sheets[kind] = _respelt(read_people(source, labels, kind=kind, with_states=with_states, **own), labels)
                journal.note(sheets[kind].summary)
                labels = _joined(labels, sheets[kind])
        records = None
        if log is not None:
            records = read_log(log, labels, newcomers=True, **own)
            journal.note(records.summary)
            labels = records.labels
    if isinstance(content, Network) and len(content.labels) and (others := labels[len(content.labels) :]):
        journal.note(f"Not in the network, so kept with no contacts: {listed(others, 5)}.")
    return Programme(content, labels, sheets.get("people"), sheets.get("states"), records, RecordOptions(**own))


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
                journal.add([Finding(DOUBTFUL_FILE, str(each.message))])
            else:
                warnings.warn(each.message, stacklevel=1)


def _read_content(graph: Any, options: dict[str, Any], shared: Collection[str], journal: Journal) -> Network | Instance:
    """The network or instance that `graph` holds or names. `shared` are the options that a log was given."""
    chosen = ReadOptions(**options)
    if graph is None:
        return Network.from_pairs((), [])
    if isinstance(graph, Instance):
        return oriented_instance(graph, chosen)
    if isinstance(graph, str | os.PathLike | pd.DataFrame):
        found = _read_network(graph, chosen, {name: options[name] for name in options if name in shared})
        journal.note(found.summary)
        return found.content

    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"The network must be a path, a DataFrame, a networkx graph or an Instance, not {type(graph).__name__}."
        )
    return oriented(Network.from_networkx(graph, str(chosen.probability) if chosen.probability else None), chosen)


def _read_network(graph: Any, options: ReadOptions, shared: dict[str, Any]) -> Reading:
    """A network file. The `shared` options may be meant for the log alone."""
    if "encoding" in shared:
        with suppress(InputError):  # What is valid as UTF-8 is UTF-8.
            return read_graph(graph, dataclasses.replace(options, encoding=None))
    try:
        return read_graph(graph, options)
    except InputError as error:
        with suppress(InputError):
            if shared:
                found = read_graph(graph, dataclasses.replace(options, **dict.fromkeys(shared)))
                warn(f"The network was read without {option(**shared)}, taken to be for the log. With it: {error}")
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
        raise InputError(
            f"{sheet.name} names {listed(others, 3)}, but the other files name {listed(labels, 3)}: nobody is in both. "
            f"Use the same ids throughout, or name their column, as in {option('person_column', 'NAME')}."
        )
    return (*labels, *others) if others else labels
