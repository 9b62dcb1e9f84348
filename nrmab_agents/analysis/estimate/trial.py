"""A log read as a trial: everyone's chance of being treated in each round, and fair comparisons by those chances.

The chances are the log's own where it has them. Otherwise they are estimated from each person's past, which assumes
that nothing else decided who was treated. No fitted model enters a comparison, so it can check one.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from nrmab_agents.analysis.estimate.posterior import Interval
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_agents.inference.coins import LONGEST, signed_streaks
from nrmab_envs.checks import Bits, Flags, Floats, Integers
from nrmab_envs.reading import Log

HALF_LIFE = 4
"""Of the moving average that says how active someone has been lately, in rounds."""

_MOST_CELLS = 400_000  # Of a larger log, a random part of the people is read.
_FEWEST = 5  # Treated cells, and untreated ones, for a comparison.
_NEAR_CERTAIN = 0.03  # An estimated chance so near to 1, or to 0 where treatment is not rare, may well be a rule.
_NEWTON_STEPS = 12


class Comparison(NamedTuple):
    """The treated less the untreated.

    Attributes:
        by_person: (n,) each person's part in the estimate's error. People are taken as independent.
        size: how many equally weighted people the smaller side is worth.
        slack: added to the variance. A few outcomes may all agree by luck, so each side gets two more, half and half.
    """

    estimate: float
    by_person: Floats
    size: float
    slack: float

    @classmethod
    def of(cls, estimate: float, by_person: Floats, cells: Iterable[float], people: Iterable[float]) -> "Comparison":
        """With its size and slack, from the treated and the untreated side's effective `cells` and `people`."""
        return cls(float(estimate), by_person, min(people), sum(0.5 / (each * (each + 2)) for each in cells))

    def less(self, other: "Comparison") -> "Comparison":
        """The difference between two, which may share people."""
        by_person, size = self.by_person - other.by_person, min(self.size, other.size)
        return Comparison(self.estimate - other.estimate, by_person, size, self.slack + other.slack)

    def interval(self, level: float = 0.95) -> Interval:
        """The estimate, with bounds that are clustered by person."""
        freedom = max(self.size - 1, 1)
        variance = self.by_person @ self.by_person * (1 + 1 / freedom) + self.slack
        reach = float(stdtrit(freedom, (1 + level) / 2) * np.sqrt(variance))
        return Interval(self.estimate, self.estimate - reach, self.estimate + reach)


@dataclass(frozen=True)
class Trial:
    """Arrays are (T − 1, n), for the moves of the chosen people.

    Attributes:
        history: (T − 1, n, features) what was known before each choice.
        chances: of treatment. NaN where the state or the treatment is unknown, or the log leaves the chance out.
        is_given: (T − 1,) whether the round's chances are the log's own.
        by_chance: where the choice could have gone either way.
    """

    moves: Moves
    history: Floats
    chances: Floats
    is_given: Flags
    by_chance: Flags

    @classmethod
    def of(cls, moves: Moves, given: Floats | None, *clues: Floats | Flags) -> "Trial":
        """`given` are the log's chances, or NaN. `clues` are further arrays by which staff may have chosen."""
        known, history = (moves.before >= 0) & (moves.treated >= 0), _history(moves, clues)
        chances = np.where(known, np.nan if given is None else given, np.nan)
        is_given = np.asarray(np.isfinite(chances).any(axis=1))
        by_chance = (chances > 0) & (chances < 1)
        if (guessed := known & ~is_given[:, None]).any():
            treated = moves.treated[guessed]
            chances[guessed] = found = _logistic_fit(history[guessed], treated)
            lowest = min(_NEAR_CERTAIN, treated.mean() / 5)
            by_chance[guessed] = (found > lowest) & (found < 1 - _NEAR_CERTAIN) & treated.any()
            for rule in (0, 1):  # In a round in which all or none were treated, there was no choice.
                by_chance[~is_given & ((moves.treated == rule) | ~known).all(axis=1)] = False
        return cls(moves, history, chances, is_given, by_chance)

    def covers_most(self, cells: Flags) -> bool:
        """Whether most treatments were given in these cells."""
        return bool(2 * (self.moves.treated[cells] == 1).sum() > (self.moves.treated == 1).sum())

    def compare(self, outcomes: Floats, weights: Floats | Flags) -> Comparison | None:
        """What treatment adds to `outcomes`, which are NaN if unknown, as a mean with these `weights`.

        Each cell is weighted by one over the chance of what it got. What history predicts is taken out first, which
        makes the result steadier, and guards against poor chances. None if too few were treated, or too few not.
        """
        cells = np.nonzero(self.by_chance & (weights > 0) & np.isfinite(outcomes))
        is_treated, chances, n = self.moves.treated[cells] == 1, self.chances[cells], outcomes.shape[1]
        if min(is_treated.sum(), (~is_treated).sum()) < _FEWEST:
            return None
        residuals = outcomes[cells] - self.history[cells] @ self._baseline(outcomes)
        estimate, by_person, sizes = 0.0, np.zeros(n), []
        for sign, shares in (1, is_treated / chances), (-1, ~is_treated / (1 - chances)):
            shares = shares * weights[cells] / (shares @ weights[cells])
            estimate += sign * (mean := shares @ residuals)
            by_person += sign * np.bincount(cells[1], shares * (residuals - mean), n)
            sizes.append((1 / (shares @ shares), 1 / (np.bincount(cells[1], shares) ** 2).sum()))
        return Comparison.of(estimate, by_person, *zip(*sizes, strict=True))

    def _baseline(self, outcomes: Floats) -> Floats:
        """The weights of a linear regression on history, beside treatment."""
        cells = np.isfinite(self.chances) & np.isfinite(outcomes)
        design = np.column_stack([self.history[cells], self.moves.treated[cells]])
        return np.linalg.solve(design.T @ design + np.eye(design.shape[1]), outcomes[cells] @ design)[:-1]


