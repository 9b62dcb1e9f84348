"""Warnings about a file that was read, but perhaps not as its author meant."""

import inspect
import warnings


class ReadingWarning(UserWarning):
    """A file was read, but the result is doubtful. The message names the option that settles it."""


def warn(message: str) -> None:
    """Issue a `ReadingWarning` that points at the first caller outside nrmab."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("nrmab_envs.", "nrmab_agents.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ReadingWarning, stacklevel=level)
