"""Checks on actions, and the choice of k nodes. Each function serves one env, (n,), and a batch, (batch, n)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Bits, Flags
from nrmab_envs.errors import InputError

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
