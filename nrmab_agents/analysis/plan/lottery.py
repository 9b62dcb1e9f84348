"""The lottery: some of a list's places go by chance, so that the log can later show whether the list works.

A person's chance is (1 − share) if they are on the best list, plus the share of an even draw. The people are then drawn
by systematic sampling, group by group. That gives each exactly their chance, and each group its sum to within one.
"""

import bisect
import zlib
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from nrmab_agents.analysis.estimate.trial import Comparison
from nrmab_agents.planners.fairness import group_sums
from nrmab_envs.checks import Bits, Flags, Floats, Integers

_POWER = 0.8
_NEVER = 10**12  # Rounds.


class Lottery(NamedTuple):
    """How to draw. Arrays are (batch, n).

    Attributes:
        share: of the places, from 0 to 1.
        places: how many people to treat if so many are eligible, even where the best list is shorter.
        groups: (n,) numbered from 0.
    """

    share: float
    places: int
    groups: Integers

    def chances(self, best: Bits, eligible: Flags, owed: Integers | None = None) -> Floats:
        """Everyone's, given the best list, and the treatments (batch, groups) that groups are `owed`."""
        room, listed = group_sums(self.groups, eligible), best.sum(axis=1, keepdims=True)
        places = np.maximum(np.minimum(self.places, room.sum(axis=1, keepdims=True)), listed)
        floors = np.zeros_like(room) if owed is None else np.minimum(owed, group_sums(self.groups, best))
        even = _topped_up((floors / np.maximum(room, 1))[:, self.groups] * eligible, eligible, places)
        return (1 - self.share) * _topped_up(best, eligible, places) + self.share * even

    def draw(self, chances: Floats, rng: np.random.Generator) -> Bits:
        """Masks in which each person has their chance."""
        turns = rng.random((len(chances), self.groups.max() + 1)).argsort(axis=1)
        order = (turns[:, self.groups] + rng.random(chances.shape)).argsort(axis=1)
        # Rounding keeps a sum that should be whole from falling just short.
        totals = np.take_along_axis(chances, order, axis=1).cumsum(axis=1).round(9)
        hits = np.diff(np.floor(totals + rng.uniform(1e-8, 1 - 1e-8, (len(chances), 1))), prepend=0)
        return np.take_along_axis(hits, order.argsort(axis=1), axis=1).astype(np.int8)


def draw_for_round(lottery: Lottery, chances: Floats, labels: Sequence[Hashable], seed: int, occasion: str) -> Flags:
    """(n,) who is drawn. That depends on the seed and the `occasion`, and not on the order of the people."""
    order, drawn = np.argsort(np.array(list(map(str, labels))), kind="stable"), np.zeros(len(labels), bool)
    rng = np.random.default_rng([seed, zlib.crc32(occasion.encode())])
    drawn[order] = lottery._replace(groups=lottery.groups[order]).draw(chances[None, order], rng)[0]
    return drawn


def rounds_to_show(chances: Floats, untreated: Floats, treated: Floats) -> int | None:
    """After how many such rounds `effect_by_chance` is clear of 0 four times in five. None if it never would be.

    The arrays (n,) are everyone's chance of treatment, and of being active next round without and with it.
    """
    is_open = (chances > 0) & (chances < 1)
    if not is_open.any():
        return None
    chances, shares = chances[is_open], chances[is_open] / chances[is_open].sum()
    effect, variance, cells = 0.0, 0.0, []  # What `Trial.compare` is expected to find in one round.
    for sign, chance, active in (1, chances, treated[is_open]), (-1, 1 - chances, untreated[is_open]):
        effect += sign * (mean := shares @ active)
        squared_weights = shares**2 / chance
        variance += squared_weights @ (active * (1 - active) + (active - mean) ** 2)
        cells.append(1 / squared_weights.sum())

    def shows(rounds: int) -> bool:
        error, sizes = np.sqrt(variance / rounds), rounds * np.array(cells)
        expected = Comparison.of(effect, np.array([error]), sizes, np.minimum(sizes, len(chances)))
        return bool(expected.interval().low > ndtri(_POWER) * error)

    if not shows(_NEVER):
        return None
    return bisect.bisect_left(range(_NEVER), True, lo=1, key=shows)  # The fewest rounds that show it.


def _topped_up(chances: Floats | Bits, eligible: Flags, places: Integers) -> Floats:
    """The chances, with the places that they leave spread evenly over what the eligible lack."""
    lacking = eligible - chances
    spare = np.maximum(places - chances.sum(axis=1, keepdims=True), 0)
    return chances + lacking * spare / np.maximum(lacking.sum(axis=1, keepdims=True), 1e-300)
