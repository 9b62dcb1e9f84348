"""Where a programme stands: which round is next, who is active, and who must rest."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from nrmab_agents.analysis.findings import Journal
from nrmab_agents.analysis.records.programme import Programme
from nrmab_envs import InputError
from nrmab_envs.checks import Bits, Flags, Integers

_MOST_HELD_BACK = 1 / 3  # A round that lacks more rows than this share was simply not logged for everyone.


@dataclass(frozen=True)
class Timeline:
    """What is recorded up to the round that is being planned. Arrays have -1 for unknown.

    Attributes:
        round: its number or date, if there is a log.
        active: (T + 1, n) the states in the earlier rounds, and then in this one.
        treated: (T, n) the treatments in the earlier rounds.
        last_day: of the round, if rounds are dates.
        lacks_states: whether nothing was given as this round's states. With no log, all are then taken to be inactive.
    """

    round: int | date | None
    active: Bits
    treated: Bits
    last_day: date | None = None
    lacks_states: bool = False

    def lapsed(self, rounds: int) -> Flags:
        """(n,) who has been seen, but not in the latest `rounds` for which anyone has."""
        seen = self.active[: -1 if (self.active[-1] < 0).all() else None] >= 0
        return np.asarray(seen.any(axis=0) & ~seen[-rounds:].any(axis=0))


class Rest(NamedTuple):
    """Who must rest. Arrays are (n,).

    Attributes:
        wait: for how many more rounds.
        to_be_safe: who rests only because a treatment may be in a missing row of theirs.
        is_unclear: whether a recent round lacks too many rows to rest all their people.
    """

    wait: Integers
    to_be_safe: Flags
    is_unclear: bool


def find_timeline(programme: Programme, journal: Journal) -> Timeline:
    """The round to plan is the log's last if nobody has been treated in it yet, and otherwise the next."""
    log, given = programme.log, _given_states(programme)
    if log is None:
        states = np.zeros(len(programme.labels), np.int8) if given is None else given
        return Timeline(None, states[None], np.empty((0, len(states)), np.int8), lacks_states=given is None)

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
        journal.note(f"Planning round {names[last]}: the log's last, in which nobody has been treated yet.")
        return Timeline(names[last], np.vstack([active[:-1], states]), treated[:-1], last_day)
    states = np.full(len(programme.labels), -1, np.int8) if given is None else given
    journal.note(f"Planning round {names[last + 1]}: the next after the log's last.")
    return Timeline(names[last + 1], np.vstack([active, states]), treated, last_day, lacks_states=given is None)


def find_rest(timeline: Timeline, present: Flags, budget: int, rest: int) -> Rest:
    """If a round shows fewer treatments than the budget, the others may be among its missing rows."""
    (wait, unsure), is_unclear = np.zeros((2, len(present)), np.int64), False
    enrolled = np.maximum.accumulate(np.maximum(timeline.active[:-1], timeline.treated) >= 0) & present
    for ago in range(min(rest, len(timeline.treated)), 0, -1):
        treated, blank = timeline.treated[-ago] == 1, (timeline.treated[-ago] < 0) & enrolled[-ago]
        wait[treated] = rest + 1 - ago
        if treated.sum() < budget and blank.sum() <= _MOST_HELD_BACK * enrolled[-ago].sum():
            unsure[blank] = rest + 1 - ago
        elif treated.sum() < budget:
            is_unclear = True
    return Rest(np.maximum(wait, unsure), (unsure > 0) & (wait == 0), is_unclear)


def day_of(round_name: int | date | None) -> date:
    """The date of a round, which is today's if rounds are not dates."""
    return round_name if isinstance(round_name, date) else date.today()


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
