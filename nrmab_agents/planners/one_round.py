"""The expected worth of the next round, as a function of who is treated.

A component of live edges ends the round inactive only if all its nodes' coins fail, and that chance is a product. So
the edges are sampled but the nodes' coins are not, and the expectation is a weighted coverage of components.
"""

import numpy as np

from nrmab_agents.planners.hill_climbing import Coverage, Picks, hill_climb
from nrmab_envs import Instance
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.components import affordable_samples, sample_components

CELLS_AT_ONCE = 1 << 22


class OneRound:
    """Hill-climbs on the model. A `worth`, (n,) or (batch, n), is what each node earns by ending the round active."""

    def __init__(self, instance: Instance, rng: np.random.Generator, samples: int | None = None) -> None:
        self.instance = instance
        self.components = sample_components(instance, samples or affordable_samples(instance, 30_000, 64, 4096), rng)
        of_nodes = self.components.of_nodes
        self._coverage = Coverage(of_nodes.indptr.astype(np.int64), of_nodes.indices.astype(np.uint32), of_nodes.data)
        # No chance of failing is quite 0, so that one node's can be divided out of a product again.
        self._misses = np.maximum(1 - instance.transitions, 1e-12)
        self._nodes = np.arange(instance.n)

    def climb(self, states: Bits, worth: Floats, budget: int | None = None) -> Picks:
        """The nodes that add most to the expected worth, for states (batch, n)."""
        untreated, treated = (self._misses[self._nodes, states, action] for action in (0, 1))
        lift = untreated - treated
        return hill_climb(
            self._coverage,
            direct=lift * (self.components.alone * worth),
            strength=np.maximum(lift, 0) / untreated,
            weights=np.ascontiguousarray(self._at_stake(untreated, worth).T),
            budget=self.instance.budget if budget is None else budget,
        )

    def stakes(self, states: Bits, masks: Bits, worth: Floats) -> Floats:
        """(batch, n) the expected worth that hangs on each node's own coin: its own and that of all it would reach."""
        misses = self._misses[self._nodes, states, masks]
        return self.components.alone * worth + (self.components.of_nodes @ self._at_stake(misses, worth)).T / misses

    def back_up(self, states: Bits, worth: Floats) -> tuple[Bits, Floats]:
        """The masks for `states`, and (batch, n) how much better each node is placed for this round if it is active.

        In either state the node may be treated, at the price of the best other use of that place in the budget.
        """
        budget = self.instance.budget
        masks, order, gains = self.climb(states, worth, budget + 1)
        has_runner_up = order[:, budget] >= 0
        masks[has_runner_up, order[has_runner_up, budget]] = 0
        price = np.where(masks, gains[:, budget, None], gains[:, budget - 1, None]) if budget else np.inf
        stakes, p = self.stakes(states, masks, worth), self.instance.transitions
        inactive, active = (np.maximum(p[:, s, 0] * stakes, p[:, s, 1] * stakes - price) for s in (0, 1))
        return masks, active - inactive

    def rows_at_once(self) -> int:
        """How many states to work on together."""
        return max(1, CELLS_AT_ONCE // (self.instance.n + len(self.components.shares)))

    def _at_stake(self, misses: Floats, worth: Floats) -> Floats:
        """(components, batch) each component's worth, times its share and its chance of staying inactive."""
        members = self.components.members
        at_stake = np.exp(members @ np.log(misses).T)
        at_stake *= self.components.shares[:, None] * (members @ np.atleast_2d(worth).T)
        return at_stake
