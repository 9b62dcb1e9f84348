"""A network as a matplotlib figure, made without pyplot."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike, NDArray

from nrmab_envs.checks import Flags, Floats
from nrmab_envs.instance import Instance
from nrmab_envs.rendering.fonts import font_families
from nrmab_envs.rendering.layout import ASPECT, MOST_EDGES, Layout, lay_out
from nrmab_envs.rendering.scene import WORDS, label_text


class Style(NamedTuple):
    """How one kind of node looks. The colours are Okabe and Ito's, and shape or size tells the kinds apart too."""

    name: str
    marker: str
    fill: str
    outline: str
    scale: float


class Look(NamedTuple):
    """The styles of the states. Those of carriers are bold, and `carrier` is the plainest of them."""

    inactive: Style
    long_inactive: Style
    active: Style
    reached: Style
    carrier: Style


_INK, _FAINT_INK = "#1a1a1a", "#666666"
_USUAL, _INFECTION = WORDS["active"], WORDS["inactive"]

INACTIVE = Style(_USUAL.inactive, "o", "#d4d7dc", "#9aa0a8", 0.7)
LONG_INACTIVE = Style(f"long {_USUAL.inactive}", "X", "#5b616b", "white", 0.85)
ACTIVE = Style(_USUAL.active, "o", "#0072b2", "white", 1.1)
REACHED = Style(_USUAL.reached, "D", "#e69f00", "white", 1.1)
INFECTED = Style(_INFECTION.inactive, "o", "#d55e00", "white", 1.1)
LONG_INFECTED = Style(f"long {_INFECTION.inactive}", "X", "#7a2e00", "white", 1.2)
WELL = Style(_INFECTION.active, "o", "#bfe0f5", "#56b4e9", 0.7)
CAUGHT = Style(_INFECTION.reached, "D", "#f0e442", "#7a2e00", 1.0)
TREATED = Style("treated", "o", "none", _INK, 1.85)
RESTING = Style("resting", "s", "none", "#cc79a7", 1.6)

_LOOKS = {
    "active": Look(INACTIVE, LONG_INACTIVE, ACTIVE, REACHED, carrier=ACTIVE),
    "inactive": Look(INFECTED, LONG_INFECTED, WELL, CAUGHT, carrier=INFECTED),
}

_POINT = 1 / 360  # In a layout's units.
_AS_WRITTEN: dict[str, Any] = {"parse_math": False, "usetex": False}
_MOST_LABELS = 50
_TITLE_ROOM = 1060  # The most characters × points that fit across the picture.


def draw_network(
    instance: Instance,
    active: ArrayLike,
    treated: ArrayLike,
    reached: ArrayLike | None = None,
    *,
    title: str = "",
    labels: Mapping[int, Hashable] | None = None,
    layout: Layout | None = None,
    unseen: ArrayLike | None = None,
    resting: ArrayLike | None = None,
    long_inactive: ArrayLike | None = None,
) -> Figure:
    """An 800 × 640 picture with a legend. If only a part of the network fits, a note says so.

    Directed edges are arrows. Where inactivity spreads, the colours and words are those of an infection.

    Args:
        active, treated, reached: (n,) 0 or 1 for each node. Without `reached`, the legend leaves the cascade out.
        labels: what to write beside nodes, by index. Only the first 50 that are in the picture are written. One that
            no installed font can draw gives way to the node's index, with a warning.
        layout: one to reuse. By default the network is laid out around the treated nodes.
        unseen: (n,) 1 for the nodes whose state is not seen. They are drawn pale.
        resting: (n,) 1 for the nodes that cannot be treated next. Those that were not just treated get a frame.
        long_inactive: (n,) 1 for the inactive nodes with a long streak.
    """
    is_active, is_treated = np.asarray(active, bool), np.asarray(treated, bool)
    look = _LOOKS[instance.spreads]
    kinds: dict[Style, Flags] = {}
    states = {look.inactive: ~is_active, look.long_inactive: long_inactive, look.active: is_active}
    for style, given in (states | {look.reached: reached}).items():
        if given is not None:  # A later kind takes its nodes from the earlier ones.
            flags = np.asarray(given, bool)
            kinds = {earlier: members & ~flags for earlier, members in kinds.items()} | {style: flags}
    kinds[TREATED] = is_treated
    if resting is not None:
        kinds[RESTING] = np.asarray(resting, bool) & ~is_treated
    layout = layout or lay_out(instance, np.flatnonzero(is_treated))
    diameter = float(np.clip(150 / np.sqrt(len(layout.nodes)), 4, 18))

    figure = Figure(figsize=(8, 6.4), dpi=100, facecolor="white")
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0.07, 1, 0.855), xlim=(-0.07, ASPECT + 0.07), ylim=(-0.05, 1.05))
    axes.set_axis_off()
    heads = np.empty((0, 2))
    if instance.directed:
        scales = np.max([style.scale * members[layout.nodes] for style, members in kinds.items()], axis=0)
        heads = _draw_arrows(axes, layout, diameter, diameter * scales / 2)
    else:
        _draw_lines(axes, layout)
    is_unseen = np.zeros_like(is_active) if unseen is None else np.asarray(unseen, bool)
    for style, members in kinds.items():
        pale = members & is_unseen & (style.fill != "none")
        axes.add_line(_markers(_paled(style), layout.positions[pale[layout.nodes]], diameter))
        axes.add_line(_markers(style, layout.positions[(members & ~pale)[layout.nodes]], diameter))
    _write_labels(axes, layout, labels or {}, diameter, heads)

    keys = [_markers(style, np.empty((0, 2)), 9) for style in kinds]
    if unseen is not None:
        keys.append(_markers(_paled(look.carrier), np.empty((0, 2)), 9))
    tight = {"fontsize": 10 if len(keys) <= 6 else 9, "columnspacing": 0.6, "handletextpad": 0.3}
    sizes = {"fontsize": 12} if len(keys) <= 4 else tight
    figure.legend(handles=keys, loc="lower center", ncols=len(keys), frameon=False, labelcolor=_INK, **sizes)
    title_size = int(np.clip(_TITLE_ROOM / (len(title) or 1), 9, 14))
    figure.text(0.03, 0.95, title, size=title_size, color=_INK, family=font_families(title), **_AS_WRITTEN)
    if len(layout.nodes) < instance.n or len(instance.edges) > MOST_EDGES:
        note = f"Showing {len(layout.nodes):,} of {instance.n:,} nodes"
        note += f" and {len(layout.edges):,} of {len(instance.edges):,} edges"
        figure.text(0.03, 0.92, note, size=10, color=_FAINT_INK, **_AS_WRITTEN)
    return figure


