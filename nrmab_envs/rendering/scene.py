"""What there is to show of a round, whatever it is shown on, and the same as plain text."""

import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from nrmab_envs.checks import Flags

JOINERS = "\u200c\u200d"
"""Invisible characters that are part of the spelling of names in Indic and Arabic scripts."""

_LONGEST_LABEL = 24
_LEGEND = ". inactive   o active   * reached by the cascade   [ ] treated"
_NODES_A_LINE = 25
_MOST_NODES = 1000
_MOST_NAMES = 12


@dataclass(frozen=True)
class Scene:
    """The nodes at the end of a round.

    Attributes:
        title: a line that sums the round up.
        active: (n,) the state.
        treated: (n,) the round's mask.
        reached: (n,) the active nodes that would be inactive but for the round's cascade.
        unseen: (n,) the nodes whose state the policy is not shown, or None if no rule hides any.
        resting: (n,) the nodes that cannot be treated next, or None if there is no such rule.
        long_inactive: (n,) the inactive nodes with a long streak, or None if streaks do not count.
    """

    title: str
    active: Flags
    treated: Flags
    reached: Flags
    unseen: Flags | None = None
    resting: Flags | None = None
    long_inactive: Flags | None = None


def label_text(label: Hashable) -> str:
    """A node's label as one short line, with control characters spelt out."""
    text = "".join(map(_printable, unicodedata.normalize("NFC", str(label)[: 4 * _LONGEST_LABEL])))
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}..."


def _printable(character: str) -> str:
    if unicodedata.category(character) == "Zs":  # Such as the wide space in Japanese names.
        return " "
    return character if character.isprintable() or character in JOINERS else ascii(character)[1:-1]


def as_text(scene: Scene, labels: Sequence[Hashable]) -> str:
    """A grid of the nodes in index order, then the names of those treated, reached, seen and resting."""
    inactive = "." if scene.long_inactive is None else np.where(scene.long_inactive, "x", ".")
    legend = _LEGEND if scene.long_inactive is None else _LEGEND.replace("o active", "x long inactive   o active")
    glyphs = np.where(scene.reached, "*", np.where(scene.active, "o", inactive))[:_MOST_NODES]
    cells = [f"[{glyph}]" if treated else f" {glyph} " for glyph, treated in zip(glyphs, scene.treated, strict=False)]
    grid = [f"{i:>3} {''.join(cells[i : i + _NODES_A_LINE])}".rstrip() for i in range(0, len(cells), _NODES_A_LINE)]
    if left_out := len(labels) - len(cells):
        grid.append(f"and {left_out:,} more nodes")
    seen = None if scene.unseen is None else ~scene.unseen
    lists = {"Treated": scene.treated, "Reached": scene.reached, "Seen": seen, "Resting": scene.resting}
    names = [f"{heading}: {_names(flags, labels)}" for heading, flags in lists.items() if flags is not None]
    return "\n".join([scene.title, *grid, legend, *names, ""])


def _names(flags: Flags, labels: Sequence[Hashable]) -> str:
    nodes = np.flatnonzero(flags)
    names = ", ".join(label_text(labels[node]) for node in nodes[:_MOST_NAMES]) if nodes.size else "none"
    return names if len(nodes) <= _MOST_NAMES else f"{names} and {len(nodes) - _MOST_NAMES:,} more"
