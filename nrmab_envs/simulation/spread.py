"""How a state crosses the network in a round. All that depends on `directed`, `hops` or `spreads` asks a `Spread`.

A *carrier* is a node in the state that spreads. A node ends a round as a carrier if its own coin made it one, or that
of a node from which at most `hops` live edges lead to it. So spreading inactivity is the mirror image of spreading
activity, and code that speaks of carriers serves both.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrmab_envs.checks import Flags, Floats, Integers
from nrmab_envs.instance import Instance
from nrmab_envs.simulation.reach import Hazards, Reach, sample_components, sample_sources


@dataclass(frozen=True, eq=False)
class Spread:
    """A network, and the way in which its cascade runs. The fields are those of `Instance`.

    An *arc* is one way along an edge, so an undirected edge has two.
    """

    n: int
    edges: Integers
    directed: bool = False
    hops: int | None = None
    spreads: str = "active"

    @classmethod
    def of(cls, instance: Instance) -> "Spread":
        """An instance's."""
        return cls(instance.n, instance.edges, instance.directed, instance.hops, instance.spreads)

    @property
    def is_mirrored(self) -> bool:
        """Whether the carriers are the inactive nodes."""
        return self.spreads == "inactive"

    @property
    def sign(self) -> int:
        """What a further carrier does to the reward: 1 or -1."""
        return -1 if self.is_mirrored else 1

    @property
    def most_hops(self) -> int:
        """`hops` as a number. No path is as long as n."""
        return min(self.hops or self.n, self.n)

    @property
    def fills_components(self) -> bool:
        """Whether a carrier reaches just its connected component of live edges."""
        return not self.directed and self.hops is None

    @property
    def way(self) -> tuple[bool, bool, int, bool]:
        """What the compiled `cascade` needs to know."""
        return self.hops is None, self.directed, self.most_hops, self.is_mirrored

    def carrying(self, chances: Any) -> Any:
        """The chances of being a carrier, given those of being active, or the other way round. States serve too."""
        return 1 - chances if self.is_mirrored else chances

    def carrying_seen(self, states: NDArray[Any]) -> NDArray[Any]:
        """`carrying` for states of which some are negative, for unknown. Those stay as they are."""
        return np.where(states < 0, states, 1 - states) if self.is_mirrored else states

    @property
    def arcs(self) -> Integers:
        """(a, 2) from and to: the edges, followed by their reverses if they are undirected."""
        return self.edges if self.directed else np.concatenate([self.edges, self.edges[:, ::-1]])

    def on_arcs(self, amounts: NDArray[Any]) -> NDArray[Any]:
        """(..., a) the edges' `amounts` (..., m), such as their probabilities."""
        return amounts if self.directed else np.concatenate([amounts, amounts], axis=-1)

    def matrix(self, amounts: NDArray[Any] | float = 1.0) -> sparse.csr_array:
        """(n, n) [from, to] the edges' `amounts` (m,)."""
        on_arcs = self.on_arcs(np.broadcast_to(amounts, len(self.edges)))
        return sparse.csr_array((on_arcs, self.arcs.T), shape=(self.n, self.n))

    def out_degrees(self) -> Integers:
        """(n,) how many nodes each can pass a state to directly."""
        return np.bincount(self.arcs[:, 0], minlength=self.n)

    def ways_back(self) -> Integers:
        """(a,) the index of each arc's reverse, or -1."""
        codes, wanted = self.arcs @ (self.n, 1), self.arcs @ (1, self.n)
        order = np.argsort(codes)
        nearest = order[np.searchsorted(codes, wanted, sorter=order).clip(max=len(codes) - 1)]
        return np.where(codes[nearest] == wanted, nearest, -1)

    def reversed(self) -> "Spread":
        """The same, with every directed edge turned round. Its `arcs` are (to, from), and `on_arcs` is unchanged."""
        return replace(self, edges=self.edges[:, ::-1]) if self.directed else self

    def with_edges(self, kept: Flags | slice) -> "Spread":
        """The same, with only some of the edges."""
        return replace(self, edges=self.edges[kept])

    def hazards(self, edge_probs: Floats) -> Hazards:
        """Edges that are live with chances (m,), made ready for searches against their direction."""
        into = self.matrix(-np.log1p(-np.minimum(edge_probs, 1 - 1e-12))).T.tocsr()
        totals = np.append(0, np.cumsum(into.data))
        return Hazards(into.indptr.astype(np.int64), into.indices.astype(np.int32), totals, self.most_hops)

    def sample(self, edge_probs: Floats, samples: int, rng: np.random.Generator) -> Reach:
        """Who can reach whom, in `samples` draws of the live edges. That number is a power of two."""
        if self.fills_components:
            return sample_components(self.n, self.edges, edge_probs, samples, rng)
        return sample_sources(self.hazards(edge_probs), samples, rng)
