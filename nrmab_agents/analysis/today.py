"""Where a programme stands: which round is next, who is active, and who must rest."""

import warnings
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.analysis.programme import Programme, Report
from nrmab_envs import InputError, Instance
from nrmab_envs.beliefs import BeliefFilter
from nrmab_envs.checks import Bits, Flags, Floats

_MEMORY = 20  # Rounds, after which a belief has forgotten where it began.
_MOST_HELD_BACK = 1 / 3  # A round that lacks more rows than this share was simply not logged for everyone.


@dataclass(frozen=True)
class Timeline:
    """What is recorded up to the round that is being planned. Arrays have -1 for unknown.

    Attributes:
        round: its number or date, if there is a log.
        active: (T + 1, n) the states in the earlier rounds, and then in this one.
        treated: (T, n) the treatments in the earlier rounds.
        last_day: of the round, if rounds are dates.
        is_predicted: whether nothing was given as this round's states.
    """

    round: int | date | None
    active: Bits
    treated: Bits
    last_day: date | None = None
    is_predicted: bool = False

    def lapsed(self, rounds: int) -> Flags:
        """(n,) who has been seen, but not in the latest `rounds` for which anyone has."""
        seen = self.active[: -1 if (self.active[-1] < 0).all() else None] >= 0
        return np.asarray(seen.any(axis=0) & ~seen[-rounds:].any(axis=0))


@dataclass(frozen=True)
class Today:
    """The people who are present, just before the choice. Arrays are (n,).

    Attributes:
        state: 1, 0, or -1 where today's state is not known.
        chances: of being active, which is the state where that is known.
        last_state, age: the latest known state and how many rounds old it is, or -1 for both.
        eligible: who may be treated, rest aside.
        wait: for how many more rounds each must rest.
        treated: (T, n) who was treated in each logged round.
        report_prob: the share of people whose state is recorded in a round.
        is_late: whether states become known only after the choice, because rounds are logged when they are over.
    """

    state: Bits
    chances: Floats
    last_state: Bits
    age: NDArray[np.int64]
    eligible: Flags
    wait: NDArray[np.int64]
    treated: Flags
    report_prob: float = 1
    is_late: bool = False


def find_timeline(programme: Programme, report: Report) -> Timeline:
    """The round to plan is the log's last if nobody has been treated in it yet, and otherwise the next."""
    log, given = programme.log, _given_states(programme)
    if log is None:
        if given is None:
            warnings.warn("Everyone is taken to be inactive today. Say who is active with --states.", stacklevel=1)
            given = np.zeros(len(programme.labels), np.int8)
        return Timeline(None, given[None], np.empty((0, len(given)), np.int8))

    # Rows that were prepared for rounds to come hold nothing yet.
    last = int(np.flatnonzero(((log.active >= 0) | (log.treated == 1)).any(axis=1)).max(initial=0))
    active, treated, names = log.active[: last + 1], log.treated[: last + 1], (*log.rounds, log.next_round)
    is_over = bool((treated[-1] == 1).any())
    if given is not None and not is_over:  # States that differ from the last round's must be a later round's.
        both = (given >= 0) & (active[-1] >= 0)
        is_over = bool((given != active[-1])[both].any())
    day, last_day = names[last + is_over], None
    if isinstance(day, date):
        last_day = day + (names[1] - names[0]) - timedelta(1)  # type: ignore[operator]
    if not is_over:
        states = active[-1] if given is None else np.maximum(given, active[-1])
        report(f"Planning round {names[last]}: the log's last, in which nobody has been treated yet.")
        return Timeline(names[last], np.vstack([active[:-1], states]), treated[:-1], last_day)
    is_predicted = given is None
    if given is None:
        given = np.full(len(programme.labels), -1, np.int8)
        warnings.warn(
            f"The log's last round, {names[last]}, has its treatments already. So this plan is for the next, and "
            "everyone's state is predicted. If you know the new states, add them to the log with 'treated' empty, or "
            "give them with --states.",
            stacklevel=1,
        )
    report(f"Planning round {names[last + 1]}: the next after the log's last.")
    return Timeline(names[last + 1], np.vstack([active, given]), treated, last_day, is_predicted)


