"""A knockout tournament, which keeps finding the highest score. Unlike a heap, it has few branches to mispredict.

Match m is between 2m and 2m + 1, so 1 is the final, and the entrant in a `place` is at `leaves + place`. `scores` and
`winners` hold each match's highest score and its entrant's place. Ties go to the lower place.
"""

import numpy as np

from nrmab_envs.checks import Floats, Integers
from nrmab_envs.simulation.jit import inlined, jit_no_refcount

OUT = -np.inf
"""The score of an entrant that can no longer win."""


@inlined
def leaves_for(count: int) -> int:
    """The least power of two that has a place for `count` entrants."""
    leaves = 1
    while leaves < count:
        leaves *= 2
    return leaves


@jit_no_refcount
def play_all(scores: Floats, winners: Integers, leaves: int, count: int) -> None:
    """Play every match, once the first `count` leaves have their scores."""
    for place in range(leaves):
        winners[leaves + place] = place
        if place >= count:
            scores[leaves + place] = OUT
    for match in range(leaves - 1, 0, -1):
        better = np.uint64(2 * match + (scores[np.uint64(2 * match + 1)] > scores[np.uint64(2 * match)]))
        scores[np.uint64(match)], winners[np.uint64(match)] = scores[better], winners[better]


@inlined
def replay(scores: Floats, winners: Integers, leaves: int, place: int, score: float) -> None:
    """Give an entrant a new score, and play its matches again."""
    scores[leaves + place], match = score, (leaves + place) >> 1
    while match:
        better = np.uint64(2 * match + (scores[np.uint64(2 * match + 1)] > scores[np.uint64(2 * match)]))
        scores[np.uint64(match)], winners[np.uint64(match)] = scores[better], winners[better]
        match >>= 1


@inlined
def promote(scores: Floats, winners: Integers, leaves: int, place: int, score: float) -> None:
    """As `replay`, if the score is higher than before. It stops at the first match that the entrant loses."""
    match = leaves + place
    while match and (score > scores[match] or (score == scores[match] and place < winners[match])):
        scores[match], winners[match] = score, place
        match >>= 1
