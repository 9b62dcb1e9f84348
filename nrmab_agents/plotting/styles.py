"""How each agent is drawn. A style follows from the label alone, so it is the same in every figure of every run."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from nrmab_agents.specs import parse_spec

Dashes = tuple[float, ...]  # Lengths on and off, in line widths.

SOLID: Dashes = ()
DASHED: Dashes = (4, 2)
DOTTED: Dashes = (1, 1.5)
DASH_DOT: Dashes = (5, 1.5, 1, 1.5)
LONG_DASHED: Dashes = (8, 2)


@dataclass(frozen=True)
class Style:
    """Sixteen colours are more than anyone can tell apart, so the marker and the line say the same again."""

    colour: str
    marker: str | tuple[int, int, float]  # As matplotlib names it.
    dashes: Dashes
    hollow: bool = False

    @property
    def fill(self) -> str:
        """The colour inside the marker."""
        return "white" if self.hollow else self.colour

    def line(self, **changes: Any) -> dict[str, Any]:
        """Keyword arguments for matplotlib's `plot`."""
        return {
            "color": self.colour,
            "linestyle": (0, self.dashes) if self.dashes else "-",
            "linewidth": 1.4,
            "marker": self.marker,
            "markersize": 5,
            "markerfacecolor": self.fill,
            "markeredgewidth": 1,
            **changes,
        }

    def outline(self, size: float) -> str:
        """The marker as the `points` of an SVG polygon about the origin."""
        marker = MarkerStyle(self.marker)
        # It is traced large, or a circle would come out with few corners.
        (corners,) = marker.get_path().to_polygons(marker.get_transform() + Affine2D().scale(100))
        return " ".join(f"{x:.1f},{-y:.1f}" for x, y in np.asarray(corners) * size / 100)


# Colours made for colour-blind readers: Okabe and Ito's for the default agents, and Paul Tol's for the rest.
BUILT_IN = {
    "none": Style("#808080", "s", DOTTED),
    "random": Style("#CC79A7", "X", DOTTED),
    "degree": Style("#E69F00", "v", DASHED),
    "whittle": Style("#000000", "o", DASHED),
    "lookahead": Style("#56B4E9", ">", SOLID),
    "planner": Style("#D55E00", "D", SOLID),
    "dqn": Style("#009E73", "^", DASH_DOT),
    "gnn": Style("#0072B2", "P", DASH_DOT),
    "ppo": Style("#882255", "<", DASH_DOT),
    "tabular": Style("#999933", "p", DASH_DOT),
    "greedy-vi": Style("#44AA99", "d", LONG_DASHED),
    "optimal": Style("#332288", "*", LONG_DASHED),
    "wiql": Style("#CC6677", "h", LONG_DASHED),
    "ucwhittle": Style("#997700", (3, 1, 0), DASH_DOT),
    "thompson": Style("#AA4499", (6, 1, 0), DASHED),
    "bayes": Style("#117733", (4, 1, 0), SOLID),
}
_COLOURS = ("#332288", "#117733", "#999933", "#CC6677", "#882255", "#AA4499", "#44AA99")
_MARKERS = tuple(style.marker for style in BUILT_IN.values())
_DASHES = (SOLID, DASHED, DOTTED, DASH_DOT, LONG_DASHED)


def style_of(label: str) -> Style:
    """Only built-in agents have filled markers. Options change an agent's marker and line, but not its colour."""
    if label in BUILT_IN:
        return BUILT_IN[label]
    name = parse_spec(label)[0]
    colour = BUILT_IN[name].colour if name in BUILT_IN else _COLOURS[_hash(name) % len(_COLOURS)]
    dashes, marker = divmod(_hash(label), len(_MARKERS))
    return Style(colour, _MARKERS[marker], _DASHES[dashes % len(_DASHES)], hollow=True)


def _hash(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode(errors="backslashreplace")).digest()[:8])
