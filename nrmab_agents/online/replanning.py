"""Planning on a model that changes a little in every round, for a small share of the cost of fitting `planner` anew."""

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.planners.objective import Cascades, Objective, Worth
from nrmab_envs import Instance
from nrmab_envs.checks import Bits, Floats

EFFORT = 0.1  # The model's own error is far larger than that of so small a sample.
RATE = 0.4  # The share of the way to its new estimate that a node's worth moves in a round.


class RunningPlanner:
    """The planner's hill-climbing, with one step of value iteration in each round, at the episode's real state.

    It seeks the episode's total reward, by which regret is measured, and so it does not discount.

    Attributes:
        future: (n,) what ending a round active is worth in later rounds, beyond the node's own value in this one.
    """

    def __init__(self, n: int) -> None:
        self.future = np.zeros(n)

    def sample_cascades(self, model: Instance, rng: np.random.Generator) -> None:
        """Draw the live edges that later choices average over."""
        self._cascades = Cascades(model, model.cascade_probs, rng, EFFORT)

    def choose(
        self, model: Instance, chances: Floats, eligible: NDArray[np.bool_], rounds_left: int, rng: np.random.Generator
    ) -> Bits:
        """The mask (n,) for these chances of being active (n,). If `rounds_left` is below 0, no end is in sight."""
        # The future counts for nothing in the last round, for half in the one before, and so on up to all of it.
        worth = model.values + self.future * (1 - 0.5**rounds_left if rounds_left >= 0 else 1)
        sampled = self._cascades.objective(Worth(worth), rng)
        objective, budget = Objective(model, sampled.alone, sampled.sets), model.budget
        (mask,), (order,), (gains,) = objective.climb(chances[None], budget + 1, eligible[None])
        if order[budget] >= 0:
            mask[order[budget]] = 0  # The runner-up is there only for its gain.

        # In either state a node may be treated, at the price of the best other use of that place in the budget.
        prices = np.where(mask, gains[budget], gains[budget - 1])
        (stakes,) = objective.stakes(objective.misses(chances[None], mask))
        untreated, treated = model.transitions.T * stakes
        inactive, active = np.maximum(untreated, treated - prices)
        self.future += RATE * (np.maximum(active - inactive, -model.values) - self.future)
        return mask
