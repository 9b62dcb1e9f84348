"""The compiled Gibbs step for what observed rounds hide: each node's own coin, the live edges, and unknown states.

States are seen after the cascade. A guess at the rest agrees with them just if inactive nodes' coins failed, every
edge from an active to an inactive node was dead, and every live component of active nodes holds a coin that succeeded.
Edges between two inactive nodes say nothing, and are summed out.

The step takes one node out of one round, and draws its state, its coin and all its edges together. Without the node,
some active neighbours are stranded: their components hold no successful coin. The node needs a live edge to each of
those, and a source of its own. These conditions concern disjoint coins, so the draw is exact, and it moves from "by
itself" to "through a neighbour" in one step however rare both are.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Floats, Integers, Streaks
from nrmab_envs.simulation.coins import uniform, word
from nrmab_envs.simulation.jit import inlined, jit, jit_no_refcount
from nrmab_envs.simulation.threads import run_together

Cells = NDArray[np.uint8]
"""(n, T) nodes' own coins, as 8 × streak + 2 × situation + coin, or 0 for none. A situation is 2 × state + action."""

Indices = NDArray[np.uint32]
Bit = int | np.uint8

UNKNOWN, ABSENT = -1, -2
OUTSIDE = 2
"""Added to the state of a node that took no part in a round's cascade: it was absent, or has only just arrived."""

LONGEST = 24
"""Longer streaks count as this. Their logarithm then hardly grows, and planning costs time for each."""

_WORTH_A_THREAD = 200_000  # Rounds × (nodes + edges).


class Odds(NamedTuple):
    """The three factors of a coin's odds."""

    people: NDArray[np.float32]  # (n, 4) by situation.
    streaks: Floats  # (1 + LONGEST, 4) by streak and situation.
    rounds: Floats  # (T,)


class Tally(NamedTuple):
    """All that the completed rounds say about the parameters."""

    cells: Cells
    actions: NDArray[np.int32]  # (n, 2, 2) [node, state] -> the rounds in which it was treated, and was not.
    live: int
    dead: int


