"""Whether a log shows spill-over, by a test that does not rest on the fitted model.

The model finds a cascade in anything that makes contacts alike: a shock that everyone shares, friends who resemble
each other, or well-connected people who are more often active. So the test compares each person with themself, and
each round with itself. Is someone more often active next round when their contacts are likelier than usual to be,
going by those contacts' states and treatments in this round?

A short log has too few rounds for that. But where treatment was given by chance, it is enough to compare the people
whose contacts got it with those whose contacts did not.

Where inactivity spreads, the test reads the log's mirror image.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc, ndtri, stdtrit

from nrmab_agents.analysis.estimate.checks.effect import LIKELY, contrast
from nrmab_agents.analysis.estimate.posterior import Interval
from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_envs.checks import Bits, Flags, Floats, Integers
from nrmab_envs.simulation.spread import Spread

_LEVEL = 0.975
_SHOCK_LEVEL = 0.01
_CLUMPING = 2  # A cascade activates people in clumps, which alone can multiply a round's variance by about this much.
_RUNS_LOW = 1.25  # The test's estimate may fall short of the truth by this factor, as hubs are often active anyway.
_VAGUE, _NEGLIGIBLE = 3, 0.01  # An interval is vague if its bounds differ by this factor, unless both are below that.
_HUGE = 0.5  # A log that cannot rule out so likely a cascade has told nothing.
_SHORT = 8  # With fewer rounds, comparing people with themselves has little power.
_FEWEST_EXPOSED = 20  # People, below which a variance is too rough for a normal interval.
_ROUNDING = 1e-12
_PRIOR_CELLS = 50  # A class of nodes with about this many cells gets half its rate from the other classes.


@dataclass(frozen=True)
class SpillOver:
    """Whether the log shows that a state spreads between contacts. `str` says it in a sentence.

    Attributes:
        estimate: a rough cascade probability, from comparisons within people and rounds alone.
        low, high: its 95% interval.
        shared_shocks: whether whole rounds were far better or worse than chance would make them.
        spreads: the state that was tested.
    """

    estimate: float
    low: float
    high: float
    shared_shocks: bool
    spreads: str = "active"

    @property
    def shown(self) -> bool:
        """Whether the interval excludes 0."""
        return self.low > 0

    @property
    def tested(self) -> bool:
        """Whether the log could have shown a cascade of any likely size."""
        return self.shown or self.high < _HUGE

    def rules_out(self, cascade_prob: float) -> bool:
        """Whether a cascade so likely would have shown more strongly."""
        return cascade_prob > _RUNS_LOW * self.high

    def __str__(self) -> str:
        if self.shown and self.spreads == "inactive":
            return "The log shows spill-over: people were more often infected after their contacts were."
        if self.shown:
            return (
                "The log shows spill-over: people were more often active after their contacts were active or treated."
            )
        if not self.tested:
            return "The log could not test for spill-over: too few rounds or treatments set contacts apart."
        return (
            "The log does not show spill-over to a test that needs no model. By that test alone, its probability is "
            f"likely below {self.high:.2g}."
        )


def find_spill_over(spread: Spread, moves: Moves) -> SpillOver:
    """Test for spill-over along the network's arcs."""
    moves = moves.of_carriers(spread)
    classes = (2 * np.log2(1 + np.bincount(spread.arcs[:, 1], minlength=spread.n))).astype(int)  # Of similar degree.
    tests = [_within_people, _by_contacts_treatment] if len(moves.before) < _SHORT else [_within_people]
    results = [test(spread.matrix(), classes, moves) for test in tests]
    estimate, reach = min(results, key=lambda result: (result[0] <= result[1], result[1]))  # Shown, or else the surest.
    estimate, low, high = np.clip([estimate, estimate - reach, max(estimate, 0) + reach], 0, 1).tolist()
    return SpillOver(estimate, low, high, _rounds_differ(moves.situations, moves.after), spread.spreads)


def check_cascade(test: SpillOver, cascade: Interval) -> Iterator[Finding]:
    """Whether the fitted cascade probability is vague, or at odds with the test."""
    estimate, low, high = cascade
    if not test.tested:
        yield Finding(
            "spill-over-untested",
            f"{test} Only the model's assumptions put the cascade probability between {low:.2g} and {high:.2g}. Log "
            "more rounds, with some people treated at random, before you rely on it.",
        )
    elif (high > _VAGUE * low and high > _NEGLIGIBLE) or (estimate and not test.shown):
        yield Finding(
            "cascade-unclear",
            f"The log can hardly tell cascades from people becoming {test.spreads} unaided: the cascade probability "
            f"may be anywhere from {low:.2g} to {high:.2g}. Log more rounds before you rely on spill-over.",
        )
    if test.shown and test.rules_out(low):
        yield Finding(
            "cascade-too-high",
            f"The cascade probability of {estimate:.2g} may be too high: comparing people with themselves, within "
            f"rounds, gives {test.estimate:.2g}. Shocks that everyone shares, or contacts who are alike, can pass "
            "for a cascade. Try a plan with the lower figure too.",
        )


