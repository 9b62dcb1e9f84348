"""The logistic regression of each node's own coins on its state, its treatment, its streak and the round.

    log odds = person[state, action] + slope[state, action] × length(streak) + round

A streak's *length* is about its logarithm. It is bent, in each state, by a Box-Cox power whose prior mean is 0.

A person's four log odds are sums of four correlated effects: p10 is the first, p01 adds the second to it, p00 the third
to that, and p11 adds the fourth to p10. The effects are `mean + loadings @ traits`, with standard normal traits and
triangular loadings. The mean and loadings are drawn twice: given the traits, which is quick where people have few
rounds each, and given the effects, which is quick where they have many (Yu and Meng's interweaving).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.inference.coins import LONGEST, Cells, Odds
from nrmab_agents.inference.newton import newton_step
from nrmab_agents.inference.rounds import RoundEffects
from nrmab_envs.checks import Floats
from nrmab_envs.simulation.jit import inlined, jit
from nrmab_envs.simulation.threads import run_together

PIVOT = 6
"""The streak whose length stays its logarithm, so that bending hardly moves the best slope."""

_LOG_STREAKS = np.log(np.maximum(np.arange(LONGEST + 1), 1))
_POWER_DEVIATION = 0.3
_PART = 4096  # People. A part stays in the cache, and has the same sums and draws on any number of threads.
_MOST_LOG_ODDS = 20  # No chance comes nearer to 0 or 1, so that every account of the rounds stays possible.

# The coefficients are the mean, the loadings by rows, and the slopes when inactive, when active, and for treatment when
# inactive. `_DESIGN @ coefficients` gives each situation's weights (4, 6) on 1, the four traits, and the length.
_MEAN, _LOADINGS, _SLOPES = slice(4), slice(4, 14), slice(14, 17)
_TRIANGLE = np.tril_indices(4)
_EFFECTS_OF_SITUATIONS = np.array([[1, 1, 1, 0], [1, 1, 0, 0], [1, 0, 0, 0], [1, 0, 0, 1]])
_DESIGN = np.zeros((4, 6, 17))
_DESIGN[:, 0, _MEAN] = _EFFECTS_OF_SITUATIONS
_DESIGN[:, 1 + _TRIANGLE[1], np.r_[_LOADINGS]] = _EFFECTS_OF_SITUATIONS[:, _TRIANGLE[0]]
_DESIGN[:, 5, _SLOPES] = [[1, 0, 0], [1, 0, 1], [0, 1, 0], [0, 1, 0]]

# The deviations of normal priors about 0. They allow any mean chance, and ask evidence for people's differing much.
_PRIOR_DEVIATIONS = np.r_[3, 3, 3, 3, np.array([1.5, 1.1, 0.8, 0.7])[_TRIANGLE[0]], 1, 1, 0.3]
_FEWEST_TO_REFIT = 8  # With fewer people, their effects alone say too little to draw the loadings from.
_LOG_LIKELIHOOD, _SCORE, _INFORMATION, _STREAK_SCORE, _CROSS, _STREAK_INFORMATION = range(6)


class Regression:
    """The current draw of all the regression's parameters.

    Attributes:
        rounds: the rounds' effects.
        has_streaks: whether the slopes are drawn. Otherwise they are 0.
        climbing: as in `newton_step`.
    """

    def __init__(self, n: int, rng: np.random.Generator, threads: int = 1) -> None:
        self.rounds, self.has_streaks, self.climbing = RoundEffects(), False, False
        self._rng, self._threads = rng, threads
        self._coefficients, self._traits = np.zeros(17), np.zeros((n, 4))
        self._generators = rng.spawn(math.ceil(n / _PART))
        self._powers, self._lengths = np.zeros(2), _lengths(np.zeros(2))
        self._coefficients[_MEAN], self._coefficients[_LOADINGS] = (0, -0.5, -1, 0.5), 0.3 * np.eye(4)[_TRIANGLE]

    @property
    def slopes(self) -> Floats:
        """(2, 2) [state, action] -> the change in log odds for each unit of a streak's length."""
        return (_DESIGN[:, 5] @ self._coefficients).reshape(2, 2)

    def by_streak(self) -> Floats:
        """(LONGEST, 2, 2) [streak − 1, state, action] -> what it adds to the log odds."""
        return self._lengths[1:].reshape(-1, 2, 2) * self.slopes

    def log_odds(self) -> Floats:
        """(n, 2, 2) everyone's, at a streak of 1 and the latest round's level."""
        return _log_odds(self._coefficients, self._traits).reshape(-1, 2, 2).astype(float) + self.rounds.level

    def odds(self, rounds: int) -> Odds:
        """The factors of every coin's odds in so many rounds, of which some may be new."""
        self.rounds.extend(rounds)
        return self._odds_of(slice(None))

    def redraw(self, cells: Cells) -> None:
        """Take one step in every parameter."""
        rng, drawn = self._rng, _SLOPES.stop if self.has_streaks else _SLOPES.start
        self._coefficients[drawn:] = 0
        self._coefficients[:drawn] = newton_step(
            self._coefficients[None, :drawn], lambda x: self._by_coefficients(cells, x[0]), rng, self.climbing
        )

        def move_traits(part: slice) -> Floats:
            own = self._generators[part.start // _PART]
            return newton_step(self._traits[part], lambda x: self._by_traits(cells[part], x), own, self.climbing)

        self._traits = np.concatenate(self._in_parts(move_traits))
        if self.has_streaks:
            self._bend(cells)
        if len(self._traits) >= _FEWEST_TO_REFIT:
            self._refit_to_effects()
        scores, information = np.sum(self._in_parts(lambda part: _sums_by_round(cells[part], *self._odds_of(part))), 0)
        prior = -self._coefficients[0], _PRIOR_DEVIATIONS[0] ** 2
        self._coefficients[0] += self.rounds.redraw(scores, information, prior, rng)

    def typical_lengths(self, cells: Cells) -> Floats:
        """(2,) for each state, the one length that would give as many successes as the real ones do."""
        odds, low, high = self._odds_of(slice(None)), np.zeros(2), self._lengths[-1, ::2]

        def shortfall(odds: Odds) -> Floats:
            return _sums_by_person(cells, *odds, None)[_SCORE].sum(axis=0).reshape(2, 2).sum(axis=1)

        if not self.has_streaks:
            return low
        real = shortfall(odds)
        for _ in range(10):  # Bisection.
            middle = (low + high) / 2
            fixed = np.tile(np.exp(self.slopes * middle[:, None]).ravel(), (1 + LONGEST, 1))
            is_low = (shortfall(odds._replace(streaks=fixed)) - real) * self.slopes[:, 0] > 0
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return low

    def effect_on_the_treated(self, cells: Cells) -> float:
        """A draw of what a treatment adds to the chance of its coin, on average, among people like those treated.

        People are weighed at random (Rubin's Bayesian bootstrap), as others might have responded differently.
        """
        gains, treatments = _gains(cells, *self._odds_of(slice(None))) @ self._rng.standard_exponential(len(cells))
        return gains / treatments if treatments else math.nan

    def _odds_of(self, people: slice) -> Odds:
        return self._odds(self._coefficients, self._traits[people])

    def _odds(self, coefficients: Floats, traits: Floats) -> Odds:
        streaks = np.exp(self._lengths * (_DESIGN[:, 5] @ coefficients))
        return Odds(np.exp(_log_odds(coefficients, traits)), streaks, np.exp(self.rounds.effects))

    def _in_parts(self, function: Callable[[slice], Any]) -> list[Any]:
        """The function's result for each part of the people."""
        parts = [slice(start, start + _PART) for start in range(0, len(self._traits), _PART)]
        size = math.ceil(len(parts) / self._threads)
        shares = [(parts[first : first + size],) for first in range(0, len(parts), size)]
        return [
            result for results in run_together(lambda share: list(map(function, share)), shares) for result in results
        ]

    def _by_traits(self, cells: Cells, traits: Floats) -> tuple[Floats, Floats, Floats]:
        sums = _sums_by_person(cells, *self._odds(self._coefficients, traits), None)
        weights = _DESIGN[:, 1:5] @ self._coefficients
        precisions = sums[_INFORMATION] @ (weights[:, :, None] * weights[:, None]).reshape(4, 16)
        precisions[:, ::5] += 1
        density = sums[_LOG_LIKELIHOOD, :, 0] - np.einsum("ni,ni->n", traits, traits) / 2
        return density, sums[_SCORE] @ weights - traits, precisions.reshape(-1, 4, 4)

    def _by_coefficients(self, cells: Cells, drawn: Floats) -> tuple[Floats, Floats, Floats]:
        coefficients = np.append(drawn, self._coefficients[len(drawn) :])
        lengths = self._lengths if self.has_streaks else None

        def of_part(part: slice) -> tuple[float, Floats, Floats]:
            sums = _sums_by_person(cells[part], *self._odds(coefficients, self._traits[part]), lengths)
            return sums[_LOG_LIKELIHOOD].sum(), *_moments(sums, self._traits[part])

        log_likelihood, scores, information = map(sum, zip(*self._in_parts(of_part), strict=True))
        design, prior = _DESIGN[:, :, : len(drawn)], _PRIOR_DEVIATIONS[: len(drawn)] ** -2.0
        gradient = np.ravel(scores) @ design.reshape(-1, len(drawn)) - prior * drawn
        precision = (design.mT @ information @ design).sum(axis=0) + np.diag(prior)
        return np.array([log_likelihood - prior @ drawn**2 / 2]), gradient[None], precision[None]

    def _bend(self, cells: Cells) -> None:
        """A Metropolis step in the power of one state. Steps of many sizes need no tuning."""

        def density() -> float:
            parts = self._in_parts(
                lambda part: _sums_by_person(cells[part], *self._odds_of(part), None)[_LOG_LIKELIHOOD].sum()
            )
            return float(sum(parts) - self._powers @ self._powers / (2 * _POWER_DEVIATION**2))

        rng, before, old = self._rng, density(), (self._powers, self._lengths)
        self._powers = (
            self._powers + np.eye(2)[rng.integers(2)] * _POWER_DEVIATION * rng.random() * rng.standard_normal()
        )
        self._lengths = _lengths(self._powers)
        if density() - before < -rng.standard_exponential():
            self._powers, self._lengths = old

    def _refit_to_effects(self) -> None:
        """Draw the mean and the loadings given everyone's effects, which the traits change to preserve."""
        rng, traits, n = self._rng, self._traits, len(self._traits)
        mean, loadings, prior = self._coefficients[_MEAN], np.zeros((4, 4)), _PRIOR_DEVIATIONS**-2.0
        loadings[_TRIANGLE] = self._coefficients[_LOADINGS]
        root = np.linalg.cholesky(n * np.eye(4) + loadings.T * prior[_MEAN] @ loadings)
        pull = np.linalg.solve(root, traits.sum(axis=0) - loadings.T @ (prior[_MEAN] * mean))
        shift = np.linalg.solve(root.T, pull + rng.standard_normal(4))
        mean += loadings @ shift
        traits -= shift

        # The traits' covariance is proposed from an inverse Wishart with n − 3 degrees of freedom (Bartlett).
        # Against that, the target is the loadings' prior, and their diagonal to the powers −2, −1, 0 and 1.
        bartlett = np.tril(rng.standard_normal((4, 4)), -1) + np.diag(np.sqrt(rng.chisquare(n - 3 - np.arange(4))))
        half = np.linalg.solve(bartlett, np.linalg.cholesky(traits.T @ traits).T)
        change = np.linalg.cholesky(half.T @ half)
        proposed = (loadings @ change)[_TRIANGLE]
        rise = (
            np.log(np.diag(change)) @ (-2, -1, 0, 1) - prior[_LOADINGS] @ (proposed**2 - loadings[_TRIANGLE] ** 2) / 2
        )
        if rise > -rng.standard_exponential():
            self._coefficients[_LOADINGS], self._traits = proposed, traits @ np.linalg.inv(change).T


def _lengths(powers: Floats) -> Floats:
    """(1 + LONGEST, 4) each streak's length in each situation, given (2,) each state's power."""
    bends = np.repeat(np.where(powers == 0, 1e-9, powers), 2)
    return _LOG_STREAKS[PIVOT] * np.expm1(bends * _LOG_STREAKS[:, None]) / np.expm1(bends * _LOG_STREAKS[PIVOT])


def _log_odds(coefficients: Floats, traits: Floats) -> NDArray[np.float32]:
    """(n, 4) by situation. Single precision is ample, and its exponential is four times as quick."""
    return _combined(_DESIGN @ coefficients, traits)


@jit
def _combined(weights: Floats, traits: Floats) -> NDArray[np.float32]:
    log_odds = np.empty(traits.shape, np.float32)
    for v in range(len(traits)):
        for situation in range(4):
            total = weights[situation, 0]
            for i in range(4):
                total += weights[situation, 1 + i] * traits[v, i]
            log_odds[v, situation] = min(max(total, -_MOST_LOG_ODDS), _MOST_LOG_ODDS)
    return log_odds


@jit
def _sums_by_person(
    cells: Cells, people: NDArray[np.float32], streaks: Floats, rounds: Floats, lengths: Floats | None
) -> Floats:
    """(6, n, 4) sums over the coins of each person and situation, or the first three without `lengths`.

    A person's whole log likelihood is under situation 0.
    """
    kinds = 3 if lengths is None else 6
    # Even and odd rounds are added up apart, so that each addition need not wait for the last.
    sums, own = np.empty((kinds, len(cells), 4)), np.zeros((2, 6, 4))
    for v in range(len(cells)):
        likelihood, log_likelihood = 1.0, 0.0
        for t in range(cells.shape[1]):
            if not cells[v, t]:
                continue
            (streak, situation, coin), half = _unpacked(cells[v, t]), np.uint8(t & 1)
            odds = people[v, situation] * streaks[streak, situation] * rounds[t]
            fails, outcome = 1 / (1 + odds), np.float64(coin)
            score, information = outcome - odds * fails, odds * fails * fails
            likelihood *= fails * (outcome * odds + (1 - outcome))
            if likelihood < 1e-200:  # One logarithm serves many coins.
                log_likelihood += math.log(likelihood)
                likelihood = 1.0
            own[half, _SCORE, situation] += score
            own[half, _INFORMATION, situation] += information
            if lengths is not None:
                length = lengths[streak, situation]
                own[half, _STREAK_SCORE, situation] += score * length
                own[half, _CROSS, situation] += information * length
                own[half, _STREAK_INFORMATION, situation] += information * length * length
        own[0, _LOG_LIKELIHOOD, 0] = log_likelihood + math.log(likelihood)
        for kind in range(kinds):
            for k in range(4):
                sums[kind, v, k] = own[0, kind, k] + own[1, kind, k]
                own[0, kind, k] = own[1, kind, k] = 0
    return sums


@jit
def _sums_by_round(cells: Cells, people: NDArray[np.float32], streaks: Floats, rounds: Floats) -> Floats:
    """(2, T) each round's score and information."""
    sums = np.zeros((2, cells.shape[1]))
    for v in range(len(cells)):
        for t in range(cells.shape[1]):
            if cells[v, t]:
                streak, situation, coin = _unpacked(cells[v, t])
                fails = 1 / (1 + people[v, situation] * streaks[streak, situation] * rounds[t])
                sums[0, t] += coin - 1.0 + fails
                sums[1, t] += fails * (1 - fails)
    return sums


@inlined
def _unpacked(cell: np.uint8) -> tuple[np.uint8, np.uint8, np.uint8]:
    """The streak, the situation and the coin. They are unsigned, which makes them quicker as indices."""
    return np.uint8(cell >> 3), np.uint8((cell >> 1) & 3), np.uint8(cell & 1)


def _moments(sums: Floats, traits: Floats) -> tuple[Floats, Floats]:
    """The scores (4, 6) and the information (4, 6, 6) of each situation's weights."""
    scores, information, features = np.zeros((4, 6)), np.zeros((4, 6, 6)), np.ones((5, len(traits)))
    features[1:] = traits.T
    scores[:, :5] = (features @ sums[_SCORE]).T
    for situation in range(4):
        information[situation, :5, :5] = features * sums[_INFORMATION, :, situation] @ features.T
    if len(sums) > _STREAK_SCORE:
        scores[:, 5], information[:, 5, 5] = sums[_STREAK_SCORE].sum(axis=0), sums[_STREAK_INFORMATION].sum(axis=0)
        information[:, 5, :5] = information[:, :5, 5] = (features @ sums[_CROSS]).T
    return scores, information


@jit
def _gains(cells: Cells, people: NDArray[np.float32], streaks: Floats, rounds: Floats) -> Floats:
    """(2, n) what each person's treatments added to their chances in all, and how many those were."""
    totals = np.zeros((2, len(cells)))
    for v in range(len(cells)):
        for t in range(cells.shape[1]):
            if cells[v, t] & 2:
                streak, situation, _ = _unpacked(cells[v, t])
                treated = people[v, situation] * streaks[streak, situation] * rounds[t]
                untreated = people[v, situation - 1] * streaks[streak, situation - 1] * rounds[t]
                totals[0, v] += 1 / (1 + untreated) - 1 / (1 + treated)
                totals[1, v] += 1
    return totals
