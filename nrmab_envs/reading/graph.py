"""Reading a network in whichever format it has."""

import os
import re
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from nrmab_envs import instance_file
from nrmab_envs.errors import InputError, unknown
from nrmab_envs.instance import Instance
from nrmab_envs.networks.network import Network
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.edge_list import read_edge_list
from nrmab_envs.reading.formatting import counted
from nrmab_envs.reading.limits import check_limit
from nrmab_envs.reading.markup import read_markup
from nrmab_envs.reading.matrix import is_matrix, read_matrix, read_matrix_market
from nrmab_envs.reading.networkx_rows import has_networkx_rows, split_networkx_rows
from nrmab_envs.reading.options import ReadOptions
from nrmab_envs.reading.pajek import read_pajek
from nrmab_envs.reading.source import Source
from nrmab_envs.reading.splitting import split_text
from nrmab_envs.reading.table import Table
from nrmab_envs.reading.workbook import read_sheet

if TYPE_CHECKING:
    import networkx as nx

_SHEETS = ("edges", "edgelist", "contacts", "network", "links", "ties")
_SIGNATURES = {  # What a format's first lines match. Extensions say too little: .txt and .dat stand for anything.
    "mtx": r"(?i)\s*+%+MatrixMarket",
    "pajek": r"(?i)(\s|[%#].*)*+\*(vertices|network)\b",
    "graphml": r"(?s)\s*+(?=<).*?<graphml\b",
    "gexf": r"(?s)\s*+(?=<).*?<gexf\b",
    "gml": r"(\s|#.*|(Creator|Version)\b.*)*+graph\s*\[",
}
_OTHER_FORMATS = r'(?i)\s*+(\{\s*"|\[\s*[\[{]|<\?xml|<!doctype|<html|(strict )?(di)?graph\b.*\{|%PDF-)'
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']((?!(?i:utf))[\w-]+)""")


@dataclass(frozen=True)
class Reading:
    """What a file held, and one line that says what was read, merged, dropped and ignored."""

    content: Network | Instance
    summary: str


def read_graph(path: str | os.PathLike[str], options: ReadOptions = ReadOptions()) -> Reading:  # noqa: B008
    """Read a network file as arrays, or a saved instance whole."""
    source = Source.open(path)
    if source.content.startswith(instance_file.MAGIC):
        if options.probability is not None:
            raise InputError(f"{source.name} is a saved instance, with its own probabilities. Leave that option out.")
        instance = Instance(**instance_file.parse(source.content, source.name))
        return Reading(instance, f"Read {source.name} as a saved instance: {_size(instance)}.")

    contacts = _read_contacts(source, options)
    check_limit(source.name, len(contacts.labels), "nodes")
    if not contacts.labels:
        raise InputError(f"{source.name} has no nodes. Check that it is the right file.")
    network = Network.from_pairs(tuple(contacts.labels), contacts.pairs, contacts.probabilities)
    facts = [_size(network), *_changes(contacts, network), *contacts.notes]
    return Reading(network, f"Read {source.name} as {contacts.kind}: {'; '.join(facts)}.")


def read_network(path: str | os.PathLike[str], **options: Any) -> "nx.Graph":
    """Read an edge list, adjacency matrix, Matrix Market, Pajek, GraphML, GEXF or GML file, or a saved instance.

    Repeated edges merge, self-loops go and directions are dropped. Labels stay as the file spells them, as strings.

    Args:
        path: the file, which may be compressed or an .xlsx workbook.
        **options: the attributes of `ReadOptions`. An ambiguous file's error names the one that it needs.

    Returns:
        An undirected graph. Probabilities, if the file has any, are in the edge attribute "cascade_prob".
    """
    known = [field.name for field in fields(ReadOptions)]
    for name in options:
        if name not in known:
            raise unknown("option of read_network", name, known)
    content = read_graph(path, ReadOptions(**options)).content
    return Network(content.labels, content.edges, content.cascade_probs).to_networkx()


def _read_contacts(source: Source, options: ReadOptions) -> Contacts:
    if source.is_workbook:
        return _read_table(read_sheet(source, options.sheet, _SHEETS), options)
    declared = _DECLARED_ENCODING.match(source.content)
    text = source.text(options.encoding or (declared[1].decode() if declared else None))
    start = text[:20_000]
    match options.format or next((form for form, sign in _SIGNATURES.items() if re.match(sign, start)), None):
        case "mtx":
            return read_matrix_market(source.name, text, options)
        case "pajek":
            return read_pajek(source.name, text, options)
        case "graphml" | "gexf" | "gml" as form:
            return read_markup(source.name, text, form, options)
        case None if re.match(_OTHER_FORMATS, start):
            raise InputError(
                f"{source.name} looks like JSON, DOT, a web page or another format that is not read. "
                "Save the network as a CSV edge list or as GraphML."
            )
    if has_networkx_rows(start):
        table = split_networkx_rows(source.name, text)
        return read_edge_list(table, ReadOptions(header=True, probability=options.probability))
    return _read_table(split_text(source.name, text, options.delimiter), options)


def _read_table(table: Table, options: ReadOptions) -> Contacts:
    if options.format == "matrix" or (options.format is None and options.columns is None and is_matrix(table)):
        return read_matrix(table, options)
    return read_edge_list(table, options)


def _size(content: Network | Instance) -> str:
    return f"{counted(len(content.labels), 'node')}, {counted(len(content.edges), 'edge')}"


def _changes(contacts: Contacts, network: Network) -> list[str]:
    loops = int((contacts.pairs[:, 0] == contacts.pairs[:, 1]).sum())
    repeats = len(contacts.pairs) - loops - len(network.edges)
    isolated = int((np.bincount(network.edges.ravel(), minlength=len(network.labels)) == 0).sum())
    rule = "" if network.cascade_probs is None else ", keeping the highest probability"
    changes = [
        (repeats, f"merged {counted(repeats, 'repeated or reversed edge')}{rule}"),
        (loops, f"dropped {counted(loops, 'self-loop')}"),
        (isolated, f"kept {counted(isolated, 'isolated node')}"),
    ]
    return [words for count, words in changes if count]