def _within_people(contacts: sparse.csr_array, classes: Integers, moves: Moves) -> tuple[float, float]:
    """The cascade probability, and the half-width of its interval, from how people follow their contacts in time."""
    prospects = _prospects(moves)
    situations = moves.situations
    exposure, news = (each @ contacts for each in prospects)
    fulfilled = _fulfilled(moves, *prospects)
    sums = np.sum([_sums(situations == each, moves.after, exposure, news, classes) for each in range(4)], axis=0)
    scores, information, variances = sums[:, sums[2] > _ROUNDING]
    if len(scores) < 2 or min(information.sum(), fulfilled) < _ROUNDING:
        return 0.0, np.inf
    estimate = scores.sum() / information.sum()
    # A shock to one neighbourhood moves many cells of a round together, which only the spread between rounds shows.
    between_rounds = np.sqrt(len(scores)) * (scores - estimate * information).std(ddof=1)
    reach = max(stdtrit(len(scores) - 1, _LEVEL) * between_rounds, ndtri(_LEVEL) * np.sqrt(variances.sum()))
    return estimate / fulfilled, reach / information.sum() / fulfilled


def _by_contacts_treatment(contacts: sparse.csr_array, classes: Integers, moves: Moves) -> tuple[float, float]:
    """The same, from whether people do better when more of their contacts are treated than is usual for such people.

    A treatment wakes a contact with chance lift × cascade probability, if nothing else does.
    """
    lift = contrast(moves.after, moves.treated, moves.before)
    if abs(lift.score) < LIKELY:
        return 0.0, np.inf
    by_receiver, by_sender, information = np.zeros(len(classes)), np.zeros(len(classes)), 0.0
    for before, treated, after, situation in zip(*moves, moves.situations, strict=True):
        surprise = _less_its_mean(treated, 3 * classes + before + 1, treated >= 0)
        exposure, outcome = (
            _less_its_mean(x, 4 * classes + situation, situation >= 0) for x in (surprise @ contacts, after)
        )
        by_receiver, by_sender = by_receiver + exposure * outcome, by_sender + surprise * (contacts @ outcome)
        information += exposure**2 @ (1 - (after - outcome))  # The bracket is the mean outcome of such people.
    # People are not independent, so the largest variance counts: by receiver, by sender, or by household or village.
    _, component = connected_components(contacts, directed=False)
    by_component = np.bincount(component, by_receiver)
    variance = max(((each - each.mean()) ** 2).sum() for each in (by_receiver, by_sender, by_component))
    if information < _ROUNDING or np.count_nonzero(by_receiver) < _FEWEST_EXPOSED:
        return 0.0, np.inf
    scale = information * lift.difference
    return by_receiver.sum() / scale, ndtri(_LEVEL) * np.sqrt(variance) / abs(scale)


def _less_its_mean(values: NDArray[np.number], strata: Integers, known: Flags) -> Floats:
    """(n,) each known value less the mean of its stratum, and 0 for the others."""
    strata = np.where(known, strata, 0)
    means = np.bincount(strata, values * known) / np.maximum(np.bincount(strata, known), 1)
    return np.where(known, values - means[strata], 0.0)


def _prospects(moves: Moves) -> tuple[Floats, Floats]:
    """Each node's chance of being active next round, going by its state and treatment, as two (T − 1, n) arrays.

    The first is measured from the round's mean, and the second from the node's own earlier rounds. Both are 0 where
    the state is unknown.
    """
    known = moves.before >= 0
    chances = moves.prospects() * known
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


def _fulfilled(moves: Moves, chances: Floats, news: Floats) -> float:
    """The share of a rise in someone's own prospects that then comes true, measured as `_sums` measures contacts'.

    Prospects go by everyone's rates. Where people differ much, those overstate what a change of state does to one
    person, and a cascade has that much less to pass on.
    """
    totals, later, counts = np.zeros(2), np.zeros((2, news.shape[1])), np.zeros(news.shape[1])
    for t in np.flatnonzero((moves.situations >= 0).any(axis=1))[::-1]:
        nodes = np.flatnonzero((moves.before[t] >= 0) & (moves.after[t] >= 0))
        now = np.array([moves.after[t, nodes] - moves.after[t, nodes].mean(), chances[t, nodes]])
        totals += (now - later[:, nodes] / (counts[nodes] + 1)) @ news[t, nodes]
        later[:, nodes] += now
        counts[nodes] += 1
    return min(totals[0] / totals[1], 1.0) if totals[1] > 0 else 0.0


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
