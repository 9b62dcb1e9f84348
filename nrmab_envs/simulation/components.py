"""Sampled live-edge graphs, kept as their connected components."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nrmab_envs.checks import Floats
from nrmab_envs.instance import Instance


@dataclass(frozen=True)
class Components:
    """The distinct components of two or more nodes in a sample of live-edge graphs.

    Attributes:
        members: (components, n) sparse, 1 where a node belongs.
        of_nodes: (n, components) its transpose.
        shares: (components,) the share of the samples that each turned up in.
        alone: (n,) the share of the samples in which a node had no live edge.
    """

    members: sparse.csr_array
    of_nodes: sparse.csr_array
    shares: Floats
    alone: Floats

    def reach_chances(self, chances: Floats) -> Floats:
        """For each node, the chance of being joined to another that is active, given (n,) independent `chances`."""
        misses = np.maximum(1 - chances, 1e-12)
        all_miss = self.shares * np.exp(self.members @ np.log(misses))
        return np.clip(1 - self.alone - self.of_nodes @ all_miss / misses, 0, 1)


def affordable_samples(instance: Instance, live_edges: int, fewest: int, most: int) -> int:
    """A power of two from `fewest` to `most`: the samples that hold about `live_edges` live edges between them."""
    each = max(instance.cascade_probs.sum(), 1)
    samples = np.clip(live_edges / each, np.clip(2e7 / each, 1, fewest), most)  # Below `fewest` only to save memory.
    return 1 << int(np.log2(samples))


def sample_components(
    instance: Instance, samples: int, rng: np.random.Generator, edge_probs: Floats | None = None
) -> Components:
    """Draw `samples` live-edge graphs, a power of two. `edge_probs` (m,) stand in for the instance's own.

    The draw is stratified: an edge is live in its fair share of the samples, give or take one. Each sample on its own
    is still a true live-edge graph, so averages are unbiased, and they vary far less than with independent samples.
    """
    n, m = instance.n, len(instance.edges)
    edge_probs = instance.cascade_probs if edge_probs is None else edge_probs
    counts = (edge_probs * samples + rng.random(m)).astype(np.int64)
    edge = np.repeat(np.arange(m), counts)
    turn = np.arange(len(edge)) - np.repeat(np.cumsum(counts) - counts, counts)
    offsets, strides = rng.integers(samples, size=(2, m))
    sample = (offsets[edge] + (strides[edge] | 1) * turn) % samples  # An odd stride visits no sample twice.

    # All samples side by side make one graph, on the (sample, node) pairs that have a live edge.
    places, ends = np.unique(sample[:, None] * n + instance.edges[edge], return_inverse=True)
    graph = sparse.coo_array((np.ones(len(edge), bool), ends.reshape(-1, 2).T), shape=(len(places),) * 2)
    count, component = connected_components(graph, directed=False)
    node = places % n

    # Small components recur often. Equal sums of random 64-bit tags mean equal sets of nodes.
    tags = np.zeros(count, np.uint64)
    np.add.at(tags, component, rng.integers(2**64, size=n, dtype=np.uint64)[node])
    _, distinct, repeats = np.unique(tags, return_index=True, return_counts=True)
    members = sparse.csr_array((np.ones(len(node)), (component, node)), shape=(count, n))[distinct]
    alone = 1 - np.bincount(node, minlength=n) / samples
    return Components(members, members.T.tocsr(), repeats / samples, alone)
