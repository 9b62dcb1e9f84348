"""GraphML, GEXF, GML and node-link JSON, which are parsed into networkx graphs."""

import re
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.networks.network import PROBABILITY_NAMES
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import counted, listed, quoted
from nrmab_envs.reading.options import ReadOptions, option
from nrmab_envs.reading.parse.formats.node_link import parse_node_link
from nrmab_envs.reading.tables.table import key

if TYPE_CHECKING:
    import networkx as nx

MARKUP = {"graphml": "GraphML", "gexf": "GEXF", "gml": "GML", "json": "node-link JSON"}


def read_markup(name: str, text: str, form: str, options: ReadOptions) -> Contacts:
    """Read a file whose format is `form`."""
    if form in ("graphml", "gexf") and "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities, which can expand without bound. Save it without them.")
    try:
        graph = (
            parse_node_link(name, text)
            if form == "json"
            else _parse_gml(text)
            if form == "gml"
            else _parse_xml(text, form)
        )
    except InputError:
        raise
    except Exception as error:  # networkx lets through whatever its parsers raise.
        raise InputError(f"Cannot read {name} as {MARKUP[form]}: {quoted(error)}. Mend it or save it again.") from None

    labels, notes = _labels(graph, form)
    index = {node: i for i, node in enumerate(graph)}
    edges = [(index[u], index[v], data) for u, v, data in graph.edges(data=True)]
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
    if chosen != "weight" and (zeros := sum(str(data.get("weight")) in ("0", "0.0") for _, _, data in edges)):
        said = f"Kept {counted(zeros, 'edge')} with a weight of 0. Remove any that is no contact."
        doubts.append(Finding("code-for-no-tie", said))
    modes = (
        {str(value).lower() for _, value in graph.nodes(data=mode) if value is not None}
        for mode in ("bipartite", "type")
    )
    if any(kinds in ({"0", "1"}, {"1", "2"}, {"true", "false"}) for kinds in modes):
        said = "It marks two kinds of node, and both were taken as people. List memberships in a table instead."
        doubts.append(Finding("layout-doubtful", said))
    contacts = Contacts(MARKUP[form], labels, pairs, probabilities, notes=notes, doubts=doubts, is_graded=bool(ignored))
    return contacts.but(both_ways=not graph.is_directed(), lists_once=bool(graph.graph.get("lists_once")))


def _parse_gml(text: str) -> "nx.Graph":
    import networkx as nx

    # networkx refuses repeated edges unless the file allows them, and any text that is not ASCII.
    text = re.sub(r"(?m)^\s*graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    return nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)


def _parse_xml(text: str, form: str) -> "nx.Graph":
    """GraphML or GEXF, with all attributes as text, so that none can stop it from opening. Boxes are no nodes."""
    import networkx as nx

    root = ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text))  # Its encoding has been dealt with.
    if (top := root.find(".//{*}graph")) is None:
        raise ValueError("it has no graph")
    keys: dict[tuple[str, str], str] = {}
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for parent in (root, *top.findall("{*}attributes")):
        for each in (*parent.findall("{*}key"), *parent.findall("{*}attribute")):
            title = each.get("attr.name") or each.get("title") or ""
            for kind in defaults if (owner := parent.get("class") or each.get("for", "all")) == "all" else [owner]:
                keys[kind, each.get("id", "")] = title
                if title and kind in defaults and (default := each.findtext("{*}default")):
                    defaults[kind][title] = default

    def attributes(item: ElementTree.Element, kind: str) -> dict[str, str]:
        found: dict[str, str] = {name: item.attrib[name] for name in ("label", "weight") if name in item.attrib}
        for each in (*item.findall("{*}data"), *item.findall("{*}attvalues/{*}attvalue")):
            if shown := each.findtext(".//{*}NodeLabel"):  # As yEd draws it.
                found.setdefault("label", shown.strip())
            elif title := keys.get((kind, each.get("key") or each.get("for") or each.get("id", ""))):
                found[title] = each.get("value", each.text or "").strip()
        return defaults[kind] | {name: value for name, value in found.items() if value}

    if top.find(".//{*}hyperedge") is not None:
        raise ValueError("it has hyperedges. List them as memberships in a table")
    links = top.findall(".//{*}edge")
    default, own = ("defaultedgetype", "type") if form == "gexf" else ("edgedefault", "directed")
    are_arcs = [link.get(own, top.get(default)) in ("directed", "true") for link in links]
    graph = nx.MultiDiGraph() if any(are_arcs) else nx.MultiGraph()
    for node in top.iterfind(".//{*}node"):
        if node.find(".//{*}node") is None and "yfiles.foldertype" not in node.attrib:
            graph.add_nodes_from([(node.attrib["id"], attributes(node, "node"))])
    for link, is_arc in zip(links, are_arcs, strict=True):
        ends = link.attrib["source"], link.attrib["target"]
        for u, v in [ends, ends[::-1]] if graph.is_directed() and not is_arc else [ends]:
            graph.edges[u, v, graph.add_edge(u, v)].update(attributes(link, "edge"))
    return graph


def _labels(graph: "nx.Graph", form: str) -> tuple[list[str], list[str]]:
    """The nodes' names, and a note if they are not their ids. GraphML ids are names unless they are n0, n1, ..."""
    ids = [str(node) for node in graph]
    if form != "graphml" or all(re.fullmatch(r"n\d+(::n\d+)*", node) for node in ids):
        for attribute in ("label", "name"):
            names = [str(value) for _, value in graph.nodes(data=attribute) if value is not None]
            if names != ids and len(set(names)) == len(ids):
                return names, [f"named the nodes by their {attribute!r}"]
    return ids, []


def _probability_attribute(name: str, attributes: list[str], options: ReadOptions) -> str | None:
    if options.probability == "":
        return None
    if options.probability is None:
        found = [attribute for attribute in attributes if key(attribute) in PROBABILITY_NAMES]
        if len(found) > 1:
            raise InputError(f"{name} has {listed(found)}. Choose one with {option(probability='NAME')}.")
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
