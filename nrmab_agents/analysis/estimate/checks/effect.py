"""Whether the log shows that treatment helps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nrmab_agents.analysis.estimate.checks.contrast import CLEAR, LIKELY, Contrast, contrast
from nrmab_agents.analysis.estimate.posterior import Interval
from nrmab_agents.analysis.findings import Finding, Stamp
from nrmab_agents.analysis.records.moves import STATES, Moves, raw_rates
from nrmab_envs.checks import Flags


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
    sign = np.sign(pooled.difference)
    for by, within in ("round", contrast(*arrays)), ("person", contrast(*(each.T for each in arrays))):
        gap = sign * (pooled.difference - within.difference)
        is_gone = sign * within.score < LIKELY and gap > abs(pooled.difference) / 2
        # A trial may never treat its control arm, which is sound. Treating everyone in the same rounds is not.
        if is_gone and (by == "round" or gap > LIKELY * within.error):
            return Confounding(by, pooled, within)
    return None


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
