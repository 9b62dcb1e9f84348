"""Validation of an `Instance`'s arguments. A function named after a field returns its clean, immutable value."""

import json
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError

SPREADS = ("active", "inactive")
LONGEST_STREAK = 10_000  # Streaks are kept as int16.
_MOST_LOG_ODDS = 80  # The kernel keeps the odds as float32.


def frozen(array: NDArray[Any], dtype: Any) -> NDArray[Any]:
    """A read-only copy."""
    # An array over `bytes` cannot be made writable again, unlike one whose flag was merely cleared.
    return np.frombuffer(array.astype(dtype, copy=False).tobytes(), dtype).reshape(array.shape)


def transitions(given: ArrayLike) -> Floats:
    array = checks.numbers("transitions", given)
    if array.shape[1:] != (2, 2) or not array.size:
        raise InputError(f"transitions must have shape (n, 2, 2) with n at least 1, not {array.shape}.")
    return frozen(array, np.float64)


def edges(given: ArrayLike, n: int, directed: bool) -> NDArray[np.int64]:
    ends = checks.numbers("edges", given)
    if ends.shape == (0,):
        ends = ends.reshape(0, 2)
    if ends.shape[1:] != (2,):
        raise InputError(f"edges must have shape (m, 2), not {ends.shape}.")
    if (wrong := ~((ends >= 0) & (ends < n) & (ends == np.round(ends)))).any():
        at = checks.first(wrong)
        raise InputError(f"edges must hold node indices from 0 to {n - 1}, but edge {at[0]} names node {ends[at]}.")
    ends = frozen(ends, np.int64)
    first, second = ends.T if directed else (np.minimum(*ends.T), np.maximum(*ends.T))
    if (loops := first == second).any():
        raise InputError(f"edges joins node {first[loops][0]} to itself. Remove the self-loop.")
    codes = np.sort(first * n + second)
    if (repeats := codes[1:][codes[1:] == codes[:-1]]).size:
        u, v = divmod(repeats[0], n)
        if directed:
            raise InputError(f"edges leads from node {u} to node {v} more than once. List each directed edge once.")
        raise InputError(
            f"edges joins node {u} and node {v} more than once. List each undirected edge once, or pass directed=True "
            "if a row runs one way."
        )
    return ends


def hops(given: Any) -> int | None:
    try:
        return None if given is None else checks.whole_number("hops", given, 1)
    except InputError as error:
        raise InputError(f"{error} For no limit, give None. For no cascade, make its probability 0.") from None


def schedule(given: ArrayLike | None, m: int) -> Floats | None:
    if given is None:
        return None
    array = checks.numbers("schedule", given)
    if array.shape[1:] != (m,) or not len(array):
        raise InputError(
            f"schedule must have shape (period, {m}), with a row for each round and a column for each edge, "
            f"not {array.shape}."
        )
    return frozen(array, np.float64)


def cascade_probs(given: Any, schedule: Floats | None, m: int) -> Floats:
    if schedule is not None:
        with np.errstate(invalid="ignore", over="ignore"):  # `check_ranges` names the bad entry.
            return frozen(schedule.mean(axis=0), np.float64)
    return chances("cascade_probs", given, m)


def chances(name: str, given: Any, count: int) -> Floats:
    """(count,) probabilities, for which one number may stand."""
    array = checks.numbers(name, given)
    if array.ndim == 0:
        array = np.full(count, checks.probability(name, float(array)))
    return frozen(checks.numbers(name, array, (count,)), np.float64)


def streaks(given: ArrayLike | None) -> Floats | None:
    if given is None:
        return None
    array = checks.numbers("streaks", given)
    if array.shape[1:] != (2, 2) or not 1 <= len(array) <= LONGEST_STREAK:
        raise InputError(
            f"streaks must have shape (L, 2, 2), for [streak − 1, state, action] with L from 1 to {LONGEST_STREAK:,}, "
            f"not {array.shape}."
        )
    if at := _first_outside(np.abs(array), _MOST_LOG_ODDS):
        raise InputError(
            f"streaks must be log odds from -{_MOST_LOG_ODDS} to {_MOST_LOG_ODDS}, but has {array[at]} for a streak of "
            f"{at[0] + 1} in state {at[1]} under action {at[2]}."
        )
    return frozen(array, np.float64)


