"""The recommended agent."""

import numpy as np

from nrmab_agents.agent import Agent, Task, checked_states, in_chunks
from nrmab_agents.planners.one_round import OneRound
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

PASSES = 4
MOST_EPISODES = 8


class Planner(Agent):
    """Weighs spill-over and the future together, by hill-climbing on each node's long-run worth. No training.

    A node's worth is what ending a round active is worth over ending it inactive: its value, plus the discounted
    advantage of starting the next round active. That advantage counts the nodes it will then reach, the chance that a
    cascade reaches it anyway, and the treatment it will or will not need. It depends on the policy, so fitting plays
    the policy, averages the advantage over the states it meets, and repeats.

    Attributes:
        worth: (n,) after fitting.
    """

    def fit(self, task: Task) -> None:
        super().fit(task)
        instance, rng = task.instance, np.random.default_rng(task.seed)
        self.one_round = OneRound(instance, rng)
        self.worth: Floats = instance.values
        simulator = Simulator(instance)
        episodes = int(np.clip(self.one_round.rows_at_once() // 8, 1, MOST_EPISODES))
        for _ in range(PASSES):
            self._improve(Episodes(simulator, rng.integers(2**63, size=episodes).tolist()))

    def act(self, states: Bits) -> Bits:
        states = checked_states(self, states)
        return in_chunks(self._decide, states, self.one_round.rows_at_once())

    def _decide(self, states: Bits) -> Bits:
        return self.one_round.climb(states, self.worth).masks

    def _improve(self, episodes: Episodes) -> None:
        instance = self.task.instance
        targets = []
        for _ in range(min(self.task.horizon, 30)):
            masks, advantage = self.one_round.back_up(episodes.states, self.worth)
            episodes.step(masks)
            targets.append(np.maximum(instance.values + instance.discount * advantage.mean(axis=0), 0))
            self.worth = self.worth + 0.3 * (targets[-1] - self.worth)
        self.worth = np.mean(targets[len(targets) // 6 :], axis=0)
