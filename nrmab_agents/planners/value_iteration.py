"""Value iteration on the exact model, with a true maximum or with the paper's hill-climbing in its place."""

import warnings
from abc import abstractmethod
from collections import deque

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, checked_states
from nrmab_agents.planners.exact import ExactModel, numbers_of
from nrmab_envs.checks import Bits, Floats

TOLERANCE = 1e-11  # As a share of the highest reward.
LONGEST_CYCLE = 64
MOST_SWEEPS = 10_000


class ValueIteration(Agent):
    """Sweeps over all states until the values settle or repeat.

    Attributes:
        values: (2^n,) the policy's expected discounted reward from each state.
        period: 1 if the sweeps converged, the length of the cycle if they fell into one, and 0 if they did neither.
    """

    @abstractmethod
    def choose(self, model: ExactModel, q_values: Floats) -> NDArray[np.int64]:
        """(2^n,) a row of `model.masks` for each state."""

    def fit(self, task: Task) -> None:
        model = ExactModel(task.instance)
        super().fit(task)
        policies, self.period = self._sweep(model)
        if self.period != 1:
            what = f"cycles with period {self.period}" if self.period else f"has not settled in {MOST_SWEEPS:,} sweeps"
            warnings.warn(f"Value iteration {what}. It stops with the best of its latest policies.", stacklevel=2)
        scored = [(model.policy_values(model.masks[policy]), model.masks[policy]) for policy in policies]
        self.values, self._masks = max(scored, key=lambda pair: pair[0].sum())

    def act(self, states: Bits) -> Bits:
        numbers = numbers_of(checked_states(self, states))
        return self._masks[numbers]

    def _sweep(self, model: ExactModel) -> tuple[list[NDArray[np.int64]], int]:
        """The policies that the sweeps end among, and their period."""
        values = np.zeros(len(model.states))
        tolerance = TOLERANCE * model.rewards.max()
        earlier: deque[Floats] = deque(maxlen=LONGEST_CYCLE)
        policies: deque[NDArray[np.int64]] = deque(maxlen=LONGEST_CYCLE)
        for _ in range(MOST_SWEEPS):
            q_values = model.q_values(values)
            earlier.appendleft(values)
            policies.appendleft(self.choose(model, q_values))
            values = q_values[np.arange(len(values)), policies[0]]
            # A constant added to all values changes no choice, so only the span (max − min) of a difference counts.
            spans = np.ptp(values - np.array(earlier), axis=1)
            if spans[0] <= tolerance:
                return [policies[0]], 1
            # Values that swing as they converge also come near earlier ones, but their swing is dying away.
            if (repeats := spans <= min(tolerance, 1e-6 * spans[0])).any():
                period = int(repeats.argmax()) + 1
                return list(policies)[:period], period
        return [policies[0]], 0


class Optimal(ValueIteration):
    """The optimal discounted policy, by exact value iteration. At most 12 nodes."""

    def choose(self, model: ExactModel, q_values: Floats) -> NDArray[np.int64]:
        return q_values.argmax(axis=1)


class GreedyValueIteration(ValueIteration):
    """Value iteration with the paper's hill-climbing operator, stopped if it cycles. At most 12 nodes."""

    def choose(self, model: ExactModel, q_values: Floats) -> NDArray[np.int64]:
        # The exact Q is a table and need not be submodular, so this cannot be the lazy `hill_climb` over coverage.
        rows = np.arange(len(q_values))
        column_of = np.zeros(len(q_values), int)
        column_of[numbers_of(model.masks)] = np.arange(len(model.masks))
        chosen = np.zeros(len(rows), int)
        for _ in range(model.instance.budget):
            larger = chosen[:, None] | 1 << np.arange(model.instance.n)  # Picking a node again stands for stopping.
            chosen = larger[rows, q_values[rows[:, None], column_of[larger]].argmax(axis=1)]
        return column_of[chosen]
