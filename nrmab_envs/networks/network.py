"""A graph as arrays, before it has dynamics."""

import re
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance

if TYPE_CHECKING:
    import networkx as nx

PROBABILITY = "cascade_prob"
"""The edge attribute that holds an edge's cascade probability in a networkx graph."""

SCHEDULE = "cascade_schedule"
"""The one that holds a probability for each round of a schedule."""

PROBABILITY_NAMES = frozenset(
    start + end for start in ("", "cascade", "edge", "transmission", "influence") for end in ("prob", "probability")
) | {"p", "cascadeprobs"}
"""The `attribute_key` of every name that is taken for a cascade probability, in a graph or in a file."""


@dataclass(frozen=True)
class Network:
    """A simple undirected graph.

    Attributes:
        labels: (n,) the nodes' names.
        edges: (m, 2) node indices, lower first, sorted, each edge once.
        cascade_probs: (m,), or None if the source gave none.
        groups: (n,) the name of each node's group, or None.
        schedule: (period, m) edge probabilities whose mean is `cascade_probs`, or None.
    """

    labels: Sequence[Hashable]
    edges: NDArray[np.int64]
    cascade_probs: Floats | None = None
    groups: Sequence[Hashable] | None = None
    schedule: Floats | None = None

    @classmethod
    def of(cls, instance: Instance) -> "Network":
        """An instance's graph. Every field here is a field of `Instance` too."""
        return cls(**{each.name: getattr(instance, each.name) for each in fields(cls)})

    @classmethod
    def from_pairs(
        cls,
        labels: Sequence[Hashable],
        pairs: ArrayLike,
        cascade_probs: ArrayLike | None = None,
        directed: bool = False,
    ) -> "Network":
        """Drop self-loops and directions from (r, 2) index pairs. A repeated edge keeps its highest probability.

        If the source was `directed`, an edge with different probabilities in its two directions gives a warning.
        """
        edges, kept, edge_of_pair = merge_pairs(pairs, len(labels))
        if cascade_probs is None:
            return cls(labels, edges)
        backwards = np.greater(*np.reshape(pairs, (-1, 2))[kept].T).astype(int)
        each_way = np.full((2, len(edges)), -1.0)
        np.maximum.at(each_way, (backwards, edge_of_pair), np.asarray(cascade_probs, np.float64)[kept])
        if directed and (unequal := np.flatnonzero((each_way >= 0).all(axis=0) & ~np.isclose(*each_way))).size:
            (u, v), (forth, back) = edges[unequal[0]], each_way[:, unequal[0]]
            warnings.warn(
                f"{unequal.size:,} edge(s) have a different probability in each direction, such as {forth:g} from "
                f"{labels[u]!r} to {labels[v]!r} and {back:g} back. Cascades have no direction, so the higher is used "
                "both ways. To choose otherwise, pass an undirected graph.",
                stacklevel=2,
            )
        return cls(labels, edges, each_way.max(axis=0))

    @classmethod
    def from_networkx(cls, graph: "nx.Graph", attribute: str | None = None, bare: bool = False) -> "Network":
        """Keep the node order. Unless `bare`, take probabilities from `attribute`, or else as a file's are found."""
        index = {label: i for i, label in enumerate(graph)}
        edges = [edge for edge in graph.edges(data=True) if edge[0] != edge[1]]
        pairs = [(index[u], index[v]) for u, v, _ in edges]
        if not bare and attribute is None and any(SCHEDULE in data for _, _, data in edges):
            rows = [cls.from_pairs(tuple(index), pairs, row, graph.is_directed()) for row in _schedule_of(edges)]
            schedule = np.array([row.cascade_probs for row in rows])
            return cls(rows[0].labels, rows[0].edges, schedule.mean(axis=0), schedule=schedule)
        name = None if bare else attribute or _probability_attribute(data for _, _, data in edges)
        if name is None:
            return cls.from_pairs(tuple(index), pairs)
        for u, v, data in edges:
            if not isinstance(p := data.get(name), Real) or not 0 <= float(p) <= 1:
                raise InputError(
                    f"The edge between {u!r} and {v!r} has {name}={p!r}. Give every edge a probability from 0 to 1, "
                    "or pass one number for all as cascade_prob."
                )
        return cls.from_pairs(tuple(index), pairs, [data[name] for _, _, data in edges], graph.is_directed())

    def reordered(self, order: NDArray[np.int64]) -> "Network":
        """The same graph, whose node i is this one's node `order[i]`. Nodes without names are numbered afresh."""
        edges, _, new_place = merge_pairs(np.argsort(order)[self.edges], len(order))
        old_edge, old_nodes = np.argsort(new_place), order.tolist()
        return Network(
            self.labels if isinstance(self.labels, range) else tuple(self.labels[v] for v in old_nodes),
            edges,
            None if self.cascade_probs is None else self.cascade_probs[old_edge],
            None if self.groups is None else [self.groups[v] for v in old_nodes],
            None if self.schedule is None else self.schedule[:, old_edge],
        )

    def to_networkx(self) -> "nx.Graph":
        """The same graph, with the nodes in the same order."""
        import networkx as nx

        graph = nx.Graph()
        graph.add_nodes_from(self.labels)
        # Filling networkx's dict of dicts by index takes half the time of `add_edges_from`, which looks up every label.
        labels, neighbours = list(graph), list(graph._adj.values())
        probabilities = [None] * len(self.edges) if self.cascade_probs is None else self.cascade_probs.tolist()
        for u, v, p in zip(*self.edges.T.tolist(), probabilities, strict=True):
            neighbours[u][labels[v]] = neighbours[v][labels[u]] = {} if p is None else {PROBABILITY: p}
        if self.schedule is not None:
            for (u, v), column in zip(self.edges.tolist(), self.schedule.T.tolist(), strict=True):
                neighbours[u][labels[v]][SCHEDULE] = column
        return graph


