"""From a programme's records to an `Estimate`: the fit with and without the network, its checks, and its tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nrmab_agents.analysis.estimate.checks.backtest import (
    WITH_NETWORK,
    WITHOUT_NETWORK,
    ForecastTest,
    backtest,
    backtest_forecast,
    check_backtest,
    check_forecast,
    rounds_forecast,
    rounds_held_out,
)
from nrmab_agents.analysis.estimate.checks.chances import sound_chances
from nrmab_agents.analysis.estimate.checks.coverage import (
    check_arms,
    check_blanks,
    check_examples,
    check_gaps,
    check_network,
)
from nrmab_agents.analysis.estimate.checks.effect import (
    Confounding,
    check_effect,
    check_model_of_effect,
    check_timing,
    effect_by_chance,
    find_confounding,
    widened,
)
from nrmab_agents.analysis.estimate.checks.lasting import Lasting, check_lasting, find_lasting
from nrmab_agents.analysis.estimate.checks.other_state import check_other_state
from nrmab_agents.analysis.estimate.checks.replay import Replay, check_replay, describe, fits_needed, replay
from nrmab_agents.analysis.estimate.checks.spill_over import SpillOver, check_cascade, find_spill_over
from nrmab_agents.analysis.estimate.posterior import STEPS, Interval, Meter, Posterior, Progress, Sampler, check_settled
from nrmab_agents.analysis.estimate.propagation import unreached
from nrmab_agents.analysis.estimate.saved import Evidence, TrackRecord, with_newcomers
from nrmab_agents.analysis.estimate.trial import Trial, people_to_read
from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.records.roster import Roster
from nrmab_agents.analysis.records.timeline import Moves, day_of, presence, raw_rates
from nrmab_agents.analysis.words import worded
from nrmab_envs import InputError, Instance, checks
from nrmab_envs.instance import derived, restricted, structure
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import Log
from nrmab_envs.simulation.spread import Spread

_SURE = 0.975
_CLEAR = 10  # An interval whose bounds are within this factor is about two standard deviations clear of 0.


@dataclass(frozen=True)
class Fit:
    """All that a log says about the model.

    Attributes:
        instance: with the estimates to plan with.
        cascade: the cascade probability to plan with, and its bounds.
        effect: of treatment on the treated, before any cascade. NaN if nobody was treated.
        harms: (2,) whether treatment clearly does harm in each state.
        confounding: what else explains the effect, if anything does. Its interval then reaches to 0.
        posterior: the draws.
        settled: see `Posterior.settled`.
        spill_over: the test's verdict, or None with no edges.
        backtest, forecast_test: of the next round and of the forecast, or None for a short log.
        replay, lasting: the tests of the list, and of how long the effect lasts.
        about_chances: the findings that the log's own chances of treatment gave.
    """

    instance: Instance
    cascade: Interval
    effect: Interval
    harms: NDArray[np.bool_]
    confounding: Confounding | None
    posterior: Posterior
    settled: float
    spill_over: SpillOver | None
    backtest: pd.DataFrame | None
    forecast_test: ForecastTest | None
    replay: Replay
    lasting: Lasting | None
    about_chances: tuple[Finding, ...]


class Chains(NamedTuple):
    """The draws of the models with and without the network.

    Attributes:
        final: given the whole log, for each model that the plan may use, the one without a network first.
        tested: for both models, given the rounds before the back-test's.
        forecasting: for the models of `final`, given the rounds before the forecast's.
        replaying: for the likelier model, by the number of rounds that it had seen.
    """

    final: list[Posterior]
    tested: dict[str, Posterior]
    forecasting: list[Posterior]
    replaying: dict[int, Posterior]


def _run_chains(
    spread: Spread, log: Log, spill_over: SpillOver | None, rng: np.random.Generator, progress: Progress | None
) -> Chains:
    """Each chain takes the rounds in order, and stops wherever a back-test or the replay needs a fit."""
    present, meter = presence(log), Meter(progress)
    networks = {WITHOUT_NETWORK: Spread(spread.n, spread.edges[:0])} | ({WITH_NETWORK: spread} if spill_over else {})
    likelier = WITH_NETWORK if spill_over and spill_over.shown else WITHOUT_NETWORK
    samplers = {name: Sampler(own, log, present, rng, meter, name == likelier) for name, own in networks.items()}
    rivals = [WITH_NETWORK] if likelier == WITH_NETWORK else list(samplers)

    tested, forecast_from = (len(present) - held(len(present)) for held in (rounds_held_out, rounds_forecast))
    replayed = fits_needed(len(present)) if (log.treated[:-1] == 1).any() else []
    stops = {name: {tested, forecast_from} if name in rivals else {tested} for name in samplers}
    stops[likelier] |= set(replayed[:1])
    glances = {name: set(replayed) - stops[name] if name == likelier else set() for name in samplers}
    for name, sampler in samplers.items():
        sampler.expect(len(stops[name]), len(glances[name]), final=name in rivals)

    early: dict[str, dict[int, Posterior]] = {name: {} for name in samplers}
    for name, sampler in samplers.items():
        for rounds in sorted(stops[name] | glances[name]):
            early[name][rounds] = sampler.early_draws(rounds) if rounds in stops[name] else sampler.glance(rounds)
    return Chains(
        final=[samplers[name].draws() for name in rivals],
        tested={name: fits[tested] for name, fits in early.items()},
        forecasting=[early[name][forecast_from] for name in rivals],
        replaying={rounds: early[likelier][rounds] for rounds in replayed},
    )


def fit_model(known: Instance, log: Log, rng: np.random.Generator, progress: Progress | None) -> Fit:
    """Fit a log of the `known` instance's network, which may have no edges."""
    spread, moves, present = Spread.of(known), Moves.of(log), presence(log)
    spill_over = find_spill_over(spread, moves) if len(spread.edges) else None
    draws, tested, forecasting, replaying = _run_chains(spread, log, spill_over, rng, progress)
    if spill_over and not spill_over.shown:
        best, posterior, cascade = _without_proof(spill_over, *draws)
    else:
        best, posterior, cascade = draws[0], draws[0], Interval.of(draws[0].cascade_probs)

    is_seen = raw_rates(moves)["rounds"].to_numpy().reshape(2, 2) > 0  # [state, action]
    effect = Interval.of(posterior.effects) if is_seen[:, 1].any() else Interval(np.nan, np.nan, np.nan)
    harms = is_seen.all(axis=1) & ((np.diff(posterior.population_means())[..., 0] < 0).mean(axis=0) > _SURE)
    people = people_to_read(log, rng)
    chances, mismatch = sound_chances(log)
    sample = moves.of_people(people)
    given = None if chances is None else chances[:-1, people]
    trial, modelled, confounding = Trial.of(sample, given), effect, None
    if by_chance := effect_by_chance(trial, spared := _mean_unreached(spread, best, moves)):
        effect, harms = by_chance, harms & (by_chance.low < 0)
    elif confounding := find_confounding(moves):
        effect, harms = Interval(effect.estimate, min(effect.low, 0.0), max(effect.high, 0.0)), np.zeros(2, bool)
    elif len(people) == known.n:
        effect = widened(effect, trial, spared)
    # Planners assume that treatment does no harm, so harm that the log does not show is left to the draws.
    transitions = best.mean_transitions()
    transitions[..., 1] = np.where(harms, transitions[..., 1], transitions.max(axis=-1))
    instance = derived(known, cascade_probs=cascade.estimate, transitions=transitions, streaks=best.mean_streaks())
    budget = math.ceil(known.budget * len(people) / known.n)
    part = derived(restricted(instance, np.isin(np.arange(known.n), people)), budget=budget)
    return Fit(
        instance=instance,
        cascade=cascade,
        effect=effect,
        harms=harms,
        confounding=confounding,
        posterior=posterior,
        settled=min(each.settled() for each in draws),
        spill_over=spill_over,
        backtest=backtest(tested, spread, moves, present),
        forecast_test=backtest_forecast(known, forecasting[-1 if cascade.estimate else 0], log, present, rng),
        replay=replay(part, {rounds: fit.of_people(people) for rounds, fit in replaying.items()}, sample, given, rng),
        lasting=find_lasting(part, trial, rng),
        about_chances=(*mismatch, *check_model_of_effect(modelled, effect if by_chance else None)),
    )


