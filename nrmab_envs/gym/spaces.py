"""Spaces for choosing k of n nodes."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from nrmab_envs import checks
from nrmab_envs.checks import Bits
from nrmab_envs.gym.actions import top_k
from nrmab_envs.instance import Instance

ENCODINGS = ("mask", "scores", "sequential")


class BudgetMask(spaces.MultiBinary):
    """Masks with at most `budget` ones along the last axis."""

    def __init__(self, n: Any, budget: int, seed: int | np.random.Generator | None = None) -> None:
        super().__init__(n, seed)
        self.budget = budget

    def sample(self, mask: Any = None, probability: Any = None) -> Bits:
        """Spend the whole budget on uniformly random nodes.

        As in `MultiBinary`, a `mask` holds 0 for never, 1 for always and 2 for perhaps, and `probability` gives each
        node's chance of asking. Where more ask than the budget allows, a random few of them are kept.
        """
        priority = 1 - self.np_random.random(self.shape)
        if mask is not None or probability is not None:
            asking = super().sample(mask=mask, probability=probability)
            priority = priority * asking if mask is None else priority * (mask != 0) + (mask == 1)
        return top_k(priority, self.budget) & (priority > 0)

    def contains(self, x: Any) -> bool:
        """Whether `x` is binary, of this shape and within the budget."""
        return super().contains(x) and bool(np.max(np.sum(x, axis=-1)) <= self.budget)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, BudgetMask) and (self.shape, self.budget) == (other.shape, other.budget)

    def __repr__(self) -> str:
        return f"BudgetMask({self.n}, budget={self.budget})"


@batch_space.register(BudgetMask)
def _batch_budget_mask(space: BudgetMask, n: int = 1) -> BudgetMask:
    return BudgetMask((n, *space.shape), space.budget, seed=space.np_random.spawn(1)[0])


def spaces_for(instance: Instance, actions: str) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """The observation and action spaces of an encoding."""
    n = instance.n
    match checks.one_of("actions", actions, ENCODINGS):
        case "mask":
            return spaces.MultiBinary(n), BudgetMask(n, instance.budget)
        case "scores":
            return spaces.MultiBinary(n), spaces.Box(-1, 1, (n,), np.float32)
    return spaces.MultiBinary(2 * n), spaces.Discrete(n)
