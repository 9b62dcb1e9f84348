"""Pieces of messages. A file's own text goes through `quoted`, so that no terminal interprets it."""

from collections.abc import Collection, Sized
from itertools import islice


def quoted(text: object) -> str:
    """`text` in quotes, with control characters escaped, and cut if it is long."""
    text = str(text)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(texts: Collection[object], most: int = 8) -> str:
    """The first few of `texts`, quoted."""
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quoted, islice(texts, most))) + rest


def counted(number: int, noun: str) -> str:
    """A number and its noun: "1 edge", "2,000 edges"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def size(labels: Sized, edges: Sized, directed: bool = False) -> str:
    """A network's counts: "5 nodes, 4 edges", or "5 nodes, 4 arcs"."""
    return f"{counted(len(labels), 'node')}, {counted(len(edges), 'arc' if directed else 'edge')}"
