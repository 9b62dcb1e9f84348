"""What a node's streak adds to the worth of its being active.

The weighted sets of `long_run` know each node's usual chances. Beside them, each node's chain of (state, streak) is
solved on its own, with the rest of the network as averages: the price of a treatment, the chance of not being reached,
and what the node's coin is worth to others. So is its chain of two states at the usual chances. The difference between
the two is what the streak adds. It is 0 if streaks change nothing, whatever the averages miss.
"""

from typing import NamedTuple

import numpy as np

from nrmab_agents.planners.whittle import chance_at, next_rows
from nrmab_envs import Instance
from nrmab_envs.checks import Floats
from nrmab_envs.simulation.jit import jit
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import longest_streak, streak_odds


class Surroundings(NamedTuple):
    """The rest of the network, as each node meets it on average. Arrays are (n,)."""

    price: Floats  # Of a treatment.
    unreached: Floats  # The chance that no cascade would reach it.
    for_others: Floats  # What its coin earns beyond its own worth.


class StreakChains:
    """Value iteration on every node's two chains, from a round after which nothing counts."""

    def __init__(self, instance: Instance) -> None:
        self._transitions, self._odds = instance.transitions, streak_odds(instance)
        self._carrier = Spread.of(instance).carrying(1)
        self._with, self._without = np.zeros((instance.n, 2, longest_streak(instance))), np.zeros((instance.n, 2, 1))

    def back_up(self, usual: Floats, values: Floats, surroundings: Surroundings, discount: float) -> Floats:
        """Go one round further back, and return `Worth.by_streak` for the round before. `usual` is (n, 2, 2)."""
        shared = values, surroundings, self._carrier, discount
        self._with, worth = _back_up(self._with, self._transitions, self._odds, *shared)
        self._without, plain = _back_up(self._without, usual, np.ones((1, 2, 2)), *shared)
        return worth - plain


@jit
def _back_up(
    later: Floats,
    transitions: Floats,
    odds: Floats,
    values: Floats,
    surroundings: Surroundings,
    carrier: int,
    discount: float,
) -> tuple[Floats, Floats]:
    """What each state and streak (n, 2, L) earns from this round on, and what ending the round before active adds."""
    price, unreached, for_others = surroundings
    n, _, longest = later.shape
    now, worths = np.empty_like(later), np.empty_like(later)
    for v in range(n):
        for s, d in np.ndindex(2, longest):
            up, down = next_rows(s, d, longest)
            worth = values[v] + discount * (later[v, 1, up] - later[v, 0, down])
            stake, best = unreached[v] * worth + for_others[v], -np.inf
            for a in range(2):
                best = max(best, stake * chance_at(transitions[v, s, a], odds[d, s, a]) - a * price[v])
            now[v, s, d] = discount * later[v, 0, down] + carrier * (1 - unreached[v]) * worth + best
        for s, d in np.ndindex(2, longest):
            up, down = next_rows(s, d, longest)
            worths[v, s, d] = discount * (now[v, 1, up] - now[v, 0, down])
    return now, worths
