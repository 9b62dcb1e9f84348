"""The logistic regression of each node's own coins on its state, its treatment, its streak and the round.

    log odds = person[state, action] + slope[state, action] × length(streak) + round

A streak's *length* is about its logarithm. It is bent, in each state, by a Box-Cox power whose prior mean is 0.

A person's four log odds are sums of four correlated effects: a level, and what being active, being treated and being
both add to it. Those effects are `mean + loadings @ traits`, with standard normal traits and triangular loadings. The
mean and loadings are drawn twice: given the traits, which is quick where people have few rounds each, and given the
effects, which is quick where they have many (Yu and Meng's interweaving).

Coins come as `cells` (n, T): 8 × streak + 4 × state + 2 × action + coin, or 0 where there is none. A *situation* is
2 × state + action.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.inference.newton import newton_step
from nrmab_agents.inference.rounds import RoundEffects
from nrmab_envs.checks import Floats
from nrmab_envs.simulation.jit import inlined, jit
from nrmab_envs.simulation.threads import run_together

Cells = NDArray[np.uint8]

LONGEST = 24
"""Longer streaks count as this. Their logarithm then hardly grows, and planning costs time for each."""

_LOG_STREAKS = np.log(np.maximum(np.arange(LONGEST + 1), 1))
_PIVOT = 6  # The streak whose length stays its logarithm, so that bending hardly moves the best slope.
_POWER_DEVIATION = 0.3
_PART = 4096  # People. Sums are taken part by part, so that they are the same on any number of threads.
_MOST_LOG_ODDS = 20  # No chance comes nearer to 0 or 1, so that every account of the rounds stays possible.

# The coefficients are the mean, the loadings by rows, and the slopes when inactive, when active, and for treatment when
# inactive. `_DESIGN @ coefficients` gives each situation's weights (4, 6) on 1, the four traits, and the length.
_MEAN, _LOADINGS, _SLOPES = slice(4), slice(4, 14), slice(14, 17)
_TRIANGLE = np.tril_indices(4)
_EFFECTS_OF_SITUATIONS = np.array([[1, 0, 0, 0], [1, 0, 1, 0], [1, 1, 0, 0], [1, 1, 1, 1]])
_DESIGN = np.zeros((4, 6, 17))
_DESIGN[:, 0, _MEAN] = _EFFECTS_OF_SITUATIONS
_DESIGN[:, 1 + _TRIANGLE[1], np.r_[_LOADINGS]] = _EFFECTS_OF_SITUATIONS[:, _TRIANGLE[0]]
_DESIGN[:, 5, _SLOPES] = [[1, 0, 0], [1, 0, 1], [0, 1, 0], [0, 1, 0]]

# The deviations of normal priors about 0. They allow any mean chance, and ask evidence for people's differing much.
_PRIOR_DEVIATIONS = np.r_[3, 3, 3, 3, np.array([1.5, 1, 0.7, 0.7])[_TRIANGLE[0]], 1, 1, 0.3]
_FEWEST_TO_REFIT = 8  # With fewer people, their effects alone say too little to draw the loadings from.
_NODES, _NODE_WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss-Hermite, for a normal.
_LOG_LIKELIHOOD, _SCORE, _INFORMATION, _STREAK_SCORE, _CROSS, _STREAK_INFORMATION = range(6)


class Odds(NamedTuple):
    """The three factors of a coin's odds."""

    people: Floats  # (n, 4) by situation.
    streaks: Floats  # (1 + LONGEST, 4) by streak and situation.
    rounds: Floats  # (T,)