def pixels(figure: Figure) -> NDArray[np.uint8]:
    """The figure as (height, width, 3) RGB."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _opacities(layout: Layout) -> Floats:
    """(e,) lower for unlikely edges, and for all in a crowded picture."""
    weights = 0.05 + 0.95 * layout.strengths
    return weights * np.clip(10 / np.sqrt(1 + weights.sum()), 0.15, 0.7)


def _draw_lines(axes: Axes, layout: Layout, ends: Floats | None = None) -> None:
    """A line for each edge, between its `ends` (e, 2, 2), which by default are its nodes' places."""
    ends = layout.positions[layout.edges] if ends is None else ends
    colours = [(0.5, 0.53, 0.58, alpha) for alpha in _opacities(layout)]
    axes.add_collection(LineCollection(list(ends), colors=colours, linewidths=0.7, zorder=1))


def _draw_arrows(axes: Axes, layout: Layout, diameter: float, radii: Floats) -> Floats:
    """An arrow for each edge, whose tip stops at its node's marker. Returns the places (e, 2) of the heads.

    `diameter` and the markers' `radii` (s,) are in points.
    """
    senders, receivers = layout.edges.T
    tails, spans = layout.positions[senders], layout.positions[receivers] - layout.positions[senders]
    lengths = np.maximum(np.hypot(*spans.T), 1e-9)[:, None]
    along = spans / lengths
    right, head = along[:, ::-1] * [1, -1], (1.5 + 0.45 * diameter) * _POINT
    # Two nodes that each have an edge to the other get two arrows side by side, each keeping to its right.
    is_mutual = np.isin(senders * len(radii) + receivers, receivers * len(radii) + senders)
    tails = tails + right * 0.3 * head * is_mutual[:, None]
    tips = tails + along * np.maximum(lengths - (radii[receivers, None] + 1) * _POINT, lengths / 2)
    necks = tips - along * head
    _draw_lines(axes, layout, np.stack([tails, necks], axis=1))
    corners = np.stack([tips, necks + right * 0.3 * head, necks - right * 0.3 * head], axis=1)
    colours = [(0.3, 0.33, 0.38, min(2.2 * alpha, 1)) for alpha in _opacities(layout)]
    axes.add_collection(PolyCollection(list(corners), facecolors=colours, linewidths=0, zorder=1))
    return corners.mean(axis=1)


def _paled(style: Style) -> Style:
    return style._replace(name="pale: not seen", fill=to_hex(0.7 + 0.3 * np.array(to_rgb(style.fill))))


def _markers(style: Style, positions: NDArray[Any], diameter: float) -> Line2D:
    return Line2D(
        *positions.T,
        label=style.name,
        linestyle="none",
        marker=style.marker,
        markersize=diameter * style.scale,
        markerfacecolor=style.fill,
        markeredgecolor=style.outline,
        markeredgewidth=1.6 if style.fill == "none" else 0.6,
    )


def _write_labels(axes: Axes, layout: Layout, labels: Mapping[int, Hashable], diameter: float, heads: Floats) -> None:
    places = dict(zip(layout.nodes.tolist(), layout.positions.tolist(), strict=True))
    texts = {node: label_text(labels[node]) for node in [node for node in labels if node in places][:_MOST_LABELS]}
    families = {node: font_families(text) for node, text in texts.items()}
    if undrawable := [node for node in texts if families[node] is None]:
        warnings.warn(
            f"{len(undrawable)} name(s), such as that of node {undrawable[0]}, cannot be drawn here, so the picture "
            "shows those nodes' numbers. Install a font for their script, such as Noto Sans, and matplotlib 3.11 or "
            "later.",
            stacklevel=3,
        )
    for node, text in texts.items():
        x, y = places[node]
        inwards = 1 if x < 0.75 * ASPECT else -1  # So that no label runs off the picture.
        offsets = np.array([(inwards, 0), (0.6 * inwards, 0.8), (0.6 * inwards, -0.8)]) * (diameter + 3)
        # The first of those places that hides no arrow's head, or else the one that is farthest from any.
        gaps = np.linalg.norm((x, y) + offsets[:, None] * _POINT - heads, axis=2).min(axis=1, initial=12 * _POINT)
        axes.annotate(
            text if families[node] else str(node),
            (x, y),
            xytext=tuple(offsets[gaps.argmax()]),
            textcoords="offset points",
            ha="left" if inwards > 0 else "right",
            va="center",
            size=9,
            family=families[node],
            color=_INK,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
            **_AS_WRITTEN,
        )
