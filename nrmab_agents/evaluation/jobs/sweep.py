"""A sweep: every combination of some values for the arguments of an env."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nrmab_agents.evaluation.jobs.job import storable
from nrmab_agents.specs import parse_value
from nrmab_envs import InputError

MOST_SETTINGS = 10_000

Sweep = dict[str, dict[Any, Any]]
"""For each argument, its values by how results show them."""


def checked_sweep(sweep: Mapping[str, Iterable[Any]] | None) -> Sweep:
    """Numbers and text are shown as they are. Anything else, such as a graph, is shown by its place or its key."""
    if not isinstance(sweep, Mapping | None):
        raise InputError(f"sweep must give each argument its values, as in {{'budget': [2, 8]}}, not {sweep!r}.")
    found = {}
    for name, given in (sweep or {}).items():
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"sweep needs a list of values for {name}, as in {{{name!r}: [{given!r}]}}.")
        pairs = list(given.items()) if isinstance(given, Mapping) else [(value, value) for value in given]
        values = {_shown(key, place): value for place, (key, value) in enumerate(pairs, 1)}
        if not values or len(values) < len(pairs):
            raise InputError(f"sweep needs one value or more for {name}, and each only once.")
        found[str(name)] = values
    if math.prod(map(len, found.values())) > MOST_SETTINGS:
        raise InputError(f"That sweep has more than {MOST_SETTINGS:,} settings. Give fewer values.")
    return found


def _shown(value: Any, place: int) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return float(f"{value:.12g}")  # As from `linspace`, 0.15000000000000002.
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        return storable(value)
    return value if isinstance(value, int | None) else f"#{place}"


def settings(sweep: Sweep) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """Each combination, as it is shown and as it is passed. With no sweep there is one, which is empty."""
    shown = [dict(zip(sweep, keys, strict=True)) for keys in itertools.product(*sweep.values())]
    return [(each, {name: sweep[name][key] for name, key in each.items()}) for each in shown]


def parse_sweep(words: Iterable[str]) -> dict[str, list[Any]]:
    """From words such as "budget=2,8", as --sweep takes them."""
    sweep: dict[str, list[Any]] = {}
    for word in words:
        name, _, values = word.partition("=")
        if not values.strip():
            raise InputError(f"--sweep takes an argument and its values, as in cascade_prob=0.02,0.05, not {word!r}.")
        listed = sweep.setdefault(name.strip().replace("-", "_"), [])
        listed += [parse_value(text.strip()) for text in values.split(",") if text.strip()]
    return sweep


def sweep_flags(sweep: Sweep) -> list[str] | None:
    """The inverse of `parse_sweep`, or None if some value cannot be typed."""
    words = [f"{name}={','.join(map(str, values))}" for name, values in sweep.items()]
    is_plain = all(_shown(value, 0) == key for values in sweep.values() for key, value in values.items())
    if not is_plain or parse_sweep(words) != {name: list(values) for name, values in sweep.items()}:
        return None
    return [each for word in words for each in ("--sweep", word)]
