"""Whether a log shows spill-over, by a test that does not rest on the fitted model.

The model finds a cascade in anything that makes contacts alike: a shock that everyone shares, friends who resemble
each other, or well-connected people who are more often active. So the test compares each person with themself, and
each round with itself. Is someone more often active next round when their contacts are likelier than usual to be,
going by those contacts' states and treatments in this round?
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import chdtrc, ndtri, stdtrit

from nrmab_agents.analysis.estimate.posterior import Interval
from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_envs.checks import Bits, Floats

_LEVEL = 0.975
_SHOCK_LEVEL = 0.01
_CLUMPING = 2  # A cascade activates people in clumps, which alone can multiply a round's variance by about this much.
_RUNS_LOW = 1.25  # The test's estimate may fall short of the truth by this factor, as hubs are often active anyway.
_VAGUE, _NEGLIGIBLE = 3, 0.01  # An interval is vague if its bounds differ by this factor, unless both are below that.
_ROUNDING = 1e-12
_PRIOR_CELLS = 50  # A class of nodes with about this many cells gets half its rate from the other classes.


@dataclass(frozen=True)
class SpillOver:
    """Whether the log shows that activity spreads between contacts. `str` says it in a sentence.

    Attributes:
        estimate: a rough cascade probability, from comparisons within people and rounds alone.
        low, high: its 95% interval.
        shared_shocks: whether whole rounds were far better or worse than chance would make them.
    """

    estimate: float
    low: float
    high: float
    shared_shocks: bool

    @property
    def shown(self) -> bool:
        """Whether the interval excludes 0."""
        return self.low > 0

    def rules_out(self, cascade_prob: float) -> bool:
        """Whether a cascade so likely would have shown more strongly."""
        return cascade_prob > _RUNS_LOW * self.high

    def __str__(self) -> str:
        if self.shown:
            return (
                "The log shows spill-over: people were more often active after their contacts were active or treated."
            )
        return "The log does not show spill-over: people did not clearly follow their own contacts from round to round."


def find_spill_over(edges: NDArray[np.int64], moves: Moves) -> SpillOver:
    """Test for spill-over along `edges` (m, 2)."""
    situations, n = moves.situations, moves.before.shape[1]
    contacts = sparse.csr_array((np.ones(len(edges)), edges.T), shape=(n, n))
    exposure, news = (each @ (contacts + contacts.T) for each in _prospects(moves))
    classes = (2 * np.log2(1 + np.bincount(edges.ravel(), minlength=n))).astype(int)  # Of similar degree.
    sums = np.sum([_sums(situations == each, moves.after, exposure, news, classes) for each in range(4)], axis=0)
    scores, information, variances = sums[:, sums[2] > _ROUNDING]
    shocks = _rounds_differ(situations, moves.after)
    if len(scores) < 2 or information.sum() < _ROUNDING:
        return SpillOver(0.0, 0.0, 1.0, shocks)
    estimate = scores.sum() / information.sum()
    # A shock to one neighbourhood moves many cells of a round together, which only the spread between rounds shows.
    between_rounds = np.sqrt(len(scores)) * (scores - estimate * information).std(ddof=1)
    reach = max(stdtrit(len(scores) - 1, _LEVEL) * between_rounds, ndtri(_LEVEL) * np.sqrt(variances.sum()))
    reach /= information.sum()
    estimate, low, high = np.clip([estimate, estimate - reach, max(estimate, 0) + reach], 0, 1).tolist()
    return SpillOver(estimate, low, high, shocks)


def check_cascade(test: SpillOver, cascade: Interval) -> Iterator[Finding]:
    """Whether the fitted cascade probability is vague, or at odds with the test."""
    estimate, low, high = cascade
    if (high > _VAGUE * low and high > _NEGLIGIBLE) or (estimate and not test.shown):
        yield Finding(
            "cascade-unclear",
            f"The log can hardly tell cascades from people becoming active unaided: the cascade probability may be "
            f"anywhere from {low:.2g} to {high:.2g}. Log more rounds before you rely on spill-over.",
        )
    if test.shown and test.rules_out(low):
        yield Finding(
            "cascade-too-high",
            f"The cascade probability of {estimate:.2g} may be too high: comparing people with themselves, within "
            f"rounds, gives {test.estimate:.2g}. Shocks that everyone shares, or contacts who are alike, can pass "
            "for a cascade. Try a plan with the lower figure too.",
        )


def _prospects(moves: Moves) -> tuple[Floats, Floats]:
    """Each node's chance of being active next round, going by its state and treatment, as two (T − 1, n) arrays.

    The first is measured from the round's mean, and the second from the node's own earlier rounds. Both are 0 where
    the state is unknown.
    """
    situations, known = moves.situations, moves.before >= 0
    rates = [moves.after[cells].mean() if (cells := situations == each).any() else 0.0 for each in range(4)]
    chances = np.array(rates)[2 * (moves.before == 1) + (moves.treated == 1)] * known
    levels = chances.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    news, (sums, counts) = np.zeros(chances.shape), np.zeros((2, known.shape[1]))
    for t in np.flatnonzero(known.any(axis=1)):
        chances[t] -= known[t] * chances[t, known[t]].mean()
        seen = np.flatnonzero(known[t] & (counts > 0))
        change = (chances[t, seen] - sums[seen] / counts[seen]) * counts[seen] / (counts[seen] + 1)
        # A season moves people by how active they are in general, and contacts may be alike in that.
        basis = np.vander(levels[seen], 3)
        news[t, seen] = change - basis @ np.linalg.lstsq(basis, change, rcond=None)[0]
        sums, counts = sums + chances[t], counts + known[t]
    return chances, news


def _sums(cells: NDArray[np.bool_], after: Bits, exposure: Floats, news: Floats, classes: NDArray[np.int64]) -> Floats:
    """Regress `after` on `exposure` in the `cells` of one situation, with `news` as the instrument. All are (T − 1, n).

    Outcome and exposure are measured from the round's mean and from the person's later rounds, and the news from
    earlier ones. Means over all of a person's rounds would hide the cascade in a short log, since those who become
    active raise their own later exposure (Nickell's bias).

    Returns (3, T − 1): each round's score; the score to expect for each unit of cascade probability; and the score's
    variance if the cells are independent.
    """
    totals, later, counts = np.zeros((3, len(cells))), np.zeros((2, len(classes))), np.zeros(len(classes))
    sizes, hits = (np.bincount(classes, each.sum(axis=0)) for each in (cells, cells & (after == 1)))
    if not 0 < hits.sum() < sizes.sum():
        return totals
    rates = ((hits + _PRIOR_CELLS * hits.sum() / sizes.sum()) / (sizes + _PRIOR_CELLS))[classes]
    for t in np.flatnonzero(cells.any(axis=1))[::-1]:
        nodes = np.flatnonzero(cells[t])
        # A live edge adds 1 − rate to the chance, whose variance is rate × (1 − rate). Their ratio is the best weight.
        now = np.array([after[t, nodes] - rates[nodes], exposure[t, nodes] * (1 - rates[nodes])])
        now -= now.mean(axis=1, keepdims=True)
        weights = (news[t, nodes] - np.average(news[t, nodes], weights=1 / rates[nodes])) / rates[nodes]
        outcomes, exposures = weights * (now - later[:, nodes] / (counts[nodes] + 1))
        totals[:, t] = outcomes.sum(), exposures.sum(), outcomes @ outcomes
        later[:, nodes] += now
        counts[nodes] += 1
    return totals


def _rounds_differ(situations: Bits, after: Bits) -> bool:
    """Pearson's test that the rate of becoming active, in each situation, is the same in all rounds."""
    statistic, freedom = 0.0, 0
    for situation in range(4):
        cells = situations == situation
        sizes, hits = cells.sum(axis=1), (cells & (after == 1)).sum(axis=1)
        if 0 < hits.sum() < sizes.sum():
            rate = hits.sum() / sizes.sum()
            statistic += ((hits - sizes * rate) ** 2 / (np.maximum(sizes, 1) * rate * (1 - rate))).sum()
            freedom += int(np.count_nonzero(sizes)) - 1
    return bool(freedom and chdtrc(freedom, statistic / _CLUMPING) < _SHOCK_LEVEL)
