"""Samples of who can reach whom along live edges. A node's *sources* are itself and all whose state would reach it.

Both samplers are stratified: an edge is live in its fair share of the samples, give or take one. Each sample on its own
is still a true draw, so averages are unbiased, and they vary far less than with independent samples.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nrmab_envs.checks import Floats, Integers
from nrmab_envs.instance import Instance
from nrmab_envs.simulation.coins import word
from nrmab_envs.simulation.jit import inlined, jit

Nodes = NDArray[np.int32]

# Large sets of sources cost most and matter least, as one of their members is usually a carrier anyway. So each time
# that a node's sets pass this size, or twice it, and so on, only every other one is kept, and stands for the rest.
_SMALL = 8
# Each node keeps one of its largest sets, so where most nodes can reach most others, the sets are cut to fit.
_MOST_ENTRIES, _NEVER_CUT = 8_000_000, 64


@dataclass(frozen=True)
class Reach:
    """The distinct sets of two or more sources in a sample.

    Attributes:
        members: (sets, n) sparse, 1 where a node belongs.
        targets: (sets, n) sparse, 1 for the members whose sources the set is. In a component, those are all of them.
        shares: (sets,) the share of the samples that each turned up in.
        alone: (n,) the share of the samples in which no other node could reach a node.
        is_cut: whether some huge sets hold only the sources that are nearest to their target.
    """

    members: sparse.csr_array
    targets: sparse.csr_array
    shares: Floats
    alone: Floats
    is_cut: bool = False

    @cached_property
    def of_nodes(self) -> sparse.csr_array:
        """(n, sets) the transpose of `members`."""
        return self.members.T.tocsr()

    @cached_property
    def of_targets(self) -> sparse.csr_array:
        """(n, sets) the transpose of `targets`."""
        return self.of_nodes if self.targets is self.members else self.targets.T.tocsr()

    def with_shares(self, shares: Floats) -> "Reach":
        """Those sets whose new `shares` (sets,) are above 0."""
        members = self.members[kept := shares > 0]
        targets = members if self.targets is self.members else self.targets[kept]
        return replace(self, members=members, targets=targets, shares=shares[kept])

    def unreached(self, misses: Floats) -> Floats:
        """(..., n) the chance that no other node reaches a node, given everybody's of not being a carrier unaided."""
        all_miss = (np.exp(self.members @ np.log(misses).T).T * self.shares).T
        return np.minimum(self.alone + (self.of_targets @ all_miss).T / misses, 1)


def affordable_samples(instance: Instance, live_edges: int, fewest: int, most: int) -> int:
    """A power of two from `fewest` to `most`: the samples that hold about `live_edges` live edges between them."""
    each = max(instance.cascade_probs.sum(), 1)
    samples = np.clip(live_edges / each, np.clip(2e7 / each, 1, fewest), most)  # Below `fewest` only to save memory.
    return 1 << int(np.log2(samples))


def sample_components(n: int, edges: Integers, edge_probs: Floats, samples: int, rng: np.random.Generator) -> Reach:
    """For undirected edges and no limit on hops, where a node's sources are its connected component."""
    m = len(edges)
    counts = (edge_probs * samples + rng.random(m)).astype(np.int64)
    edge = np.repeat(np.arange(m), counts)
    turn = np.arange(len(edge)) - np.repeat(np.cumsum(counts) - counts, counts)
    offsets, strides = rng.integers(samples, size=(2, m))
    sample = (offsets[edge] + (strides[edge] | 1) * turn) % samples  # An odd stride visits no sample twice.

    # All samples side by side make one graph, on the (sample, node) pairs that have a live edge.
    places, ends = np.unique(sample[:, None] * n + edges[edge], return_inverse=True)
    graph = sparse.coo_array((np.ones(len(edge), bool), ends.reshape(-1, 2).T), shape=(len(places),) * 2)
    count, component = connected_components(graph, directed=False)
    node = places % n

    # Small components recur often. Equal sums of random 64-bit tags mean equal sets of nodes.
    tags = np.zeros(count, np.uint64)
    np.add.at(tags, component, rng.integers(2**64, size=n, dtype=np.uint64)[node])
    _, distinct, repeats = np.unique(tags, return_index=True, return_counts=True)
    members = sparse.csr_array((np.ones(len(node)), (component, node)), shape=(count, n))[distinct]
    return Reach(members, members, repeats / samples, 1 - np.bincount(node, minlength=n) / samples)


class Hazards(NamedTuple):
    """The arcs into node v are entries starts[v] to starts[v + 1], with running totals of −log(1 − probability)."""

    starts: Integers
    senders: Nodes
    totals: Floats
    hops: int


