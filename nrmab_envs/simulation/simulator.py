"""One round of the model for a batch of episodes, compiled.

Episodes are played a block at a time, as if they were one episode on copies of the graph side by side. Work on all
nodes (checking the action, tossing coins, adding up the reward) is integer arithmetic in vector registers. The cascade
touches only the live edges, and settles the whole block's in a few long sweeps.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Bits, Floats, Streaks
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.simulation import simd
from nrmab_envs.simulation.cascade import Indices, cascade
from nrmab_envs.simulation.coins import NODES, Keys, Words, counters, node_coins, round_stream, thresholds
from nrmab_envs.simulation.jit import inlined, jit, jit_no_refcount
from nrmab_envs.simulation.live_edges import EdgeTables, draw_live_edges, edge_tables
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.simulation.threads import run_together
from nrmab_envs.streaks import streak_odds

BLOCK_ROWS = 16
BLOCK_NODES = 8192  # A larger block would not stay in the fastest cache.


def model_tables(instance: Instance) -> Words:
    """All that `advance` needs to know of an instance."""
    # Values become whole points, so that their sum is the same in any order, and so on any processor.
    point_value = 2.0 ** max(math.frexp(instance.values.sum())[1] - 62, -1000)
    points = np.rint(instance.values / point_value).astype(np.int64)
    schedule = instance.cascade_probs[None] if instance.schedule is None else instance.schedule
    *edge_arrays, most_live = edge_tables(instance.edges, schedule)
    numbers = np.array([instance.budget, most_live, np.float64(point_value).view(np.int64), *Spread.of(instance).way])
    chances = instance.transitions.reshape(-1, 4).T
    parts = [numbers, simd.table(thresholds(chances)), simd.table(points[None]), *edge_arrays]
    if instance.streaks is not None:
        with np.errstate(divide="ignore", over="ignore"):  # A sure thing has infinite odds.
            odds = (chances / (1 - chances)).astype(np.float32)
        # Lanes beyond the last node read a streak of 0, so the factors begin with a row for that.
        parts += [simd.table(odds), np.pad(streak_odds(instance).astype(np.float32).ravel(), (4, 0))]
    return pack(parts)


@jit
def advance(
    states: Bits,
    masks: Bits,
    keys: Keys,
    rounds: NDArray[np.int64],
    next_states: Bits,
    rewards: Floats,
    past: tuple[Streaks, Floats] | None,
    tables: Words,
) -> bool:
    """Fill `next_states` (batch, n) and `rewards` (batch,). Stop and return False at a mask that is not allowed.

    `past` holds the streaks (batch, n) and a further factor (batch,) on everyone's odds. With None, the code for them
    is not even compiled.
    """
    batch, n = states.shape
    numbers = part(tables, 0).view(np.int64)
    budget, most_live, point_value = numbers[0], numbers[1], numbers.view(np.float64)[2]
    edges = EdgeTables(part(tables, 3), part(tables, 4), part(tables, 5).view(np.int64).reshape(-1, 4), most_live)
    way = numbers[3], numbers[4], numbers[5], numbers[6]
    model = n, budget, part(tables, 1).view(np.uint32), part(tables, 2), point_value, edges, way

    block = max(1, min(BLOCK_ROWS, BLOCK_NODES // n, batch))
    room = max(block * most_live + simd.WORDS, block * n // 2 + 1, 2 * block)
    words = np.empty((4, room), np.uint64)
    scratch = words[0], words[0].view(np.uint32), words[1], words[2]
    rows = states.ravel(), masks.ravel(), keys, rounds, next_states.reshape(-1), rewards
    # The first two are free before the edges are drawn, and again after.
    spare = words[1].view(np.uint32), words[2].view(np.uint32), words[3].view(np.uint32)
    if past is None:
        return _play(rows, model, block, scratch, spare, None)
    odds = part(tables, 6).view(np.float32), part(tables, 7).view(np.float32)
    return _play(rows, model, block, scratch, spare, (past[0].ravel(), past[1], *odds))


@jit_no_refcount
def _play(rows: tuple, model: tuple, block: int, scratch: tuple, spare: tuple, past: tuple | None) -> bool:
    states, masks, keys, rounds, next_states, rewards = rows
    n, budget, node_thresholds, points, point_value, tables, way = model
    for first in range(0, len(keys), block):
        last = min(first + block, len(keys))
        for row in range(first, last):
            stream = round_stream(keys[row], rounds[row], NODES)
            if _toss_nodes(states, masks, next_states, row, n, node_thresholds, past, stream) > budget:
                return False
        count = draw_live_edges(tables, keys[first:last], rounds[first:last], n, scratch)
        cascade(next_states[first * n : last * n], way, count, scratch, spare)
        for row in range(first, last):
            rewards[row] = _points_of(next_states, row * n, n, points) * point_value
    return True


@inlined
def _toss_nodes(
    states: Bits, masks: Bits, active: Bits, row: int, n: int, table: Indices, past: tuple | None, key: np.uint64
) -> int:
    """Make a row's own transitions. Return how many it treats, or more than n for a bad mask."""
    start, at, treated, bits_seen = row * n, counters(key, 0), 0, simd.zeros(np.uint8)
    for v in range(0, n, simd.LANES):
        # Lanes beyond the row's end have chances of 0, and what they write belongs to a row that is still to come.
        state, mask = simd.load(states, start + v, len(states)), simd.load(masks, start + v, start + n)
        coin, at = node_coins(at)
        if past is None:
            is_below = (coin - _chosen(table, v, state, mask)) >> 31  # Quicker than < without AVX-512.
            simd.store(active, start + v, len(active), is_below)
        else:
            streaks, row_odds, node_odds, factors = past
            streak = simd.load(streaks, start + v, len(streaks))
            factor = simd.gather(factors, (simd.zeros(np.uint32) + streak << 2) + (state << 1 | mask & 1))
            # A coin u from 0 to 1 is below a chance just if u < (1 − u) × its odds.
            rest = simd.floats(coin ^ 0x7FFFFFFF) + np.float32(1)
            bar = rest * _chosen(node_odds, v, state, mask) * factor * np.float32(row_odds[row])
            simd.store(active, start + v, len(active), simd.floats(coin) < bar)
        treated, bits_seen = treated + simd.count(mask), bits_seen | mask
    return n + 1 if simd.count(bits_seen & 0xFE) else treated


