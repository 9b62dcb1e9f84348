"""A Markov chain over the model's parameters, which goes on from where it stood as rounds arrive."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_agents.inference.population import draw_chances, redraw_populations
from nrmab_agents.inference.state import GibbsState
from nrmab_agents.inference.treatment import split_coins, with_treatment
from nrmab_envs.checks import Floats


class Summary(NamedTuple):
    """The posterior, averaged over some sweeps."""

    transitions: Floats  # (n, 2, 2) means.
    deviations: Floats  # (n, 2, 2) standard deviations.
    cascade_prob: float
    beliefs: Floats  # (n,) each node's chance of being active in the latest round.


class Chain:
    """A Gibbs sampler of each node's transitions and of one cascade probability for all edges.

    A sweep draws what the rounds hide given the parameters, and then the parameters given the completed rounds.

    Args:
        edges: (m, 2) node indices.
        n: the number of nodes.
        rng: the source of every draw.
        may_harm: whether treatment may do nothing, or harm. Otherwise it is known to help.
        learn_habits: whether to learn how often each node is treated in each state, and fill gaps by that. Needed
            if treatments may be unknown, or were chosen on states that are.
        threads: the most to use. They change no draw.

    Attributes:
        transitions: (n, 2, 2) the current draw.
        cascade_prob: the current draw.
        populations: (4, 2) the current mean and spread of the first coin in each state, and then of treatment's coin.
        directions: (2,) whether treatment helps (1), harms (-1) or does nothing (0) in each state, in the current draw.
    """

    def __init__(
        self,
        edges: NDArray[np.int64],
        n: int,
        rng: np.random.Generator,
        *,
        may_harm: bool = False,
        learn_habits: bool = False,
        threads: int = 1,
    ) -> None:
        self._state, self._rng, self._may_harm = GibbsState(edges, n, threads), rng, may_harm
        self.transitions, self.cascade_prob = np.tile([[0.1, 0.5], [0.5, 0.7]], (n, 1, 1)), 0.1
        self.populations, self.directions = np.full((4, 2), 0.5), np.ones(2, np.int64)
        self._habits, self._habit_populations = np.full((n, 2), 0.1), np.full((2, 2), 0.5) if learn_habits else None

    def append(self, states: ArrayLike, treated: ArrayLike) -> None:
        """Add one round (n,) or several (rounds, n): the states, and who was treated just before them.

        -1 is unknown. A state of `ABSENT` takes the node out of the network. The first round's `treated` is ignored.
        """
        self._state.append(*(np.atleast_2d(np.asarray(rows, np.int8)) for rows in (states, treated)))

    def reveal(self, states: ArrayLike) -> None:
        """Fill unknown states of the latest round from `states` (n,), in which -1 adds nothing."""
        self._state.reveal(np.asarray(states, np.int8))

    def sweep(self) -> None:
        """Move to the next draw. At least one round must have been appended."""
        rng = self._rng
        coins, live, dead = self._state.redraw(self.transitions, self.cascade_prob, self._habits, rng)
        self._cascade_shapes = np.array([1.0 + live, 1.0 + dead])
        self.cascade_prob = float(draw_chances(self._cascade_shapes, rng))

        keys = rng.bit_generator.random_raw(3)
        counts = split_coins(coins, self.transitions, self.populations[2:], self.directions, self._may_harm, keys[0])
        self._shapes = redraw_populations(self.populations, counts, keys[1])
        chances = draw_chances(self._shapes, rng)
        self.transitions = with_treatment(chances[:, :2], chances[:, 2:], self.directions)
        if self._habit_populations is not None:
            actions = coins[:, :, ::-1, 0] + coins[:, :, ::-1, 1]  # Treated, then not.
            self._habits = draw_chances(redraw_populations(self._habit_populations, actions, keys[2]), rng)

    def run(self, sweeps: int) -> Summary:
        """Sweep so many times, and average each sweep's exact conditional moments, which are steadier than its draw."""
        n = len(self.transitions)
        moments, cascade_prob, beliefs = np.zeros((2, n, 2, 2)), 0.0, np.zeros(n)
        for _ in range(sweeps):
            self.sweep()
            moments += self._moments()
            cascade_prob += self._cascade_shapes[0] / self._cascade_shapes.sum()
            beliefs += self._state.states[-1] & 1
        means, squares = moments / sweeps
        return Summary(means, np.sqrt(np.maximum(squares - means**2, 0)), cascade_prob / sweeps, beliefs / sweeps)

    def _moments(self) -> Floats:
        """(2, n, 2, 2) the means of the transitions and of their squares, given the latest sweep's coins."""
        alpha, size = self._shapes[..., 0], self._shapes[..., 0] + self._shapes[..., 1]
        means = alpha / size
        squares = means * (alpha + 1) / (size + 1)
        u, uu, acts = means[:, :2], squares[:, :2], self.directions != 0
        b, bb, helps = means[:, 2:] * acts, squares[:, 2:] * acts, self.directions > 0
        moments = np.empty((2, len(u), 2, 2))
        # Treated, the chance is u × (1 − b) + b × helps, in which u and b are independent.
        moments[0, ..., 0], moments[0, ..., 1] = u, u * (1 - b) + b * helps
        moments[1, ..., 0], moments[1, ..., 1] = uu, uu * (1 - 2 * b + bb) + helps * (2 * u * (b - bb) + bb)
        return moments
