"""What every network format is read into, before repeats and self-loops go."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError
from nrmab_envs.reading.formatting import quoted
from nrmab_envs.reading.options import ReadOptions, option

PROBABILITY_NAMES = frozenset(
    start + end for start in ("", "cascade", "edge", "transmission", "influence") for end in ("prob", "probability")
) | {"p", "cascadeprobs"}


@dataclass(frozen=True)
class Contacts:
    """Pairs of nodes as a file lists them.

    Attributes:
        kind: the format, in words.
        labels: (n,) the nodes' names.
        pairs: (r, 2) indices into `labels`.
        probabilities: (r,), or None if the file gives none.
        notes: what the reader chose, skipped or ignored, in words.
    """

    kind: str
    labels: Sequence[str]
    pairs: NDArray[np.int64]
    probabilities: Floats | None = None
    notes: Collection[str] = ()

    @classmethod
    def from_weights(
        cls,
        name: str,
        kind: str,
        labels: Sequence[str],
        pairs: NDArray[np.int64],
        weights: Floats,
        options: ReadOptions,
    ) -> "Contacts":
        """For formats whose edges carry one unnamed number, which is a probability only if the user says so."""
        if options.probability is None:
            return cls(kind, labels, pairs, None, ["ignored the weights"] if (weights != 1).any() else [])
        if str(options.probability).casefold() != "weight":
            raise InputError(
                f"{name} has no attribute {options.probability!r}. To take its numbers as probabilities, "
                f"pass {option('probability', 'weight')}."
            )
        if (wrong := ~((weights >= 0) & (weights <= 1)) & (pairs[:, 0] != pairs[:, 1])).any():
            u, v = (quoted(labels[end]) for end in pairs[wrong.argmax()])
            raise InputError(
                f"{name}: the edge between {u} and {v} has the weight {weights[wrong.argmax()]}, which is not a "
                "probability. Give every edge a number from 0 to 1, or leave the probability option out."
            )
        return cls(kind, labels, pairs, weights, ["took probabilities from the weights"])
