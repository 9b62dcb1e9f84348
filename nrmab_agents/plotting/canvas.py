"""What all figures share. Only matplotlib's objects are used, so pyplot and its settings stay as the user has them."""

import hashlib
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import LogLocator, NullLocator
from matplotlib.transforms import Affine2D

from nrmab_agents.specs import parse_spec
from nrmab_agents.text import printable

Dashes = tuple[float, ...]  # Lengths on and off, in line widths.

SOLID: Dashes = ()
DASHED: Dashes = (4, 2)
DOTTED: Dashes = (1, 1.5)
DASH_DOT: Dashes = (5, 1.5, 1, 1.5)
LONG_DASHED: Dashes = (8, 2)


@dataclass(frozen=True)
class Style:
    """So many colours are more than anyone can tell apart, so the marker and the line say the same again."""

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
    "onehop": Style("#6699CC", (5, 1, 0), DOTTED),
    "lrie": Style("#661100", "H", DASHED),
}
_COLOURS = ("#332288", "#117733", "#999933", "#CC6677", "#882255", "#AA4499", "#44AA99")
_MARKERS = tuple(style.marker for style in BUILT_IN.values())[:16]  # A further one would restyle users' agents.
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


INK, FAINT, GUIDE, RULE = "#1c2128", "#59636e", "#c4cad1", "#e3e6ea"
CAUTION = "#b34700"
FONT = "DejaVu Sans"  # It comes with matplotlib.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False, "fontfamily": FONT, "color": INK}


def panels(count: int, columns: int, size: tuple[float, float] = (4.4, 3.1)) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each of `size` inches."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    layout = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.07)
    figure = Figure((size[0] * columns, size[1] * rows), facecolor="white", layout=layout)
    grid = figure.add_gridspec(rows, columns)
    return figure, [_plain(figure.add_subplot(grid[index], facecolor="white")) for index in range(count)]


def name_axes(axes: Axes, x: str, y: str, title: str = "") -> None:
    """Label a panel."""
    axes.set_xlabel(x, fontsize=9, color=FAINT)
    axes.set_ylabel(y, fontsize=9, color=FAINT)
    axes.set_title(title, loc="left", fontsize=10, **AS_TEXT)


def add_heading(figure: Figure, heading: str) -> None:
    """Put lines of text above the panels, in room of their own."""
    figure.set_figheight(figure.get_figheight() + 0.1 + 0.2 * len(heading.splitlines()))
    figure.suptitle(heading, x=0.1 / figure.get_figwidth(), ha="left", fontsize=10, linespacing=1.4, **AS_TEXT)


def add_legend(figure: Figure, agents: Iterable[str], **line: Any) -> None:
    """Put a key to the agents below the panels, in room of its own. `line` changes how they are drawn."""
    if not (labels := {agent: drawable(agent, 40) for agent in agents}):
        return
    entry_inches = 0.65 + 0.075 * max(map(len, labels.values()))
    rows = math.ceil(len(labels) / max(1, figure.get_figwidth() // entry_inches))
    figure.set_figheight(figure.get_figheight() + 0.1 + 0.2 * rows)
    legend = figure.legend(
        [Line2D([], [], **style_of(agent).line(**line)) for agent in labels],
        ["?"] * len(labels),  # The texts are set afterwards, as matplotlib drops a label that starts with "_".
        loc="outside lower center",
        ncols=math.ceil(len(labels) / rows),
        fontsize=9,
        frameon=False,
        handlelength=2.8,
        columnspacing=1.4,
    )
    for text, label in zip(legend.get_texts(), labels.values(), strict=True):
        text.set(text=label, **AS_TEXT)


def in_seconds(axis: Any, shortest: float, longest: float) -> None:
    """Make an axis logarithmic, over whole powers of ten, with ticks such as "10 ms"."""
    low, high = math.floor(math.log10(shortest) - 0.1), math.ceil(math.log10(longest) + 0.1)
    axis.axes.set(**{f"{axis.axis_name}scale": "log", f"{axis.axis_name}lim": (10.0**low, 10.0**high)})
    axis.set_major_locator(LogLocator(numticks=9))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(lambda seconds, _: _round_duration(seconds))


def percent(share: float, position: float | None = None) -> str:
    """A tick's label, for an axis of shares."""
    return f"{100 * share:g}%"


def compact(number: float, position: float | None = None) -> str:
    """A tick's label that fits a narrow margin, such as "2.5k"."""
    unit, size = ("M", 1e6) if abs(number) >= 1e6 else ("k", 1e3) if abs(number) >= 1e3 else ("", 1)
    return f"{number / size:g}{unit}"


def drawable(label: str, longest: int) -> str:
    """A user's label, with the characters that the font lacks spelt out, and its middle cut if it is too long."""
    font = get_font(findfont(FontProperties(family=[FONT])))
    text = "".join(c if font.get_char_index(ord(c)) else c.encode("unicode_escape").decode() for c in printable(label))
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"


def png(figure: Figure, dpi: int = 160) -> bytes:
    """The same figure always gives the same bytes."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, facecolor="white", metadata={"Software": None})
    return file.getvalue()


def _plain(axes: Axes) -> Axes:
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(FAINT)
    axes.tick_params(colors=FAINT, labelsize=8.5, length=3, left=False)
    axes.grid(axis="y", color=RULE, linewidth=0.8)
    axes.set_axisbelow(True)
    return axes


def _round_duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds > 0.5 else ("ms", 1e-3) if seconds > 5e-4 else ("µs", 1e-6)
    return f"{seconds / size:g} {unit}"