def merge_pairs(pairs: ArrayLike, n: int) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.int64]]:
    """For (r, 2) index pairs: the (m, 2) distinct edges, (r,) which pairs are no self-loops, and the edge of those."""
    ends = np.asarray(pairs, np.int64).reshape(-1, 2)
    low, high = np.minimum(*ends.T), np.maximum(*ends.T)
    kept = low != high
    codes, edge_of_pair = np.unique((low * n + high)[kept], return_inverse=True)
    return np.column_stack(np.divmod(codes, max(n, 1))), kept, edge_of_pair


def attribute_key(name: str) -> str:
    """A column's or attribute's name without case, punctuation or a unit in brackets."""
    return re.sub(r"(?<=\w)\s*[(\[][^(\[]{0,40}[)\]]$|[\W_]", "", name.casefold())


def _schedule_of(edges: Sequence[tuple[Hashable, Hashable, Any]]) -> Floats:
    """(period, r) from each edge's attribute."""
    columns: list[Floats] = []
    for u, v, data in edges:
        name = f"The {SCHEDULE} of the edge between {u!r} and {v!r}"
        column = checks.numbers(name, data.get(SCHEDULE), columns[0].shape if columns else None)
        if column.ndim != 1 or not column.size or not 0 <= column.min() <= column.max() <= 1:
            raise InputError(f"{name} must list a probability from 0 to 1 for each round, not {data[SCHEDULE]!r}.")
        columns.append(column)
    return np.transpose(columns)


def _probability_attribute(edge_data: Iterable[Mapping[Any, Any]]) -> str | None:
    names = {name for data in edge_data for name, value in data.items() if isinstance(name, str) and value is not None}
    if PROBABILITY in names:
        return PROBABILITY
    found = sorted(name for name in names if attribute_key(name) in PROBABILITY_NAMES)
    if len(found) > 1:
        raise InputError(
            f"The graph's edges have both {found[0]!r} and {found[1]!r}. Choose one with cascade_prob={found[0]!r}."
        )
    return found[0] if found else None
