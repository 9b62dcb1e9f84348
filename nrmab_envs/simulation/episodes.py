"""A batch of episodes in progress."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation import coins
from nrmab_envs.simulation.simulator import Simulator

_ONE = np.array(1)  # NumPy adds this in half the time that it takes to add a Python int.


class Episodes:
    """One episode for each seed, with all nodes inactive. Rows with equal seeds meet equal coins.

    Attributes:
        states: (batch, n). Every change makes a new array, so an earlier one stays as it was.
        rounds: (batch,) the rounds played so far.
        keys: (batch,) what each row's coins follow from.
        last_move: the states and masks that went into the latest round.
    """

    def __init__(self, simulator: Simulator, seeds: Iterable[int]) -> None:
        self.simulator = simulator
        self._streams = coins.seed_streams(seeds)
        self._episode_numbers = np.zeros(len(self._streams), np.int64)
        self.keys = coins.words(self._streams, self._episode_numbers)
        self.rounds = np.zeros(len(self.keys), np.int64)
        self.states: Bits = np.zeros((len(self.keys), simulator.instance.n), np.int8)
        self.last_move = self.states, self.states

    def step(self, masks: Bits) -> Floats:
        """Play one round with C-ordered int8 masks (batch, n), and return the rewards. An error changes nothing."""
        states, rewards = self.simulator.step(self.states, masks, self.keys, self.rounds)
        self.last_move, self.states = (self.states, masks), states
        self.rounds += _ONE
        return rewards

    def step_rows(self, rows: NDArray[np.bool_], masks: Bits) -> Floats:
        """As `step`, but the other rows wait, and earn 0."""
        before, chosen = self.states, rows[:, None]
        states, rewards = self.simulator.step(before, masks, self.keys, self.rounds)
        self.last_move = np.where(chosen, before, self.last_move[0]), np.where(chosen, masks, self.last_move[1])
        self.states = np.where(chosen, states, before)
        self.rounds += rows
        return rewards * rows

    def restart(self, rows: NDArray[np.bool_], states: Bits | int = 0) -> None:
        """Move the chosen rows on to their seeds' next episodes, starting from `states`."""
        self._episode_numbers += rows
        self.keys = coins.words(self._streams, self._episode_numbers)
        self.rounds[rows] = 0
        self.states = self.states.copy()
        self.states[rows] = states

    def reseed(self, rows: NDArray[np.bool_], seeds: Iterable[int]) -> None:
        """Give the chosen rows new seeds, whose first episodes begin at their next `restart`."""
        self._streams[rows] = coins.seed_streams(seeds)
        self._episode_numbers[rows] = -1
