"""What `nrmab inspect` shows of a network or a log, so that a misread file stands out."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray
from scipy import sparse

from nrmab_agents.plotting.canvas import CAUTION, INK
from nrmab_envs import Instance, make_instance
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import Log, read_people
from nrmab_envs.reading.findings import Finding, warn
from nrmab_envs.reading.formatting import counted, listed, size
from nrmab_envs.reading.tables.ids import match
from nrmab_envs.rendering import can_draw, draw_network, font_families

_HUBS = 5
_ALL_NAMED = 30
_LEGEND = ("in a smaller component", "in the largest component", "best connected")


def degrees(network: Network | Instance, incoming: bool = False) -> NDArray[np.int64]:
    """(n,) each node's number of contacts. If they are directed, its arcs out, or else its `incoming` ones."""
    ends = network.edges[:, int(incoming)] if network.directed else network.edges.ravel()
    return np.bincount(ends, minlength=len(network.labels))


def hubs(contacts: NDArray[np.int64]) -> NDArray[np.int64]:
    """The few nodes with the most `contacts` (n,). A code for nobody that was taken as a name shows up among them."""
    best = np.argsort(-contacts, kind="stable")[:_HUBS]
    return best[contacts[best] > 0]


def component_sizes(network: Network | Instance) -> NDArray[np.int64]:
    """The number of nodes in each connected component, largest first."""
    return np.sort(np.bincount(_components(network)))[::-1]


def compare_with_sheet(labels: Sequence[Hashable], path: Path, options: dict[str, Any]) -> None:
    """Warn if there are nodes that a sheet of people lacks."""
    people = read_people(path, labels, **options)
    rows = match(list(map(str, labels)), people.labels)
    if absent := [label for label, row in zip(labels, rows, strict=True) if row < 0]:
        said = (
            f"The file names {len(labels):,} people and {people.name} has {len(people.labels):,}. It has no row for "
            f"{listed(absent, 5)}. If those are not people, check the layout and the columns."
        )
        warn([Finding("not-in-people", said)])


def network_figure(network: Network | Instance, title: str, doubts: int) -> Figure:
    """The network, with its largest component coloured and its best-connected nodes ringed and named."""
    n, components, best = len(network.labels), _components(network), hubs(degrees(network))
    named = [*best.tolist(), *(range(n) if n <= _ALL_NAMED else ())]
    figure = draw_network(
        make_instance(graph=network, spreads="active"),
        components == np.bincount(components).argmax(),
        np.isin(np.arange(n), best),
        title=_drawable(f"{title}: {size(network.labels, network.edges, network.directed)}"),
        labels={node: network.labels[node] for node in named},
    )
    keys = [key for key in figure.legends.pop().legend_handles if key]  # Its own legend speaks of treatments.
    figure.legend(keys, _LEGEND, loc="lower center", ncols=len(_LEGEND), frameon=False, fontsize=11)
    if doubts:
        figure.text(0.97, 0.928, f"{counted(doubts, 'warning')}: it may be misread", color=CAUTION, ha="right")
    return figure


def log_figure(log: Log, name: str) -> Figure:
    """How many are active, inactive, unknown and treated in each round."""
    figure = Figure(figsize=(8, 4.8), facecolor="white", layout="constrained")
    axes, rounds = figure.add_subplot(), np.arange(len(log.rounds))
    steps, below = np.arange(len(rounds) + 1) - 0.5, np.zeros(len(rounds))
    for state, label, colour in ((1, "active", "#0072b2"), (0, "inactive", "#c3c8d0"), (-1, "unknown", "#f5dfb0")):
        above = below + (log.active == state).sum(axis=1)
        axes.stairs(above, steps, baseline=below, fill=True, color=colour, label=label)
        below = above
    axes.plot(rounds, (log.treated == 1).sum(axis=1), ".-", color=INK, label="treated")
    axes.set(xlabel="round", ylabel="people", xlim=(steps[0], steps[-1]), ylim=(0, len(log.labels)))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda at, _: str(log.rounds[int(at)]) if at in rounds else ""))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    title = _drawable(f"{name} as a log: {counted(len(log.labels), 'node')}, {counted(len(rounds), 'round')}")
    axes.set_title(title, loc="left", size=14, pad=12, parse_math=False, family=font_families(title))
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=11)
    return figure


def _components(network: Network | Instance) -> NDArray[np.int32]:
    n, edges = len(network.labels), network.edges
    links = sparse.coo_array((np.ones(len(edges), bool), tuple(edges.T)), shape=(n, n))
    return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1])


def _drawable(title: str) -> str:
    """A title that fits, in letters that the fonts have."""
    title = title if can_draw(title) else ascii(title)[1:-1]
    return title if len(title) <= 72 else f"...{title[-69:]}"
