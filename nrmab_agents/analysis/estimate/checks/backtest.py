"""The back-tests: how well a model of a log's earlier rounds predicts its last ones, one ahead and all at once."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nrmab_agents.analysis.estimate.futures import Futures, affordable
from nrmab_agents.analysis.estimate.posterior import Posterior
from nrmab_agents.analysis.estimate.propagation import after_cascade
from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_agents.inference.coins import LONGEST, signed_streaks
from nrmab_envs import Instance, Rules
from nrmab_envs.checks import Flags, Floats
from nrmab_envs.instance import derived, restricted
from nrmab_envs.reading import Log
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import with_odds_times

UNCHANGED, WITHOUT_NETWORK, WITH_NETWORK = "same as last round", "model without a network", "model with the network"

_FEWEST_ROUNDS, _MOST_HELD_OUT, _MOST_FORECAST = 6, 10, 12
_WORSE_BY, _AND_BY = 1.1, 0.01  # A Brier score must be so many times another, plus so much, to be clearly worse.
# Rounds go astray together, and a sound forecast leaves its 90% range in some round about one time in three. So it has
# missed only if it did so in most rounds, or if fewer than this share of its own futures strayed as far as the log.
_RARE = 0.03


def rounds_held_out(rounds: int) -> int:
    """How many of a log's last rounds to predict: a fifth, or none if the log is short."""
    return min(rounds // 5, _MOST_HELD_OUT) if rounds >= _FEWEST_ROUNDS else 0


def rounds_forecast(rounds: int) -> int:
    """How many of a log's last rounds to forecast at once: a third, or none if the log is short."""
    return min(rounds // 3, _MOST_FORECAST) if rounds >= _FEWEST_ROUNDS else 0


def backtest(
    fits: Mapping[str, Posterior], spread: Spread, moves: Moves, present: NDArray[np.bool_]
) -> pd.DataFrame | None:
    """Score each of `fits`, and "same as last round", at predicting each held-out round from the one before it.

    Returns a row for each: model; brier, the mean squared error of its chances; accuracy, the share of states that
    it gave over half a chance; and rounds, the number predicted. None if there is nothing to predict or to learn from.
    """
    first = len(moves.before) - rounds_held_out(len(present))
    seen = moves.situations >= 0
    if not (seen[:first].any() and seen[first:].any()):
        return None
    nodes, scored = np.arange(seen.shape[1]), seen[first:]
    states, streaks = (each[first:] for each in moves.last_known())
    actions = np.maximum(moves.treated[first:], 0)
    taking_part = (present[:-1] & present[1:])[first:]

    predictions: dict[str, NDArray[np.number]] = {UNCHANGED: states}
    for name, fit in fits.items():
        factors = np.exp(fit.streaks.mean(axis=0))[streaks - 1, states, actions]
        rounds = zip(with_odds_times(fit.mean_transitions()[nodes, states, actions], factors), taking_part, strict=True)
        predictions[name] = np.array(
            [
                after_cascade(own, spread.with_edges(on[spread.edges].all(axis=1)), fit.cascade_probs.mean())
                for own, on in rounds
            ]
        )
    errors = [np.abs(chances[scored] - moves.after[first:][scored]) for chances in predictions.values()]
    return pd.DataFrame(
        {
            "model": list(predictions),
            "brier": [np.mean(error**2) for error in errors],
            "accuracy": [np.mean(error < 0.5) for error in errors],
            "rounds": int(scored.any(axis=1).sum()),
        }
    )


def check_backtest(table: pd.DataFrame) -> Iterator[Finding]:
    """Whether the models do worse than no model."""
    scores = table.set_index("model")["brier"]
    best, unchanged = scores.drop(UNCHANGED).min(), scores[UNCHANGED]
    if best > _WORSE_BY * unchanged + _AND_BY:
        yield Finding(
            "backtest-poor",
            f'The model predicts the last rounds worse than "{UNCHANGED}" does (Brier score {best:.3f} against '
            f"{unchanged:.3f}). The programme may have changed. Try fitting only the latest rounds.",
        )


class ForecastTest(NamedTuple):
    """A forecast of the held-out rounds, beside what happened.

    Attributes:
        table: a row for the last round that was fitted, and for each after it: round; people, who were seen both then
            and in that first row; real, how many of them were active; and the forecast, with its 90% low and high.
        missed: whether the real totals left the range by more than chance explains.
    """

    table: pd.DataFrame
    missed: bool


def backtest_forecast(
    known: Instance, draws: Posterior, log: Log, present: Flags, rng: np.random.Generator
) -> ForecastTest | None:
    """Forecast all held-out rounds from the `draws` of the earlier ones, under the treatments that the log shows.

    `known` gives the network. None if there is no round to forecast.
    """
    horizon = rounds_forecast(len(present))
    last = len(present) - 1 - horizon
    here = present[last]
    real = log.active[last:, here]
    counted = (real >= 0) & (real[0] >= 0)
    if not counted[1:].any():
        return None
    model, (episodes, count) = derived(known, budget=known.n, streaks=draws.mean_streaks()), affordable(known)
    worlds = [world._replace(instance=restricted(world.instance, here)) for world in draws.worlds(model, count, rng)]
    futures, runs = Futures(worlds, episodes, horizon, rng), signed_streaks(log.active[: last + 1], LONGEST)[-1, here]
    futures.begin(np.tile(runs > 0, (futures.rows, 1)), np.tile(np.abs(runs), (futures.rows, 1)), Rules())

    totals, states = np.full((futures.rows, 1 + horizon), (real[0] == 1).sum()), futures.stacked("states")
    for ahead, chances in enumerate(_treatment_chances(log, last), 1):
        futures.step(rng.random(states.shape) < np.where(states, chances[1, here], chances[0, here]))
        states = futures.stacked("states")
        totals[:, ahead] = states[:, counted[ahead]].sum(axis=1)

    truth = ((real == 1) & counted).sum(axis=1)
    means = totals.mean(axis=0)
    low, high = np.quantile(totals, (0.05, 0.95), axis=0)
    strays = ((np.vstack([truth, totals]) - means) ** 2 / (totals.var(axis=0) + 0.25)).sum(axis=1)  # Never 0 over 0.
    outside = np.count_nonzero((truth < low) | (truth > high))
    missed = outside > max(horizon / 2, 1) or (outside > 0 and np.mean(strays[1:] >= strays[0]) < _RARE)
    names = [name if isinstance(name, int) else str(name) for name in log.rounds[last:]]
    columns = {
        "round": names,
        "people": counted.sum(axis=1),
        "real": truth,
        "forecast": means,
        "low": low,
        "high": high,
    }
    return ForecastTest(pd.DataFrame(columns), bool(missed))


def check_forecast(test: ForecastTest) -> Iterator[Finding]:
    """Whether the forecast missed the log's own last rounds."""
    if test.missed:
        table = test.table[1:]
        beyond = np.maximum(table["low"] - table["real"], table["real"] - table["high"])
        worst = table.astype(object).loc[beyond.idxmax()]  # Or a round's number would become a float.
        yield Finding(
            "forecast-missed",
            f"The forecast missed the log's own last rounds. Made from the earlier ones, its 90% range held the real "
            f"count in {(beyond <= 0).sum()} of {len(table)}. For round {worst['round']} it gave "
            f"{worst['low']:,.0f} to {worst['high']:,.0f}, and there were {worst['real']:,.0f}. Something changed that "
            "the model lacks, so do not rely on the numbers that it forecasts.",
        )


def _treatment_chances(log: Log, first: int) -> Iterator[Floats]:
    """For each round from `first` but the last, (2, n) everyone's chance of treatment if inactive, and if active.

    In the state that a person was really in, that is what they really got. In the other, staff may have chosen
    otherwise. It is then the round's rate in that state, times how often this person is chosen beside others.
    """
    known = (log.active >= 0) & (log.treated >= 0)
    cells = np.array([known & (log.active == state) for state in (0, 1)])
    given = cells & (log.treated == 1)
    rates = given.sum(axis=2) / np.maximum(cells.sum(axis=2), 1)
    favour = (given.sum(axis=1) + 1) / (np.einsum("st,stn->sn", rates, cells) + 1)
    for t in range(first, len(known) - 1):
        yield np.where(cells[:, t], given[:, t], rates[:, t, None] * favour)
