"""What an instance's streaks mean for its nodes' chances. An instance without any has one streak, which adds 0."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Floats
from nrmab_envs.instance import Instance


def longest_streak(instance: Instance) -> int:
    """L, at which streaks are capped."""
    return 1 if instance.streaks is None else len(instance.streaks)


def streak_odds(instance: Instance) -> Floats:
    """(L, 2, 2) [streak − 1, state, action] -> what every node's odds are multiplied by."""
    return np.ones((1, 2, 2)) if instance.streaks is None else np.exp(instance.streaks)


def with_odds_times(chances: Any, factors: Any) -> Any:
    """The chances whose odds are so many times as high. A factor of 1 changes nothing, even by rounding."""
    return np.where(factors == 1, chances, chances * factors / (chances * factors + (1 - chances)))


def transitions_at(instance: Instance, streaks: NDArray[Any] | None) -> Floats:
    """(..., n, 2, 2) the transitions, given (..., n, 2) the streak in each state, which is rounded and capped.

    Without streaks, in the instance or here, they are the instance's own (n, 2, 2).
    """
    if streaks is None or instance.streaks is None:
        return instance.transitions
    return with_odds_times(instance.transitions, streak_odds(instance)[streak_index(instance, streaks), [0, 1]])


def streak_index(instance: Instance, streaks: NDArray[Any]) -> NDArray[np.intp]:
    """The row of `instance.streaks` that is nearest to each."""
    return np.clip(np.rint(streaks).astype(np.intp), 1, longest_streak(instance)) - 1
