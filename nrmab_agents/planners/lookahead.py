"""The paper's look-ahead baseline."""

import numpy as np

from nrmab_agents.agent import Agent, Task, checked_states, in_chunks
from nrmab_agents.planners.one_round import OneRound
from nrmab_envs import checks
from nrmab_envs.checks import Bits
from nrmab_envs.simulation.simulator import Simulator


class Lookahead(Agent):
    """Hill-climbs on the expected reward of the next round, cascade included, or of the next `depth` rounds.

    To see further than one round it plays the one-round rule forward through one imagined future, then works back along
    it to find what each node is worth if it ends this round active. That takes 2 × depth − 1 hill-climbs.
    """

    def __init__(self, depth: int = 1) -> None:
        self.depth = checks.whole_number("depth", depth, 1, 1000)

    def fit(self, task: Task) -> None:
        super().fit(task)
        rng = np.random.default_rng(task.seed)
        self._round = OneRound(task.instance, rng)
        self._simulator = Simulator(task.instance)
        self._imagined_coins = rng.integers(2**64, dtype=np.uint64)

    def act(self, states: Bits) -> Bits:
        states = checked_states(self, states)
        return in_chunks(self._decide, states, self._round.rows_at_once())

    def _decide(self, states: Bits) -> Bits:
        values, discount = self.task.instance.values, self.task.instance.discount
        keys, future = np.full(len(states), self._imagined_coins), [states]
        for round_number in range(self.depth - 1):
            masks = self._round.climb(future[-1], values).masks
            future.append(self._simulator.step(future[-1], masks, keys, np.full(len(states), round_number))[0])
        worth = values
        for later in reversed(future[1:]):
            worth = np.maximum(values + discount * self._round.back_up(later, worth)[1], 0)
        return self._round.climb(states, worth).masks
