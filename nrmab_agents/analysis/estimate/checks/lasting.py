"""Whether the effect lasts. A plan counts on it, but a streak may only mark who has gone, so that ending one does less.

The log's own effect some rounds later is a comparison of the treated with the untreated. Those two may go on to be
treated differently, as when people rest. So what the model credits to later treatments is first taken out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from nrmab_agents.analysis.estimate.trial import Comparison, Trial, as_outcomes
from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_envs import Instance
from nrmab_envs.checks import Floats
from nrmab_envs.instance import derived
from nrmab_envs.simulation.simulator import Simulator, next_streaks
from nrmab_envs.streaks import longest_streak, streak_odds

_MOST_ROUNDS = 5
_LEVEL = 0.999  # Of the test. It is strict, as the model's figure is an estimate too.
_NOTABLE = 0.25  # A difference, as a share of the first round's effect.
_MOST_SHIFT = 5  # In log odds.
_MOST_VISITS, _PLAYS = 10_000_000, (1000, 8000)  # To a node, in one round of all plays; and their least and most.


class Lasting(NamedTuple):
    """The result.

    Attributes:
        table: as `Estimate.lasting_effect`.
        disagrees: whether the effects after the first round, taken together, are clearly not the model's.
    """

    table: pd.DataFrame
    disagrees: bool


def find_lasting(model: Instance, trial: Trial, rng: np.random.Generator) -> Lasting | None:
    """None if the log is too short, or too little of its treatment was open to chance."""
    moves, rounds = trial.moves, min(_MOST_ROUNDS, len(trial.chances) // 2)
    # Where rules decided most treatments, the few exceptions, such as a fixed arm's first round, are not to be trusted.
    cells = trial.by_chance & (trial.is_given[:, None] | trial.covers_most(trial.by_chance))
    weights = np.where(cells, trial.chances * (1 - trial.chances), 0)  # These give the steadiest mean.
    if rounds < 2 or trial.compare(as_outcomes(moves.after), weights) is None:
        return None
    implied, rows, excesses = _implied(model, moves, weights, rounds, rng)[:, np.maximum(moves.before, 0)], [], []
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


def _implied(model: Instance, moves: Moves, weights: Floats, rounds: int, rng: np.random.Generator) -> Floats:
    """(rounds, 2) what one treatment of someone in each state adds to their being active 1, 2, ... rounds later.

    Cells are drawn by their `weights`, and played on from the log's states with and without the treatment, on the same
    coins. The person gets no other, and everybody else gets those that the log shows.
    """
    count, longest = int(np.clip(_MOST_VISITS // model.n, *_PLAYS)), longest_streak(model)
    starts, people = np.unravel_index(rng.choice(weights.size, count, p=weights.ravel() / weights.sum()), weights.shape)
    states, streaks = moves.last_known(longest)
    logged, rows = np.maximum(moves.treated, 0), np.arange(count)
    # Only a model with streaks can be shifted, so one without gets some that add nothing.
    simulator = Simulator(derived(model, budget=model.n, streaks=np.log(streak_odds(model))))
    keys = rng.integers(2**63, size=count, dtype=np.uint64)

    def surplus(shift: float) -> float:
        t = starts[: count // 10]
        played, _ = simulator.step(states[t], logged[t], keys[: len(t)], 0 * t, streaks[t], np.full(len(t), shift))
        return float((played - moves.after[t])[moves.situations[t] >= 0].sum())

    # The model stands at the latest round's level, so it is first moved to the log's mean.
    has_root = surplus(-_MOST_SHIFT) < 0 < surplus(_MOST_SHIFT)
    shifts = np.full(count, brentq(surplus, -_MOST_SHIFT, _MOST_SHIFT, xtol=0.02) if has_root else 0.0)
    ends = np.zeros((2, rounds, count))
    for action in (0, 1):
        now, lengths = states[starts], streaks[starts]
        for later in range(rounds):
            masks = logged[np.minimum(starts + later, len(logged) - 1)]
            masks[rows, people] = action and not later
            after, _ = simulator.step(now, masks, keys, np.full(count, later), lengths, shifts)
            now, lengths, ends[action, later] = after, next_streaks(lengths, now, after, longest), after[rows, people]
    in_state = states[starts, people] == np.arange(2)[:, None]
    return np.asarray((ends[1] - ends[0]) @ in_state.T / np.maximum(in_state.sum(axis=1), 1))