class Regression:
    """The current draw of all the regression's parameters.

    Attributes:
        rounds: the rounds' effects. Without `rounds_differ` they stay 0.
        has_streaks: whether the slopes are drawn. Otherwise they are 0.
        climbing: as in `newton_step`.
    """

    def __init__(self, n: int, rng: np.random.Generator, rounds_differ: bool = True, threads: int = 1) -> None:
        self.rounds, self.has_streaks, self.climbing = RoundEffects(), False, False
        self._rng, self._rounds_differ, self._threads = rng, rounds_differ, threads
        self._coefficients, self._traits = np.zeros(17), np.zeros((n, 4))
        self._powers = np.zeros(2)
        self._coefficients[_MEAN], self._coefficients[_LOADINGS] = (-2, 2, 1, 0), 0.3 * np.eye(4)[_TRIANGLE]

    @property
    def slopes(self) -> Floats:
        """(2, 2) [state, action] -> the change in log odds for each unit of a streak's length."""
        return (_DESIGN[:, 5] @ self._coefficients).reshape(2, 2)

    def by_streak(self) -> Floats:
        """(LONGEST, 2, 2) [streak − 1, state, action] -> what it adds to the log odds."""
        return _lengths(self._powers)[1:].reshape(-1, 2, 2) * self.slopes

    def log_odds(self) -> Floats:
        """(n, 2, 2) everyone's, at a streak of 1 and the latest round's level."""
        return _log_odds(self._coefficients, self._traits).reshape(-1, 2, 2) + self.rounds.level

    def moments(self, cells: Cells) -> tuple[Floats, Floats]:
        """(n, 2, 2) the mean and deviation of everyone's chances, given the coefficients, by Laplace's method."""
        _, gradients, precisions = self._by_traits(cells, self._traits)
        covariances, weights = np.linalg.inv(precisions), _DESIGN[:, 1:5] @ self._coefficients
        modes = _log_odds(self._coefficients, self._traits + np.einsum("nij,nj->ni", covariances, gradients))
        widths = np.sqrt(covariances.reshape(-1, 16) @ _outer_products(weights).T)
        chances = 1 / (1 + np.exp(-modes - widths * _NODES[:, None, None]))
        means, squares = (np.tensordot(_NODE_WEIGHTS, each, 1).reshape(-1, 2, 2) for each in (chances, chances**2))
        return means, np.sqrt(np.maximum(squares - means**2, 0))

    def odds(self) -> Odds:
        """The factors of every coin's odds."""
        return self._odds(self._coefficients, self._traits)

    def redraw(self, cells: Cells) -> None:
        """Take one step in every parameter."""
        drawn = _SLOPES.stop if self.has_streaks else _SLOPES.start
        self._coefficients[drawn:] = 0
        self._coefficients[:drawn] = newton_step(
            self._coefficients[None, :drawn], lambda x: self._by_coefficients(cells, x[0]), self._rng, self.climbing
        )
        self._traits = newton_step(self._traits, lambda x: self._by_traits(cells, x), self._rng, self.climbing)
        if self.has_streaks:
            self._bend(cells)
        if len(self._traits) >= _FEWEST_TO_REFIT:
            self._refit_to_effects()
        if self._rounds_differ:
            _, by_round = self._weigh(cells, self.odds())
            prior = -self._coefficients[0], _PRIOR_DEVIATIONS[0] ** 2
            self._coefficients[0] += self.rounds.redraw(by_round[0], by_round[1], prior, self._rng)

    def typical_lengths(self, cells: Cells) -> Floats:
        """(2,) for each state, the one length that would give as many successes as the real ones do."""
        odds, low, high = self.odds(), np.zeros(2), _lengths(self._powers)[-1, ::2]

        def shortfall(odds: Odds) -> Floats:
            return self._weigh(cells, odds)[0][_SCORE].sum(axis=0).reshape(2, 2).sum(axis=1)

        real = shortfall(odds)
        for _ in range(10 if self.has_streaks else 0):  # Bisection.
            middle = (low + high) / 2
            fixed = np.tile(np.exp(self.slopes * middle[:, None]).ravel(), (1 + LONGEST, 1))
            is_low = (shortfall(odds._replace(streaks=fixed)) - real) * self.slopes[:, 0] > 0
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return low

    def effect_on_the_treated(self, cells: Cells) -> float:
        """A draw of what a treatment adds to the chance of its coin, on average, among people like those treated.

        People are weighed at random (Rubin's Bayesian bootstrap), as others might have responded differently.
        """
        gains, treatments = _gains(cells, *self.odds()) @ self._rng.standard_exponential(len(cells))
        return gains / treatments if treatments else math.nan

    def _odds(self, coefficients: Floats, traits: Floats) -> Odds:
        streaks = np.exp(_lengths(self._powers) * (_DESIGN[:, 5] @ coefficients))
        return Odds(np.exp(_log_odds(coefficients, traits)), streaks, np.exp(self.rounds.effects))

    def _weigh(self, cells: Cells, odds: Odds) -> tuple[Floats, Floats]:
        """Sums over the coins: (6, n, 4) by person and situation, and (2, T) the rounds' scores and information."""
        parts = -(-len(cells) // _PART)
        by_person, by_round = np.zeros((6, *odds.people.shape)), np.zeros((parts, 2, cells.shape[1]))
        threads = min(self._threads, parts)
        arrays = cells, odds, _lengths(self._powers), by_person, by_round
        run_together(_add_up, [(first, threads, *arrays) for first in range(threads)])
        return by_person, by_round.sum(axis=0)

    def _by_traits(self, cells: Cells, traits: Floats) -> tuple[Floats, Floats, Floats]:
        sums, _ = self._weigh(cells, self._odds(self._coefficients, traits))
        weights = _DESIGN[:, 1:5] @ self._coefficients
        precisions = sums[_INFORMATION] @ _outer_products(weights)
        precisions[:, ::5] += 1
        density = sums[_LOG_LIKELIHOOD, :, 0] - np.einsum("ni,ni->n", traits, traits) / 2
        return density, sums[_SCORE] @ weights - traits, precisions.reshape(-1, 4, 4)

    def _by_coefficients(self, cells: Cells, drawn: Floats) -> tuple[Floats, Floats, Floats]:
        coefficients = np.append(drawn, self._coefficients[len(drawn) :])
        sums, _ = self._weigh(cells, self._odds(coefficients, self._traits))
        scores, information = _moments(sums, self._traits)
        design, prior = _DESIGN[:, :, : len(drawn)], _PRIOR_DEVIATIONS[: len(drawn)] ** -2.0
        density = sums[_LOG_LIKELIHOOD].sum() - prior @ drawn**2 / 2
        precision = (design.mT @ information @ design).sum(axis=0) + np.diag(prior)
        return np.array([density]), (np.tensordot(scores, design, 2) - prior * drawn)[None], precision[None]

    def _bend(self, cells: Cells) -> None:
        """A Metropolis step in the power of one state. Steps of many sizes need no tuning."""

        def density() -> float:
            prior = self._powers @ self._powers / (2 * _POWER_DEVIATION**2)
            return self._weigh(cells, self.odds())[0][_LOG_LIKELIHOOD].sum() - prior

        rng, before, powers = self._rng, density(), self._powers
        self._powers = powers + np.eye(2)[rng.integers(2)] * _POWER_DEVIATION * rng.random() * rng.standard_normal()
        if density() - before < -rng.standard_exponential():
            self._powers = powers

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
    return _LOG_STREAKS[_PIVOT] * np.expm1(bends * _LOG_STREAKS[:, None]) / np.expm1(bends * _LOG_STREAKS[_PIVOT])


def _outer_products(rows: Floats) -> Floats:
    return (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)


def _log_odds(coefficients: Floats, traits: Floats) -> Floats:
    weights = _DESIGN @ coefficients
    return np.clip(weights[:, 0] + traits @ weights[:, 1:5].T, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)


@jit
def _add_up(
    first: int, stride: int, cells: Cells, factors: Odds, lengths: Floats, sums: Floats, by_round: Floats
) -> None:
    """`Regression._weigh`, for every `stride`-th part of the people. A log likelihood goes under situation 0."""
    (people, streaks, rounds), own = factors, np.empty((4, 6))
    for part in range(first, len(by_round), stride):
        for v in range(part * _PART, min(part * _PART + _PART, len(cells))):
            own[:] = 0
            likelihood, log_likelihood = 1.0, 0.0
            for t in range(cells.shape[1]):
                cell = cells[v, t]
                if not cell:
                    continue
                streak, situation, coin = _unpacked(cell)
                odds = people[v, situation] * streaks[streak, situation] * rounds[t]
                fails = 1 / (1 + odds)
                score, information, x = coin - odds * fails, odds * fails * fails, lengths[streak, situation]
                likelihood *= fails * (odds if coin else 1.0)
                if likelihood < 1e-200:  # One logarithm serves many coins.
                    log_likelihood += math.log(likelihood)
                    likelihood = 1.0
                own[situation, _SCORE] += score
                own[situation, _INFORMATION] += information
                own[situation, _STREAK_SCORE] += score * x
                own[situation, _CROSS] += information * x
                own[situation, _STREAK_INFORMATION] += information * x * x
                by_round[part, 0, t] += score
                by_round[part, 1, t] += information
            own[0, _LOG_LIKELIHOOD] = log_likelihood + math.log(likelihood)
            for kind in range(6):
                for k in range(4):
                    sums[kind, v, k] = own[k, kind]


@inlined
def _unpacked(cell: np.uint8) -> tuple[np.uint8, np.uint8, np.uint8]:
    """The streak, the situation and the coin. They are unsigned, which makes them quicker as indices."""
    return np.uint8(cell >> 3), np.uint8((cell >> 1) & 3), np.uint8(cell & 1)


@jit
def _moments(sums: Floats, traits: Floats) -> tuple[Floats, Floats]:
    """The scores (4, 6) and the information (4, 6, 6) of each situation's weights."""
    scores, information, x = np.zeros((6, 4)), np.zeros((6, 6, 4)), np.ones(5)
    for v in range(len(traits)):
        for i in range(4):
            x[1 + i] = traits[v, i]
        for i in range(5):
            for k in range(4):
                scores[i, k] += sums[_SCORE, v, k] * x[i]
                information[5, i, k] += sums[_CROSS, v, k] * x[i]
            for j in range(5):
                for k in range(4):
                    information[i, j, k] += sums[_INFORMATION, v, k] * (x[i] * x[j])
        for k in range(4):
            scores[5, k] += sums[_STREAK_SCORE, v, k]
            information[5, 5, k] += sums[_STREAK_INFORMATION, v, k]
    for i in range(5):
        for k in range(4):
            information[i, 5, k] = information[5, i, k]
    return scores.T, information.transpose(2, 0, 1)


@jit
def _gains(cells: Cells, people: Floats, streaks: Floats, rounds: Floats) -> Floats:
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
