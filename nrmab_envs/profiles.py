"""Made-up node dynamics: the distributions that scenarios draw from."""

from collections.abc import Callable

import numpy as np

from nrmab_envs import checks
from nrmab_envs.checks import Floats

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


def draw_nodes(profile: str, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Transitions (n, 2, 2) and values (n,)."""

    def uniform(low: Floats | float, high: Floats | float) -> Floats:
        return low + (high - low) * rng.random(n)

    transitions = PROFILES[checks.one_of("profile", profile, PROFILES)](uniform)
    return np.column_stack(transitions).reshape(n, 2, 2), uniform(1, 2)
