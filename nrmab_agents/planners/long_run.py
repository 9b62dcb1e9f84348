"""What being active is worth in the long run, by value iteration on weighted sets of nodes.

If each node were treated with fixed chances, the future reward would be exactly a weighted coverage of today's state,
and each step back in time a `spread` and a `thin`. The chances are those of the policy itself, and a treatment costs
the gain of the pick that it displaces. So fitting takes turns: play a round, update the chances, and back the worth up.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nrmab_agents.agent import Task
from nrmab_agents.planners.fairness import GroupWeights
from nrmab_agents.planners.node_sets import joined, merged, thin
from nrmab_agents.planners.objective import LEAST_MISS, Cascades, Objective, Worth
from nrmab_envs import Rules
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

STEPS, FEWEST_STEPS, FAIR_STEPS = 60, 20, 3
MOST_EPISODES = 8
MOST_WORK = 250_000_000  # Steps × entries, beyond which a large instance takes fewer steps.
CHARGE = 1.0


class Habits(NamedTuple):
    """Averages (n,) over the rounds played.

    Amounts are in units of the round's mean stake. Otherwise the first round, in which one node can wake a whole
    network, would drown the others.
    """

    unit: Floats  # 1 in those units.
    stake: Floats  # What hangs on the node's coin.
    gain_if_inactive: Floats  # What treatment gains in either state, counting 0 where it is not worth its price.
    gain_if_active: Floats
    saving: Floats  # The price that it would be worth paying if the node were inactive, less that if it were active.
    surplus: Floats  # By how much treatment beats its price in the node's real state, or else 0.
    miss: Floats  # The chance that its coin fails.


class LongRun:
    """Fits the worth of a state to the policy that hill-climbs on it.

    Attributes:
        values: (n,) the nodes' values, times their groups' weights if there is `fairness`.
        worth: of ending a round in a state, over an endless future.
        rest_cost: (n,) what is lost for each round in which a node cannot be treated.
    """

    def __init__(
        self, task: Task, cascades: Cascades, rng: np.random.Generator, fairness: float = 0, effort: float = 1
    ) -> None:
        self._task, self._cascades, self._rng = task, cascades, rng
        instance = task.instance
        self.values, self.rest_cost = instance.values, np.zeros(instance.n)
        objective = cascades.objective(Worth(self.values), rng)
        rows = int(np.clip(objective.rows_at_once() // 8 * min(effort, 1) ** 0.5, 1, MOST_EPISODES))
        size = len(objective.sets.nodes) + instance.n
        steps = int(max(min(STEPS * effort**0.5, MOST_WORK / size), FEWEST_STEPS)) * (FAIR_STEPS if fairness else 1)
        episodes = Episodes(Simulator(instance), rng.integers(2**63, size=rows).tolist(), Rules(rest=task.rules.rest))
        weights, kept = GroupWeights(instance, fairness), []

        for step in range(steps):
            masks, latest = self._play(objective, episodes)
            rate = max(0.25 if step < steps / 4 else 0.08, 1 / (step + 1))
            averages: Floats = latest if not step else averages + rate * (latest - averages)  # noqa: F821
            self._habits = Habits(*averages)
            self.rest_cost = CHARGE * self._habits.surplus / self._habits.unit
            episodes.step(masks)
            if fairness:
                self.values = instance.values * weights.update(episodes.states)
            worth = self._back_up(objective)
            if step >= steps // 2:  # One step's sample is noisy, and so are the habits behind it.
                kept.append((self.values, worth))
            objective = cascades.objective(worth, rng)
            episodes.restart((step + 1 + np.arange(rows) * task.horizon // rows) % task.horizon == 0)

        self.values = np.mean([values for values, _ in kept], axis=0)
        shared = merged(joined([worth.shared for _, worth in kept])).scaled(1 / len(kept))
        self.worth = Worth(np.mean([worth.own for _, worth in kept], axis=0), shared)

    def short_runs(self) -> Iterator[Worth]:
        """The worth of ending a round in a state when no more rounds follow, then one, two and so on."""
        worth, total = Worth(self.values), self.worth.own.sum() or 1
        while True:
            yield worth
            # Prices are lower when less is at stake.
            worth = self._back_up(self._cascades.objective(worth, self._rng, 4), min(worth.own.sum() / total, 1), 4)

    def _play(self, objective: Objective, episodes: Episodes) -> tuple[Bits, Floats]:
        """The policy's masks, and this round's `Habits` as one array."""
        instance, states, eligible = self._task.instance, episodes.states, episodes.eligible
        budget, charges = instance.budget, self._task.rules.rest * self.rest_cost
        masks, order, gains = objective.climb(states, budget + 1, eligible, charges=charges)
        has_runner_up = order[:, budget] >= 0
        masks[has_runner_up, order[has_runner_up, budget]] = 0
        # A place in the budget costs the best other use of it.
        price = charges + np.where(masks, gains[:, budget, None], gains[:, budget - 1, None] if budget else 1e200)
        misses = objective.misses(states, masks)
        stakes = objective.stakes(misses)
        lifts = instance.transitions[:, :, 1] - instance.transitions[:, :, 0]
        inactive, active = (lifts[:, state] * stakes for state in (0, 1))
        treats_inactive, treats_active = ((gain > price) & eligible for gain in (inactive, active))
        unit = 1 / np.maximum(stakes.mean(axis=1, keepdims=True), 1e-30 * self.values.max() + 1e-200)
        latest = Habits(
            unit=np.broadcast_to(unit, stakes.shape),
            stake=unit * stakes,
            gain_if_inactive=unit * inactive * treats_inactive,
            gain_if_active=unit * active * treats_active,
            saving=unit * (price * treats_inactive - price * treats_active),
            surplus=unit * np.maximum(np.where(states, active, inactive) - price, 0),
            miss=misses,
        )
        return masks, np.array([amounts.mean(axis=0) for amounts in latest])

    def _back_up(self, objective: Objective, price_level: float = 1, repeats: int = 1) -> Worth:
        """The worth of ending a round in a state, given the next round's objective."""
        instance, habits = self._task.instance, self._habits
        usual_lifts = np.array([habits.gain_if_inactive, habits.gain_if_active]) / np.maximum(habits.stake, 1e-300)
        misses = np.maximum(1 - instance.transitions[:, :, 0] - usual_lifts.T, LEAST_MISS)
        own, shared = thin(objective.sets, misses, habits.miss, repeats * self._cascades.entries, self._rng)
        own += objective.alone * (misses[:, 0] - misses[:, 1]) + price_level * habits.saving / habits.unit
        return Worth(np.maximum(self.values + instance.discount * own, 0), shared.scaled(instance.discount))
