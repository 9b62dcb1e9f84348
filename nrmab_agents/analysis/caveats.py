"""What a log cannot tell, or seems to tell wrongly, in words."""

from collections.abc import Iterator

import numpy as np

from nrmab_agents.analysis.backtest import UNCHANGED
from nrmab_agents.analysis.contrasts import gain_in_own_row
from nrmab_agents.analysis.fitting import Fit
from nrmab_agents.analysis.moves import Moves, presence, raw_rates
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import Log
from nrmab_envs.reading.formatting import counted, listed

FEW = 20
_STATES = ("inactive", "active")
_SITUATIONS = [f"{state} and {action}" for state in _STATES for action in ("untreated", "treated")]


def caveats(network: Network, log: Log, fit: Fit) -> Iterator[str]:
    """Each reason to trust an estimate less, the gravest first."""
    moves = Moves.of(log)
    yield from about_the_records(log)
    yield from _about_the_effect(moves, fit)
    yield from _about_transitions(moves)
    yield from _about_the_cascade(network, fit)
    yield from _about_gaps(network, log)
    yield from _about_the_fit(fit)


def about_the_records(log: Log) -> Iterator[str]:
    """Signs that the columns do not mean what they are taken to. They need no fit."""
    if (unmarked := (log.active < 0) & log.recorded).any() and not (log.active == 0).any():
        yield (
            f"The column active has {counted(int(unmarked.sum()), 'blank')} but no 0. A blank is taken as unknown, so "
            "nobody is known to have been inactive. If a blank means inactive, write a 0 in it."
        )
    treated, blank = log.treated[:-1], ((log.treated < 0) & (log.active >= 0))[:-1]
    if blank.any() and not (treated == 0).any():
        yield (
            f"The column treated has {counted(int(blank.sum()), 'blank')} but no 0. A blank is taken as unknown, so "
            "nobody is known to have gone untreated, and the effect of treatment is lost. If a blank means untreated, "
            "say so with blank_untreated=True (--blank-untreated)."
        )
    if effects := gain_in_own_row(log):
        same_row, next_row = effects
        yield (
            f"Treatment seems to be recorded one row late: it goes with a change of {same_row.difference:+.2f} in the "
            f"chance of being active in its own row, but {next_row.difference:+.2f} in the next. Check the timing. If "
            "each row's treatment came before that row's state, say so with treated_late=True (--treated-late)."
        )


def _about_the_effect(moves: Moves, fit: Fit) -> Iterator[str]:
    estimate, low, high = fit.effect
    if fit.harms.any():
        rates = raw_rates(moves)["rate"].to_numpy().reshape(2, 2)
        facts = [f"{rates[s, 1]:.2f} against {rates[s, 0]:.2f} if {_STATES[s]}" for s in np.flatnonzero(fit.harms)]
        yield (
            f"Treatment seems to do harm: the treated did worse than the untreated. The share active next round was "
            f"{', and '.join(facts)}. Check how treated is coded, and whether staff chose people who were about to do "
            "badly, before you treat anyone else."
        )
    elif fit.confounding:
        by, pooled, within = fit.confounding
        finding = f"it is {within.difference:+.2f}" if within.error < np.inf else "there is nobody to compare"
        yield (
            f"The log does not show that treatment helps. Its apparent effect, {pooled.difference:+.2f}, may come from "
            f"{'when it was given' if by == 'round' else 'who was chosen'}: within the same {by}, {finding}. Log some "
            "rounds in which part of the people are treated, chosen at random."
        )
    elif low <= 0:
        yield (
            f"The log does not show that treatment helps: its effect on the chance of being active next round is "
            f"{estimate:+.2f} (95% interval {low:+.2f} to {high:+.2f}). A plan may gain nothing. Check that each "
            "row's treatment came after its state, and log more rounds, ideally with some people treated at random."
        )


def _about_transitions(moves: Moves) -> Iterator[str]:
    situations, ever_treated = moves.situations, (moves.treated == 1).any()
    if not ever_treated:
        yield (
            "Nobody was ever treated before the last round, so the log cannot tell what treatment does: p01 and p11 "
            "are guesses, and so is any plan made from them. Log some rounds in which people are treated."
        )
    for code, situation in enumerate(_SITUATIONS):
        if (count := int((situations == code).sum())) < FEW and (ever_treated or code % 2 == 0):
            yield (
                f"The log shows what followed for someone {situation} {counted(count, 'time')}, so p{code:02b} "
                "is little more than a guess. Log more rounds that have such people."
            )


def _about_the_cascade(network: Network, fit: Fit) -> Iterator[str]:
    (estimate, low, high), test = fit.cascade, fit.spill_over
    if test is None:
        return
    if (high > 3 * low and high > 0.01) or (estimate and not test.shown):
        yield (
            f"The log can hardly tell cascades from people becoming active unaided: the cascade probability may be "
            f"anywhere from {low:.2g} to {high:.2g}. Log more rounds before you rely on spill-over."
        )
    if test.shown and test.rules_out(low):
        yield (
            f"The cascade probability of {estimate:.2g} may be too high: comparing people with themselves, within "
            f"rounds, gives {test.estimate:.2g}. Shocks that everyone shares, or contacts who are alike, can pass "
            "for a cascade. Try a plan with the lower figure too."
        )
    given = network.cascade_probs if network.schedule is None else network.schedule
    if given is not None and np.ptp(given):
        yield "The network's edges had unequal cascade probabilities. The estimate puts one in place of them all."


def _about_gaps(network: Network, log: Log) -> Iterator[str]:
    if unseen := [network.labels[node] for node in np.flatnonzero((log.active < 0).all(axis=0)).tolist()]:
        yield (
            f"The log never gives the state of {counted(len(unseen), 'node')}: {listed(unseen, 5)}. "
            "Their estimates are mostly the population's."
        )
    if (share := ((log.active < 0) | (log.treated < 0))[:-1][presence(log)[:-1]].mean()) > 0.2:
        yield (
            f"In {share:.0%} of all people's rounds the state or the treatment is unknown. The fit takes those to be "
            "like the rest. If a missing row means inactive or untreated, write it out with a 0."
        )


def _about_the_fit(fit: Fit) -> Iterator[str]:
    if fit.backtest is not None:
        scores = fit.backtest.set_index("model")["brier"]
        best, unchanged = scores.drop(UNCHANGED).min(), scores[UNCHANGED]
        if best > 1.1 * unchanged + 0.01:
            yield (
                f'The model predicts the last rounds worse than "{UNCHANGED}" does (Brier score {best:.3f} against '
                f"{unchanged:.3f}). The programme may have changed. Try fitting only the latest rounds."
            )
    if fit.settled < 0.5:
        yield "The fit did not settle, so the intervals may be too narrow. Fit again with another seed, and compare."
