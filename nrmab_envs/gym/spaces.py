"""Action spaces for choosing k of n nodes."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from nrmab_envs import checks
from nrmab_envs.checks import Bits
from nrmab_envs.gym.actions import top_k
from nrmab_envs.instance import Instance
from nrmab_envs.rules import NO_RULES, Rules, limits_treatment

ENCODINGS = ("mask", "scores", "sequential")


class _Masks(spaces.Space[Any]):
    """Masks with at most `budget` ones along the last axis.

    Attributes:
        allowed: the nodes that `sample` chooses from. While nodes may rest, the env keeps it up to date.
    """

    budget: int
    n: Any
    allowed: Bits | None = None

    def sample(self, mask: Any = None, probability: Any = None) -> Bits:
        """Spend the whole budget on uniformly random nodes that are not resting.

        As in `MultiBinary`, a `mask` holds 0 for never, 1 for always and 2 for perhaps, and `probability` gives each
        node's chance of asking. Where more ask than the budget allows, a random few of them are kept.
        """
        priority = 1 - self.np_random.random(self.shape)
        if mask is not None or probability is not None:
            asking = spaces.MultiBinary(self.n, self.np_random).sample(mask=mask, probability=probability)
            priority = priority * asking if mask is None else priority * (mask != 0) + (mask == 1)
        if self.allowed is not None:
            priority *= self.allowed
        return top_k(priority, self.budget) & (priority > 0)

    def contains(self, x: Any) -> bool:
        """Whether `x` is binary, of this shape and within the budget."""
        return spaces.MultiBinary(self.n).contains(x) and bool(np.max(np.sum(x, axis=-1)) <= self.budget)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, _Masks) and (self.shape, self.budget) == (other.shape, other.budget)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.n}, budget={self.budget})"


class BudgetMask(_Masks, spaces.MultiBinary):
    """A mask (n,) with at most `budget` ones."""

    def __init__(self, n: Any, budget: int, seed: int | np.random.Generator | None = None) -> None:
        spaces.MultiBinary.__init__(self, n, seed)
        self.budget = budget


class BudgetMasks(_Masks, spaces.Box):
    """A batch (rows, n) of `BudgetMask`. It is a `Box`, as libraries expect a batch of `MultiBinary` to be."""

    def __init__(self, shape: tuple[int, ...], budget: int, seed: int | np.random.Generator | None = None) -> None:
        spaces.Box.__init__(self, 0, 1, shape, np.int8, seed)
        self.n, self.budget = shape, budget


class _Picks(spaces.Space[Any]):
    """Node indices, whose `sample` keeps to the nodes that are `allowed`."""

    allowed: Bits | None = None

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        """A uniformly random node that is neither resting nor picked already, if there is one."""
        if self.allowed is None or mask is not None or probability is not None:
            return super().sample(mask=mask, probability=probability)
        return np.argmax(self.np_random.random(self.allowed.shape) + self.allowed, axis=-1)


class Pick(_Picks, spaces.Discrete):
    """One node, where nodes may rest."""


class Picks(_Picks, spaces.MultiDiscrete):
    """A batch of `Pick`."""


@batch_space.register(BudgetMask)
@batch_space.register(BudgetMasks)
def _batch_masks(space: BudgetMask | BudgetMasks, n: int = 1) -> BudgetMasks:
    return BudgetMasks((n, *space.shape), space.budget, seed=space.np_random.spawn(1)[0])


@batch_space.register(Pick)
def _batch_picks(space: Pick, n: int = 1) -> Picks:
    return Picks(np.full(n, space.n), seed=space.np_random.spawn(1)[0])


def action_space(instance: Instance, actions: str, rules: Rules = NO_RULES) -> spaces.Space[Any]:
    """One env's action space in an encoding."""
    match checks.one_of("actions", actions, ENCODINGS):
        case "mask":
            return BudgetMask(instance.n, instance.budget)
        case "scores":
            return spaces.Box(-1, 1, (instance.n,), np.float32)
    return Pick(instance.n) if limits_treatment(rules) else spaces.Discrete(instance.n)


def allow(space: spaces.Space[Any], action_mask: Bits) -> None:
    """Keep the space's samples to the nodes in `action_mask`, if its actions name nodes."""
    if isinstance(space, _Masks | _Picks):
        space.allowed = action_mask.copy()


def spaces_for(instance: Instance, actions: str) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """The observation and action spaces of an encoding, when every state is seen."""
    return spaces.MultiBinary(instance.n * (2 if actions == "sequential" else 1)), action_space(instance, actions)
