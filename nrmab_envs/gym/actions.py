"""From what a policy sends to a mask. Each function serves one env, with shape (n,), and a batch, with (batch, n)."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Bits
from nrmab_envs.errors import InputError
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.lottery import lottery

_INT8 = np.dtype(np.int8)


def as_masks(action: Any, shape: tuple[int, ...]) -> Bits:
    """`action` in the kernel's layout. An array already in it is not copied: the kernel checks its entries."""
    if type(action) is np.ndarray and action.shape == shape and action.flags.c_contiguous:
        if action.dtype is _INT8:
            return action
        if action.dtype == np.bool_:
            return action.view(np.int8)
    return checks.bits("action", action, shape)


def top_k(scores: NDArray[Any], k: int) -> Bits:
    """Ones at the k highest scores along the last axis. Ties go to the lower index."""
    if not k:
        return np.zeros(scores.shape, np.int8)
    cut = np.partition(scores, -k, axis=-1)[..., -k, None]
    chosen = scores >= cut
    if np.count_nonzero(chosen) > k * cut.size:
        tied = scores == cut
        places = k - np.count_nonzero(scores > cut, axis=-1, keepdims=True)
        chosen &= ~tied | (np.cumsum(tied, axis=-1) <= places)
    return chosen.astype(np.int8, order="C")


def from_scores(action: Any, shape: tuple[int, ...], budget: int) -> Bits:
    """The mask of the highest scores. Only their order counts, so scores outside -1..1 are fine."""
    scores = checks.numbers("action", action, shape)
    if (wrong := np.isnan(scores)).any():
        raise InputError(f"action must give every node a score, but is NaN for {checks.node_at(checks.first(wrong))}.")
    return top_k(scores, budget)


def as_picks(action: Any, shape: tuple[int, ...], n: int) -> NDArray[np.int64]:
    """`action` as node indices."""
    picks = checks.numbers("action", action, shape)
    if (wrong := ~((picks >= 0) & (picks < n) & (np.floor(picks) == picks))).any():
        raise InputError(f"action must be a node from 0 to {n - 1}, not {picks[wrong][0]}.")
    return picks.astype(np.int64)


class OverBudgetRule:
    """What becomes of masks over the budget: "trim" keeps a random k of their ones, and "raise" refuses them."""

    def __init__(self, name: str) -> None:
        self.refuses = checks.one_of("over_budget", name, ("trim", "raise")) == "raise"
        self._warned = False

    def trim(self, masks: Bits, episodes: Episodes) -> tuple[Bits, NDArray[np.int64]]:
        """The 0/1 masks (batch, n) within the budget, and how many ones each lost."""
        budget = episodes.simulator.instance.budget
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"A mask asks for more than the budget of {budget} nodes, so a random {budget} of them are treated, "
                'and info["dropped"] counts the rest. For a policy that knows nothing of budgets, make the env with '
                'actions="scores" or actions="sequential".',
                stacklevel=4,
            )
        return lottery(masks, budget, episodes.keys, episodes.rounds), np.maximum(masks.sum(axis=1) - budget, 0)
