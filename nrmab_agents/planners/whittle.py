"""The Whittle index policy, which treats nodes as if they had no edges."""

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, View, checked_states, checked_view
from nrmab_agents.planners.belief_index import belief_indices
from nrmab_envs.beliefs import BeliefFilter
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.gym.actions import top_k


class Whittle(Agent):
    """Treats the nodes with the highest exact Whittle indices, ignoring the network: the unit of relative gain.

    Where states are hidden, it uses the index of each node's belief, which counts what a treatment would reveal.
    """

    handles = frozenset({"report_prob", "rest"})

    def fit(self, task: Task) -> None:
        super().fit(task)
        instance = task.instance
        self._indices = whittle_indices(instance.transitions, instance.values, instance.discount)
        self._filter = BeliefFilter(instance)

    def act(self, states: Bits) -> Bits:
        return self._choose(self._indices_of(checked_states(self, states)), True)

    def decide(self, view: View) -> Bits:
        view = checked_view(self, view)
        instance, report_prob = self.task.instance, self.task.rules.report_prob
        if report_prob is None or report_prob == 1:
            return self._choose(self._indices_of(checked_states(self, view.states)), view.eligible)
        beliefs = self._filter.update(view.round, view.states, view.treated, view.revealed)
        indices = belief_indices(instance.transitions, instance.discount, report_prob, beliefs)
        return self._choose(indices * instance.values, view.eligible)

    def _indices_of(self, states: Bits) -> Floats:
        return np.where(states, self._indices[:, 1], self._indices[:, 0])

    def _choose(self, indices: Floats, eligible: NDArray[np.bool_] | bool) -> Bits:
        return top_k(indices, self.task.instance.budget, eligible & (indices >= 0))  # Below 0, treatment harms.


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