def _mean_unreached(spread: Spread, posterior: Posterior, moves: Moves) -> float:
    """The share of what treatment adds to people's own coins that shows after the cascade."""
    by_state, shares = posterior.mean_transitions()[..., 0], (moves.before == 1).mean(axis=0)
    spared = unreached(by_state[:, 0] + shares * np.diff(by_state)[:, 0], spread, posterior.cascade_probs.mean())
    return float(np.average(spared, weights=(moves.treated == 1).sum(axis=0) + 1e-9))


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
    either = alone.thinned(half).followed_by(linked.thinned(half))
    if high < _CLEAR * low:
        return linked, either, Interval(estimate, 0.0, high)
    return alone, either, Interval(0.0, 0.0, high)


MOST_NODES = 100_000
MOST_CELLS = 20_000_000  # Rounds × (nodes + edges).

_NODES_AT_ONCE = 2_000  # Quantiles copy the draws, so they are taken in parts.


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted model. Estimates are posterior means, and intervals hold 95% of the posterior.

    Attributes:
        instance: the network with the estimates as its parameters: `transitions` at typical streaks and the latest
            round's level, and `streaks` if the log shows any. It carries the findings and draws of the posterior,
            which `save` keeps and `plan` uses.
        cascade_prob: the chance that an edge is live in a round, which is the same for all edges.
        cascade_interval: its lower and upper bound. The lower is 0 unless the log shows spill-over.
        people: a row for each node: person; value; p00, p01, p10 and p11, each with its _low and _high; rounds_seen,
            in which the log shows its state, its treatment and what followed; and rounds_treated, among those.
        findings: what the log could not tell, each with a `code` and a `message`.
        raw_rates: a row for each pair of active and treated: the rounds in which the log shows it, and the rate at
            which people were active next round, with its low and high. No model enters it.
        effect: how much treatment raised the chance of being active next round, for those who were treated and before
            any cascade, as (estimate, low, high). It may be 0 or negative, and is NaN if nobody was treated. It
            comes from the log's column chance, and not the model, if that covers most of the treatments.
        spill_over: whether the log shows that activity spreads between contacts (`.shown`). None with no network.
        backtest: a row for each model that predicted the last rounds from the earlier ones: its brier score, which is
            the mean squared error of its chances; its accuracy; and the rounds predicted. None for under 6 rounds.
        forecast_backtest: a row for each of the last third of the rounds, after one for the round before: the people
            counted, the real number active, and the forecast that the earlier rounds gave, with its 90% low and high.
        replay: what one treatment really added to a person's chance of being active next round, in the log's later
            half. The rows are plan, for the people on lists made from earlier rounds alone; recent, for those most
            active lately; and random, for anyone. The columns are gain, its 95% low and high, and what the model
            promised. A row that the log cannot tell is NaN, and if that is the plan's, there is None.
        replay_note: what the replay shows and assumes, in plain words, or why there is none.
        lasting_effect: a row for each number of rounds_later: the log's own effect of one treatment, its 95% low and
            high, and what the model implied. None if the log cannot tell.
    """

    instance: Instance
    cascade_prob: float
    cascade_interval: tuple[float, float]
    people: pd.DataFrame = field(repr=False)
    findings: tuple[Finding, ...]
    raw_rates: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    effect: Interval = Interval(np.nan, np.nan, np.nan)  # noqa: RUF009 - a tuple.
    spill_over: SpillOver | None = None
    backtest: pd.DataFrame | None = field(default=None, repr=False)
    forecast_backtest: pd.DataFrame | None = field(default=None, repr=False)
    replay: pd.DataFrame | None = field(default=None, repr=False)
    replay_note: str = field(default="", repr=False)
    lasting_effect: pd.DataFrame | None = field(default=None, repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the findings."""
        return tuple(finding.message for finding in self.findings)


