"""Node-link JSON, as networkx, D3, graphology and Cytoscape.js write it."""

import json
from typing import TYPE_CHECKING, Any

from nrmab_envs.reading.tables.ids import canonical
from nrmab_envs.reading.tables.limits import check_limit

if TYPE_CHECKING:
    import networkx as nx

_ENDS = (("source", "target"), ("from", "to"))


def parse_node_link(name: str, text: str) -> "nx.Graph":
    """A graph whose nodes are strings. Unlike networkx's parser, this takes D3's links by position too.

    Links are arcs unless the file says otherwise. The graph's attribute "lists_once" is true if it says nothing.
    """
    import networkx as nx

    check_limit(name, text.count("{") + text.count("[") + text.count(",") // 4, "JSON objects")
    data = json.loads(text)
    for wrapper in ("elements", "graph"):
        if isinstance(data, dict) and "nodes" not in data and data.get(wrapper):
            data = data[wrapper]
    data = {"links": data} if isinstance(data, list) else data
    nodes = data.get("nodes", [])
    nodes = [{"id": key} for key in nodes] if isinstance(nodes, dict) else list(map(_record, nodes))
    if "adjacency" in data:
        rows = zip(nodes, data["adjacency"], strict=True)
        links = [link | {"source": node["id"], "target": link["id"]} for node, row in rows for link in row]
    else:
        links = [_record(link) for link in data.get("links") or data.get("edges") or []]
    if not nodes and not links:
        raise ValueError("it looks like JSON without nodes or links")

    key = next((key for key in ("id", "key", "name", "label") if all(key in node for node in nodes)), None)
    ids = [_text(node[key] if key else i) for i, node in enumerate(nodes)]
    if len(set(ids)) < len(ids):
        key, ids = None, list(map(str, range(len(ids))))
    u, v = next((ends for ends in _ENDS if all(set(ends) <= link.keys() for link in links)), (None, None))
    if u is None or v is None:
        raise ValueError("it looks like JSON, but not with a source and target in each link")
    ends = [(link.pop(u), link.pop(v)) for link in links]
    flat = [end for pair in ends for end in pair]
    is_known = set(ids).issuperset(map(_text, flat)) and (
        key in ("id", "key") or not all(type(end) is int for end in flat)
    )
    if nodes and not is_known:
        if all(type(end) is int and 0 <= end < len(ids) for end in flat) and not (
            key == "id" and all(map(str.isdecimal, ids))
        ):
            ends = [(ids[source], ids[target]) for source, target in ends]
        elif strangers := set(map(_text, flat)) - set(ids):
            raise ValueError(f"a link names {min(strangers)}, which is not among its nodes")

    options = data.get("options")  # graphology's.
    kind = options.get("type") if isinstance(options, dict) else None
    directed = data.get("directed", None if kind is None else kind != "undirected")
    arcs = [link.pop("directed", not link.pop("undirected", directed is False)) for link in links]
    graph = nx.MultiDiGraph(lists_once=directed is None) if any(arcs) else nx.MultiGraph()
    graph.add_nodes_from(ids)
    for (source, target), link, is_arc in zip(ends, links, arcs, strict=True):
        pair = _text(source), _text(target)
        for edge in [pair, pair[::-1]] if graph.is_directed() and not is_arc else [pair]:
            graph.edges[*edge, graph.add_edge(*edge)].update({k: value for k, value in link.items() if k != "key"})
    return graph


def _record(item: Any) -> dict[str, Any]:
    if isinstance(item, list) and len(item) == 2:
        return {"source": item[0], "target": item[1]}
    if not isinstance(item, dict):
        return {"id": item}
    inner = (item[part] for part in ("data", "attributes") if isinstance(item.get(part), dict))
    return {**next(inner, {}), **{k: value for k, value in item.items() if k not in ("data", "attributes")}}


def _text(node: Any) -> str:
    """An id as a label. D3 replaces a link's ends by the nodes themselves once it has drawn them."""
    if node is None:
        raise ValueError("an id is null")
    if isinstance(node, dict):
        return _text(node.get("id", node.get("name")))
    return node if isinstance(node, str) else canonical(str(node))
