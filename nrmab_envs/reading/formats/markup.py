"""GraphML, GEXF, GML and node-link JSON, which are parsed into networkx graphs."""

import copy
import dataclasses
import io
import re
import warnings
from functools import partial
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.networks.network import PROBABILITY_NAMES
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.formats.node_link import parse_node_link
from nrmab_envs.reading.formatting import counted, listed, quoted
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.table import key

if TYPE_CHECKING:
    import networkx as nx

_KINDS = {"graphml": "GraphML", "gexf": "GEXF", "gml": "GML", "json": "node-link JSON"}


def read_markup(name: str, text: str, form: str, options: ReadOptions) -> Contacts:
    """Read a file whose format is `form`."""
    if form in ("graphml", "gexf") and "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities, which can expand without bound. Save it without them.")
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern ports and attribute types.
            graph = parse_node_link(name, text) if form == "json" else _parse(text, form)
    except InputError:
        raise
    except Exception as error:  # networkx lets through whatever its parsers raise.
        raise InputError(f"Cannot read {name} as {_KINDS[form]}: {quoted(error)}. Mend it or save it again.") from None

    labels, notes = _labels(graph, form)
    index = {node: i for i, node in enumerate(graph)}
    edges = [(index[u], index[v], graph.graph.get("edge_default", {}) | data) for u, v, data in graph.edges(data=True)]
    pairs = np.array([edge[:2] for edge in edges], np.int64).reshape(-1, 2)
    attributes = sorted({str(attribute) for _, _, data in edges for attribute in data} - {"id"})
    chosen = _probability_attribute(name, attributes, options)
    probabilities = None
    if chosen is not None:
        probabilities = np.array([_probability(name, labels[u], labels[v], data.get(chosen)) for u, v, data in edges])
        notes.append(f"took probabilities from {quoted(chosen)}")
    if ignored := [attribute for attribute in attributes if attribute != chosen]:
        notes.append(f"ignored the edges' {listed(ignored)}")
    doubts = []
    if chosen != "weight" and (zeros := sum(data.get("weight") == 0 for _, _, data in edges)):
        doubts.append(f"Kept {counted(zeros, 'edge')} with a weight of 0. Remove any that is no contact.")
    if any(
        len({value for _, value in graph.nodes(data=mode) if isinstance(value, int)}) == 2
        for mode in ("bipartite", "type")
    ):
        doubts.append("It marks two kinds of node, and both were taken as people. List memberships in a table instead.")
    contacts = Contacts(_KINDS[form], labels, pairs, probabilities, notes, doubts, bool(ignored))
    return dataclasses.replace(
        contacts, both_ways=not graph.is_directed(), lists_once=bool(graph.graph.get("lists_once"))
    )


def _parse(text: str, form: str) -> "nx.Graph":
    import networkx as nx

    if form == "gml":  # networkx refuses repeated edges unless the file allows them.
        return nx.parse_gml(re.sub(r"(?m)^\s*graph\s*\[", r"\g<0> multigraph 1 ", text, count=1), label=None)
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", text)  # The encoding that it declares has been dealt with.
    read = nx.read_gexf if form == "gexf" else partial(nx.read_graphml, force_multigraph=True)
    try:
        return read(io.BytesIO(text.encode()))
    except nx.NetworkXError:  # It refuses a mix of directed and undirected edges. Any other fault comes up again.
        return read(io.BytesIO(_with_only_arcs(text, form)))


def _with_only_arcs(text: str, form: str) -> bytes:
    """GraphML or GEXF as a directed graph, with an arc each way for an undirected edge."""
    default, own = ("defaultedgetype", "type") if form == "gexf" else ("edgedefault", "directed")
    root = ElementTree.fromstring(text)
    for graph in root.findall(".//{*}graph"):
        for parent in (graph, *graph.findall("{*}edges")):
            for edge in parent.findall("{*}edge"):
                if edge.attrib.pop(own, graph.get(default)) not in ("directed", "true"):
                    parent.append(back := copy.deepcopy(edge))
                    back.attrib.update(source=edge.attrib["target"], target=edge.attrib["source"])
        graph.set(default, "directed")
    return ElementTree.tostring(root)


def _labels(graph: "nx.Graph", form: str) -> tuple[list[str], list[str]]:
    """The nodes' names, and a note if they are not their ids. GraphML ids are names unless they are n0, n1, ..."""
    ids = [str(node) for node in graph]
    if form != "graphml" or all(re.fullmatch(r"n\d+", node) for node in ids):
        for attribute in ("label", "name"):
            names = [str(value) for _, value in graph.nodes(data=attribute) if value is not None]
            if names != ids and len(set(names)) == len(ids):
                return names, [f"named the nodes by their {attribute!r}"]
    return ids, []


def _probability_attribute(name: str, attributes: list[str], options: ReadOptions) -> str | None:
    if not options.probability:
        found = [attribute for attribute in attributes if key(attribute) in PROBABILITY_NAMES]
        if len(found) > 1:
            raise InputError(f"{name} has {listed(found)}. Choose one with {option('probability', 'NAME')}.")
        return found[0] if found else None
    if options.probability not in attributes:
        remedy = f"Choose from {listed(attributes)}" if attributes else "Leave the probability option out"
        raise InputError(f"{name} has no edge attribute {options.probability!r}. {remedy}.")
    return str(options.probability)


def _probability(name: str, u: str, v: str, value: Any) -> float:
    try:
        if 0 <= float(value) <= 1:
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    found = "no probability" if value is None else f"the probability {quoted(value)}"
    raise InputError(f"{name}: the edge between {quoted(u)} and {quoted(v)} has {found}. Give a number from 0 to 1.")
