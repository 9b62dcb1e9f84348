"""What all figures share. Only matplotlib's objects are used, so pyplot and its settings stay as the user has them."""

import io
import math
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from nrmab_agents.plotting.styles import style_of
from nrmab_agents.text import printable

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