def labels(given: Iterable[Hashable] | None, n: int) -> Sequence[Hashable]:
    if given is None:
        return range(n)
    names = _names("labels", given, n)
    if not isinstance(names, range) and len(set(names)) != n:
        raise InputError(f"labels must be distinct, but {Counter(names).most_common(1)[0][0]!r} names several nodes.")
    return names


def groups(given: Iterable[Hashable] | None, n: int) -> tuple[Hashable, ...] | None:
    if given is None:
        return None
    if isinstance(given, Mapping | Set | str):
        raise InputError(
            f"groups must list a name for each node, in the nodes' order, not be a {type(given).__name__}."
        )
    names = _names("groups", given, n)
    plain = {name: name.item() if isinstance(name, np.generic) else name for name in names}
    for name in plain.values():
        if name is None or (name == name) is not True:  # NaN and pandas' NA do not equal themselves.
            node = [plain[each] is name for each in names].index(True)
            raise InputError(f'groups has {name} for node {node}. Give every node a group, such as "unknown".')
    return tuple(plain[name] for name in names)


def attachments(given: Mapping[str, Any] | None) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError("attachments must be a dict whose keys are strings.")
    return {name: _attachment(name, value) for name, value in given.items()}


def check_ranges(fields: Mapping[str, Any]) -> None:
    """Refuse numbers that the model has no meaning for, naming the node or edge. `fields` are an instance's."""
    transitions, values, node = fields["transitions"], fields["values"], partial(node_name, fields["labels"])
    if fields["discount"] == 1:
        raise InputError("discount must be below 1, or long-run values are infinite. Try 0.99.")
    if at := _first_outside(transitions, 1):
        raise InputError(
            f"transitions must be probabilities from 0 to 1, but {node(at[0])} has {transitions[at]} for state "
            f"{at[1]} and action {at[2]}."
        )
    if at := _first_outside(values, 1e100):
        raise InputError(f"values must be finite and not negative, but {node(at[0])} has {values[at]}.")
    if fields["start"] is not None and (at := _first_outside(fields["start"], 1)):
        raise InputError(f"start must be probabilities from 0 to 1, but {node(at[0])} has {fields['start'][at]}.")
    name = "cascade_probs" if fields["schedule"] is None else "schedule"
    if at := _first_outside(fields[name], 1):
        ends = " and ".join(map(node, fields["edges"][at[-1]]))
        row = f" in row {at[0]}" if len(at) > 1 else ""
        raise InputError(
            f"{name} must be probabilities from 0 to 1, but edge {at[-1]}, between {ends}, has {fields[name][at]}{row}."
        )


def node_name(labels: Sequence[Hashable], index: int) -> str:
    """Words for a node, with its label if that is not just its index."""
    label = labels[index]
    return f"node {index}" if isinstance(labels, range) and label == index else f"node {index} ({label!r})"


def _names(field: str, given: Any, n: int) -> Sequence[Hashable]:
    try:
        names = given if isinstance(given, range) else tuple(given.tolist() if hasattr(given, "tolist") else given)
        hash(names)
    except TypeError as error:
        raise InputError(f"{field} must be a sequence of hashable names: {error}.") from None
    if len(names) != n:
        raise InputError(f"{field} must name each of the {n} nodes, but there are {len(names)} of them.")
    return names


def _attachment(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return frozen(checks.numbers(f"attachments[{name!r}]", value), value.dtype)
    try:
        return json.loads(json.dumps(value))  # A copy, and exactly what a file would give back.
    except (TypeError, ValueError) as error:
        raise InputError(f"attachments[{name!r}] must be an array of numbers or a JSON value: {error}.") from None


def _first_outside(array: Floats, most: float) -> tuple[int, ...] | None:
    wrong = ~((array >= 0) & (array <= most))
    return checks.first(wrong) if wrong.any() else None
