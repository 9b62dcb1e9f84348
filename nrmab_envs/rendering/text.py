"""A round as plain text."""

from collections.abc import Hashable, Sequence

import numpy as np

from nrmab_envs.checks import Flags
from nrmab_envs.rendering.scene import Scene, label_text

_LEGEND = ". inactive   o active   * reached by the cascade   [ ] treated"
_NODES_A_LINE = 25
_MOST_NODES = 1000
_MOST_NAMES = 12


def as_text(scene: Scene, labels: Sequence[Hashable]) -> str:
    """A grid of the nodes in index order, then the names of those treated, reached, seen and resting."""
    glyphs = np.where(scene.reached, "*", np.where(scene.active, "o", "."))[:_MOST_NODES]
    cells = [f"[{glyph}]" if treated else f" {glyph} " for glyph, treated in zip(glyphs, scene.treated, strict=False)]
    grid = [f"{i:>3} {''.join(cells[i : i + _NODES_A_LINE])}".rstrip() for i in range(0, len(cells), _NODES_A_LINE)]
    if left_out := len(labels) - len(cells):
        grid.append(f"and {left_out:,} more nodes")
    seen = None if scene.unseen is None else ~scene.unseen
    lists = {"Treated": scene.treated, "Reached": scene.reached, "Seen": seen, "Resting": scene.resting}
    names = [f"{heading}: {_names(flags, labels)}" for heading, flags in lists.items() if flags is not None]
    return "\n".join([scene.title, *grid, _LEGEND, *names, ""])


def _names(flags: Flags, labels: Sequence[Hashable]) -> str:
    nodes = np.flatnonzero(flags)
    names = ", ".join(label_text(labels[node]) for node in nodes[:_MOST_NAMES]) if nodes.size else "none"
    return names if len(nodes) <= _MOST_NAMES else f"{names} and {len(nodes) - _MOST_NAMES:,} more"
