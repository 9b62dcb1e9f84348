"""Reasons to trust a result less, as data, and the warning that carries one about a file."""

import inspect
import warnings
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One reason to trust a result less.

    Attributes:
        code: its kind, such as "treated-late". Codes are stable, so programs may test them.
        message: the cause and the remedy, for a reader. The wording may change.
    """

    code: str
    message: str


class ReadingWarning(UserWarning):
    """A file was read, but the result is doubtful. The message names the option that settles it.

    Attributes:
        code: the kind of doubt, as in a `Finding`.
    """

    def __init__(self, message: str, code: str = "doubtful-file") -> None:
        super().__init__(message)
        self.code = code


def warn(findings: Iterable[Finding], name: str = "") -> tuple[Finding, ...]:
    """Give each distinct finding about the file `name` as a warning that points at the first caller outside nrmab."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("nrmab_envs.", "nrmab_agents.")):
        frame, level = frame.f_back, level + 1
    said = [Finding(each.code, f"In {name}: {each.message}") if name else each for each in dict.fromkeys(findings)]
    for finding in said:
        warnings.warn(ReadingWarning(finding.message, finding.code), stacklevel=level)
    return tuple(said)