def sample_sources(hazards: Hazards, samples: int, rng: np.random.Generator) -> Reach:
    """For any edges, by a search backwards from each node: the reverse-reachable sets of influence maximisation."""
    largest = max(_MOST_ENTRIES // (len(hazards.starts) - 1), _NEVER_CUT)
    starts, nodes, shares, alone = _sample_sources(hazards, samples, largest, rng)
    shape, starts = (len(shares), len(alone)), starts.astype(np.int32)  # Or SciPy would widen the nodes to match.
    members = sparse.csr_array((np.ones(len(nodes)), nodes, starts), shape)
    targets = sparse.csr_array((np.ones(shape[0]), nodes[starts[:-1]], np.arange(len(starts), dtype=np.int32)), shape)
    return Reach(members, targets, shares, alone, bool((np.diff(starts) > largest).any()))


@jit
def _sample_sources(
    hazards: Hazards, samples: int, largest: int, rng: np.random.Generator
) -> tuple[Integers, Nodes, Floats, Floats]:
    """The sets' starts, their nodes with the target first, their shares, and `alone`."""
    n = len(hazards.starts) - 1
    starts, shares, alone = [0], [0.0][:0], np.zeros(n)
    found, last_in, draw = np.empty(2 * n + 1024, np.int32), np.zeros(n, np.int64), 0
    passed, doublings = np.zeros(32, np.int64), np.zeros(samples, np.int64)
    for v in range(n):
        latest, earlier, senders = _first_hops(hazards, v, samples, rng)
        first_set, set_of_tag, passed[:] = len(shares), {np.uint64(0): 0}, 0
        for sample in range(samples):
            link = latest[sample]
            if link < 0:
                alone[v] += 1 / samples
                continue
            begin, draw = starts[-1], draw + 1
            if begin + n > len(found):
                found = np.concatenate((found, np.empty_like(found)))
            found[begin], last_in[v], tail = v, draw, begin + 1
            while link >= 0:
                found[tail], last_in[senders[link]] = senders[link], draw
                tail, link = tail + 1, earlier[link]

            # The search pauses at each size at which the set may be dropped.
            head, level_end, hops_left, doubled = begin + 1, tail, hazards.hops - 1, 0
            while doubled >= 0:
                limit = begin + min(_SMALL << doubled, largest)
                head, level_end, tail, hops_left = search(
                    hazards, found, (head, level_end, tail, hops_left), limit, last_in, draw, rng
                )
                if tail <= limit or _SMALL << doubled >= largest:
                    break
                passed[doubled] += 1
                doubled = doubled + 1 if passed[doubled] % 2 else -1
            if doubled < 0:
                continue

            tag = np.uint64(0)  # Equal sums of the nodes' 64-bit hashes mean equal sets.
            for entry in range(begin, tail):
                tag += word(np.uint64(0), found[entry])
            if tag not in set_of_tag:
                set_of_tag[tag], doublings[len(shares) - first_set] = len(shares), doubled
                starts.append(tail)
                shares.append(0.0)
            shares[set_of_tag[tag]] += 1 / samples
        for j in range(first_set, len(shares)):
            for size in range(doublings[j - first_set]):
                shares[j] *= passed[size] / ((passed[size] + 1) // 2)
    return np.array(starts), found[: starts[-1]].copy(), np.array(shares), alone


@inlined
def _first_hops(hazards: Hazards, v: int, samples: int, rng: np.random.Generator) -> tuple[Integers, Integers, Nodes]:
    """The senders of each sample's live arcs into v, as linked lists: each sample's latest link, and each's earlier."""
    first, stop = hazards.starts[v], hazards.starts[v + 1]
    chances = -np.expm1(hazards.totals[first:stop] - hazards.totals[first + 1 : stop + 1])
    room = int(chances.sum() * samples) + len(chances) + 1
    latest, earlier, senders, link = np.full(samples, -1), np.empty(room, np.int64), np.empty(room, np.int32), 0
    order = np.arange(samples)
    for arc in range(len(chances)):
        for turn in range(min(int(chances[arc] * samples + rng.random()), samples)):  # A partial shuffle.
            other = turn + int(rng.random() * (samples - turn))
            order[turn], order[other] = order[other], order[turn]
            earlier[link], senders[link], latest[order[turn]] = latest[order[turn]], hazards.senders[first + arc], link
            link += 1
    return latest, earlier, senders


@inlined
def search(
    hazards: Hazards,
    queue: Nodes,
    state: tuple[int, int, int, int],
    limit: int,
    last_in: Integers,
    draw: int,
    rng: np.random.Generator,
) -> tuple[int, int, int, int]:
    """Add to the queue the nodes that can reach it, breadth first, and pause once it ends beyond `limit`.

    The `state`, which is returned, is the queue's head, the end of the head's level, its tail, and the hops left.
    `last_in` (n,) holds `draw` for the nodes in the queue. Dead arcs are jumped over.
    """
    (starts, senders, totals, _), (head, level_end, tail, hops_left) = hazards, state
    jump = rng.standard_exponential() if hops_left else 0.0
    while head < tail <= limit and hops_left:
        arc, stop = starts[queue[head]], starts[queue[head] + 1]
        while totals[arc] + jump < totals[stop]:
            target, high = totals[arc] + jump, stop
            while high - arc > 1:
                middle = (arc + high) // 2
                arc, high = (middle, high) if totals[middle] <= target else (arc, middle)
            if last_in[senders[arc]] != draw:
                queue[tail], last_in[senders[arc]] = senders[arc], draw
                tail += 1
            arc, jump = arc + 1, rng.standard_exponential()
        jump, head = max(jump - (totals[stop] - totals[arc]), 0.0), head + 1
        if head == level_end:
            level_end, hops_left = tail, hops_left - 1
    return head, level_end, tail, hops_left
