"""How this project compiles functions."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile on first use, free of the GIL, and keep the machine code if there is anywhere to write it."""
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # A read-only install with no home folder.
        return numba.njit(function, nogil=True, error_model="numpy")


def jit_no_refcount(function: F) -> F:
    """A compiled function that makes no arrays. It counts no references to its caller's, which takes atomic writes."""
    return numba.njit(function, _nrt=False, error_model="numpy")


def inlined(function: F) -> F:
    """A part of a compiled function. It is pasted into its callers, so its array arguments cost nothing to pass."""
    return numba.njit(function, inline="always", error_model="numpy")
