"""Threads for the kernel, which releases the GIL. Unlike numba's own, these are safe in a forked process."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")


def run_together(function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
    """Call `function` with each tuple of arguments at once, the first on this thread."""
    others = [_pool(os.getpid(), len(calls) - 1).submit(function, *arguments) for arguments in calls[1:]]
    return [function(*calls[0]), *(other.result() for other in others)]


@cache
def _pool(pid: int, size: int) -> ThreadPoolExecutor:
    # Threads do not survive a fork, so each process has its own pools.
    return ThreadPoolExecutor(size, thread_name_prefix="nrmab")
