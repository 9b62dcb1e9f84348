"""A programme's records: its network, its sheet of people, its log and today's states, all of the same people."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nrmab_agents.analysis.doubts import HURTS, collected
from nrmab_agents.text import printable
from nrmab_envs import InputError, Instance
from nrmab_envs.errors import unknown
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import Log, People, ReadOptions, RecordOptions, read_graph, read_log, read_people
from nrmab_envs.reading.formatting import listed
from nrmab_envs.reading.options import option

Report = Callable[[str], None]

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
        warnings: what was doubtful in the files.
    """

    content: Network | Instance
    labels: Sequence[Hashable]
    people: People | None
    states: People | None
    log: Log | None
    options: RecordOptions
    warnings: tuple[str, ...]

    @property
    def newcomers(self) -> Sequence[Hashable]:
        """The people whom `content` lacks."""
        return self.labels[len(self.content.labels) :]

    def nodes(self, people: Sequence[Hashable]) -> NDArray[np.int64]:
        """The index in `labels` of each of `people`."""
        index = {label: node for node, label in enumerate(self.labels)}
        return np.array([index[label] for label in people], np.int64)

    def names(self, which: NDArray[np.bool_]) -> str:
        """The first few of the people for whom `which` (n,) is true, in words."""
        return listed([self.labels[node] for node in np.flatnonzero(which).tolist()], 5)


def read_programme(
    graph: Any, people: Any, states: Any, log: Any, options: Mapping[str, Any], report: Report
) -> Programme:
    """Read whichever files or DataFrames are not None, with the fields of `ReadOptions` and `RecordOptions`.

    `report` is given a line about each.
    """
    if strays := [name for name in options if name not in (*_NETWORK_OPTIONS, *_RECORD_OPTIONS)]:
        raise unknown("option", strays[0], dict.fromkeys((*_RECORD_OPTIONS, *_NETWORK_OPTIONS)))
    if graph is None and people is None and states is None and log is None:
        raise InputError("There is nobody to plan for. Name a file with --log FILE, --people FILE or --graph FILE.")
    own = {name: options[name] for name in _RECORD_OPTIONS if name in options}
    with collected() as doubts:
        network_options = ReadOptions(**{name: options[name] for name in _NETWORK_OPTIONS if name in options})
        content = read_content("graph", graph, network_options, report)
        labels, sheets = content.labels, {}
        for kind, source in (("people", people), ("states", states)):
            if source is not None:
                # Beside a log or a sheet of states, the people's own column may be anything: their state at intake.
                with_states = kind == "states" or (states is None and log is None)
                sheets[kind] = _respelt(read_people(source, labels, kind=kind, with_states=with_states, **own), labels)
                report(sheets[kind].summary)
                labels = _joined(labels, sheets[kind])
        records = None
        if log is not None:
            records = read_log(log, labels, newcomers=True, **own)
            report(records.summary)
            if isinstance(content, Network) and labels and not sheets and (others := records.labels[len(labels) :]):
                warnings.warn(
                    f"The log has people whom the network lacks: {listed(others, 5)}. If they are not misspelt, and "
                    "simply have no contacts, list everyone in a sheet for --people.",
                    stacklevel=1,
                )
            labels = records.labels
    if isinstance(content, Network) and len(content.labels) and (others := labels[len(content.labels) :]):
        report(f"Not in the network, so kept with no contacts: {listed(others, 5)}.")
    return Programme(
        content, labels, sheets.get("people"), sheets.get("states"), records, RecordOptions(**own), tuple(doubts)
    )


def read_content(argument: str, graph: Any, options: ReadOptions, report: Report) -> Network | Instance:
    """The network or instance that a caller's `argument` holds or names. None is a network of nobody."""
    if graph is None:
        return Network.from_pairs((), [])
    if isinstance(graph, Instance):
        return graph
    if isinstance(graph, str | os.PathLike | pd.DataFrame):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", HURTS)  # `Inputs` gives it, unless the estimate has a better one.
            found = read_graph(graph, options)
        report(found.summary)
        return found.content

    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(
            f"{argument} must be a path, a DataFrame, a networkx graph or an Instance, not {type(graph).__name__}."
        )
    return Network.from_networkx(graph, None if options.probability is None else str(options.probability))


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
