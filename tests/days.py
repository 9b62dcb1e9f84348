"""A day to plan from, for tests that have no log."""

import numpy as np

from nrmab_agents.analysis.plan.today import Today
from nrmab_envs.beliefs import Belief


def first_day(state):
    """A day with no past, on which every state is known and anyone may be treated."""
    zeros = np.zeros(len(state), np.int64)
    return Today(
        state,
        Belief(state[None].astype(float)),
        state,
        zeros + 1,
        zeros,
        zeros == 0,
        zeros,
        np.zeros((0, len(state)), bool),
    )