def people_to_read(log: Log, rng: np.random.Generator) -> Integers:
    """Everyone, unless the log is large."""
    rounds, n = log.active.shape
    return np.sort(rng.permutation(n)[: max(_MOST_CELLS // rounds, 1)])


def as_outcomes(states: Bits) -> Floats:
    """States with NaN for unknown."""
    return np.where(states < 0, np.nan, states)


def lately(states: Bits, half_life: float = HALF_LIFE) -> Floats:
    """(T, n) the moving average of each person's known states, up to and with each round. It is 0 before the first."""
    averages, (total, weight) = np.zeros(states.shape), np.zeros((2, states.shape[1]))
    for t, row in enumerate(states):
        total, weight = (0.5 ** (1 / half_life) * old + new for old, new in ((total, row == 1), (weight, row >= 0)))
        averages[t] = total / np.maximum(weight, 1e-300)
    return averages


def _history(moves: Moves, clues: tuple[Floats | Flags, ...]) -> Floats:
    states, is_treated = moves.before, moves.treated == 1
    streaks, choices = signed_streaks(states, LONGEST), (moves.treated >= 0) & (states >= 0)
    rate = ((is_treated & choices).sum(axis=1, keepdims=True) + 0.5) / (choices.sum(axis=1, keepdims=True) + 1)
    level = (states == 1).sum(axis=1, keepdims=True) / np.maximum((states >= 0).sum(axis=1, keepdims=True), 1)

    def ago(array: Floats | Flags, rounds: int) -> Floats:
        return np.pad(array.astype(np.float64), ((rounds, 0), (0, 0)))[: len(states)]

    favour = np.log((ago(is_treated.cumsum(axis=0), 1) + 1) / (ago((rate * choices).cumsum(axis=0), 1) + 1))
    columns: list[Any] = [1, logit(rate), level, states == 1]
    columns += [np.log(np.maximum(streaks, 1)), np.log(np.maximum(-streaks, 1))]
    columns += [lately(states), lately(states, np.inf), ago(is_treated, 1), ago(is_treated, 2), favour, *clues]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _logistic_fit(design: Floats, outcomes: Bits) -> Floats:
    """The fitted chances. A weak prior keeps them off 0 and 1 where a rule decided."""
    weights, prior = np.zeros(design.shape[1]), 0.5 * np.eye(design.shape[1])
    prior[0, 0] = prior[1, 1] = 0.01
    for _ in range(_NEWTON_STEPS):
        chances = expit(design @ weights)
        information = design.T * (chances * (1 - chances)) @ design + prior
        step = np.linalg.solve(information, (outcomes - chances) @ design - prior @ weights)
        weights += step
        if np.abs(step).max() < 1e-3:
            break
    return np.asarray(expit(design @ weights))
