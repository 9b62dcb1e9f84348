"""What the log shows of treatment, and of its timing, by comparisons that need no model and so can check one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nrmab_agents.analysis.estimate.posterior import Interval
from nrmab_agents.analysis.estimate.trial import Trial, as_outcomes
from nrmab_agents.analysis.findings import Finding, Stamp
from nrmab_agents.analysis.records.timeline import STATES, Moves, raw_rates
from nrmab_envs.checks import Bits, Flags
from nrmab_envs.reading import Log

# In standard errors. Chance passes the first once in 40 logs, and the second once in 700.
LIKELY, CLEAR = 2, 3


class Contrast(NamedTuple):
    """A difference between two rates, and its standard error if there is truly none."""

    difference: float
    error: float

    @property
    def score(self) -> float:
        """The difference in standard errors."""
        return self.difference / self.error if self.error else 0.0


def contrast(outcome: Bits, treated: Bits, *alike: Bits) -> Contrast:
    """Mantel and Haenszel's rate of `outcome` among the treated, less that among the others.

    Cells are compared only within a row, and with those that agree in each of `alike`. All arrays have one 2-D shape.
    Cells whose outcome or treatment is unknown are left out, and an unknown in `alike` is a value like the others.
    """
    strata, known = np.arange(len(outcome), dtype=np.int32)[:, None], (outcome >= 0) & (treated >= 0)
    for each in alike:
        strata = 3 * strata + each + 1
    counts = np.bincount((4 * strata + 2 * treated + outcome)[known], minlength=4 * len(outcome) * 3 ** len(alike))
    tables = counts.reshape(-1, 2, 2).astype(float)  # [stratum, treated, outcome]
    tables = tables[tables.sum(axis=2).all(axis=1)]
    if not len(tables):
        return Contrast(0.0, np.inf)
    sizes, totals = tables.sum(axis=2), tables.sum(axis=(1, 2))
    weights, rates = sizes.prod(axis=1) / totals, tables[:, :, 1] / sizes
    variance = weights @ (tables.sum(axis=1).prod(axis=1) / (totals * (totals - 1)))
    return Contrast(weights @ (rates[:, 1] - rates[:, 0]) / weights.sum(), np.sqrt(variance) / weights.sum())


class Confounding(NamedTuple):
    """A difference between the treated and the untreated that is gone when like is compared with like."""

    by: str  # "round" or "person".
    pooled: Contrast
    within: Contrast


def find_confounding(moves: Moves) -> Confounding | None:
    """Whether treatment only seems to matter, because of the rounds in which it was given or the people who got it."""
    arrays = moves.after, moves.treated, moves.before
    pooled = contrast(*(each.reshape(1, -1) for each in arrays))
    if abs(pooled.score) <= CLEAR:
        return None
    by_round, by_person = contrast(*arrays), contrast(*(each.T for each in arrays))
    if abs(by_round.score) < LIKELY and _has_halved(pooled, by_round):
        return Confounding("round", pooled, by_round)
    # The model allows for rounds. Where those matter, they also upset a comparison of people with themselves.
    if abs(pooled.difference - by_round.difference) > LIKELY * by_round.error:
        return None
    # A trial may never treat its control arm, which is sound. So the effect must be shown to be gone.
    is_gone = np.sign(pooled.difference) * by_person.score < LIKELY and _has_halved(pooled, by_person)
    if is_gone and abs(pooled.difference - by_person.difference) > LIKELY * by_person.error:
        return Confounding("person", pooled, by_person)
    return None


def _has_halved(pooled: Contrast, within: Contrast) -> bool:
    return within.difference / pooled.difference < 0.5


def effect_by_chance(trial: Trial, unreached: float) -> Interval | None:
    """The effect on the treated by the log's own chances, if those cover most treatments.

    A cascade hides the effect on whomever it reaches, so it is divided by the share that goes `unreached`.
    """
    if not trial.covers_most(cells := trial.by_chance & trial.is_given[:, None]):
        return None
    comparison = trial.compare(as_outcomes(trial.moves.after), np.where(cells, trial.chances, 0))
    return comparison and Interval(*np.clip(np.array(comparison.interval()) / max(unreached, 0.01), -1, 1).tolist())


def widened(effect: Interval, trial: Trial, unreached: float) -> Interval:
    """The model's effect, reaching at least as far as a comparison that is clustered by person.

    With few people, the model may doubt that they respond differently, and so be surer than the log alone allows.
    """
    weights = np.where(trial.by_chance, trial.chances * (1 - trial.chances), 0)
    if not (trial.covers_most(trial.by_chance) and (free := trial.compare(as_outcomes(trial.moves.after), weights))):
        return effect
    (middle, low, high), reach = effect, (free.interval().high - free.estimate) / max(unreached, 0.01)
    return Interval(middle, max(min(low, middle - reach), -1), min(max(high, middle + reach), 1))


def check_model_of_effect(modelled: Interval, by_chance: Interval | None) -> Iterator[Finding]:
    """Whether the model's effect is at odds with that of `effect_by_chance`."""
    if by_chance is None:
        return
    error = (by_chance.high - by_chance.low) / (2 * LIKELY)
    if abs(modelled.estimate - by_chance.estimate) > CLEAR * error:
        yield Finding(
            "effect-misjudged",
            f"By the log's chances of treatment, its effect is {by_chance.estimate:+.2f} (95% interval "
            f"{by_chance.low:+.2f} to {by_chance.high:+.2f}), but the model has {modelled.estimate:+.2f}. The chances "
            "went by something that the model lacks. Trust the first figure, and not the gains that a plan forecasts.",
        )


