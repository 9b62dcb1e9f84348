"""Whether a log shows spill-over, by a test that does not rest on the fitted model.

The model finds a cascade in anything that makes contacts alike: a shock that everyone shares, friends who resemble
each other, or well-connected people who are more often active. So the test compares each person with themself, and
each round with itself. Is someone more often active next round when their contacts are likelier than usual to be,
going by those contacts' states and treatments in this round?
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import chdtrc, ndtri, stdtrit

from nrmab_agents.analysis.moves import Moves
from nrmab_envs.checks import Floats

_LEVEL = 0.975
_SHOCK_LEVEL = 0.01
_CENTRING_PASSES = 8


@dataclass(frozen=True)
class SpillOver:
    """Whether the log shows that activity spreads between contacts. `str` says it in a sentence.

    Attributes:
        low, high: a rough 95% interval of the cascade probability, from comparisons within people and rounds alone.
        shared_shocks: whether whole rounds were better or worse than chance would make them. A cascade does that too.
    """

    low: float
    high: float
    shared_shocks: bool

    @property
    def shown(self) -> bool:
        """Whether the interval excludes 0."""
        return self.low > 0

    def __str__(self) -> str:
        if self.shown:
            return (
                "The log shows spill-over: people were more often active after their contacts were active or treated."
            )
        return "The log does not show spill-over: people did not clearly follow their own contacts from round to round."


class _Score(NamedTuple):
    """The evidence of one situation, whose sum over the `information` estimates the cascade probability."""

    by_round: Floats  # (T − 1,)
    variance: float  # Of the sum, if all cells are independent.
    information: float


def find_spill_over(edges: NDArray[np.int64], moves: Moves) -> SpillOver:
    """Test for spill-over along `edges` (m, 2)."""
    situations, exposure = moves.situations, _exposure(edges, moves)
    cells = [np.nonzero(situations == situation) for situation in range(4)]
    scores = [_score(where, exposure[where], moves.after[where], len(exposure)) for where in cells]
    by_round, variance, information = (np.sum(part, axis=0) for part in zip(*scores, strict=True))
    shocks = _rounds_differ([(where[0], moves.after[where]) for where in cells])
    by_round = by_round[(situations >= 0).any(axis=1)]
    if len(by_round) < 3 or information < 1e-6:
        return SpillOver(0.0, 1.0, shocks)
    # A shock to one neighbourhood moves many cells of a round together, which only the spread between rounds shows.
    between_rounds = stdtrit(len(by_round) - 1, _LEVEL) * np.sqrt(len(by_round)) * by_round.std(ddof=1)
    reach = max(between_rounds, ndtri(_LEVEL) * np.sqrt(variance)) / information
    estimate = by_round.sum() / information
    return SpillOver(float(np.clip(estimate - reach, 0, 1)), float(min(max(estimate, 0) + reach, 1)), shocks)


def _exposure(edges: NDArray[np.int64], moves: Moves) -> Floats:
    """(T − 1, n) how many more of a node's contacts than usual can be expected to be active in the next round."""
    situations, known = moves.situations, moves.before >= 0
    rates = [moves.after[cells].mean() if (cells := situations == each).any() else 0.0 for each in range(4)]
    chances = np.array(rates)[2 * (moves.before == 1) + (moves.treated == 1)] * known

    # "Usual" follows the level of the round, at each person's own slope: friends may feel a season alike.
    levels = chances.sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    rounds_known = np.maximum(known.sum(axis=0), 1)
    swings = (levels[:, None] - levels @ known / rounds_known) * known
    chances -= known * (chances.sum(axis=0) / rounds_known)
    chances -= swings * (np.einsum("tv,tv->v", chances, swings) / (np.einsum("tv,tv->v", swings, swings) + 1e-12))

    contacts = sparse.csr_array((np.ones(len(edges)), edges.T), shape=(known.shape[1],) * 2)
    return chances @ (contacts + contacts.T)


def _score(where: tuple[NDArray[np.intp], ...], exposure: Floats, outcomes: NDArray[np.int8], rounds: int) -> _Score:
    """Regress `outcomes` on `exposure`, with a term for each round and each person. `where` gives each cell's two."""
    rate = outcomes.mean() if len(outcomes) else 0.0
    if rate in (0, 1):
        return _Score(np.zeros(rounds), 0.0, 0.0)
    exposure, surprises = _centred(exposure, where), _centred(outcomes.astype(float), where)
    # A live edge adds 1 − rate to the chance, whose variance is rate × (1 − rate). Their ratio is the best weight.
    terms = exposure * surprises / rate
    return _Score(np.bincount(where[0], terms, rounds), terms @ terms, exposure @ exposure * (1 - rate) / rate)


def _centred(values: Floats, where: tuple[NDArray[np.intp], ...]) -> Floats:
    sizes = [np.maximum(np.bincount(groups), 1) for groups in where]
    for _ in range(_CENTRING_PASSES):
        for groups, size in zip(where, sizes, strict=True):
            values = values - (np.bincount(groups, values) / size)[groups]
    return values


def _rounds_differ(situations: list[tuple[NDArray[np.intp], NDArray[np.int8]]]) -> bool:
    """Pearson's test that each situation's rate is the same in all rounds, from its cells' rounds and outcomes."""
    statistic, freedom = 0.0, 0
    for rounds, outcomes in situations:
        if 0 < outcomes.sum() < len(outcomes):
            sizes, hits, rate = np.bincount(rounds), np.bincount(rounds, outcomes), outcomes.mean()
            statistic += ((hits - sizes * rate) ** 2 / (np.maximum(sizes, 1) * rate * (1 - rate))).sum()
            freedom += int(np.count_nonzero(sizes)) - 1
    return bool(freedom and chdtrc(freedom, statistic) < _SHOCK_LEVEL)
