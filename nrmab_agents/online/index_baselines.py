"""The online baselines, `ucwhittle`, `thompson` and `wiql`. Each learns an index for every node on its own."""

from abc import abstractmethod

import numpy as np

from nrmab_agents.agent import Task
from nrmab_agents.online.base import EpisodeLearner, OnlineAgent, Row
from nrmab_agents.planners.whittle import two_state_indices
from nrmab_envs import checks
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.gym.actions import top_k

FAILURE_CHANCE = 0.05  # That the truth ever leaves UCWhittle's intervals, at scale 1.


class IndexLearner(EpisodeLearner):
    """Learns each node from its own moves alone, ignoring the network, and treats the nodes of highest index.

    Attributes:
        trials: (n, 2, 2) [node, state, action] -> how many rounds began so.
        successes: (n, 2, 2) how many of those ended active.
    """

    def __init__(self, task: Task) -> None:
        self.values, self.budget, self.discount = task.instance.values, task.instance.budget, task.instance.discount
        self.nodes = np.arange(len(self.values))
        self.trials, self.successes = np.zeros((2, len(self.values), 2, 2))
        self._states = np.zeros(len(self.values), np.int8)

    @abstractmethod
    def indices(self, round: int, states: Bits, rng: np.random.Generator) -> Floats:
        """(n,) each node's priority in its state."""

    def learn(self, before: Bits, treated: Bits, after: Bits) -> None:
        """Take in one round. Arrays are (n,)."""
        self.trials[self.nodes, before, treated] += 1
        self.successes[self.nodes, before, treated] += after

    def step(self, row: Row, rng: np.random.Generator) -> Bits:
        if row.round:
            self.learn(self._states, row.treated, row.states)
        self._states = row.states.copy()
        order = rng.permutation(self.nodes)  # Nodes not yet tried may tie, and their position should not decide.
        mask = np.empty_like(row.states)
        mask[order] = top_k(self.indices(row.round, row.states, rng)[order], self.budget, row.eligible[order])
        return mask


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
        return two_state_indices(transitions, self.values, self.discount)[self.nodes, states]


def highest_index_transitions(low: Floats, high: Floats, states: Bits) -> Floats:
    """The transitions from `low` to `high`, all (n, 2, 2), that give the highest index in `states` (n,), if positive.

    With p_sa for state s and action a, the index is in proportion to
        (p01 − p00) / (1 − discount × max(p10 − p00, p11 − p01)) in state 0, and
        (p11 − p10) / (1 − discount × min(p10 − p00, p11 − p01)) in state 1.
    While positive, each is monotone in all four probabilities, so its maximum is at a known corner.
    """
    at_the_top = np.array([[[False, True], [True, True]], [[False, False], [False, True]]])
    return np.where(at_the_top[states], high, low)


class Thompson(OnlineAgent):
    """Learns on the job by Thompson sampling: the Whittle indices of a draw from each node's Beta posterior.

    Each of a node's four transition probabilities has a uniform prior, and is drawn again in every round.
    """

    def new_learner(self) -> EpisodeLearner:
        return PosteriorSampler(self.task)


class PosteriorSampler(IndexLearner):
    """Acts as if one draw from the posterior were the truth."""

    def indices(self, round: int, states: Bits, rng: np.random.Generator) -> Floats:
        draw = rng.beta(1 + self.successes, 1 + self.trials - self.successes)
        return two_state_indices(draw, self.values, self.discount)[self.nodes, states]


class WIQL(OnlineAgent):
    """Learns on the job by Q-learning for each node, and treats the highest Q(s, 1) − Q(s, 0) (Biswas et al., 2021).

    In round t, counted from 0, it treats random nodes instead with chance n / (n + t).
    """

    def new_learner(self) -> EpisodeLearner:
        return QTables(self.task)


class QTables(IndexLearner):
    """Keeps `q` (n, 2, 2), in which each entry is the mean of its targets so far."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.q = np.zeros_like(self.trials)

    def learn(self, before: Bits, treated: Bits, after: Bits) -> None:
        super().learn(before, treated, after)
        taken = self.nodes, before, treated
        targets = self.values * after + self.discount * self.q[self.nodes, after].max(axis=1)
        self.q[taken] += (targets - self.q[taken]) / self.trials[taken]

    def indices(self, round: int, states: Bits, rng: np.random.Generator) -> Floats:
        n = len(states)
        if rng.random() < n / (n + round):
            return rng.random(n)
        return self.q[self.nodes, states, 1] - self.q[self.nodes, states, 0]
