"""The Gibbs step for a cascade with a direction or a limit on hops. It keeps account of the live arcs.

A carrier's *hop* is its distance along live arcs from the nearest whose own coin came up. An account agrees with the
states just if every carrier's hop is within the limit, and no live arc leads to another node from one below the limit.
Those last arcs are summed out, and so are all that lead to a node whose own coin came up.

The step draws one node's hop, and then its coin and all the arcs into it. A later hop may strand the nodes that hang on
it, and an earlier one lets them send further. With no limit, all hops after 0 are alike, and count as 1.
"""

import math
from typing import NamedTuple

import numpy as np

from nrmab_agents.inference.coins import OUTSIDE, UNKNOWN, Indices, chances_of, next_round_given, toss
from nrmab_envs.checks import Bits, Floats, Integers
from nrmab_envs.simulation.coins import uniform, word
from nrmab_envs.simulation.jit import inlined, jit, jit_no_refcount
from nrmab_envs.simulation.spread import Spread

_NEVER = 2**30


class Arcs(NamedTuple):
    """Arcs by the node at one end: those of node v are entries starts[v] to starts[v + 1]."""

    starts: Indices
    others: Indices  # The node at each entry's other end.
    arcs: Indices


class Round(NamedTuple):
    """One round's account, and room to search it."""

    state: Bits  # (n,)
    coin: Bits  # (n,)
    is_live: Bits  # (a,)
    limit: int  # On hops, or `_NEVER`.
    queue: Integers  # (n,)
    depths: Integers  # (n,) all -1 between searches.


class ArcStep:
    """A `state.Step`. Its account of a round is (a,): which arcs into the carriers that others reached were live."""

    def __init__(self, spread: Spread) -> None:
        def by_end(ends: Integers, others: Integers) -> Arcs:
            order = np.argsort(ends, kind="stable")
            starts = np.searchsorted(ends[order], np.arange(spread.n + 1))
            return Arcs(*(each.astype(np.uint32) for each in (starts, others[order], order)))

        (senders, receivers), self.width = spread.arcs.T, len(spread.arcs)
        self._graph = by_end(receivers, senders), by_end(senders, receivers), min(spread.hops or _NEVER, _NEVER)

    def redraw(self, rounds: Integers, arrays: tuple, model: tuple, key: np.uint64) -> None:
        _redraw_rounds(rounds, *self._graph, arrays, model, key)

    def count(self, states: Bits, coins: Bits, accounts: Bits) -> tuple[int, int]:
        return _count(*self._graph, states, coins, accounts)


@jit
def _redraw_rounds(
    rounds: Integers, into: Arcs, out_of: Arcs, limit: int, arrays: tuple, model: tuple, key: np.uint64
) -> None:
    (_, _, states, coins, live), n = arrays, len(into.starts) - 1
    queue, depths = np.zeros(n, np.int64), np.full(n, -1)
    scratch = np.zeros((4, n + 2), np.int64), np.zeros(n + 2)
    for t in rounds:
        now = Round(states[t], coins[t], live[t], limit, queue, depths)
        _redraw_round(t, into, out_of, now, arrays, model, scratch, word(key, t))


@jit_no_refcount
def _redraw_round(
    t: int, into: Arcs, out_of: Arcs, now: Round, arrays: tuple, model: tuple, scratch: tuple, key: np.uint64
) -> None:
    (observed, treated, states, _, _), (chances, cascade_prob, share_at_first) = arrays, model
    (state, coin, is_live, limit, _, _), (integers, logs) = now, scratch
    hop_through, senders_at, log_dead, drawn = integers[0], integers[1], math.log1p(-cascade_prob), 0
    for v in range(len(state)):
        is_unknown, first, stop = observed[t, v] == UNKNOWN, np.int64(into.starts[v]), np.int64(into.starts[v + 1])
        if not is_unknown and state[v] != 1:
            continue
        if_not, if_carrier = next_round_given(chances, arrays, t, v)
        drawn += 1
        if state[v] >= OUTSIDE:
            state[v] = OUTSIDE + toss(share_at_first * if_carrier, (1 - share_at_first) * if_not, key, drawn)
            continue

        latest = 0
        for entry in range(first, stop):
            hop = _hop(into, now, np.int64(into.others[entry]), v) + 1
            hop = _NEVER if hop > limit else 1 if limit == _NEVER else hop
            hop_through[entry - first], is_live[into.arcs[entry]] = hop, 0
            if hop < _NEVER:
                senders_at[hop], latest = senders_at[hop] + 1, max(latest, hop)
        if not latest and not is_unknown:
            continue
        if not state[v]:  # Its arcs were summed out, but now they matter.
            for entry in range(out_of.starts[v], out_of.starts[v + 1]):
                drawn, w = drawn + 1, out_of.others[entry]
                is_live[out_of.arcs[entry]] = state[w] == 1 and not coin[w] and uniform(key, drawn) < cascade_prob

        # Place `latest + 1` is for being no carrier.
        logs[: latest + 2] = 0
        if is_unknown or limit < _NEVER:
            _weigh_downstream(into, out_of, now, v, log_dead, logs[: latest + 2], integers[2], integers[3])
        fails, succeeds = chances_of(chances, t, v, states[t - 1, v] & 1, treated[t, v])
        logs[0] += math.log(succeeds * if_carrier)
        earlier = 0  # The senders whose arcs must have been dead.
        for hop in range(1, latest + 1):
            logs[hop] += math.log(fails * if_carrier * -math.expm1(log_dead * senders_at[hop])) + log_dead * earlier
            earlier += senders_at[hop]
        logs[latest + 1] += math.log(fails * if_not) + log_dead * earlier if is_unknown else -np.inf
        drawn += 1
        hop = _choose(logs[: latest + 2], uniform(key, drawn))
        state[v], coin[v] = hop <= latest, hop == 0

        if 0 < hop <= latest:
            left = senders_at[hop]  # One of those arcs must be live. They count down, to 0 once one is.
            for entry in range(first, stop):
                if state[into.others[entry]] == 1 and hop_through[entry - first] >= hop:
                    is_due, drawn = left > 0 and hop_through[entry - first] == hop, drawn + 1
                    chance = cascade_prob / -math.expm1(log_dead * left) if is_due else cascade_prob
                    is_live[into.arcs[entry]] = (is_due and left == 1) or uniform(key, drawn) < chance
                    if is_due:
                        left = 0 if is_live[into.arcs[entry]] else left - 1
        senders_at[: latest + 1] = 0


