"""Drawing a round's live edges in time proportional to their number, whatever their probabilities.

Throw a Poisson number of darts at the edges, each landing on edge e in proportion to -log(1 - p_e). The hits on
different edges are then independent, and e is hit at least once with chance p_e exactly. An alias table lands a dart
with one random word and no logarithm. Edges that are more often live than not would soak up darts, and get a coin each.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Floats
from nrmab_envs.simulation.coins import Words, thresholds, uniform, word
from nrmab_envs.simulation.jit import inlined, jit

Indices = NDArray[np.uint32]


class EdgeTables(NamedTuple):
    """What `draw_live_edges` reads."""

    edges: Words  # (m,) both ends in a word: the edges that get darts, then those that get a coin.
    coin_thresholds: Indices  # One for each edge that gets a coin.
    slots: Indices  # (2^bits, 3): the threshold for a slot's own edge, that edge, and its other edge.
    dart_cdf: Floats  # [i] is the chance of at most fewest_darts + i darts.
    fewest_darts: int


def edge_tables(edges: NDArray[np.int64], probabilities: Floats) -> EdgeTables:
    """Prepare (m, 2) edges, live with (m,) probabilities, for sampling."""
    likely = probabilities > 0.5
    rates = -np.log1p(-probabilities[~likely])
    total = math.fsum(rates)
    shares = np.zeros(1 << max(len(rates) - 1, 0).bit_length())
    if total:
        shares[: len(rates)] = rates / total * len(shares)
    own, other = _alias_table(shares)
    packed = (edges[:, 0] << 32 | edges[:, 1]).astype(np.uint64)
    return EdgeTables(
        np.concatenate([packed[~likely], packed[likely]]),
        thresholds(probabilities[likely]),
        np.column_stack([thresholds(own), np.arange(len(other), dtype=np.uint32), other]),
        *_poisson_cdf(total),
    )


def period_tables(edges: NDArray[np.int64], schedule: Floats) -> tuple[NDArray[Any], ...]:
    """`edge_tables` for each row of a (period, m) schedule, joined end to end, for `tables_of_round`.

    The last array is (period + 1, 3): where each row's `coin_thresholds`, `slots` and `dart_cdf` begin, and so on.
    """
    rows = [edge_tables(edges, probabilities) for probabilities in schedule]
    *columns, fewest_darts = zip(*rows, strict=True)
    starts = np.cumsum([[0] * len(columns), *([len(array) for array in row[:-1]] for row in rows)], axis=0)
    return *map(np.concatenate, columns), np.column_stack([starts, [*fewest_darts, 0]])


@inlined
def tables_of_round(joined: tuple, round_number: int) -> EdgeTables:
    """A round's part of what `period_tables` gave."""
    edges, coin_thresholds, slots, dart_cdf, starts = joined
    row = round_number % (len(starts) - 1) if len(starts) > 2 else 0
    start, stop = starts[row], starts[row + 1]
    return EdgeTables(
        edges[start[0] : stop[0]],
        coin_thresholds[start[1] : stop[1]],
        slots[start[2] : stop[2]],
        dart_cdf[start[3] : stop[3]],
        start[4],
    )


@inlined
def most_live_edges(joined: tuple) -> int:
    """The length of a buffer that every draw fits in."""
    most = 0
    for row in range(len(joined[-1]) - 1):
        tables = tables_of_round(joined, row)
        most = max(most, tables.fewest_darts + len(tables.dart_cdf) + len(tables.coin_thresholds))
    return most


@inlined
def draw_live_edges(tables: EdgeTables, key: np.uint64, live: Words) -> int:
    """Write the live edges into `live`, some perhaps twice, and return how many."""
    edges, coin_thresholds, slots, dart_cdf, count = tables
    chance = uniform(key, 0)
    for i in range(len(dart_cdf)):  # A short table: counting it in vector registers beats a search's branches.
        count += dart_cdf[i] <= chance

    slot_mask = np.uint64(len(slots) - 1)
    for dart in range(count):
        live[dart] = word(key, 1 + dart)
    for dart in range(count):
        slot = live[dart] & slot_mask
        missed = np.uint32(live[dart] >> np.uint64(33)) >= slots[slot, 0]
        live[dart] = edges[slots[slot, 1 + missed]]  # An index, because a branch here could not be predicted.

    first = len(edges) - len(coin_thresholds)
    for i in range(len(coin_thresholds)):
        live[count] = edges[first + i]
        count += np.uint32(word(key, -2 - i) >> np.uint64(33)) < coin_thresholds[i]
    return count


@inlined
def ends_of(edge: np.uint64) -> tuple[np.uint32, np.uint32]:
    """The two nodes of a packed edge."""
    return np.uint32(edge >> np.uint64(32)), np.uint32(edge)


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
def _alias_table(shares: Floats) -> tuple[Floats, Indices]:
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
