"""Whether the effect lasts. A plan counts on it, but a streak may only mark who has gone, so that ending one does less.

The log's own effect some rounds later is a comparison of the treated with the untreated. Those two may go on to be
treated differently, as when people rest. So what the model credits to later treatments is first taken out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from nrmab_agents.analysis.estimate.checks.backtest import unreached
from nrmab_agents.analysis.estimate.trial import Comparison, Trial, as_outcomes
from nrmab_agents.analysis.findings import Finding
from nrmab_agents.inference.coins import signed_streaks
from nrmab_envs import Instance
from nrmab_envs.checks import Floats
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import longest_streak, streak_odds, with_odds_times

_MOST_ROUNDS = 5
_LEVEL = 0.99  # Of the test. It is strict, as the model's figure is an estimate too.
_NOTABLE = 0.25  # A difference, as a share of the first round's effect.
_MOST_SHIFT = 5


class Lasting(NamedTuple):
    """The result.

    Attributes:
        table: as `Estimate.lasting_effect`.
        disagrees: whether the effects after the first round, taken together, are clearly not the model's.
    """

    table: pd.DataFrame
    disagrees: bool


def find_lasting(model: Instance, trial: Trial) -> Lasting | None:
    """None if the log is too short, or too little of its treatment was open to chance."""
    moves, rounds = trial.moves, min(_MOST_ROUNDS, len(trial.chances) // 2)
    # Where rules decided most treatments, the few exceptions, such as a fixed arm's first round, are not to be trusted.
    cells = trial.by_chance & (trial.is_given[:, None] | trial.covers_most(trial.by_chance))
    weights = np.where(cells, trial.chances * (1 - trial.chances), 0)  # These give the steadiest mean.
    if rounds < 2 or trial.compare(as_outcomes(moves.after), weights) is None:
        return None
    implied, rows, excesses = _implied(model, trial, rounds), [], []
    credits = np.where(moves.treated == 1, implied, 0)
    for later in range(rounds):
        outcomes = _ahead(as_outcomes(moves.after), later)
        for between in range(1, later + 1):
            outcomes -= _ahead(credits[later - between], between)
        if (comparison := trial.compare(outcomes, weights)) is None:
            break
        expected = float(np.average(implied[later], weights=weights * np.isfinite(outcomes)))
        rows.append([later + 1, *comparison.interval(), expected])
        excesses.append(comparison._replace(estimate=comparison.estimate - expected))
    table = pd.DataFrame(rows, columns=["rounds_later", "effect", "low", "high", "implied"])
    if len(table) < 2:
        return None
    estimates, parts, sizes, slacks = zip(*excesses[1:], strict=True)
    excess, low, high = Comparison(sum(estimates), np.sum(parts, axis=0), min(sizes), sum(slacks)).interval(_LEVEL)
    return Lasting(table, not low <= 0 <= high and abs(excess) > _NOTABLE * abs(table["effect"][0]))


def check_lasting(result: Lasting) -> Iterator[Finding]:
    """Whether the log and the model disagree."""
    if result.disagrees:
        real, implied = result.table[["effect", "implied"]][1:].sum()
        yield Finding(
            "lasting-effect-differs",
            f"The effect of treatment lasts {'less' if real < implied else 'more'} than the model says. Over the "
            f"{len(result.table) - 1} rounds after the first, the log shows it adding {real:+.2f} active rounds in "
            f"all, and the model {implied:+.2f}. So the plan's forecast gain is likely too "
            f"{'high' if real < implied else 'low'}.",
        )


def _ahead(array: Floats, rounds: int) -> Floats:
    """Row t is the array's row t + `rounds`, or NaN."""
    return np.vstack([array[rounds:], np.full((rounds, array.shape[1]), np.nan)])


def _implied(model: Instance, trial: Trial, rounds: int) -> Floats:
    """(rounds, T − 1, n) what treating each person in each round adds to their being active 1, 2, ... rounds later.

    Each person's chain of (state, streak) is followed with no later treatment, and with their usual chance of not being
    reached. The model stands at the latest round's level, so it is first moved to the log's mean.
    """
    moves, spread, longest, nodes = trial.moves, Spread.of(model), longest_streak(model), np.arange(model.n)
    runs, seen = signed_streaks(moves.before, longest), moves.situations >= 0
    states, streaks, actions = (runs > 0).astype(int), np.maximum(np.abs(runs), 1) - 1, np.maximum(moves.treated, 0)

    def chances_at(shift: float, spared: Floats | float) -> Floats:
        """(L, n, 2, 2) of ending a round active."""
        own = with_odds_times(model.transitions, np.exp(shift) * streak_odds(model)[:, None])
        return np.asarray(spread.carrying(1 - (1 - spread.carrying(own)) * spared))

    def surplus(shift: float) -> float:
        return float((chances_at(shift, spared)[streaks, nodes, states, actions] - moves.after)[seen].sum())

    usual = chances_at(0, 1)[streaks, nodes, states, actions].mean(axis=0)
    spared = unreached(usual, spread, model.cascade_probs.max(initial=0))[:, None, None]
    has_root = surplus(-_MOST_SHIFT) < 0 < surplus(_MOST_SHIFT)
    chances = chances_at(brentq(surplus, -_MOST_SHIFT, _MOST_SHIFT, xtol=0.01) if has_root else 0, spared)

    longer, is_active = np.minimum(np.arange(longest) + 1, longest - 1), np.array([False, True])
    outlook, implied = np.broadcast_to(1.0 * is_active, (longest, model.n, 2)), []  # Of being active when it counts.
    for _ in range(rounds):
        if_active = np.where(is_active, outlook[longer, :, 1:], outlook[0, :, 1:])
        if_inactive = np.where(is_active, outlook[0, :, :1], outlook[longer, :, :1])
        implied.append((np.diff(chances)[..., 0] * (if_active - if_inactive))[streaks, nodes, states])
        outlook = if_inactive + chances[..., 0] * (if_active - if_inactive)
    return np.array(implied)
