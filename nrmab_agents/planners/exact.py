"""The exact model of a small instance, and value iteration on it. A state's number has node v as its digit v."""

import warnings
from abc import abstractmethod
from collections import deque
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, UnsupportedError, checked_states, warn_if_streaks_are_ignored
from nrmab_envs import Instance
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.jit import jit
from nrmab_envs.simulation.spread import Spread

MOST_NODES = 12


def require_small(instance: Instance) -> None:
    """Refuse an instance whose states are too many to list."""
    if instance.n > MOST_NODES:
        raise UnsupportedError(
            f"Listing all 2^n states takes at most {MOST_NODES} nodes, not {instance.n:,}. Use planner instead."
        )


def numbers_of(bits: NDArray[Any]) -> NDArray[np.int64]:
    """The number of each state or mask along the last axis."""
    return bits @ (1 << np.arange(bits.shape[-1]))


def bits_of(numbers: NDArray[np.int64], n: int) -> Bits:
    """The inverse of `numbers_of`."""
    return ((numbers[..., None] >> np.arange(n)) & 1).astype(np.int8)


def states_and_masks(instance: Instance) -> tuple[Bits, Bits]:
    """Every state, and every mask within the budget, each in order of number."""
    states = bits_of(np.arange(2**instance.n), instance.n)
    return states, states[states.sum(axis=1) <= instance.budget]


class ExactModel:
    """Exact expected rewards and values, for an instance whose edge probabilities are the same in every round.

    Attributes:
        states: (2^n, n) every state, in order of number.
        masks: (actions, n) every mask within the budget, in order of number.
        rewards: (2^n,) the reward for ending a round in each state.
    """

    def __init__(self, instance: Instance) -> None:
        require_small(instance)
        if instance.schedule is not None and (instance.schedule != instance.schedule[0]).any():
            raise UnsupportedError(
                "The exact model needs the same edge probabilities in every round, but this instance has a schedule. "
                "Use planner instead."
            )
        self.instance = instance
        self.states, self.masks = states_and_masks(instance)
        self.rewards = self.states @ instance.values

    def q_values(self, values: Floats) -> Floats:
        """(2^n, actions) the expected reward plus discounted `values` (2^n,) of the next state."""
        # Nodes toss their coins independently, so the expectation can be taken one node at a time. Each step turns one
        # digit of the index from an outcome into a state, once for each way to treat the nodes so far.
        table = (self._cascade @ (self.rewards + self.instance.discount * values))[None]
        treated = np.zeros(1, int)
        for v, chances in enumerate(self.instance.transitions):
            digit = table.reshape(len(table), -1, 2, 1 << v)
            inactive, rise = digit[:, :, :1], digit[:, :, 1:] - digit[:, :, :1]
            room = treated < self.instance.budget
            table = np.concatenate([inactive + rise * chances[:, :1], inactive[room] + rise[room] * chances[:, 1:]])
            treated = np.concatenate([treated, treated[room] + 1])
        return table.reshape(len(table), -1).T

    def policy_values(self, masks: NDArray[Any]) -> Floats:
        """(2^n,) the expected discounted reward from each state, of the policy that gives `masks` for `states`."""
        chances = self.instance.transitions[np.arange(self.instance.n), self.states, np.asarray(masks, int)]
        outcomes = np.ones((len(self.states), 1))
        for chance in chances.T[:, :, None]:
            outcomes = np.hstack([outcomes * (1 - chance), outcomes * chance])
        kernel = outcomes @ self._cascade
        return np.linalg.solve(np.eye(len(kernel)) - self.instance.discount * kernel, kernel @ self.rewards)

    @cached_property
    def _cascade(self) -> Any:
        from scipy.sparse import csr_array

        spread = Spread.of(self.instance)
        dead = 1 - spread.matrix(self.instance.cascade_probs).toarray()
        matrix = _cascade_matrix(np.where(self.states[:, :, None], dead, 1).prod(axis=1), spread.most_hops)
        return csr_array(matrix[:: spread.sign, :: spread.sign])  # The mirror image of state s is 2^n − 1 − s.


@jit
def _cascade_matrix(unreached: Floats, hops: int) -> Floats:
    """[before, after] the carriers, given [set, node]: the chance that no live edge leads from the set to the node.

    It follows the chance of each set of carriers and its front, which is those who became one in the latest hop. That
    takes 5^n steps, where listing live edges takes 2^m.
    """
    size, n = unreached.shape
    ternary = np.zeros(size, np.int64)  # A set and its front have the index ternary[set] + ternary[front].
    for v in range(n):
        ternary[1 << v : 2 << v] = ternary[: 1 << v] + 3**v
    hops = hops if hops < n - 1 else 0  # No path is longer, so the hops need not be counted.
    matrix, chances = np.zeros((size, size)), np.zeros((3**n, hops + 1))
    outcomes, joiners = np.empty(size), np.zeros(size, np.int64)
    for before in range(size):
        chances[2 * ternary[before], 0], carriers = 1, before
        while carriers < size:
            front = carriers if carriers == before else carriers ^ before
            while True:
                by_hops, count = chances[ternary[carriers] + ternary[front]], 1
                if hops:
                    matrix[before, carriers] += by_hops[hops]
                going = by_hops[: max(hops, 1)].sum()
                if going > 0:
                    outcomes[0] = 1
                    for v in range(n):
                        if not carriers >> v & 1 and unreached[front, v] < 1:
                            for i in range(count):
                                outcomes[count + i] = outcomes[i] * (1 - unreached[front, v])
                                joiners[count + i] = joiners[i] | 1 << v
                                outcomes[i] *= unreached[front, v]
                            count *= 2
                    matrix[before, carriers] += going * outcomes[0]
                    for i in range(1, count):
                        later = ternary[carriers] + 2 * ternary[joiners[i]]
                        for hop in range(max(hops, 1)):
                            chances[later, min(hop + 1, hops)] += by_hops[hop] * outcomes[i]
                by_hops[:] = 0
                front = (front - 1) & (carriers ^ before)
                if not front:
                    break
            carriers = (carriers + 1) | before
    return matrix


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
        warn_if_streaks_are_ignored(self, task)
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
