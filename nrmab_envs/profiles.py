"""Node dynamics: the distributions that scenarios draw from. All but "dropout" are made up."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from nrmab_envs import checks
from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError

Uniform = Callable[[Floats | float, Floats | float], Floats]
Transitions = tuple[Floats, Floats, Floats, Floats]  # p00, p01, p10, p11: the digits are the state and the action.

_PORTABLE_DIGITS = 12  # Processors differ in the last digits of a logarithm.


def _paper(uniform: Uniform) -> Transitions:
    p01, p11 = uniform(0.5, 1), uniform(0.8, 1)
    return uniform(0, p01), p01, uniform(0.7, p11), p11


def _spillover(uniform: Uniform) -> Transitions:
    return uniform(0, 0.01), uniform(0.6, 0.9), uniform(0.5, 0.7), uniform(0.85, 1)


def _relapse(uniform: Uniform) -> Transitions:
    p10 = uniform(0.2, 0.85)
    return uniform(0, 0.01), uniform(0.3, 0.9), p10, uniform(p10, 1)


def _outbreak(uniform: Uniform) -> Transitions:
    """Inactive is infected. Treatment cures, and hardly anybody falls ill but through a contact."""
    return uniform(0.05, 0.2), uniform(0.6, 0.95), uniform(0.99, 1), uniform(1, 1)


def _dropout(uniform: Uniform) -> Transitions:
    """Rounded from a fit to the Drink Less trial, like its streaks."""
    normal = np.sqrt(-2 * np.log1p(-uniform(0, 1))) * np.cos(uniform(0, 2 * np.pi))  # Box and Muller's method.
    log_odds = -1 + 1.45 * normal + np.array([0, 0.6, -0.08, 0.6 - 0.08])[:, None]
    p00, p01, p10, p11 = np.round(1 / (1 + np.exp(-log_odds)), _PORTABLE_DIGITS)
    return p00, p01, p10, p11


PROFILES = {"paper": _paper, "spillover": _spillover, "relapse": _relapse, "dropout": _dropout, "outbreak": _outbreak}
_STREAKS = {"dropout": np.round(np.log(np.arange(1, 13))[:, None, None] * [[-1, -1], [0.28, 0.28]], _PORTABLE_DIGITS)}

_OWN_PROFILE = "Write profile(n, rng), and return an array of transitions (n, 2, 2), or a pair of it and values (n,)."


def draw_nodes(profile: str | Callable[..., Any], n: int, rng: np.random.Generator) -> dict[str, Any]:
    """An instance's transitions, values and any streaks, from a profile's name or the user's own `profile(n, rng)`."""

    def uniform(low: Floats | float, high: Floats | float) -> Floats:
        return low + (high - low) * rng.random(n)

    if not callable(profile):
        transitions = PROFILES[checks.one_of("profile", profile, PROFILES)](uniform)
        fields = {"transitions": np.column_stack(transitions).reshape(n, 2, 2), "values": uniform(1, 2)}
        return fields | {"streaks": _STREAKS[profile]} if profile in _STREAKS else fields

    try:
        inspect.signature(profile).bind(n, rng)
    except TypeError:
        raise InputError(f"profile must take two arguments. {_OWN_PROFILE}") from None
    drawn = profile(n, rng)
    if isinstance(drawn, np.ndarray):
        drawn = drawn, uniform(1, 2)
    if not isinstance(drawn, tuple) or len(drawn) != 2:
        raise InputError(f"profile returned a {type(drawn).__name__}. {_OWN_PROFILE}")
    return {
        "transitions": checks.numbers("The profile's transitions", drawn[0], (n, 2, 2)),
        "values": checks.numbers("The profile's values", drawn[1], (n,)),
    }
