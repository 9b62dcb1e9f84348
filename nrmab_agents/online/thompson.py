"""Thompson sampling for restless bandits."""

import numpy as np

from nrmab_agents.online.base import EpisodeLearner, IndexLearner, OnlineAgent
from nrmab_agents.planners.whittle import whittle_indices
from nrmab_envs.checks import Bits, Floats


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
        return whittle_indices(draw, self.values, self.discount)[self.nodes, states]
