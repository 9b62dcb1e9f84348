"""Fitting the model with and without its network, and keeping only as much cascade as the log supports."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nrmab_agents.analysis.estimate.checks.backtest import WITH_NETWORK, WITHOUT_NETWORK, backtest, rounds_held_out
from nrmab_agents.analysis.estimate.checks.effect import Confounding, find_confounding
from nrmab_agents.analysis.estimate.checks.spill_over import SpillOver, find_spill_over
from nrmab_agents.analysis.estimate.posterior import STEPS, Interval, Meter, Posterior, Progress, Sampler
from nrmab_agents.analysis.records.moves import Moves, presence
from nrmab_agents.inference import population_means
from nrmab_envs.checks import Floats
from nrmab_envs.reading import Log

_CLEAR = 10  # An interval whose bounds are within this factor is about two standard deviations clear of 0.


@dataclass(frozen=True)
class Fit:
    """All that a log says about the model.

    Attributes:
        transitions: (n, 2, 2) the estimates to plan with.
        population: (2, 2) those of a newcomer.
        cascade: the cascade probability to plan with, and its bounds.
        effect: of treatment on the treated, before any cascade. NaN if nobody was treated.
        harms: (2,) whether treatment clearly does harm in each state.
        confounding: what else explains the effect, if anything does. Its interval then reaches to 0.
        posterior: the draws.
        settled: see `Posterior.settled`.
        spill_over: the test's verdict, or None with no edges.
        backtest: the scores, or None for a short log.
    """

    transitions: Floats
    population: Floats
    cascade: Interval
    effect: Interval
    harms: NDArray[np.bool_]
    confounding: Confounding | None
    posterior: Posterior
    settled: float
    spill_over: SpillOver | None
    backtest: pd.DataFrame | None


def fit_model(edges: NDArray[np.int64], log: Log, rng: np.random.Generator, progress: Progress | None) -> Fit:
    """Fit a log of the network with these `edges` (m, 2), which may be none."""
    moves, present, meter = Moves.of(log), presence(log), Meter(progress)
    spill_over = find_spill_over(edges, moves) if len(edges) else None
    networks = {WITHOUT_NETWORK: edges[:0]} | ({WITH_NETWORK: edges} if spill_over else {})
    samplers = {name: Sampler(own, log, present, rng, meter) for name, own in networks.items()}
    rivals = [WITH_NETWORK] if spill_over and spill_over.shown else list(samplers)
    for name in rivals:
        samplers[name].expect_draws()

    early_rounds = len(present) - rounds_held_out(len(present))
    scores = backtest({name: each.early_fit(early_rounds) for name, each in samplers.items()}, edges, moves, present)
    draws = [samplers[name].draws() for name in rivals]
    if spill_over and not spill_over.shown:
        best, posterior, cascade = _without_proof(spill_over, *draws)
    else:
        best, posterior, cascade = draws[0], draws[0], Interval.of(draws[0].cascade_probs)

    effect, harms = _effect(posterior, moves), (posterior.directions < 0).mean(axis=0) > 0.975
    if confounding := find_confounding(moves):
        effect, harms = Interval(effect.estimate, min(effect.low, 0.0), max(effect.high, 0.0)), np.zeros(2, bool)
    means = best.transitions.mean(axis=0) / STEPS, population_means(best.populations, best.directions).mean(axis=0)
    for each in means:
        # Planners assume that treatment does no harm, so harm that the log does not show is left to the draws.
        each[..., 1] = np.where(harms, each[..., 1], each.max(axis=-1))
    settled = min(each.settled() for each in draws)
    return Fit(*means, cascade, effect, harms, confounding, posterior, settled, spill_over, scores)


def _without_proof(test: SpillOver, alone: Posterior, linked: Posterior) -> tuple[Posterior, Posterior, Interval]:
    """The draws to plan with, those to forecast with, and the cascade probability, when spill-over is not shown.

    `alone` holds the draws of the model without a network, and `linked` those of the model with it. A cascade that
    the test contradicts, or that shared shocks explain better, is dropped. Otherwise the question is open, and half
    the forecast's draws have no cascade. The plan then keeps the cascade only if the model sees it clearly.
    """
    estimate, low, high = Interval.of(linked.cascade_probs)
    if test.rules_out(low) or (test.shared_shocks and test.estimate < estimate / 2):
        return alone, alone, Interval(0.0, 0.0, min(high, test.high))
    half = min(len(alone.cascade_probs), len(linked.cascade_probs)) // 2
    halves: list[Any] = list(zip(alone.thinned(half), linked.thinned(half), strict=True))
    either = Posterior._make(np.concatenate(pair) for pair in halves)
    if high < _CLEAR * low:
        return linked, either, Interval(estimate, 0.0, high)
    return alone, either, Interval(0.0, 0.0, high)


def _effect(posterior: Posterior, moves: Moves) -> Interval:
    """The mean of p_s1 − p_s0 over the logged treatments, each in the state in which it was given."""
    situations = moves.situations
    weights = np.column_stack([(situations == 2 * state + 1).sum(axis=0) for state in range(2)]).astype(float)
    if not weights.any():
        return Interval(np.nan, np.nan, np.nan)
    signed = np.stack([-weights, weights], axis=2).ravel()  # Whole numbers, so that no effect comes out as exactly 0.
    return Interval.of(np.array([signed @ draw.ravel() for draw in posterior.transitions]) / (STEPS * weights.sum()))
