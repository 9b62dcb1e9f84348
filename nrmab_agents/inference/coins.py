"""The nodes' own coins as the Gibbs steps see them: the codes of states, and the chances of a coin and a treatment."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Floats, Streaks
from nrmab_envs.simulation.coins import uniform
from nrmab_envs.simulation.jit import inlined, jit

Cells = NDArray[np.uint8]
"""(n, T) nodes' own coins, as 8 × streak + 2 × situation + coin, or 0 for none. A situation is 2 × state + action."""

Indices = NDArray[np.uint32]
Bit = int | np.uint8

UNKNOWN, ABSENT = -1, -2
OUTSIDE = 2
"""Added to the state of a node that took no part in a round's cascade: it was absent, or has only just arrived."""

LONGEST = 24
"""Longer streaks count as this. Their logarithm then hardly grows, and planning costs time for each."""


class Odds(NamedTuple):
    """The three factors of a coin's odds."""

    people: NDArray[np.float32]  # (n, 4) by situation.
    streaks: Floats  # (1 + LONGEST, 4) by streak and situation.
    rounds: Floats  # (T,)

    def mirrored(self) -> "Odds":
        """The same, with the two states swapped."""
        return Odds(
            np.reciprocal(np.roll(self.people, 2, axis=1)), 1 / np.roll(self.streaks, 2, axis=1), 1 / self.rounds
        )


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


@inlined
def streak_of(runs: Streaks, t: int, v: int, state: Bit) -> np.uint64:
    """The streak with which a node went into round t, if it was then in `state`."""
    return np.uint64(max(runs[t - 1, v] if state else -runs[t - 1, v], 1))


@inlined
def chances_of(chances: tuple, t: int, v: int, state: Bit, action: int) -> tuple[float, float]:
    """The chances of an action and a coin that fails, or succeeds, given the state. An unknown action is either."""
    people, streaks, rounds, runs, habits = chances
    streak, fails, succeeds = streak_of(runs, t, v, state), 0.0, 0.0
    for a in range(2):
        if action < 0 or action == a:
            odds = people[v, 2 * state + a] * streaks[streak, 2 * state + a] * rounds[t]
            share = (habits[v, state] if a else 1 - habits[v, state]) / (1 + odds)
            fails, succeeds = fails + share, succeeds + share * odds
    return fails, succeeds


@inlined
def chance_of(chances: tuple, t: int, v: int, state: Bit, action: int, coin: Bit) -> float:
    fails, succeeds = chances_of(chances, t, v, state, action)
    return succeeds if coin else fails


@inlined
def toss(yes: float, no: float, key: np.uint64, position: int) -> bool:
    """True with odds of `yes` to `no`."""
    return uniform(key, position) * (yes + no) < yes


@inlined
def next_round_given(chances: tuple, arrays: tuple, t: int, v: int) -> tuple[float, float]:
    """The likelihood of a node's next round if its unknown state in round t is 0, and if it is 1."""
    observed, treated, states, coins, _ = arrays
    if observed[t, v] != UNKNOWN or t + 1 == len(states) or states[t + 1, v] >= OUTSIDE:
        return 1.0, 1.0
    action, coin = treated[t + 1, v], coins[t + 1, v]
    return chance_of(chances, t + 1, v, 0, action, coin), chance_of(chances, t + 1, v, 1, action, coin)
