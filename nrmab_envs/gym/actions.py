"""Actions: their spaces, their checks, and the choice of k nodes. Each function serves (n,) and (batch, n)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Bits, Flags
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.rules import NO_RULES, Rules, limits_treatment

_INT8 = np.dtype(np.int8)


def as_masks(action: Any, shape: tuple[int, ...]) -> Bits:
    """`action` as C-ordered int8. An array that is so already is not copied, and the kernel checks its entries."""
    if type(action) is np.ndarray and action.shape == shape and action.flags.c_contiguous:
        if action.dtype is _INT8:
            return action
        if action.dtype == np.bool_:
            return action.view(np.int8)
    return checks.bits("action", action, shape)


def as_scores(action: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """`action` as a score for each node. Only their order counts, so scores outside -1..1 are fine."""
    scores = checks.numbers("action", action, shape)
    if (wrong := np.isnan(scores)).any():
        raise InputError(f"action must give every node a score, but is NaN for {checks.node_at(checks.first(wrong))}.")
    return scores


def as_picks(action: Any, shape: tuple[int, ...], n: int) -> NDArray[np.int64]:
    """`action` as node indices."""
    picks = checks.numbers("action", action, shape)
    if (wrong := ~((picks >= 0) & (picks < n) & (np.floor(picks) == picks))).any():
        raise InputError(f"action must be a node from 0 to {n - 1}, not {picks[wrong][0]}.")
    return picks.astype(np.int64)


def first_tied(tied: Flags, places: NDArray[np.int64]) -> Flags:
    """The `places` (..., 1) nodes of lowest index among the `tied` (..., n)."""
    return tied & (np.cumsum(tied, axis=-1) <= places)


def top_k(
    scores: NDArray[Any],
    k: int,
    eligible: Flags | None = None,
    break_ties: Callable[[Flags, NDArray[np.int64]], Flags] = first_tied,
) -> Bits:
    """0/1 masks of the k highest scores, for scores (n,) or (batch, n).

    Args:
        eligible: true for the nodes that may be chosen. If there are fewer than k, all of them are.
        break_ties: given the nodes that tie for the last places, and the number of those places, says who gets them.
            It is called only if there are too few places. By default they go to the lower index.
    """
    if not k:
        return np.zeros(scores.shape, np.int8)
    if eligible is not None:
        scores = np.where(eligible, scores, scores.min(axis=-1, keepdims=True))
    cut = np.partition(scores, -k, axis=-1)[..., -k, None]
    chosen = scores >= cut
    if eligible is None:
        too_many = np.count_nonzero(chosen) > k * cut.size
    else:
        chosen &= eligible
        too_many = np.max(np.count_nonzero(chosen, axis=-1), initial=0) > k
    if too_many:
        above = scores > cut
        chosen = above | break_ties(chosen & ~above, k - np.count_nonzero(above, axis=-1, keepdims=True))
    return chosen.astype(np.int8, order="C")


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
