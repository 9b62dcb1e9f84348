"""A Markov chain over the model's parameters, which goes on from where it stood as rounds arrive."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from nrmab_agents.inference.coins import OUTSIDE, UNKNOWN, Cells, Odds
from nrmab_agents.inference.population import draw_chances, redraw_populations
from nrmab_agents.inference.state import GibbsState
from nrmab_envs.simulation.spread import Spread


class CoinModel(Protocol):
    """The current draw of the parameters behind the nodes' own coins: a `Regression`, or `BetaChances`."""

    def odds(self, rounds: int) -> Odds:
        """The factors of every coin's odds in so many rounds."""

    def redraw(self, cells: Cells) -> None:
        """Take one step, given the coins."""


class Chain:
    """A Gibbs sampler of a model of the nodes' own coins, and of one cascade probability for all edges.

    A sweep draws what the rounds hide given the parameters, and then the parameters given the completed rounds.

    Args:
        spread: the network, and how its cascade runs.
        model: it is moved in place.
        rng: the source of every draw.
        learn_habits: whether to learn how often each node is treated in each state, and fill gaps by that. Needed
            if treatments may be unknown, or were chosen on states that are.
        threads: the most to use. They change no draw.

    Attributes:
        cascade_prob, cells: the current draw.
        cascade_mean: the mean of `cascade_prob` given that draw of the live edges, which is steadier.
    """

    def __init__(
        self,
        spread: Spread,
        model: CoinModel,
        rng: np.random.Generator,
        *,
        learn_habits: bool = False,
        threads: int = 1,
    ) -> None:
        self._state, self._rng, n, edges = GibbsState(spread, threads), rng, spread.n, spread.edges
        self._model, self.cascade_prob = model, 0.1 if len(edges) else 0.0
        self.cascade_mean, self._has_edges, self._is_complete = self.cascade_prob, len(edges) > 0, False
        self._habits, self._habit_populations = np.full((n, 2), 0.1), np.full((2, 2), 0.5) if learn_habits else None

    def append(self, states: ArrayLike, treated: ArrayLike) -> None:
        """Add one round (n,) or several (rounds, n): the states, and who was treated just before them.

        -1 is unknown. A state of `ABSENT` takes the node out of the network. The first round's `treated` is ignored.
        """
        self._state.append(*(np.atleast_2d(np.asarray(rows, np.int8)) for rows in (states, treated)))
        self._is_complete = False

    def reveal(self, states: ArrayLike) -> None:
        """Fill unknown states of the latest round from `states` (n,), in which -1 adds nothing."""
        self._state.reveal(np.asarray(states, np.int8))

    def sweep(self) -> None:
        """Move to the next draw. At least one round must have been appended."""
        if not self._is_complete:
            self._complete_the_rounds()
        self._model.redraw(self.cells)

    def _complete_the_rounds(self) -> None:
        rng, state = self._rng, self._state
        self.cells, actions, live, dead = state.redraw(
            self._model.odds(len(state.states)), self.cascade_prob, self._habits, rng
        )
        if self._has_edges:
            self.cascade_prob = float(draw_chances(np.array([1.0 + live, 1.0 + dead]), rng))
            self.cascade_mean = (1 + live) / (2 + live + dead)
        else:  # Without edges or gaps the rounds hide nothing, and need not be drawn again.
            lacks_treatments = ((state.treated < 0) & (state.states < OUTSIDE))[1:].any()
            self._is_complete = not (lacks_treatments or (state.observed == UNKNOWN).any())
        if self._habit_populations is not None:
            key = rng.bit_generator.random_raw(1)[0]
            self._habits = draw_chances(redraw_populations(self._habit_populations, actions, key), rng)