def make_estimate(
    roster: Roster, fields: Mapping[str, Any], seed: int, progress: Progress | None, earlier: Sequence[Finding]
) -> Estimate:
    """Fit everyone in a programme with a log, given some `fields` of the instance, such as its budget.

    The instance keeps their groups, who is out, and `earlier` findings.
    """
    programme, log = roster.programme, roster.programme.log
    assert log is not None
    content = with_newcomers(programme.content, programme.newcomers)
    _check_size(content, log)
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function of the sweeps done and their total, not {progress!r}.")
    known, marks = _known_parts(content, roster, fields), roster.attachments(day_of(log.next_round))

    fit = fit_model(known, log, np.random.default_rng(checks.whole_number("seed", seed)), progress)
    moves, instance = Moves.of(log), fit.instance
    findings = (*_check_fit(log, moves, fit), *check_network(programme.content), *earlier)
    record = TrackRecord(
        fit.forecast_test and fit.forecast_test.table,
        fit.replay.table,
        worded(instance, describe(fit.replay)),
        fit.lasting and fit.lasting.table,
    )
    evidence = Evidence(findings, fit.effect, record, fit.posterior)
    return Estimate(
        instance=derived(instance, attachments=evidence.attachments_for(instance) | marks),
        cascade_prob=fit.cascade.estimate,
        cascade_interval=(fit.cascade.low, fit.cascade.high),
        people=_people(instance, moves, fit.posterior),
        findings=findings,
        raw_rates=raw_rates(moves),
        effect=fit.effect,
        spill_over=fit.spill_over,
        backtest=fit.backtest,
        **record._asdict(),
    )


