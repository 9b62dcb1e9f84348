"""What every network format is read into, before repeats and self-loops go."""

import dataclasses
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Flags, Floats
from nrmab_envs.errors import InputError
from nrmab_envs.networks.network import Network
from nrmab_envs.reading.formatting import counted, quoted
from nrmab_envs.reading.options import ReadOptions, option

_NO_TIE_CODES = {9, 10, 99, 999, 9999}  # In RSiena's files 9 is missing, 10 a tie that cannot be, and 11 one that must.
_MOST_CODES = 8


@dataclass(frozen=True)
class Contacts:
    """Pairs of nodes as a file lists them.

    Attributes:
        kind: the format or layout, in words.
        labels: (n,) the nodes' names.
        pairs: (r, 2) indices into `labels`.
        probabilities: (r,), or None if the file gives none.
        notes: what the reader chose, skipped or ignored, in words.
        doubts: what may have been misread, in sentences.
        is_weighted: whether the file grades its pairs, so that it may list some that are no edges.
        rows: (r,) each pair's row in the file, for an edge list.
        reason: why the file was taken to be of this kind.
        both_ways: (r,) or one for all: whether a pair has no direction, by its nature or because the file says so.
        lists_once: whether the file may list each undirected tie once, so that a pair's order need not be a direction.
        ends: what a pair's first and second node are, in words.
        are_named: whether the first node names the second, as in a survey.
    """

    kind: str
    labels: Sequence[str]
    pairs: NDArray[np.int64]
    probabilities: Floats | None = None
    notes: Collection[str] = ()
    doubts: Collection[str] = ()
    is_weighted: bool = False
    rows: NDArray[np.int64] | None = None
    reason: str = ""
    both_ways: Flags | bool = False
    lists_once: bool = False
    ends: tuple[str, str] = ("source", "target")
    are_named: bool = False

    @classmethod
    def from_weights(
        cls,
        name: str,
        kind: str,
        labels: Sequence[str],
        pairs: NDArray[np.int64],
        weights: Floats,
        options: ReadOptions,
        *,
        coded: bool = False,
    ) -> "Contacts":
        """For formats whose edges carry one unnamed number, which is a probability only if the user says so.

        The cells of a matrix are `coded`: some numbers in them may stand for an answer that is missing.
        """
        doubts: list[str] = []
        if coded:
            kept, doubts = without_codes(weights, options)
            pairs, weights = pairs[kept], weights[kept]
        if not options.probability:
            is_weighted = bool((weights != 1).any())
            if not coded and (unsure := int((weights <= 0).sum())):
                doubts.append(
                    f"Kept {counted(unsure, 'edge')} with a weight of 0 or less. Remove any that is no contact."
                )
            return cls(kind, labels, pairs, None, ["ignored the weights"] * is_weighted, doubts, is_weighted)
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
        return cls(kind, labels, pairs, weights, ["took probabilities from the weights"], doubts)

    def adding(self, *, notes: Iterable[str] = (), doubts: Iterable[str] = (), reason: str = "") -> "Contacts":
        """The same, with more said about it."""
        return dataclasses.replace(
            self, notes=[*self.notes, *notes], doubts=[*self.doubts, *doubts], reason=self.reason or reason
        )

    def of_matrix(self, is_symmetric: bool) -> "Contacts":
        """The same, as cells of a matrix. One that `is_symmetric` gave only half, and a triangle may be such a half."""
        rows, columns = self.pairs.T
        is_triangle = bool((rows <= columns).all() or (rows >= columns).all())
        return dataclasses.replace(self, both_ways=is_symmetric, lists_once=is_triangle, ends=("row", "column"))

    def network(self) -> Network:
        """Without repeats and self-loops. It is directed unless all pairs pass both ways."""
        pairs, chances = self.pairs, self.probabilities
        if np.all(self.both_ways):
            return Network.from_pairs(tuple(self.labels), pairs, chances)
        if np.any(self.both_ways):
            pairs = np.concatenate([pairs, pairs[self.both_ways, ::-1]])
            chances = None if chances is None else np.concatenate([chances, chances[self.both_ways]])
        return Network.from_pairs(tuple(self.labels), pairs, chances, directed=True)


def without_absentees(weights: Floats) -> tuple[Floats, list[str]]:
    """(r, c) a sparse matrix with 0 for each code that fills somebody's whole row or column, and a doubt."""
    if min(weights.shape) < 6 or (weights == 0).mean() < 0.3:
        return weights, []
    is_code = np.isin(weights, list(_NO_TIE_CODES))
    lines = (weights[is_code.sum(axis=1) >= weights.shape[1] - 1], weights.T[is_code.sum(axis=0) >= len(weights) - 1])
    codes = sorted(_NO_TIE_CODES.intersection(np.concatenate(lines, axis=None)))
    if not codes:
        return weights, []
    named = ",".join(f"{code:g}" for code in codes)
    return np.where(np.isin(weights, codes), 0, weights), [
        f"The values {named} fill whole rows or columns, and were taken as codes for no edge, as in RSiena's files. "
        f"To confirm, pass {option('missing', named)}; if they are weights, {option('missing', '')}."
    ]


def without_codes(weights: Floats, options: ReadOptions) -> tuple[NDArray[np.bool_], list[str]]:
    """(r,) which of a matrix's non-zero cells are edges rather than codes for a missing answer, and doubts."""
    kept = weights > 0
    doubts: list[str] = []
    if options.missing is not None:
        return kept & ~np.isin(weights.astype(str), [f"{code}.0" for code in options.missing_codes]), doubts
    if unknown := int(np.isnan(weights).sum()):
        doubts.append(f"Missing values, such as NA, were taken as no edge, in {counted(unknown, 'cell')}.")
    if negative := int((weights < 0).sum()):
        doubts.append(f"Negative numbers were taken as no edge, in {counted(negative, 'cell')}.")
    values, counts = np.unique(weights[kept], return_counts=True)
    is_far = len(values) > 1 and values[-1] in (99, 999, 9999) and values[-1] > 3 * values[-2]
    if not is_far and (not 1 < len(values) <= _MOST_CODES or values[0] != 1 or (values % 1).any()):
        return kept, doubts
    shown = [f"{value:g}" for value in values[-_MOST_CODES:]]
    found = f"The cells hold the values 0, {'..., ' * (len(values) > _MOST_CODES)}{', '.join(shown)}"
    if (
        values[0] == 1
        and set(values[1:]) <= _NO_TIE_CODES | {11}
        and (codes := [f"{value:g}" for value in values if value in _NO_TIE_CODES])
    ):
        doubts.append(
            f"{found}. As in RSiena's files, {' and '.join(codes)} stood for no edge. To confirm, pass "
            f"{option('missing', ','.join(codes))}; if they are weights, {option('missing', '')}."
        )
        return kept & ~np.isin(weights, list(_NO_TIE_CODES)), doubts
    is_apart = values[-1] in {8, 11, 88, 98, *_NO_TIE_CODES} and (np.diff(values) > 2).any()
    if is_apart or (len(values) <= 3 and counts[0] > 0.9 * counts.sum()):
        doubts.append(
            f"{found}, and all but 0 were taken as edges. If some are codes for a missing answer, name them, as in "
            f"{option('missing', f'{values[-1]:g}')}; if none is, pass {option('missing', '')}."
        )
    return kept, doubts


def refuse_probabilities(name: str, kind: str, options: ReadOptions) -> None:
    """For the layouts that have no place for a number on each edge."""
    if options.probability:
        raise InputError(f"{name} is read as {kind}, without probabilities. Leave the probability option out.")
