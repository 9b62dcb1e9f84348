"""What there is to show of a round, whatever it is shown on."""

import unicodedata
from collections.abc import Hashable
from dataclasses import dataclass

from nrmab_envs.checks import Flags

JOINERS = "\u200c\u200d"
"""Invisible characters that are part of the spelling of names in Indic and Arabic scripts."""

_LONGEST_LABEL = 24


@dataclass(frozen=True)
class Scene:
    """The nodes at the end of a round.

    Attributes:
        title: a line that sums the round up.
        active: (n,) the state.
        treated: (n,) the round's mask.
        reached: (n,) the active nodes that would be inactive but for the round's cascade.
        unseen: (n,) the nodes whose state the policy is not shown, or None if no rule hides any.
        resting: (n,) the nodes that cannot be treated next, or None if there is no such rule.
    """

    title: str
    active: Flags
    treated: Flags
    reached: Flags
    unseen: Flags | None = None
    resting: Flags | None = None


def label_text(label: Hashable) -> str:
    """A node's label as one short line, with control characters spelt out."""
    text = "".join(map(_printable, unicodedata.normalize("NFC", str(label)[: 4 * _LONGEST_LABEL])))
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}..."


def _printable(character: str) -> str:
    if unicodedata.category(character) == "Zs":  # Such as the wide space in Japanese names.
        return " "
    return character if character.isprintable() or character in JOINERS else ascii(character)[1:-1]