def _known_parts(content: Network | Instance, roster: Roster, fields: Mapping[str, Any]) -> Instance:
    """An instance with all that is not fitted, and zeros for the rest."""
    programme, n = roster.programme, len(content.labels)
    assert programme.log is not None
    if isinstance(content, Network):
        most_treated = max(1, (programme.log.treated == 1).sum(axis=1).max())
        content = Instance(**vars(content) | _blank_model(n), values=np.ones(n), budget=most_treated)
    values = content.values.copy()
    if programme.people and programme.people.values is not None:
        values[programme.nodes(programme.people.labels)] = programme.people.values
    known = derived(content, values=values, groups=roster.groups(), **fields)
    return Instance(**structure(known) | _blank_model(n))


def _blank_model(n: int) -> dict[str, Any]:
    return {"cascade_probs": 0, "schedule": None, "transitions": np.zeros((n, 2, 2))}


def _check_fit(log: Log, moves: Moves, fit: Fit) -> Iterator[Finding]:
    """Each reason to trust an estimate less, the gravest first."""
    yield from check_blanks(log)
    yield from check_timing(log)
    yield from check_other_state(Spread.of(fit.instance), moves)
    # These name no column and no person, so they can speak of an infection.
    yield from (Finding(each.code, worded(fit.instance, each.message)) for each in _check_model(moves, fit))
    yield from check_gaps(log)
    if fit.backtest is not None:
        yield from check_backtest(fit.backtest)
    yield from check_settled(fit.settled)


def _check_model(moves: Moves, fit: Fit) -> Iterator[Finding]:
    yield from check_effect(moves, fit.effect, fit.harms, fit.confounding)
    if fit.forecast_test:
        yield from check_forecast(fit.forecast_test)
    yield from fit.about_chances
    yield from check_arms(moves)
    yield from check_replay(fit.replay)
    if fit.lasting:
        yield from check_lasting(fit.lasting)
    yield from check_examples(moves)
    if fit.spill_over is not None:
        yield from check_cascade(fit.spill_over, fit.cascade)


def _check_size(network: Network | Instance, log: Log) -> None:
    rounds, n = log.active.shape
    if n > MOST_NODES or rounds * (n + len(network.edges)) > MOST_CELLS:
        raise InputError(
            f"{rounds:,} rounds of {n:,} nodes and {len(network.edges):,} edges are too much to fit. The limits are "
            f"{MOST_NODES:,} nodes, and {MOST_CELLS:,} for rounds × (nodes + edges). Use the latest rounds, or a part "
            "of the network."
        )
    if not ((log.active[:-1] >= 0) & (log.active[1:] >= 0)).any():
        raise InputError(
            "The log gives nobody's state in two rounds running, so it shows no transition. Log more rounds, or say "
            "how far apart they are with step= (--step)."
        )


def _people(instance: Instance, moves: Moves, posterior: Posterior) -> pd.DataFrame:
    parts = np.array_split(posterior.transitions, instance.n // _NODES_AT_ONCE + 1, axis=1)
    low, high = np.hstack([np.quantile(part, (0.025, 0.975), axis=0) for part in parts]) / STEPS
    columns = {"": instance.transitions, "_low": low, "_high": high}
    table = pd.DataFrame({"person": list(instance.labels), "value": instance.values})
    for state, action in np.ndindex(2, 2):
        for end, chances in columns.items():
            table[f"p{state}{action}{end}"] = chances[:, state, action]
    seen = moves.situations >= 0
    return table.assign(rounds_seen=seen.sum(axis=0), rounds_treated=(seen & (moves.treated == 1)).sum(axis=0))
