"""Several arrays in one. Each array that Python passes to compiled code adds a few percent to a single env's step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.simulation.jit import inlined

_CACHE_LINE = 8  # In words. A vector that lies within one line is read twice as fast as one that does not.


def pack(arrays: Sequence[NDArray[Any]]) -> NDArray[np.uint64]:
    """The bytes of the arrays, each a whole number of words long, after a table of where each starts and stops."""
    parts = [np.ascontiguousarray(array).reshape(-1).view(np.uint64) for array in arrays]
    sizes = np.array([2 * len(parts), *map(len, parts)])
    *starts, size = np.cumsum(sizes + -sizes % _CACHE_LINE)
    room = np.zeros(size + _CACHE_LINE, np.uint64)
    packed = room[-room.ctypes.data // room.itemsize % _CACHE_LINE :][:size]
    for i, (start, words) in enumerate(zip(starts, parts, strict=True)):
        packed[2 * i : 2 * i + 2] = start, start + len(words)
        packed[start : start + len(words)] = words
    return packed


@inlined
def part(packed: NDArray[np.uint64], i: int) -> NDArray[np.uint64]:
    """Array i of those that `pack` was given, as flat words."""
    return packed[packed[2 * i] : packed[2 * i + 1]]
