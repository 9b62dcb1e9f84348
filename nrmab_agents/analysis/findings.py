"""Reasons to trust a result less, as data. docs/findings.md lists every code."""

import logging
import warnings
from collections.abc import Iterable
from enum import StrEnum

from nrmab_envs.reading import Finding as Finding
from nrmab_envs.reading import ReadingWarning

LOGGER = logging.getLogger("nrmab")


class Stamp(StrEnum):
    """The gravest doubt about a model, in the few words that every output bears."""

    NONE = ""
    UNKNOWN_EFFECT = "Effect of treatment unknown"
    HARM = "Treatment seems to harm"
    NO_EVIDENCE = "No evidence that treatment helps"
    MADE_UP = "Made-up parameters"
    DEFAULT_CASCADE = "Default cascade probability"


UNPROVEN = (Stamp.UNKNOWN_EFFECT, Stamp.HARM, Stamp.NO_EVIDENCE)
"""The stamps under which no gain is claimed."""


class Journal:
    """What one call of `estimate` or `plan` has to say. All is passed on at once, since the call may yet fail.

    Attributes:
        notes: what was read, and what was made of it. They go to `LOGGER`, which the command line prints.
        findings: each is also a Python warning.
    """

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.findings: list[Finding] = []

    def note(self, line: str) -> None:
        """Add a note."""
        self.notes.append(line)
        LOGGER.info(line)

    def add(self, findings: Iterable[Finding], *, of_files: bool = False) -> None:
        """Add those of the findings that are new. Those `of_files` are `ReadingWarning`s."""
        for finding in findings:
            if finding not in self.findings:
                self.findings.append(finding)
                warning = ReadingWarning(finding.message, finding.code) if of_files else UserWarning(finding.message)
                warnings.warn(warning, stacklevel=3)
