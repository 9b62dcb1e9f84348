"""Drawing a round's live edges in time proportional to their number, whatever their probabilities.

Throw a Poisson number of darts at the edges, each landing on edge e in proportion to -log(1 - p_e). The hits on
different edges are then independent, and e is hit at least once with chance p_e exactly. An alias table lands a dart
with one random word and no logarithm. Edges that are more often live than not would soak up darts, and get a coin each.

An edge is one 64-bit word, with a node in each half.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Floats
from nrmab_envs.simulation import simd
from nrmab_envs.simulation.coins import EDGES, Keys, Words, round_stream, thresholds, word, word_vector
from nrmab_envs.simulation.jit import inlined, jit

_SLOT, _LIKELY, _CDF, _FEWEST = range(4)


class EdgeTables(NamedTuple):
    """What `draw_live_edges` reads. The parts for the rows of a schedule are joined end to end."""

    slots: Words  # (slots, 3): the threshold for a slot's own edge, that edge, and its other edge. 2^k for each row.
    likely: Words  # (edges that get a coin, 2): the threshold and the edge.
    dart_cdf: Words  # [i] is 2^53 times the chance of at most i darts beyond the fewest.
    starts: NDArray[np.int64]  # (period + 1, 4): where a row's part of each table starts, and its fewest darts.
    most_live: int  # No draw for one episode gives more edges.


def edge_tables(edges: NDArray[np.int64], schedule: Floats) -> EdgeTables:
    """Prepare (m, 2) edges for sampling, given their (period, m) probabilities."""
    packed = (edges[:, 0] << 32 | edges[:, 1]).astype(np.uint64)
    slots, likely, cdfs, fewest = zip(*(_tables_of_row(packed, row) for row in schedule), strict=True)
    sizes = np.array([[len(part) for part in parts] for parts in (slots, likely, cdfs)]).T
    starts = np.column_stack([np.cumsum([[0, 0, 0], *sizes], axis=0), [*fewest, 0]])
    most_live = int((sizes[:, _LIKELY] + sizes[:, _CDF] + fewest).max())
    return EdgeTables(np.concatenate(slots), np.concatenate(likely), np.concatenate(cdfs), starts, most_live)


@inlined
def draw_live_edges(tables: EdgeTables, keys: Keys, rounds: NDArray, n: int, live: Words, scratch: tuple) -> int:
    """Write the live edges of some episodes into `live`, some perhaps twice, and return how many.

    Node v of row r is numbered r × n + v. `live` and the first scratch array need `most_live` entries for each row, and
    `simd.WORDS` to spare. The second needs two for each row.
    """
    slots, likely, dart_cdf, starts, _ = tables
    offsets, streams, darts = scratch[0], scratch[1], scratch[1][len(keys) :]
    # Each step has a loop of its own, so that the processor can work on several rows while it waits for one.
    for row in range(len(keys)):
        streams[row] = round_stream(keys[row], rounds[row], EDGES)
    for row in range(len(keys)):
        phase = _phase(starts, rounds[row])
        extra = _count_at_most(dart_cdf, starts[phase, _CDF], starts[phase + 1, _CDF], word(streams[row], 0))
        darts[row] = starts[phase, _FEWEST] + extra

    count = 0
    for row in range(len(keys)):
        phase = _phase(starts, rounds[row])
        first_slot = starts[phase, _SLOT]
        slot_mask = starts[phase + 1, _SLOT] - first_slot - 1
        for dart in range(0, np.int64(darts[row]), simd.WORDS):
            bits, at = word_vector(streams[row], 1 + dart), count + dart
            simd.store(live, at, at + simd.WORDS, (bits >> 33 << 32) | ((bits & slot_mask) + first_slot))
            simd.store(offsets, at, at + simd.WORDS, (bits & 0) + _both_ends(row * n))
        count += np.int64(darts[row])
    for dart in range(count):
        coin, slot = ends_of(live[dart])
        missed = coin >= slots[slot, 0]
        live[dart] = slots[slot, 1 + missed] + offsets[dart]  # An index, because a branch could not be predicted.

    for row in range(len(keys) if len(likely) else 0):
        phase = _phase(starts, rounds[row])
        first = starts[phase, _LIKELY]
        for i in range(starts[phase + 1, _LIKELY] - first):
            live[np.uint64(count)] = likely[np.uint64(first + i), 1] + _both_ends(row * n)
            count += word(streams[row], -2 - i) >> np.uint64(33) < likely[np.uint64(first + i), 0]
    return count


@inlined
def ends_of(edge: np.uint64) -> tuple[np.uint32, np.uint32]:
    """The two halves of a word, such as an edge's nodes."""
    return np.uint32(edge >> np.uint64(32)), np.uint32(edge)


@inlined
def _both_ends(offset: int) -> np.uint64:
    return np.uint64(offset) * np.uint64(2**32 + 1)


@inlined
def _phase(starts: NDArray[np.int64], round_number: int) -> int:
    """The row of the schedule."""
    period = len(starts) - 1
    return np.int64(np.uint64(round_number) % np.uint64(period)) if period > 1 else 0


@inlined
def _count_at_most(cdf: Words, start: int, stop: int, bits: np.uint64) -> int:
    # The table is short, so counting in vector registers beats a search's branches.
    chance = simd.zeros(np.uint64) + (bits >> np.uint64(11))
    above = 0
    for at in range(start, stop, simd.LANES):
        above += simd.count(chance < simd.load(cdf, at, stop))
    return stop - start - above


def _tables_of_row(edges: Words, probabilities: Floats) -> tuple[Words, Words, Words, int]:
    likely = probabilities > 0.5
    rates = -np.log1p(-probabilities[~likely])
    total = math.fsum(rates)
    size = 1 << max(len(rates) - 1, 0).bit_length()
    shares, targets = np.zeros(size), np.zeros(size, np.uint64)
    if total:
        shares[: len(rates)], targets[: len(rates)] = rates / total * size, edges[~likely]
    own, other = _alias_table(shares)
    cdf, fewest = _poisson_cdf(total)
    return (
        np.column_stack([thresholds(own), targets, targets[other]]),
        np.column_stack([thresholds(probabilities[likely]), edges[likely]]),
        np.ceil(cdf * 2.0**53).astype(np.uint64),
        fewest,
    )


def _poisson_cdf(mean: float) -> tuple[Floats, int]:
    """The distribution function between the counts where it is 0 and 1 to double precision, and the first of them."""
    if not mean:
        return np.zeros(0), 0
    reach = 9 * math.sqrt(mean) + 12
    counts = np.arange(max(0, int(mean - reach)), int(mean + reach))
    log_mass = np.concatenate([[0.0], np.cumsum(math.log(mean) - np.log(counts[1:]))])
    cdf = np.cumsum(np.exp(log_mass - log_mass.max()))
    return cdf[:-1] / cdf[-1], int(counts[0])


@jit
def _alias_table(shares: Floats) -> tuple[Floats, NDArray[np.uint32]]:
    """Vose's method for shares with mean 1: each slot's chance of giving its own index, and the index otherwise."""
    own, other = shares.copy(), np.full(len(shares), np.argmax(shares), np.uint32)
    small = [i for i in range(len(own)) if own[i] < 1]
    large = [i for i in range(len(own)) if own[i] >= 1]
    while small and large:
        taker, giver = small.pop(), large[-1]
        other[taker] = giver
        own[giver] -= 1 - own[taker]
        if own[giver] < 1:
            small.append(large.pop())
    return np.minimum(np.maximum(own, 0.0), 1.0), other
