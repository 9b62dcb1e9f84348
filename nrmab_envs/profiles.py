"""Made-up node dynamics: the distributions that scenarios draw from."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from nrmab_envs import checks
from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError

Uniform = Callable[[Floats | float, Floats | float], Floats]
Transitions = tuple[Floats, Floats, Floats, Floats]  # p00, p01, p10, p11: the digits are the state and the action.


def _paper(uniform: Uniform) -> Transitions:
    p01, p11 = uniform(0.5, 1), uniform(0.8, 1)
    return uniform(0, p01), p01, uniform(0.7, p11), p11


def _spillover(uniform: Uniform) -> Transitions:
    return uniform(0, 0.01), uniform(0.6, 0.9), uniform(0.5, 0.7), uniform(0.85, 1)


def _relapse(uniform: Uniform) -> Transitions:
    p10 = uniform(0.2, 0.85)
    return uniform(0, 0.01), uniform(0.3, 0.9), p10, uniform(p10, 1)


PROFILES = {"paper": _paper, "spillover": _spillover, "relapse": _relapse}

_OWN_PROFILE = "Write profile(n, rng), and return an array of transitions (n, 2, 2), or a pair of it and values (n,)."


def draw_nodes(profile: str | Callable[..., Any], n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Transitions (n, 2, 2) and values (n,), from a profile's name or the user's own `profile(n, rng)`."""

    def uniform(low: Floats | float, high: Floats | float) -> Floats:
        return low + (high - low) * rng.random(n)

    if not callable(profile):
        transitions = PROFILES[checks.one_of("profile", profile, PROFILES)](uniform)
        return np.column_stack(transitions).reshape(n, 2, 2), uniform(1, 2)

    try:
        inspect.signature(profile).bind(n, rng)
    except TypeError:
        raise InputError(f"profile must take two arguments. {_OWN_PROFILE}") from None
    drawn = profile(n, rng)
    if isinstance(drawn, np.ndarray):
        drawn = drawn, uniform(1, 2)
    if not isinstance(drawn, tuple) or len(drawn) != 2:
        raise InputError(f"profile returned a {type(drawn).__name__}. {_OWN_PROFILE}")
    return checks.numbers("The profile's transitions", drawn[0], (n, 2, 2)), checks.numbers(
        "The profile's values", drawn[1], (n,)
    )
