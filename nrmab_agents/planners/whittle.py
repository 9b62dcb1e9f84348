"""The Whittle index policy, which treats nodes as if they had no edges."""

import numpy as np

from nrmab_agents.agent import Agent, Task, checked_states
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.gym.actions import top_k


class Whittle(Agent):
    """Treats the nodes with the highest exact Whittle indices, ignoring the network: the unit of relative gain."""

    def fit(self, task: Task) -> None:
        super().fit(task)
        instance = task.instance
        self._indices = whittle_indices(instance.transitions, instance.values, instance.discount)

    def act(self, states: Bits) -> Bits:
        indices = np.where(checked_states(self, states), self._indices[:, 1], self._indices[:, 0])
        return top_k(indices, self.task.instance.budget) & (indices >= 0)  # Below 0, treatment does harm.


def whittle_indices(transitions: Floats, values: Floats, discount: float) -> Floats:
    """(n, 2) for each node and state, the price of treatment at which it is just worth paying.

    Let lift[s] be what treatment adds to the chance of being active from state s, and worth what ending a round active
    is worth over ending it inactive. Treatment in s pays if lift[s] × worth exceeds the price. At the index of s the
    node is indifferent there, and is treated in the other state just if the lift there is larger. Substituting that
    price leaves one linear equation: worth = value + discount × persistence × worth.
    """
    lift = transitions[:, :, 1] - transitions[:, :, 0]
    persistence = transitions[:, 1, :1] - transitions[:, 0, :1]
    persistence = persistence + np.maximum(lift[:, 1:] - lift, 0) - np.maximum(lift[:, :1] - lift, 0)
    return lift * values[:, None] / (1 - discount * persistence)
