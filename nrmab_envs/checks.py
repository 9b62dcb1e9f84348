"""Argument checks shared by every entry point. Each returns the clean value or raises `InputError`."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_envs.errors import InputError, unknown

Bits = NDArray[np.int8]
Flags = NDArray[np.bool_]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Streaks = NDArray[np.int16]


def whole_number(name: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """`value` as an int within low..high."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        bounds = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    """`value` as a finite float within low..high."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high or math.isinf(value):
        bounds = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a number {bounds}, not {value!r}.")
    return float(value)


def probability(name: str, value: Any) -> float:
    """`value` as a float within 0..1."""
    return number(name, value, 0, 1)


def switch(name: str, value: Any) -> bool:
    """`value`, if it is true or false. Text such as "no" would count as true, so it is refused."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """`value`, if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise unknown(name, value, choices)
    return value


def numbers(name: str, value: ArrayLike, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
    """`value` as an array of real numbers, of the given shape if there is one."""
    if value is None:
        raise InputError(f"{name} must be an array of numbers, not None.")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold only numbers, but its type is {array.dtype}.")
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    return array


def bits(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Bits:
    """A new int8 array of the given shape, whose last axis is the nodes, holding only 0 and 1."""
    array = numbers(name, value, shape)
    wrong = (array != 0) & (array != 1)
    if wrong.any():
        at = first(wrong)
        raise InputError(f"{name} must be 0 or 1 for every node, but is {array[at]} for {node_at(at)}.")
    return array.astype(np.int8, order="C")


def streaks(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Streaks:
    """A new array of the given shape, holding only numbers of rounds, and -1 for unknown."""
    array = numbers(name, value, shape)
    if (wrong := ~((array == -1) | ((array >= 1) & (array == np.floor(array))))).any():
        at = first(wrong)
        raise InputError(
            f"{name} must be whole numbers from 1, or -1 (not seen), but is {array[at]} for {node_at(at)}."
        )
    return np.minimum(array, np.iinfo(np.int16).max, dtype=np.float32).astype(np.int16, order="C")


def first(wrong: NDArray[np.bool_]) -> tuple[int, ...]:
    """The index of the first true entry."""
    return tuple(int(i) for i in np.unravel_index(wrong.argmax(), wrong.shape))


def node_at(index: tuple[int, ...]) -> str:
    """Words for an index into an (n,) or (batch, n) array."""
    return f"node {index[-1]}" + (f" in row {index[0]}" if len(index) > 1 else "")