def stamp_for(effect: Interval) -> Stamp:
    """What an interval of the effect of treatment means for every result that rests on it."""
    if np.isnan(effect.low):
        return Stamp.UNKNOWN_EFFECT
    if effect.high < 0:
        return Stamp.HARM
    return Stamp.NO_EVIDENCE if effect.low <= 0 else Stamp.NONE


def check_effect(moves: Moves, effect: Interval, harms: Flags, confounding: Confounding | None) -> Iterator[Finding]:
    """`harms` (2,) is whether treatment clearly does harm in each state."""
    estimate, low, high = effect
    if harms.any():
        rates = raw_rates(moves)["rate"].to_numpy().reshape(2, 2)
        facts = [f"{rates[s, 1]:.2f} against {rates[s, 0]:.2f} if {STATES[s]}" for s in np.flatnonzero(harms)]
        yield Finding(
            "treatment-harms",
            f"Treatment seems to do harm: the treated did worse than the untreated. The share active next round was "
            f"{', and '.join(facts)}. Check how treated is coded, and whether staff chose people who were about to do "
            "badly, before you treat anyone else.",
        )
    elif confounding:
        by, pooled, within = confounding
        result = f"it is {within.difference:+.2f}" if within.error < np.inf else "there is nobody to compare"
        yield Finding(
            "effect-confounded",
            f"The log does not show that treatment helps. Its apparent effect, {pooled.difference:+.2f}, may come from "
            f"{'when it was given' if by == 'round' else 'who was chosen'}: within the same {by}, {result}. Log some "
            "rounds in which part of the people are treated, chosen at random.",
        )
    elif low <= 0:
        yield Finding(
            "effect-not-shown",
            f"The log does not show that treatment helps: its effect on the chance of being active next round is "
            f"{estimate:+.2f} (95% interval {low:+.2f} to {high:+.2f}). A plan may gain nothing. Check that each "
            "row's treatment came after its state, and log more rounds, ideally with some people treated at random.",
        )


# In standard errors, like LIKELY and CLEAR. benchmarks/false_alarms.py measures how often the rules below err.
_FAIRLY_CLEAR, _A_HINT = 2.5, 1


def check_timing(log: Log) -> Iterator[Finding]:
    """Late records put treatment beside activity in its own row, more than in the next."""
    if len(log.active) < 3:
        return
    previous, current, following, treated = log.active[:-2], log.active[1:-1], log.active[2:], log.treated[1:-1]
    same_row, next_row = contrast(current, treated, previous, log.treated[:-2]), contrast(following, treated, current)
    lead = same_row.difference - next_row.difference
    if same_row.score <= CLEAR or lead <= LIKELY * np.hypot(same_row.error, next_row.error):
        return

    # Staff who choose active people also put treatment beside activity. But then the previous state goes with
    # treatment only through the current one: `overall` is positive, and `direct` is 0. Late records make `direct`
    # negative, since the treated are active without having been so, unless the choice itself went by that state.
    overall, direct = contrast(previous, treated), contrast(previous, treated, current)
    if next_row.score > LIKELY:  # A log with an effect where it should be is likelier to be sound, so ask more proof.
        is_late = direct.score < -CLEAR and direct.difference < -overall.difference
    else:
        is_late = direct.score < -_FAIRLY_CLEAR or (direct.score < -_A_HINT and overall.score < _FAIRLY_CLEAR)
    if is_late or (direct.score > CLEAR and direct.difference > same_row.difference):
        yield Finding(
            "treated-late",
            f"Treatment seems to be recorded one row late: it goes with a change of {same_row.difference:+.2f} in the "
            f"chance of being active in its own row, but {next_row.difference:+.2f} in the next. Check the timing. If "
            "each row's treatment came before that row's state, say so with treated_late=True (--treated-late).",
        )