def find_today(
    programme: Programme, timeline: Timeline, instance: Instance, present: Flags, eligible: Flags, rest: int
) -> Today:
    """Today for the `present` people, of whom `instance` is the model. `present` and `eligible` cover everyone."""
    wait = _waits(programme, timeline, present, instance.budget, rest)[present]
    active, treated = timeline.active[:, present], timeline.treated[:, present] == 1
    known = active >= 0
    age = np.where(known.any(axis=0), known[::-1].argmax(axis=0), -1)
    is_late = len(active) > 1 and not known[-1].any()
    return Today(
        state=active[-1],
        chances=_beliefs(instance, active[-_MEMORY:], treated[1 - _MEMORY :]),
        last_state=active[-1 - np.maximum(age, 0), np.arange(instance.n)],
        age=age,
        eligible=eligible[present],
        wait=wait,
        treated=treated,
        report_prob=float(known[-2:].mean(axis=1).max()),
        is_late=is_late,
    )


def _given_states(programme: Programme) -> Bits | None:
    sheet = programme.states or programme.people
    if programme.states and programme.states.active is None:
        raise InputError(
            f"{programme.states.name} has no column headed {programme.options.active_column or 'active'!r}. Add one, "
            "with 1 or 0 for each person, or name it with --active-column."
        )
    if sheet is None or sheet.active is None:
        return None
    states = np.full(len(programme.labels), -1, np.int8)
    states[programme.nodes(sheet.labels)] = sheet.active
    return states


def _beliefs(instance: Instance, active: Bits, treated: Flags) -> Floats:
    """(n,) the chances of being active in the last round. The first is taken to have lasted, with nobody treated."""
    if (active[-1] >= 0).all():
        return active[-1].astype(float)
    lead_in = _MEMORY + 1 - len(active)
    states = np.vstack([np.tile(active[0], (lead_in, 1)), active])[:, None]
    masks = np.vstack([np.zeros((lead_in + 1, instance.n), bool), treated]).astype(np.int8)[:, None]
    beliefs, nothing = BeliefFilter(instance), np.full((1, instance.n), -1, np.int8)
    for number, (seen, mask) in enumerate(zip(states, masks, strict=True)):
        chances = beliefs.update(number, seen, mask, nothing)
    return chances[0]


def _waits(programme: Programme, timeline: Timeline, present: Flags, budget: int, rest: int) -> NDArray[np.int64]:
    """(n,) the rounds of rest that are left to everyone.

    If a round shows fewer treatments than the budget, the others may be among its missing rows, whose people rest too.
    """
    wait, unsure = np.zeros((2, len(present)), np.int64)
    enrolled = np.maximum.accumulate(np.maximum(timeline.active[:-1], timeline.treated) >= 0) & present
    for ago in range(min(rest, len(timeline.treated)), 0, -1):
        treated, blank = timeline.treated[-ago] == 1, (timeline.treated[-ago] < 0) & enrolled[-ago]
        wait[treated] = rest + 1 - ago
        if treated.sum() < budget and blank.sum() <= _MOST_HELD_BACK * enrolled[-ago].sum():
            unsure[blank] = rest + 1 - ago
        elif treated.sum() < budget:
            warnings.warn(
                "For many people, the log does not say whether they were treated lately. Only those whom it shows as "
                "treated are rested. If an empty cell means untreated, pass --blank-untreated.",
                stacklevel=1,
            )
    if (held := (unsure > 0) & (wait == 0)).any():
        warnings.warn(
            f"The log does not say whether {programme.names(held)} were treated lately, so they rest, to be safe. "
            "If they were not, give them a 0 under 'treated'.",
            stacklevel=1,
        )
    return np.maximum(wait, unsure)
