"""The policies that a forecast compares. Each chooses masks (batch, n) from beliefs and who is eligible."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nrmab_agents.analysis.plan.quota import Quota
from nrmab_agents.planners.belief_index import belief_indices
from nrmab_agents.planners.planner import Planner
from nrmab_agents.planners.whittle import whittle_indices
from nrmab_envs import Instance
from nrmab_envs.checks import Bits, Flags, Floats
from nrmab_envs.gym.actions import top_k

POLICIES = {
    "planner": "this plan",
    "unconstrained": "best total",
    "whittle": "Whittle index",
    "random": "random treatment",
    "none": "doing nothing",
}
"""What a reader sees each policy called. The second is the planner without its fairness or quota."""


class Policy(NamedTuple):
    """A function that is called once in each round, and whether it looks at the beliefs, which take time to keep."""

    choose: Callable[[Floats, Flags], Bits]
    needs_beliefs: bool = True


def planning(planner: Planner, quota: Quota | None = None, arrears: Floats | None = None) -> Policy:
    """A fitted planner, under a quota that has `arrears` (1, groups) today."""

    def choose(beliefs: Floats, eligible: Flags) -> Bits:
        nonlocal arrears
        if quota is None or arrears is None:
            return planner.rank(beliefs, eligible).masks
        arrears = np.broadcast_to(arrears, (len(eligible), arrears.shape[1]))
        masks = planner.rank(beliefs, eligible, owed=quota.owed(arrears, eligible)).masks
        arrears = quota.after(arrears, masks)
        return masks

    return Policy(choose)


def whittle(instance: Instance, report_prob: float) -> Policy:
    """The highest Whittle indices, which ignore the network."""
    known = whittle_indices(instance.transitions, instance.values, instance.discount)

    def choose(beliefs: Floats, eligible: Flags) -> Bits:
        if report_prob == 1 and np.isin(beliefs, (0, 1)).all():
            indices = np.where(beliefs, known[:, 1], known[:, 0])
        else:
            indices = belief_indices(instance.transitions, instance.discount, report_prob, beliefs) * instance.values
        return top_k(indices, instance.budget, eligible & (indices >= 0))

    return Policy(choose)


def at_random(budget: int, rng: np.random.Generator) -> Policy:
    """`budget` of the eligible, drawn by lot."""
    return Policy(lambda _, eligible: top_k(rng.random(eligible.shape), budget, eligible), False)