class GibbsState:
    """One full account of the rounds so far. Its draws are the same on any number of `threads`.

    Attributes:
        observed: (T, n) the states as given: 1, 0, -1 for unknown, or `ABSENT`.
        treated: (T, n) who was treated just before those states; -1 for unknown.
        states: (T, n) `observed` with its gaps filled, plus `OUTSIDE` where a node took no part in the cascade.
        coins: (T, n) whether a node's own coin made it active.
        live: (T, m) the live edges between active nodes.
        runs: (T, n) the `signed_streaks` of `observed`. A guess at a missing state changes no streak but its own.
    """

    def __init__(self, edges: NDArray[np.int64], n: int, threads: int = 1) -> None:
        order = np.argsort(edges.ravel(), kind="stable")
        starts = np.searchsorted(edges.ravel()[order], np.arange(n + 1))
        # Node v's neighbours, and the edges that lead to them, are entries starts[v] to starts[v + 1].
        self._graph = tuple(part.astype(np.uint32) for part in (starts, edges[:, ::-1].ravel()[order], order // 2))
        self._edges, self._threads = np.array(edges, np.uint32, order="C"), threads
        self.observed, self.treated, self.states, self.coins = np.zeros((4, 0, n), np.int8)
        self.live = np.zeros((0, len(edges)), np.int8)

    def append(self, observed: Bits, treated: Bits) -> None:
        """Add rounds, each array (rounds, n). The first guess is that everyone active became so unaided."""
        first = len(self.observed)
        before = np.vstack([self.observed[-1:] if first else np.full_like(observed[:1], ABSENT), observed[:-1]])
        states = (observed == 1) + np.int8(OUTSIDE) * ((observed == ABSENT) | (before == ABSENT))
        added = observed, treated, states, states == 1, np.zeros((len(observed), len(self._edges)), np.int8)
        self.observed, self.treated, self.states, self.coins, self.live = (
            np.ascontiguousarray(np.concatenate(pair, dtype=np.int8)) for pair in zip(self._arrays, added, strict=True)
        )
        self.runs = signed_streaks(self.observed, LONGEST)

    def reveal(self, states: Bits) -> None:
        """Fill unknown states of the latest round from `states` (n,), in which -1 adds nothing."""
        news = (self.observed[-1] == UNKNOWN) & (states >= 0)
        self.observed[-1, news] = states[news]
        self.runs = signed_streaks(self.observed, LONGEST)
        if (states[news] != self.states[-1, news] & 1).any():
            self.states[-1, news] = self.states[-1, news] & OUTSIDE | states[news]
            self.coins[-1], self.live[-1] = self.states[-1] == 1, 0  # The old account may no longer be possible.

    def redraw(self, odds: Odds, cascade_prob: float, habits: Floats, rng: np.random.Generator) -> Tally:
        """Take one Gibbs step at every node and round. `habits` (n, 2) is the chance of being treated in each state."""
        first = self.observed[0]
        active_at_first = (np.count_nonzero(first == 1) + 1) / (np.count_nonzero(first >= 0) + 2)
        model = (*odds, self.runs, habits), cascade_prob, active_at_first
        step_key, count_key = rng.bit_generator.random_raw(2)
        shared = self._graph, self._arrays, model, step_key
        # A round depends only on the rounds next to it, so all even rounds can be drawn at once, and then all odd.
        halves = [np.arange(parity, len(self.states), 2) for parity in range(2)]
        threads = min(self._threads, (self.states.size + self.live.size) // _WORTH_A_THREAD)
        if threads < 2:
            redraw_rounds(np.concatenate(halves), *shared)
        else:
            for half in halves:
                run_together(redraw_rounds, [(part, *shared) for part in np.array_split(half, threads)])
        return Tally(*count_outcomes(self._edges, self._arrays, model, count_key))

    @property
    def _arrays(self) -> tuple[Bits, ...]:
        return self.observed, self.treated, self.states, self.coins, self.live


@jit
def signed_streaks(states: Bits, longest: int) -> Streaks:
    """(T, n) the streaks that a log's states show, up to `longest`: negative if inactive, and 0 before the first.

    A missing state is taken to be the last one known.
    """
    runs = np.zeros(states.shape, np.int16)
    for t in range(len(states)):
        for v in range(states.shape[1]):
            state, run = states[t, v], runs[t - 1, v] if t else 0
            if state == 1 or (state == UNKNOWN and run > 0):
                runs[t, v] = min(max(run, 0) + 1, longest)
            elif state == 0 or (state == UNKNOWN and run < 0):
                runs[t, v] = max(min(run, 0) - 1, -longest)
    return runs


@jit
def redraw_rounds(rounds: Integers, graph: tuple, arrays: tuple, model: tuple, key: np.uint64) -> None:
    """Take a step at every node of `rounds`. Each round has its own random stream, so threads can share them out."""
    starts = graph[0]
    n, most = len(starts) - 1, 0
    for v in range(n):
        most = max(most, np.int64(starts[v + 1] - starts[v]))  # type: ignore[assignment]
    all_dead = np.ones(most + 1)  # The chance that so many edges are all dead.
    for count in range(most):
        all_dead[count + 1] = all_dead[count] * (1 - model[1])
    scratch = np.zeros(n, np.uint32), np.zeros(n, np.uint32), np.zeros(most + 1, np.uint32), np.zeros(n, np.uint32)
    for t in rounds:
        _redraw_round(t, graph, arrays, model, all_dead, scratch, word(key, t))


@jit_no_refcount
def _redraw_round(
    t: int, graph: tuple, arrays: tuple, model: tuple, all_dead: Floats, scratch: tuple, key: np.uint64
) -> None:
    starts, neighbours, edges = graph
    observed, treated, states, coins, live = arrays
    chances, cascade_prob, active_at_first = model
    group, queue, edges_left, open_entries = scratch
    state, coin, is_live, drawn = states[t], coins[t], live[t], 0
    for v in range(len(state)):
        seen = observed[t, v]
        if seen != UNKNOWN and state[v] != 1:
            continue
        if_inactive = if_active = 1.0
        if seen == UNKNOWN and t + 1 < len(states) and states[t + 1, v] < OUTSIDE:
            if_inactive = _chance(chances, t + 1, v, 0, treated[t + 1, v], coins[t + 1, v])
            if_active = _chance(chances, t + 1, v, 1, treated[t + 1, v], coins[t + 1, v])
        drawn += 2
        if state[v] >= OUTSIDE:
            state[v] = OUTSIDE + _toss(active_at_first * if_active, (1 - active_at_first) * if_inactive, key, drawn)
            continue

        active = inactive = linked = 0
        for entry in range(starts[v], starts[v + 1]):
            open_entries[active] = entry  # Kept only if the neighbour is active, with no branch to mispredict.
            active += state[neighbours[entry]] == 1
            inactive += state[neighbours[entry]] == 0
            linked |= is_live[edges[entry]]
        stranded, marked = _strand(graph, coin, is_live, v, group, queue) if linked else (0, 0)
        sourced = active  # Edges to neighbours that would be active without v.
        if stranded:
            for g in range(stranded + 1):
                edges_left[g] = 0
            for i in range(active):
                edges_left[group[neighbours[open_entries[i]]]] += 1
            sourced = np.int64(edges_left[0])  # type: ignore[assignment]

        fails, succeeds = _chances(chances, t, v, states[t - 1, v] & 1, treated[t, v])
        reached = fails * (1 - all_dead[sourced])
        if seen == UNKNOWN and not stranded:
            if_active *= (succeeds + reached) * all_dead[inactive]
            state[v] = _toss(if_active, if_inactive * fails * all_dead[sourced], key, drawn)
        coin[v] = state[v] == 1 and _toss(succeeds, reached, key, drawn - 1)
        if not state[v]:
            continue

        # A group that still needs a live edge counts its edges down. Once it has one, its count is 0.
        edges_left[0] = 0 if coin[v] else sourced
        for i in range(active):
            entry = open_entries[i]
            g = group[neighbours[entry]] if stranded else np.uint32(0)  # type: ignore[assignment]
            left, drawn = edges_left[g], drawn + 1
            now_live = left == 1 or uniform(key, drawn) * (1 - all_dead[left] if left else 1.0) < cascade_prob
            is_live[edges[entry]] = now_live
            edges_left[g] = 0 if now_live or not left else left - 1
        for i in range(marked):
            group[queue[i]] = 0


@inlined
def _strand(graph: tuple, coin: Bits, is_live: Bits, v: int, group: Indices, queue: Indices) -> tuple[int, int]:
    """Cut v's edges, and number from 1 in `group` the components that this leaves without a successful coin.

    Returns how many they are, and how many nodes they hold. Those nodes are at the front of `queue`.
    """
    starts, neighbours, edges = graph
    stranded = marked = 0
    for cut in range(starts[v], starts[v + 1]):
        was_live, is_live[edges[cut]] = is_live[edges[cut]], 0
        if not was_live or coin[neighbours[cut]] or group[neighbours[cut]]:
            continue
        queue[marked], group[neighbours[cut]] = neighbours[cut], stranded + 1
        head, tail = marked, marked + 1
        while head < tail and not coin[queue[head]]:
            for entry in range(starts[queue[head]], starts[queue[head] + 1]):
                w = neighbours[entry]
                if is_live[edges[entry]] and w != v and not group[w]:
                    queue[tail], group[w] = w, stranded + 1
                    tail += 1
            head += 1
        if head == tail:
            stranded, marked = stranded + 1, tail
        for i in range(marked, tail):
            group[queue[i]] = 0
    return stranded, marked


@jit
def count_outcomes(edges: Indices, arrays: tuple, model: tuple, key: np.uint64) -> tuple:
    """The fields of a `Tally`. Unknown treatments, which the step sums out, are drawn here."""
    _, treated, states, coins, live = arrays
    chances, (rounds, n) = model[0], states.shape
    cells, actions, lives, tried = np.zeros((n, rounds), np.uint8), np.zeros((n, 2, 2), np.int32), 0, 0
    for v in range(n):
        for t in range(1, rounds):
            if states[t, v] >= OUTSIDE:
                continue
            state, action, coin = np.uint8(states[t - 1, v] & 1), np.int64(treated[t, v]), np.uint8(coins[t, v])
            if action < 0:
                if_treated, if_not = _chance(chances, t, v, state, 1, coin), _chance(chances, t, v, state, 0, coin)
                action = np.int64(_toss(if_treated, if_not, key, t * n + v))
            cells[v, t] = 8 * _streak(chances[3], t, v, state) + 4 * state + 2 * action + coin
            actions[v, state, np.uint8(1 - action)] += 1
    for t in range(1, rounds):
        for edge in range(len(edges)):
            lives += live[t, edge]
            tried += states[t, edges[edge, 0]] | states[t, edges[edge, 1]] == 1
    return cells, actions, lives, tried - lives


@inlined
def _streak(runs: Streaks, t: int, v: int, state: Bit) -> np.uint64:
    """The streak with which a node went into round t, if it was then in `state`."""
    return np.uint64(max(runs[t - 1, v] if state else -runs[t - 1, v], 1))


@inlined
def _chances(chances: tuple, t: int, v: int, state: Bit, action: int) -> tuple[float, float]:
    """The chances of an action and a coin that fails, or succeeds, given the state. An unknown action is either."""
    people, streaks, rounds, runs, habits = chances
    streak, fails, succeeds = _streak(runs, t, v, state), 0.0, 0.0
    for a in range(2):
        if action < 0 or action == a:
            odds = people[v, 2 * state + a] * streaks[streak, 2 * state + a] * rounds[t]
            share = (habits[v, state] if a else 1 - habits[v, state]) / (1 + odds)
            fails, succeeds = fails + share, succeeds + share * odds
    return fails, succeeds


@inlined
def _chance(chances: tuple, t: int, v: int, state: Bit, action: int, coin: Bit) -> float:
    fails, succeeds = _chances(chances, t, v, state, action)
    return succeeds if coin else fails


@inlined
def _toss(yes: float, no: float, key: np.uint64, position: int) -> bool:
    """True with odds of `yes` to `no`."""
    return uniform(key, position) * (yes + no) < yes