@inlined
def _chosen(table: NDArray[Any], v: int, state: Any, mask: Any) -> Any:
    """The entries for their state and action, of the nodes from v on, in a `simd.table` of four columns."""
    p00, p01 = simd.look_up(table, 0, 4, v), simd.look_up(table, 1, 4, v)
    p10, p11 = simd.look_up(table, 2, 4, v), simd.look_up(table, 3, 4, v)
    return simd.where(mask, simd.where(state, p11, p01), simd.where(state, p10, p00))


@jit
def next_streaks(streaks: Streaks, before: Bits, after: Bits, longest: int) -> Streaks:
    """(batch, n) the streaks after a round."""
    old, was, now, new = streaks.ravel(), before.ravel(), after.ravel(), np.empty(streaks.size, np.int16)
    cap = np.int16(longest)
    for i in range(len(new)):
        longer = min(np.int16(old[i] + 1), cap)
        new[i] = longer if was[i] == now[i] else np.int16(1)
    return new.reshape(streaks.shape)


@inlined
def _points_of(active: Bits, start: int, n: int, points: Words) -> int:
    sums = simd.zeros(np.int64)
    for v in range(0, n, simd.LANES):
        sums = sums + simd.only(simd.load(active, start + v, len(active)), simd.look_up(points, 0, 1, v))
    return simd.total(sums)


_CACHE_LINE = 8  # In words. A vector that lies within one line is read twice as fast as one that does not.


def pack(arrays: Sequence[NDArray[Any]]) -> NDArray[np.uint64]:
    """The bytes of the arrays, each a whole number of words long, after a table of where each starts and stops.

    Each array that Python passes to compiled code adds a few percent to a single env's step, so they go as one.
    """
    parts = [np.ascontiguousarray(array).reshape(-1).view(np.uint64) for array in arrays]
    sizes = np.array([2 * len(parts), *map(len, parts)])
    *starts, size = np.cumsum(sizes + -sizes % _CACHE_LINE)
    room = np.zeros(size + _CACHE_LINE, np.uint64)
    packed = room[-room.ctypes.data // room.itemsize % _CACHE_LINE :][:size]
    for i, (start, words) in enumerate(zip(starts, parts, strict=True)):
        packed[2 * i : 2 * i + 2] = start, start + len(words)
        packed[start : start + len(words)] = words
    return packed


@inlined
def part(packed: NDArray[np.uint64], i: int) -> NDArray[np.uint64]:
    """Array i of those that `pack` was given, as flat words."""
    return packed[packed[2 * i] : packed[2 * i + 1]]


class OverBudgetError(InputError):
    """A mask treats more nodes than the budget allows."""


class Simulator:
    """The model's round as a pure function of states, masks and coins. It holds no episode."""

    def __init__(self, instance: Instance, threads: int = 1) -> None:
        self.instance = instance
        self.threads = threads
        self._n = instance.n
        self._tables = model_tables(instance)

    def step(
        self,
        states: Bits,
        masks: Bits,
        keys: Keys,
        rounds: NDArray[np.int64],
        streaks: Streaks | None = None,
        shifts: Floats | None = None,
    ) -> tuple[Bits, Floats]:
        """The next states (batch, n) and rewards (batch,), for int8 states and masks (batch, n).

        Args:
            keys, rounds: (batch,) which episode and round every row's coins come from. The round also picks the row
                of a schedule.
            streaks: (batch, n) from 1 to L, if the instance has streaks. Without them, `transitions` hold as they are.
            shifts: (batch,) added to everyone's log odds, beside `streaks`.
        """
        batch = len(keys)
        if not states.shape == masks.shape == (batch, self._n) or len(rounds) != batch:
            raise InputError(f"Need states and masks of shape {(batch, self._n)}, not {states.shape}, {masks.shape}.")
        next_states, rewards, past = np.empty(states.shape, np.int8), np.empty(batch), None
        if streaks is not None and self.instance.streaks is not None:
            past = streaks.reshape(states.shape), np.ones(batch) if shifts is None else np.exp(shifts.reshape(batch))
        if self.threads == 1:
            allowed = advance(states, masks, keys, rounds, next_states, rewards, past, self._tables)
        else:
            arrays = states, masks, keys, rounds, next_states, rewards
            cuts = [batch * part // self.threads for part in range(self.threads + 1)]
            calls = [
                (*(array[rows] for array in arrays), past and (past[0][rows], past[1][rows]), self._tables)
                for rows in starmap(slice, pairwise(cuts))
            ]
            allowed = all(run_together(advance, calls))
        if not allowed:
            action = masks[0] if batch == 1 else masks
            most = checks.bits("action", action, action.shape).sum(axis=-1).max()
            raise OverBudgetError(f"action treats {most} nodes, but the budget is {self.instance.budget}.")
        return next_states, rewards
