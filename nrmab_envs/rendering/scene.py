"""What there is to show of a round, whatever it is shown on, and the same as plain text."""

import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nrmab_envs.checks import Flags
from nrmab_envs.simulation.spread import Spread

JOINERS = "\u200c\u200d"
"""Invisible characters that are part of the spelling of names in Indic and Arabic scripts."""

_LONGEST_LABEL = 24
_NODES_A_LINE = 25
_MOST_NODES = 1000
_MOST_NAMES = 12


class Words(NamedTuple):
    """What the kinds of node are called. A carrier is in the state that spreads."""

    inactive: str
    active: str
    carrier: str
    reached: str
    reached_heading: str


WORDS = {
    "active": Words("inactive", "active", "active", "reached by the cascade", "Reached"),
    "inactive": Words("infected", "well", "infected", "infected by a contact", "Infected by a contact"),
}
"""For each state that may spread."""


@dataclass(frozen=True)
class Scene:
    """The nodes at the end of a round.

    Attributes:
        title: a line that sums the round up.
        spread: how the cascade runs.
        active: (n,) the state.
        treated: (n,) the round's mask.
        reached: (n,) the nodes that would be in the other state but for the round's cascade.
        unseen: (n,) the nodes whose state the policy is not shown, or None if no rule hides any.
        resting: (n,) the nodes that cannot be treated next, or None if there is no such rule.
        long_inactive: (n,) the inactive nodes with a long streak, or None if streaks do not count.
    """

    title: str
    spread: Spread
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
    words = WORDS[scene.spread.spreads]
    inactive, active = (".o"[scene.spread.carrying(state)] for state in (0, 1))  # Carriers stand out.
    glyphs, keys = np.where(scene.active, active, inactive), [f"{inactive} {words.inactive}"]
    if scene.long_inactive is not None:
        glyphs[scene.long_inactive] = "x"
        keys.append(f"x long {words.inactive}")
    glyphs = np.where(scene.reached, "*", glyphs)[:_MOST_NODES]
    legend = "   ".join([*keys, f"{active} {words.active}", f"* {words.reached}", "[ ] treated"])
    cells = [f"[{glyph}]" if treated else f" {glyph} " for glyph, treated in zip(glyphs, scene.treated, strict=False)]
    grid = [f"{i:>3} {''.join(cells[i : i + _NODES_A_LINE])}".rstrip() for i in range(0, len(cells), _NODES_A_LINE)]
    if left_out := len(labels) - len(cells):
        grid.append(f"and {left_out:,} more nodes")
    seen = None if scene.unseen is None else ~scene.unseen
    lists = {"Treated": scene.treated, words.reached_heading: scene.reached, "Seen": seen, "Resting": scene.resting}
    names = [f"{heading}: {_names(flags, labels)}" for heading, flags in lists.items() if flags is not None]
    return "\n".join([scene.title, *grid, legend, *names, ""])


def _names(flags: Flags, labels: Sequence[Hashable]) -> str:
    nodes = np.flatnonzero(flags)
    names = ", ".join(label_text(labels[node]) for node in nodes[:_MOST_NAMES]) if nodes.size else "none"
    return names if len(nodes) <= _MOST_NAMES else f"{names} and {len(nodes) - _MOST_NAMES:,} more"
