"""Catches a `max_episode_steps` that was meant in rounds, though with `actions="sequential"` it counts picks."""

import traceback
import warnings

from gymnasium.wrappers import TimeLimit


def enclosing_time_limit() -> int | None:
    """The steps allowed by a `TimeLimit` whose method is calling us, if there is one.

    `gymnasium.make` tells an env nothing of `max_episode_steps`, and an env has no link to its wrappers, so the call
    stack is the only place to look.
    """
    callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None) if frame.f_code.co_name == "reset")
    return next((caller._max_episode_steps for caller in callers if isinstance(caller, TimeLimit)), None)


def warn_if_cut_short(max_episode_steps: int | None, steps_a_round: int, horizon: int) -> None:
    """Warn if a round takes several steps, and the limit ends episodes before their horizon."""
    if max_episode_steps is not None and steps_a_round > 1 and max_episode_steps < steps_a_round * horizon:
        warnings.warn(
            f'With actions="sequential", max_episode_steps={max_episode_steps} counts picks, so episodes end after '
            f"{max_episode_steps // steps_a_round} of their {horizon} rounds. Pass max_episode_steps="
            f"{steps_a_round * horizon}, or set the number of rounds with horizon=.",
            stacklevel=3,
        )
