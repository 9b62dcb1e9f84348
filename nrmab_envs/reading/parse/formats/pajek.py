"""Pajek networks and projects. networkx's parser drops all but the first section of edges, and unlisted nodes."""

import re
from array import array
from collections.abc import Iterator
from itertools import chain

import numpy as np

from nrmab_envs.errors import InputError
from nrmab_envs.reading.contacts import Contacts
from nrmab_envs.reading.findings import Finding
from nrmab_envs.reading.formatting import counted, listed, quoted
from nrmab_envs.reading.tables.limits import check_limit

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_OTHER_PARTS = re.compile(  # Each has a *Vertices line of its own, except a cluster.
    r"(?im)^ *\*(?:partition|vector|permutation|hierarchy|cluster)\b.*\s*(?:\*vertices|\d).*(?:\n(?! *\*).*)*+"
)
_EXPECTED = {
    "*vertices": "a node's number and its label",
    "*edges": "two nodes' numbers and perhaps a weight",
    "*arcs": "two nodes' numbers and perhaps a weight",
    "*edgeslist": "nodes' numbers",
    "*arcslist": "nodes' numbers",
    "*matrix": "a weight for each node",
}


def read_pajek(name: str, text: str) -> Contacts:
    """Read a network, or the one in a project. Nodes go by their labels if those are distinct, or else by number."""
    text, notes = _network_of_project(name, text)
    _check_size(name, text)
    n, first_mode, section, row = 0, 0, "", 0
    named: dict[int, str] = {}
    edges = array("d")  # Each is two nodes and a weight.
    both_ways, has_arcs = bytearray(), False
    for number, line in enumerate(text.split("\n"), 1):
        words = [in_quotes or bare for in_quotes, bare in _WORD.findall(line)] if '"' in line else line.split()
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
                n, first_mode = int(words[1]), int(words[2]) if words[2:] and words[2].isdecimal() else 0
            elif section == "*vertices":
                named[_node(words[0], n)] = words[1] if len(words) > 1 else words[0]
            elif not words[0].startswith("*"):
                edges.extend(chain.from_iterable(_edges(section, words, n, row := row + 1, first_mode)))
                is_mutual = section.startswith("*edges") or (section == "*matrix" and first_mode > 0)
                both_ways.extend([is_mutual] * (len(edges) // 3 - len(both_ways)))
                has_arcs |= section.startswith("*arcs")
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
    table = np.array(edges).reshape(-1, 3)
    contacts = Contacts(kind, labels, table[:, :2].astype(np.int64), None, table[:, 2], notes=notes)
    contacts = (contacts if has_arcs else contacts.of_matrix(False)).but(both_ways=np.frombuffer(both_ways, bool))
    said = f"It has two modes, of {first_mode:,} and {n - first_mode:,} nodes, and both were taken as people."
    return contacts.doubting([Finding("layout-doubtful", said)] if 0 < first_mode < n else [])


def _network_of_project(name: str, text: str) -> tuple[str, list[str]]:
    """The text with empty lines in place of a project's partitions, vectors and the like, and a note about them."""
    titles = [title.strip() for title in re.findall(r"(?im)^ *\*network\b(.*)", text)]
    if len(titles) > 1:
        raise InputError(f"{name} is a Pajek project with several networks: {listed(titles)}. Save one as a .net file.")
    text, skipped = _OTHER_PARTS.subn(lambda part: "\n" * part[0].count("\n"), text)
    return text, [f"skipped {counted(skipped, 'other part')} of the project"] if skipped else []


def _check_size(name: str, text: str) -> None:
    """Count the entries of lists and matrices in the raw text, as one line may hold millions."""
    if found := re.search(r"(?i)\*(?:(?:edges|arcs)list|(matrix))", text):
        entries = sum(text.count(gap, found.end()) for gap in " \t") - text.count("  ", found.end())
        check_limit(name, entries, "cells" if found[1] else "edges")


def _node(word: str, n: int) -> int:
    if not 1 <= int(word) <= n:
        raise ValueError
    return int(word) - 1


def _edges(section: str, words: list[str], n: int, row: int, first_mode: int) -> Iterator[tuple[int, int, float]]:
    if section == "*matrix":
        if len(words) != n - first_mode or row > (first_mode or n):
            raise ValueError
        yield from ((row - 1, v, weight) for v, weight in enumerate(map(float, words), first_mode) if weight)
    elif section.endswith("list"):
        yield from ((_node(words[0], n), _node(word, n), 1.0) for word in words[1:])
    else:
        has_weight = len(words) > 2 and not words[2].isalpha()  # Drawing options such as "c Blue" may follow.
        yield _node(words[0], n), _node(words[1], n), float(words[2]) if has_weight else 1.0
