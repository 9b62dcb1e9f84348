"""One account of what observed rounds hide: each node's own coin, how the cascade ran, and unknown states."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.inference.arcs import ArcStep
from nrmab_agents.inference.coins import (
    ABSENT,
    LONGEST,
    OUTSIDE,
    UNKNOWN,
    Cells,
    Odds,
    chance_of,
    signed_streaks,
    streak_of,
    toss,
)
from nrmab_agents.inference.components import ComponentStep
from nrmab_envs.checks import Bits, Floats, Integers
from nrmab_envs.simulation.jit import jit
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.simulation.threads import run_together

_WORTH_A_THREAD = 200_000  # Rounds × (nodes + edges).
_STATE_AND_COIN = np.uint8(0b101)  # Their bits in `Cells`.


class Step(Protocol):
    """A Gibbs step, with its own account of how a round's cascade ran. All zeros mean that nothing spread.

    Attributes:
        width: the length of that account.
    """

    width: int

    def redraw(self, rounds: Integers, arrays: tuple, model: tuple, key: np.uint64) -> None:
        """Take a step at every node of `rounds`. Each has its own random stream, so threads can share them out."""

    def count(self, states: Bits, coins: Bits, accounts: Bits) -> tuple[int, int]:
        """How many of the edges that mattered were live, and how many dead."""


class Tally(NamedTuple):
    """All that the completed rounds say about the parameters."""

    cells: Cells
    actions: NDArray[np.int32]  # (n, 2, 2) [node, state] -> the rounds in which it was treated, and was not.
    live: int
    dead: int


class GibbsState:
    """One full account of the rounds so far. Its draws are the same on any number of `threads`.

    In its attributes, a state or coin of 1 is the one that spreads. In its arguments and results, 1 is active.

    Attributes:
        observed: (T, n) the states as given: 1, 0, -1 for unknown, or `ABSENT`.
        treated: (T, n) who was treated just before those states; -1 for unknown.
        states: (T, n) `observed` with its gaps filled, plus `OUTSIDE` where a node took no part in the cascade.
        coins: (T, n) whether a node's own coin made it a carrier.
        accounts: (T, width) the step's.
        runs: (T, n) the `signed_streaks` of `observed`. A guess at a missing state changes no streak but its own.
    """

    def __init__(self, spread: Spread, threads: int = 1) -> None:
        # Both are exact for components, but there the first is quicker.
        self._step: Step = ComponentStep(spread) if spread.fills_components else ArcStep(spread)
        self._spread, self._threads, n = spread, threads, spread.n
        self.observed, self.treated, self.states, self.coins = np.zeros((4, 0, n), np.int8)
        self.accounts = np.zeros((0, self._step.width), np.int8)

    def append(self, observed: Bits, treated: Bits) -> None:
        """Add rounds, each array (rounds, n). The first guess is that every carrier became one unaided."""
        first, observed = len(self.observed), self._spread.carrying_seen(observed)
        before = np.vstack([self.observed[-1:] if first else np.full_like(observed[:1], ABSENT), observed[:-1]])
        states = (observed == 1) + np.int8(OUTSIDE) * ((observed == ABSENT) | (before == ABSENT))
        added = observed, treated, states, states == 1, np.zeros((len(observed), self._step.width), np.int8)
        self.observed, self.treated, self.states, self.coins, self.accounts = (
            np.ascontiguousarray(np.concatenate(pair, dtype=np.int8)) for pair in zip(self._arrays, added, strict=True)
        )
        self.runs = signed_streaks(self.observed, LONGEST)

    def reveal(self, states: Bits) -> None:
        """Fill unknown states of the latest round from `states` (n,), in which -1 adds nothing."""
        states = self._spread.carrying_seen(states)
        news = (self.observed[-1] == UNKNOWN) & (states >= 0)
        self.observed[-1, news] = states[news]
        self.runs = signed_streaks(self.observed, LONGEST)
        if (states[news] != self.states[-1, news] & 1).any():
            self.states[-1, news] = self.states[-1, news] & OUTSIDE | states[news]
            self.coins[-1], self.accounts[-1] = self.states[-1] == 1, 0  # The old account may no longer be possible.

    def redraw(self, odds: Odds, cascade_prob: float, habits: Floats, rng: np.random.Generator) -> Tally:
        """Take one Gibbs step at every node and round. `habits` (n, 2) is the chance of being treated in each state."""
        first = self.observed[0]
        if self._spread.is_mirrored:
            odds, habits = odds.mirrored(), habits[:, ::-1].copy()
        share_at_first = (np.count_nonzero(first == 1) + 1) / (np.count_nonzero(first >= 0) + 2)
        model = (*odds, self.runs, habits), cascade_prob, share_at_first
        step_key, count_key = rng.bit_generator.random_raw(2)
        shared = self._arrays, model, step_key
        # A round depends only on the rounds next to it, so all even rounds can be drawn at once, and then all odd.
        halves = [np.arange(parity, len(self.states), 2) for parity in range(2)]
        threads = min(self._threads, (self.states.size + self.accounts.size) // _WORTH_A_THREAD)
        if threads < 2:
            self._step.redraw(np.concatenate(halves), *shared)
        else:
            for half in halves:
                run_together(self._step.redraw, [(part, *shared) for part in np.array_split(half, threads)])
        cells, actions = _count_coins(self._arrays, model[0], count_key)
        if self._spread.is_mirrored:
            cells, actions = cells ^ (_STATE_AND_COIN * (cells > 0)), actions[:, ::-1].copy()
        return Tally(cells, actions, *self._step.count(self.states, self.coins, self.accounts))

    @property
    def _arrays(self) -> tuple[Bits, ...]:
        return self.observed, self.treated, self.states, self.coins, self.accounts


@jit
def _count_coins(arrays: tuple, chances: tuple, key: np.uint64) -> tuple[Cells, NDArray[np.int32]]:
    """The first two fields of a `Tally`. Unknown treatments, which the step sums out, are drawn here."""
    _, treated, states, coins, _ = arrays
    rounds, n = states.shape
    cells, actions = np.zeros((n, rounds), np.uint8), np.zeros((n, 2, 2), np.int32)
    for v in range(n):
        for t in range(1, rounds):
            if states[t, v] >= OUTSIDE:
                continue
            state, action, coin = np.uint8(states[t - 1, v] & 1), np.int64(treated[t, v]), np.uint8(coins[t, v])
            if action < 0:
                if_treated, if_not = chance_of(chances, t, v, state, 1, coin), chance_of(chances, t, v, state, 0, coin)
                action = np.int64(toss(if_treated, if_not, key, t * n + v))
            cells[v, t] = 8 * streak_of(chances[3], t, v, state) + 4 * state + 2 * action + coin
            actions[v, state, np.uint8(1 - action)] += 1
    return cells, actions
