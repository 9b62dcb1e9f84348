"""Reading a network in whichever format or layout it has."""

import dataclasses
import os
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from nrmab_envs import instance_file
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance, from_bytes
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import signatures
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.direction import oriented, oriented_instance
from nrmab_envs.reading.doubts import warn
from nrmab_envs.reading.formats.markup import read_markup
from nrmab_envs.reading.formats.matrix_market import read_matrix_market
from nrmab_envs.reading.formats.networkx_rows import has_networkx_rows, split_networkx_rows
from nrmab_envs.reading.formats.pajek import read_pajek
from nrmab_envs.reading.formats.ucinet import read_ucinet
from nrmab_envs.reading.formats.vna import read_vna
from nrmab_envs.reading.formatting import counted, size
from nrmab_envs.reading.frames import read_frame
from nrmab_envs.reading.layouts.adjacency_list import without_colons
from nrmab_envs.reading.layouts.choice import read_table
from nrmab_envs.reading.limits import check_limit
from nrmab_envs.reading.opening import binary_table
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.source import Source
from nrmab_envs.reading.splitting import split_text

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

SHEETS = ("edges", "edgelist", "contacts", "network", "links", "ties", "nominations", "matrix")

_READERS = {"mtx": read_matrix_market, "pajek": read_pajek, "dl": read_ucinet, "vna": read_vna}
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']((?!(?i:utf))[\w-]+)""")
_DECLARED = "the file says so"
_NAMING = f"A naming B means that B influences A, as it usually does, add {option('reverse', True)}"


@dataclass(frozen=True)
class Reading:
    """What a file held, and how it was read.

    Attributes:
        summary: one line that says what was read, merged, dropped and ignored.
        layout: the format or layout, in words.
        reason: why that was taken.
        notes: the clauses of `summary` that follow the counts.
        doubts: the warnings that it may have been misread.
    """

    content: Network | Instance
    summary: str
    layout: str = "a saved instance"
    reason: str = _DECLARED
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def read_graph(path: "str | os.PathLike[str] | pd.DataFrame", options: ReadOptions = ReadOptions()) -> Reading:  # noqa: B008
    """Read a network file or a DataFrame as arrays, or a saved instance whole. Each doubt is a `ReadingWarning`."""
    if hasattr(path, "columns"):  # A DataFrame, told without the wait for importing pandas.
        name, contacts = "the DataFrame", _read_frame(path, options)
    else:
        source = Source.open(path)
        if source.content.startswith(instance_file.MAGIC):
            return _read_instance(source, options)
        name, contacts = source.name, _read_contacts(source, options)
    check_limit(name, len(contacts.labels), "nodes")
    if not contacts.labels:
        raise InputError(f"{name} has no nodes. Check that it is the right file.")
    network = oriented(
        contacts.network(), options, name, contacts.lists_once, f"If {_NAMING}." if contacts.are_named else ""
    )
    notes = (*_changes(contacts, network), *contacts.notes, *_direction(contacts, options))
    doubts = tuple(
        dict.fromkeys(filter(None, (*contacts.doubts, _implausible(contacts, network.undirected(), options))))
    )
    for doubt in doubts:
        warn(f"In {name}: {doubt}")
    counts = size(network.labels, network.edges, network.directed)
    summary = f"Read {name} as {contacts.kind}: {'; '.join([counts, *notes])}."
    reason = "the options say so" if options.format else contacts.reason or _DECLARED
    return Reading(network, summary, contacts.kind, reason, notes, doubts)


def read_network(path: "str | os.PathLike[str] | pd.DataFrame", **options: Any) -> "nx.Graph":
    """Read a network from a table, a network file such as GraphML or Pajek, or a saved instance.

    A table may be an edge list, a matrix, nominations or memberships. Its layout is taken only if one clearly explains
    it best. Repeated edges merge and self-loops go. Direction is kept with `directed=True`. Labels are strings.

    Args:
        path: the file, which may be text, .xlsx, Stata, SPSS or Parquet, and compressed; or a DataFrame.
        **options: the attributes of `ReadOptions`. An error or a `ReadingWarning` names the one that settles it.

    Returns:
        A `networkx.Graph`, or a `DiGraph` with `directed=True` or from a directed instance. Probabilities, if the file
        has any, are in the edge attribute "cascade_prob".
    """
    content = read_graph(path, ReadOptions.checked("read_network", options)).content
    return Network(content.labels, content.edges, content.cascade_probs, directed=content.directed).to_networkx()


def _read_instance(source: Source, options: ReadOptions) -> Reading:
    if options.probability:
        raise InputError(f"{source.name} is a saved instance, with its own probabilities. Leave that option out.")
    instance = oriented_instance(from_bytes(source.content, source.name), options)
    counts = size(instance.labels, instance.edges, instance.directed)
    return Reading(instance, f"Read {source.name} as a saved instance: {counts}.")


