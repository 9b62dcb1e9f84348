"""An instance made ready for the kernel."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.simulation.coins import Keys
from nrmab_envs.simulation.kernel import advance, model_tables
from nrmab_envs.simulation.threads import run_together


class OverBudgetError(InputError):
    """A mask treats more nodes than the budget allows."""


class Simulator:
    """The model's round as a pure function of states, masks and coins. It holds no episode."""

    def __init__(self, instance: Instance, threads: int = 1) -> None:
        self.instance = instance
        self.threads = threads
        self._n = instance.n
        self._tables = model_tables(instance)

    def step(self, states: Bits, masks: Bits, keys: Keys, rounds: NDArray[np.int64]) -> tuple[Bits, Floats]:
        """The next states (batch, n) and rewards (batch,), for int8 states and masks (batch, n).

        `keys` and `rounds`, each (batch,), say which episode and round every row's coins come from. The round
        also picks the row of a schedule.
        """
        batch = len(keys)
        if not states.shape == masks.shape == (batch, self._n) or len(rounds) != batch:
            raise InputError(f"Need states and masks of shape {(batch, self._n)}, not {states.shape}, {masks.shape}.")
        next_states, rewards = np.empty(states.shape, np.int8), np.empty(batch)
        if self.threads == 1:
            allowed = advance(states, masks, keys, rounds, next_states, rewards, self._tables)
        else:
            rows = (states, masks, keys, rounds, next_states, rewards)
            cuts = [batch * part // self.threads for part in range(self.threads + 1)]
            parts = [(*(array[start:stop] for array in rows), self._tables) for start, stop in pairwise(cuts)]
            allowed = all(run_together(advance, parts))
        if not allowed:
            action = masks[0] if batch == 1 else masks
            most = checks.bits("action", action, action.shape).sum(axis=-1).max()
            raise OverBudgetError(f"action treats {most} nodes, but the budget is {self.instance.budget}.")
        return next_states, rewards
