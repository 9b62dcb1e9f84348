"""Upper-confidence Whittle indices (Wang et al., 2023)."""

import numpy as np

from nrmab_agents.agent import Task
from nrmab_agents.online.base import EpisodeLearner, IndexLearner, OnlineAgent
from nrmab_agents.planners.whittle import whittle_indices
from nrmab_envs import checks
from nrmab_envs.checks import Bits, Floats

FAILURE_CHANCE = 0.05  # That the truth ever leaves the intervals, at scale 1.


class UCWhittle(OnlineAgent):
    """Learns on the job by the Whittle indices of the most optimistic plausible transitions (Wang et al., 2023).

    Attributes:
        scale: the width of the confidence intervals, from 0 to 1, as a share of the width that theory asks for.
        optimism: what the transitions are chosen to maximise: the node's "index" in its present state, or its "value".
    """

    def __init__(self, scale: float = 0.01, optimism: str = "index") -> None:
        self.scale = checks.probability("scale", scale)
        self.optimism = checks.one_of("optimism", optimism, ("index", "value"))

    def new_learner(self) -> EpisodeLearner:
        return Optimist(self.task, self.scale, self.optimism)


class Optimist(IndexLearner):
    """Keeps a confidence interval for each transition probability."""

    def __init__(self, task: Task, scale: float, optimism: str) -> None:
        super().__init__(task)
        self._scale, self._optimism = scale, optimism

    def indices(self, round: int, states: Bits, rng: np.random.Generator) -> Floats:
        trials = np.maximum(self.trials, 1)
        means = np.where(self.trials, self.successes / trials, 0.5)
        # Half of the L1 radius, sqrt(2 S log(2 S A n t^4 / δ) / trials), for S = 2 states and A = 2 actions.
        radii = self._scale * np.sqrt(np.log(8 * len(states) * (round + 1.0) ** 4 / FAILURE_CHANCE) / trials)
        low, high = np.maximum(means - radii, 0), np.minimum(means + radii, 1)
        # Ending a round active is never worse, at any price, so the value is highest at the top of every interval.
        transitions = high if self._optimism == "value" else highest_index_transitions(low, high, states)
        return whittle_indices(transitions, self.values, self.discount)[self.nodes, states]


def highest_index_transitions(low: Floats, high: Floats, states: Bits) -> Floats:
    """The transitions from `low` to `high`, all (n, 2, 2), that give the highest index in `states` (n,), if positive.

    With p_sa for state s and action a, the index is in proportion to
        (p01 − p00) / (1 − discount × max(p10 − p00, p11 − p01)) in state 0, and
        (p11 − p10) / (1 − discount × min(p10 − p00, p11 − p01)) in state 1.
    While positive, each is monotone in all four probabilities, so its maximum is at a known corner.
    """
    at_the_top = np.array([[[False, True], [True, True]], [[False, False], [False, True]]])
    return np.where(at_the_top[states], high, low)