@jit_no_refcount
def _weigh_downstream(
    into: Arcs, out_of: Arcs, now: Round, v: int, log_dead: float, logs: Floats, found: Integers, steps: Integers
) -> None:
    """Add to `logs`, for each hop of v and then for none, the log likelihood of the nodes that v can reach."""
    state, coin, is_live, limit, _, depths = now
    found[0], depths[v], head, count = v, 0, 0, 1
    while head < count and depths[found[head]] < (1 if limit == _NEVER else limit):
        for entry in range(out_of.starts[found[head]], out_of.starts[found[head] + 1]):
            w = out_of.others[entry]
            if is_live[out_of.arcs[entry]] and state[w] == 1 and not coin[w] and depths[w] < 0:
                found[count], depths[w] = w, depths[found[head]] + 1
                count += 1
        head += 1
    for i in range(count):
        steps[i], depths[found[i]] = depths[found[i]], -1

    for i in range(count):
        otherwise = _hop(into, now, found[i], v) if i else _NEVER
        if otherwise < limit:
            continue
        spared, is_needed = 0, i > 0 and otherwise == _NEVER
        for entry in range(out_of.starts[found[i]], out_of.starts[found[i] + 1]):
            spared += state[out_of.others[entry]] == 0 and out_of.others[entry] != v
        for hop in range(len(logs)):
            arrival = hop + steps[i] if hop + 1 < len(logs) else _NEVER + 1
            if arrival < limit:
                logs[hop] += log_dead * spared
            elif arrival > limit and is_needed:
                logs[hop] = -np.inf


@inlined
def _hop(into: Arcs, now: Round, u: int | np.integer, without: int) -> int:
    """The hop of node u if no state could pass through the node `without`, or `_NEVER`."""
    if now.state[u] != 1:
        return _NEVER
    return 0 if now.coin[u] else _search_back(into, now, u, without)


@jit_no_refcount
def _search_back(into: Arcs, now: Round, u: int | np.integer, without: int) -> int:
    state, coin, is_live, limit, queue, depths = now
    queue[0], depths[u], head, tail, hop = u, 0, 0, 1, _NEVER
    while head < tail and hop == _NEVER and depths[queue[head]] < limit:
        for entry in range(into.starts[queue[head]], into.starts[queue[head] + 1]):
            w = into.others[entry]
            if is_live[into.arcs[entry]] and state[w] == 1 and w != without and depths[w] < 0:
                queue[tail], depths[w] = w, depths[queue[head]] + 1
                tail += 1
                hop = depths[w] if coin[w] else hop
        head += 1
    for i in range(tail):
        depths[queue[i]] = -1
    return hop


@inlined
def _choose(logs: Floats, luck: float) -> int:
    """A place, in proportion to the exponentials of `logs`, which it overwrites."""
    highest, total, chosen = -np.inf, 0.0, 0
    for log in logs:
        highest = max(highest, log)
    for place in range(len(logs)):
        total += math.exp(logs[place] - highest)
        logs[place] = total
    while logs[chosen] <= luck * total:
        chosen += 1
    return chosen


@jit
def _count(into: Arcs, out_of: Arcs, limit: int, states: Bits, coins: Bits, live: Bits) -> tuple[int, int]:
    (rounds, n), lives, tried = states.shape, 0, 0
    queue, depths = np.zeros(n, np.int64), np.full(n, -1)
    for t in range(1, rounds):
        now = Round(states[t], coins[t], live[t], limit, queue, depths)
        for u in np.flatnonzero(states[t] == 1):
            sends = limit == _NEVER or _hop(into, now, u, -1) < limit
            for entry in range(out_of.starts[u], out_of.starts[u + 1]):
                w = out_of.others[entry]
                lives += live[t, out_of.arcs[entry]]
                tried += (states[t, w] == 1 and not coins[t, w]) or (states[t, w] == 0 and sends)
    return lives, tried - lives
