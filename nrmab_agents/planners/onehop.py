"""A short rule that heeds both the model and the network, against which cleverer methods should be measured."""

import numpy as np

from nrmab_agents.agent import Agent, Task, View, checked_states, checked_view, known_streaks
from nrmab_envs.beliefs import Belief, BeliefFilter
from nrmab_envs.checks import Bits, Flags
from nrmab_envs.gym.actions import top_k
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import transitions_at


class OneHop(Agent):
    """Ranks nodes by what treatment adds to their chance, times their own worth and that of the neighbours they reach.

    A node that is made active stays so for 1 / (1 − discount × (p10 − p00)) rounds more than it would have, and its
    worth is its value over those. In each of them it may activate its inactive neighbours, or in an infection spare
    its active ones. Paths of more than one edge, and the overlap between its picks, are not counted.
    """

    handles = frozenset({"report_prob", "rest"})

    def fit(self, task: Task) -> None:
        super().fit(task)
        instance = task.instance
        self._spread, self._filter = Spread.of(instance), BeliefFilter(instance)
        self._edges = self._spread.matrix(instance.cascade_probs)
        self._rounds = 1 / (1 - instance.discount * (instance.transitions[:, 1, 0] - instance.transitions[:, 0, 0]))

    def act(self, states: Bits) -> Bits:
        return self._choose(Belief.of(checked_states(self, states), known_streaks(self)), True)

    def decide(self, view: View) -> Bits:
        view = checked_view(self, view)
        belief = self._filter.update(view.round, view.states, view.treated, view.revealed, known_streaks(self, view))
        return self._choose(belief, view.eligible, view.round)

    def _choose(self, belief: Belief, eligible: Flags | bool, round: int | None = None) -> Bits:
        instance, active = self.task.instance, belief.chances.astype(float)
        transitions = transitions_at(instance, belief.streaks)
        lifts = transitions[..., 1] - transitions[..., 0]
        lift = (1 - active) * lifts[..., 0] + active * lifts[..., 1]

        at_stake = ((1 - self._spread.carrying(active)) * instance.values * self._rounds).T  # (n, batch)
        reached = self._rounds * (self._edges @ at_stake).T
        if instance.schedule is not None and round is not None:  # This round's own edges, and the mean ones after it.
            today = self._spread.matrix(instance.schedule[round % len(instance.schedule)])
            reached += ((today - self._edges) @ at_stake).T
        scores = lift * (instance.values * self._rounds + reached)
        return top_k(scores, instance.budget, eligible & (np.minimum(lift, scores) >= 0))
