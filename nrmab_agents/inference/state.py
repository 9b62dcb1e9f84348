"""The observed rounds, with the sampler's current guess at all that they hide."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.inference.sweep import ABSENT, OUTSIDE, UNKNOWN, count_outcomes, redraw_rounds
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.threads import run_together

__all__ = ["ABSENT", "GibbsState", "Tally"]

_WORTH_A_THREAD = 200_000  # Rounds × (nodes + edges).


class Tally(NamedTuple):
    """All that the completed rounds say about the parameters."""

    coins: NDArray[np.int32]  # (n, 2, 2, 2): [node, state, action, whether its own coin succeeded] -> rounds.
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

    def reveal(self, states: Bits) -> None:
        """Fill unknown states of the latest round from `states` (n,), in which -1 adds nothing."""
        news = (self.observed[-1] == UNKNOWN) & (states >= 0)
        self.observed[-1, news] = states[news]
        if (states[news] != self.states[-1, news] & 1).any():
            self.states[-1, news] = self.states[-1, news] & OUTSIDE | states[news]
            self.coins[-1], self.live[-1] = self.states[-1] == 1, 0  # The old account may no longer be possible.

    def redraw(self, transitions: Floats, cascade_prob: float, habits: Floats, rng: np.random.Generator) -> Tally:
        """Take one Gibbs step at every node and round. `habits` (n, 2) is the chance of being treated in each state."""
        first = self.observed[0]
        active_at_first = (np.count_nonzero(first == 1) + 1) / (np.count_nonzero(first >= 0) + 2)
        model = transitions, habits, cascade_prob, active_at_first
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
