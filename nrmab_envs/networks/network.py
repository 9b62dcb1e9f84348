"""A graph as arrays, before it has dynamics."""

import dataclasses
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance, derived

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
    """A simple graph.

    Attributes:
        labels: (n,) the nodes' names.
        edges: (m, 2) node indices, sorted, each edge once. The lower comes first, unless they are `directed`.
        cascade_probs: (m,), or None if the source gave none.
        groups: (n,) the name of each node's group, or None.
        schedule: (period, m) edge probabilities whose mean is `cascade_probs`, or None.
        directed: whether an edge is (from, to).
    """

    labels: Sequence[Hashable]
    edges: NDArray[np.int64]
    cascade_probs: Floats | None = None
    groups: Sequence[Hashable] | None = None
    schedule: Floats | None = None
    directed: bool = False

    @classmethod
    def of(cls, instance: Instance) -> "Network":
        """An instance's graph. Every field here is a field of `Instance` too."""
        return cls(**{each.name: getattr(instance, each.name) for each in dataclasses.fields(cls)})

    @classmethod
    def from_pairs(
        cls,
        labels: Sequence[Hashable],
        pairs: ArrayLike,
        cascade_probs: ArrayLike | None = None,
        directed: bool = False,
    ) -> "Network":
        """Drop self-loops from (r, 2) index pairs. A repeated edge keeps its highest probability."""
        if cascade_probs is None:  # A plain sort is several times as quick as one that tracks each pair.
            codes = np.sort(_codes(pairs, len(labels), directed)[0])
            return cls(labels, _edges(codes[np.diff(codes, prepend=-1) > 0], len(labels)), directed=directed)
        edges, kept, edge_of_pair = merge_pairs(pairs, len(labels), directed)
        return cls(labels, edges, _highest(np.asarray(cascade_probs)[kept], edge_of_pair), directed=directed)

    @classmethod
    def from_networkx(cls, graph: "nx.Graph", attribute: str | None = None, bare: bool = False) -> "Network":
        """Keep the node order and any direction.

        Unless `bare`, take probabilities from `attribute`, or else as a file's are found.
        """
        index = {label: i for i, label in enumerate(graph)}
        edges = [edge for edge in graph.edges(data=True) if edge[0] != edge[1]]
        pairs = [(index[u], index[v]) for u, v, _ in edges]
        if not bare and attribute is None and any(SCHEDULE in data for _, _, data in edges):
            rows = [cls.from_pairs(tuple(index), pairs, row, graph.is_directed()) for row in _schedule_of(edges)]
            schedule = np.array([row.cascade_probs for row in rows])
            return dataclasses.replace(rows[0], cascade_probs=schedule.mean(axis=0), schedule=schedule)
        name = None if bare else attribute or _probability_attribute(data for _, _, data in edges)
        if name is None:
            return cls.from_pairs(tuple(index), pairs, directed=graph.is_directed())
        for u, v, data in edges:
            if not isinstance(p := data.get(name), Real) or not 0 <= float(p) <= 1:
                raise InputError(
                    f"The edge between {u!r} and {v!r} has {name}={p!r}. Give every edge a probability from 0 to 1, "
                    "or pass one number for all as cascade_prob."
                )
        return cls.from_pairs(tuple(index), pairs, [data[name] for _, _, data in edges], graph.is_directed())

    def undirected(self) -> "Network":
        """The same ties, each passing both ways with the higher of its probabilities."""
        if not self.directed:
            return self
        edges, _, edge_of_arc = merge_pairs(self.edges, len(self.labels))
        schedule = None if self.schedule is None else np.array([_highest(row, edge_of_arc) for row in self.schedule])
        probs = None if self.cascade_probs is None else _highest(self.cascade_probs, edge_of_arc)
        return Network(self.labels, edges, probs if schedule is None else schedule.mean(axis=0), self.groups, schedule)

    def both_ways(self) -> "Network":
        """A directed graph that spreads as this one does: an undirected edge becomes an arc each way."""
        if self.directed:
            return self
        return self._with_arcs(
            np.concatenate([self.edges, self.edges[:, ::-1]]), np.tile(np.arange(len(self.edges)), 2)
        )

    def reversed(self) -> "Network":
        """The same graph, with every directed edge turned round."""
        return self._with_arcs(self.edges[:, ::-1], np.arange(len(self.edges))) if self.directed else self

    def _with_arcs(self, arcs: NDArray[np.int64], edge_of_arc: NDArray[np.int64]) -> "Network":
        order = np.lexsort(arcs.T[::-1])
        probs, schedule = (
            None if x is None else x[..., edge_of_arc[order]] for x in (self.cascade_probs, self.schedule)
        )
        return Network(self.labels, arcs[order], probs, self.groups, schedule, directed=True)

    def reordered(self, order: NDArray[np.int64]) -> "Network":
        """The same graph, whose node i is this one's node `order[i]`. Nodes without names are numbered afresh."""
        codes, _ = _codes(np.argsort(order)[self.edges], len(order), self.directed)
        old_edge, old_nodes = np.argsort(codes), order.tolist()
        return Network(
            self.labels if isinstance(self.labels, range) else tuple(self.labels[v] for v in old_nodes),
            _edges(codes[old_edge], len(order)),
            None if self.cascade_probs is None else self.cascade_probs[old_edge],
            None if self.groups is None else [self.groups[v] for v in old_nodes],
            None if self.schedule is None else self.schedule[:, old_edge],
            self.directed,
        )

    def to_networkx(self) -> "nx.Graph":
        """The same graph, with the nodes in the same order."""
        import networkx as nx

        graph = nx.DiGraph() if self.directed else nx.Graph()
        graph.add_nodes_from(self.labels)
        # Filling networkx's dict of dicts by index takes half the time of `add_edges_from`, which looks up every label.
        labels, neighbours = list(graph), list(graph._adj.values())
        senders = list(graph._pred.values()) if self.directed else neighbours
        probabilities = [None] * len(self.edges) if self.cascade_probs is None else self.cascade_probs.tolist()
        for u, v, p in zip(*self.edges.T.tolist(), probabilities, strict=True):
            neighbours[u][labels[v]] = senders[v][labels[u]] = {} if p is None else {PROBABILITY: p}
        if self.schedule is not None:
            for (u, v), column in zip(self.edges.tolist(), self.schedule.T.tolist(), strict=True):
                neighbours[u][labels[v]][SCHEDULE] = column
        return graph


