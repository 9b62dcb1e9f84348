"""Drawing a round's live edges in time proportional to their number, whatever their probabilities.

Throw a Poisson number of darts at the edges, each landing on edge e in proportion to -log(1 - p_e). The hits on
different edges are then independent, and e is hit at least once with chance p_e exactly. An alias table lands a dart
with one random word and no logarithm. Edges that are more often live than not would soak up darts, and get a coin each.

Either way, a 31-bit coin and a slot give an edge: the slot's first if the coin is below its threshold, and otherwise
its second. For an edge with a coin of its own, the second is a loop from a node to itself, which spreads nothing. An
edge is one 64-bit word, with a node in each half.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Floats
from nrmab_envs.simulation import simd
from nrmab_envs.simulation.coins import EDGES, Keys, Words, round_stream, thresholds, word, word_vector
from nrmab_envs.simulation.jit import inlined, jit

_ALIAS, _LIKELY, _CDF, _FEWEST = range(4)
_SLOT_WORDS = 3
_BOTH_ENDS = np.uint64(2**32 + 1)


class EdgeTables(NamedTuple):
    """What `draw_live_edges` reads. The parts for the rows of a schedule are joined end to end."""

    slots: Words  # Threshold, first edge, second edge, and so on. A row has 2^k for darts, then its likely edges'.
    dart_cdf: Words  # [i] is 2^53 times the chance of at most i darts beyond the fewest.
    starts: NDArray[np.int64]  # (period + 1, 4): a row's first slot of each kind, start in `dart_cdf` and fewest darts.
    most_live: int  # No draw for one episode gives more edges.


def edge_tables(edges: NDArray[np.int64], schedule: Floats) -> EdgeTables:
    """Prepare (m, 2) edges for sampling, given their (period, m) probabilities."""
    packed = (edges[:, 0] << 32 | edges[:, 1]).astype(np.uint64)
    slots, cdfs, starts = [], [], []
    slot_count = cdf_length = most_live = 0
    for probabilities in schedule:
        likely = probabilities > 0.5
        alias, cdf, fewest = _dart_tables(packed[~likely], probabilities[~likely])
        loops = (packed[likely] >> 32) * _BOTH_ENDS
        # A likely edge's coin is at position -2 - i of the stream, so in reverse order the positions count up.
        coins = np.column_stack([thresholds(probabilities[likely]), packed[likely], loops])[::-1]
        starts.append([slot_count, slot_count + len(alias), cdf_length, fewest])
        slots += [alias, coins]
        cdfs.append(cdf)
        slot_count, cdf_length = slot_count + len(alias) + len(coins), cdf_length + len(cdf)
        most_live = max(most_live, fewest + len(cdf) + len(coins))
    starts.append([slot_count, slot_count, cdf_length, 0])
    return EdgeTables(np.concatenate(slots).ravel(), np.concatenate(cdfs), np.array(starts), most_live)


@inlined
def draw_live_edges(tables: EdgeTables, keys: Keys, rounds: NDArray, n: int, scratch: tuple) -> int:
    """Write the live edges of some episodes into `scratch[0]`, some perhaps twice, and return how many.

    Node v of row r is numbered r × n + v. `scratch` is an array of words, its view as 32-bit halves, and two more such
    arrays. Each has `most_live` words for each row and `simd.WORDS` to spare, and at least two for each row.
    """
    slots, dart_cdf, starts, _ = tables
    live, halves, offsets, streams = scratch
    darts = streams[len(keys) :]
    # Each step has a loop of its own, so that the processor can work on several rows while it waits for one.
    for row in range(len(keys)):
        streams[row] = round_stream(keys[row], rounds[row], EDGES)
    for row in range(len(keys)):
        phase = _phase(starts, rounds[row])
        extra = _count_at_most(dart_cdf, starts[phase, _CDF], starts[phase + 1, _CDF], word(streams[row], 0))
        darts[row] = starts[phase, _FEWEST] + extra

    count = 0
    for row in range(len(keys)):
        phase, stream, offset = _phase(starts, rounds[row]), streams[row], np.uint64(row * n) * _BOTH_ENDS
        first_alias, first_likely = starts[phase, _ALIAS], starts[phase, _LIKELY]
        thrown, likely = np.int64(darts[row]), starts[phase + 1, _ALIAS] - first_likely
        for i in range(0, thrown, simd.WORDS):
            bits = word_vector(stream, 1 + i)
            _note(live, offsets, count + i, bits, (bits & (first_likely - first_alias - 1)) + first_alias, offset)
        count += thrown  # type: ignore[assignment]
        for i in range(0, likely, simd.WORDS):
            bits = word_vector(stream, i - likely - 1)
            _note(live, offsets, count + i, bits, simd.counting() + (first_likely + i), offset)
        count += likely

    for i in range(count):
        slot, coin = ends_of(halves, i)
        missed = coin >= slots[slot]
        live[i] = slots[np.uint64(slot + 1 + missed)] + offsets[i]  # An index, because a branch could not be predicted.
    return count


@inlined
def ends_of(halves: NDArray[np.uint32], i: int) -> tuple[np.uint32, np.uint32]:
    """The low and high half of word i, such as an edge's nodes."""
    return halves[np.uint64(2 * i)], halves[np.uint64(2 * i + 1)]


@inlined
def _note(live: Words, offsets: Words, at: int, bits: Any, slots: Any, offset: np.uint64) -> None:
    """Write down a vector of coins, each beside the place of its slot, and the number to add to the edges they give."""
    simd.store(live, at, at + simd.WORDS, (bits >> 33 << 32) | (slots * _SLOT_WORDS))
    simd.store(offsets, at, at + simd.WORDS, (bits & 0) + offset)


@inlined
def _phase(starts: NDArray[np.int64], round_number: int) -> np.int64 | int:
    """The row of the schedule."""
    period = len(starts) - 1
    return np.int64(np.uint64(round_number) % np.uint64(period)) if period > 1 else 0


@inlined
def _count_at_most(cdf: Words, start: int, stop: int, bits: np.uint64) -> int:
    """How many entries from `start` to `stop` are at most the top 53 of the `bits`, by binary search."""
    chance, at, left = np.int64(bits >> np.uint64(11)), start, stop - start + 1
    while left > 1:
        half = left >> 1
        # All ones or 0. A shift by 63 would show LLVM a comparison, and it would make that an unpredictable branch.
        is_at_most = (np.int64(cdf[np.uint64(at + half - 1)]) - chance - 1) >> 62
        at, left = at + (half & int(is_at_most)), left - half
    return at - start


def _dart_tables(edges: Words, probabilities: Floats) -> tuple[Words, Words, int]:
    """The (2^k, 3) slots, the `dart_cdf`, and the fewest darts."""
    rates = -np.log1p(-probabilities)
    total = math.fsum(rates)
    size = 1 << max(len(rates) - 1, 0).bit_length()
    shares, targets = np.zeros(size), np.zeros(size, np.uint64)
    if total:
        shares[: len(rates)], targets[: len(rates)] = rates / total * size, edges
    own, other = _alias_table(shares)
    cdf, fewest = _poisson_cdf(total)
    return np.column_stack([thresholds(own), targets, targets[other]]), np.ceil(cdf * 2.0**53).astype(np.uint64), fewest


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
