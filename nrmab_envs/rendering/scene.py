"""What there is to show of a round, whatever it is shown on."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]

_LONGEST_LABEL = 24


@dataclass(frozen=True)
class Scene:
    """The nodes at the end of a round.

    Attributes:
        title: a line that sums the round up.
        active: (n,) the state.
        treated: (n,) the round's mask.
        reached: (n,) the active nodes that would be inactive but for the round's cascade.
    """

    title: str
    active: Flags
    treated: Flags
    reached: Flags


def label_text(label: Hashable) -> str:
    """A node's label as one short line, with control characters spelt out."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(label)[: _LONGEST_LABEL + 1])
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}..."
