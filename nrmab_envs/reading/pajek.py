"""Pajek .net files. networkx's parser drops every section of edges after the first, and all but the listed nodes."""

import re
from collections.abc import Iterator

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.formatting import quoted
from nrmab_envs.reading.limits import check_limit
from nrmab_envs.reading.options import ReadOptions

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_EXPECTED = {
    "*vertices": "a node's number and its label",
    "*edges": "two nodes' numbers and perhaps a weight",
    "*arcs": "two nodes' numbers and perhaps a weight",
    "*edgeslist": "nodes' numbers",
    "*arcslist": "nodes' numbers",
    "*matrix": "a weight for each node",
}


def read_pajek(name: str, text: str, options: ReadOptions) -> Contacts:
    """Read one network. Nodes go by their labels if those are distinct, and else by their numbers."""
    n, section, row = 0, "", 0
    named: dict[int, str] = {}
    edges: list[tuple[int, int, float]] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = [in_quotes or bare for in_quotes, bare in _WORD.findall(line)]
        if not words or words[0].startswith(("%", "#")) or words[0].lower() == "*network":
            continue
        if words[0].startswith("*"):
            section, row = words[0].lower(), 0
            if section not in _EXPECTED or (section == "*vertices") == bool(n):
                raise InputError(
                    f"{name}, row {number}: did not expect {quoted(line)}. Give one *Vertices section, "
                    "followed by *Edges, *Arcs, *Edgeslist, *Arcslist or *Matrix."
                )
        try:
            if words[0].lower() == "*vertices":
                n = int(words[1])
            elif section == "*vertices":
                named[_node(words[0], n)] = words[1] if len(words) > 1 else words[0]
            elif not words[0].startswith("*"):
                edges += _edges(section, words, n, row := row + 1)
        except (ValueError, IndexError):
            expected = _EXPECTED[section] if n else "*Vertices and the number of nodes"
            raise InputError(
                f"{name}, row {number}: expected {expected}, not {quoted(line)}. Nodes are numbered from 1 to {n:,}."
            ) from None
        check_limit(name, n, "nodes")

    labels = [named.get(node) or str(node + 1) for node in range(n)]
    kind = "Pajek"
    if len(set(labels)) < n:
        labels, kind = [str(node + 1) for node in range(n)], "Pajek, by node number because labels repeat"
    array = np.array(edges, float).reshape(-1, 3)
    return Contacts.from_weights(name, kind, labels, array[:, :2].astype(np.int64), array[:, 2], options)


def _node(word: str, n: int) -> int:
    if not 1 <= int(word) <= n:
        raise ValueError
    return int(word) - 1


def _edges(section: str, words: list[str], n: int, row: int) -> Iterator[tuple[int, int, float]]:
    if section == "*matrix":
        if len(words) != n or row > n:
            raise ValueError
        yield from ((row - 1, v, weight) for v, weight in enumerate(map(float, words)) if weight)
    elif section.endswith("list"):
        yield from ((_node(words[0], n), _node(word, n), 1.0) for word in words[1:])
    else:
        has_weight = len(words) > 2 and not words[2].isalpha()  # Drawing options such as "c Blue" may follow.
        yield _node(words[0], n), _node(words[1], n), float(words[2]) if has_weight else 1.0