def _read_frame(frame: "pd.DataFrame", options: ReadOptions) -> Contacts:
    """The index may name a matrix's rows. Columns that are merely numbered have no header."""
    if frame.index.names == [None] and (frame.index.dtype.kind != "i" or set(frame.index) == set(frame.columns)):
        return read_table(read_frame(frame.reset_index(names="", allow_duplicates=True)), options)
    table = read_frame(frame)
    return read_table(
        table.taking(slice(1, None)) if list(frame.columns) == list(range(table.width)) else table, options
    )


def _read_contacts(source: Source, options: ReadOptions) -> Contacts:
    if source.container:
        table = binary_table(source, options, SHEETS)
        sheet = table.name.removeprefix(source.name).removeprefix(", ")
        return read_table(table, options).adding(notes=[f"read {sheet}"] * bool(sheet))
    declared = _DECLARED_ENCODING.match(source.content)
    text = source.text(options.encoding or (declared[1].decode() if declared else None))
    form = options.format or signatures.network_format(text)
    if form in _READERS:
        return _READERS[form](source.name, text, options)
    if form in ("graphml", "gexf", "gml", "json"):
        return read_markup(source.name, text, form, options)
    if form is None:
        signatures.refuse_foreign_text(source.name, text)
    if form in (None, "edges") and has_networkx_rows(text[:20_000]):
        options = dataclasses.replace(options, format="edges", columns="1,2", header=True)
        return read_table(split_networkx_rows(source.name, text), options)
    if form in (None, "adjlist") and not options.separator and (lists := without_colons(text)):
        text, options = lists, dataclasses.replace(options, format="adjlist")
    table = split_text(source.name, text, options.delimiter)
    del text  # It may be hundreds of megabytes.
    return read_table(table, options)


def _changes(contacts: Contacts, network: Network) -> list[str]:
    is_loop = contacts.pairs[:, 0] == contacts.pairs[:, 1]
    loops = int(is_loop.sum())
    mirrored = int((contacts.both_ways & ~is_loop).sum()) if network.directed else 0
    repeats = len(contacts.pairs) - loops + mirrored - len(network.edges)
    isolated = int((np.bincount(network.edges.ravel(), minlength=len(network.labels)) == 0).sum())
    rule = "" if network.cascade_probs is None else ", keeping the highest probability"
    changes = [
        (
            repeats,
            f"merged {counted(repeats, 'repeated arc' if network.directed else 'repeated or reversed edge')}{rule}",
        ),
        (loops, f"dropped {counted(loops, 'self-loop')}"),
        (isolated, f"kept {counted(isolated, 'isolated node')}"),
    ]
    return [words for count, words in changes if count]


def _direction(contacts: Contacts, options: ReadOptions) -> list[str]:
    """Notes on which way the ties pass."""
    if np.all(contacts.both_ways):
        return ["made an arc each way of every tie, as none has a direction"] if options.directed else []
    if not options.directed:
        return ["let every tie pass both ways (see --directed)"] if options.directed is None else []
    first, second = contacts.ends[::-1] if options.reverse else contacts.ends
    notes = [f"arcs run from {first} to {second}"]
    if np.any(contacts.both_ways):
        notes.append(f"made an arc each way of {counted(int(np.sum(contacts.both_ways)), 'undirected tie')}")
    if contacts.are_named and options.reverse is None:
        notes.append(f"if {_NAMING}")
    return notes


def _implausible(contacts: Contacts, network: Network, options: ReadOptions) -> str:
    """A doubt about a result that a network survey would hardly have, whatever the layout."""
    n, m, rows = len(network.labels), len(network.edges), len(contacts.pairs)
    loops = int((contacts.pairs[:, 0] == contacts.pairs[:, 1]).sum())
    check = f"Check that the file is {contacts.kind}, with `nrmab inspect`."
    if not m and n > 1:
        return f"Nobody has a contact. {check}"
    if contacts.rows is not None and (loops > max(2, rows / 2) or (n <= 2 and rows > 4)):
        return f"{counted(rows, 'row')} gave only {size(network.labels, network.edges)}. {check}"
    if (
        contacts.is_weighted
        and n > 3
        and m == n * (n - 1) // 2
        and network.cascade_probs is None
        and options.missing is None
    ):
        return (
            f"Each of the {n:,} people is linked with every other, so the file may list pairs that are no contacts. "
            f"If so, name the column that tells with {option('tie', 'COLUMN')}, or the values that mean no edge with "
            f"{option('missing', 'CODES')}. If its numbers are probabilities, pass {option('probability', 'weight')}."
        )
    return ""