def redirected(instance: Instance, directed: bool) -> Instance:
    """The instance with each edge passing only from its first node to its second, or with each passing both ways."""
    if directed == instance.directed:
        return instance
    return derived(instance, **{"directed": True} if directed else vars(Network.of(instance).undirected()))


def merge_pairs(
    pairs: ArrayLike, n: int, directed: bool = False
) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.int64]]:
    """For (r, 2) index pairs: the (m, 2) distinct edges, (r,) which pairs are no self-loops, and the edge of those."""
    codes, kept = _codes(pairs, n, directed)
    distinct, edge_of_pair = np.unique(codes, return_inverse=True)
    return _edges(distinct, n), kept, edge_of_pair


def _codes(pairs: ArrayLike, n: int, directed: bool) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The number of the edge that each pair makes, unless it is a self-loop, and (r,) which pairs are not."""
    ends = np.asarray(pairs, np.int64).reshape(-1, 2)
    first, second = ends.T if directed else (np.minimum(*ends.T), np.maximum(*ends.T))
    kept = first != second
    return (first * n + second)[kept], kept


def _edges(codes: NDArray[np.int64], n: int) -> NDArray[np.int64]:
    return np.column_stack(np.divmod(codes, max(n, 1)))


def _highest(probabilities: NDArray[Any], edge_of_pair: NDArray[np.int64]) -> Floats:
    """(m,) the highest of each edge's pairs' probabilities."""
    highest = np.zeros(edge_of_pair.max(initial=-1) + 1)
    np.maximum.at(highest, edge_of_pair, probabilities.astype(np.float64))
    return highest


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
