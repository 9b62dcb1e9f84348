"""A log in time: the moves between its rounds, who was there, which round is next, and who must rest."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import betaincinv

from nrmab_agents.analysis.findings import Journal
from nrmab_agents.analysis.records.programme import Programme
from nrmab_agents.inference.coins import LONGEST, signed_streaks
from nrmab_envs import InputError
from nrmab_envs.checks import Bits, Flags, Floats, Integers, Streaks
from nrmab_envs.reading import Log
from nrmab_envs.simulation.spread import Spread

STATES = ("inactive", "active")
SITUATIONS = [f"{state} and {action}" for state in STATES for action in ("untreated", "treated")]

_BY_CHANCE = 0.01  # A run of missing rows that is less likely than this, at either end of the log, is an absence.


class Moves(NamedTuple):
    """What happened to each node between rounds. Each array is (T − 1, n), with -1 for unknown."""

    before: Bits
    treated: Bits
    after: Bits

    @classmethod
    def of(cls, log: Log) -> "Moves":
        """The moves of a log."""
        return cls(log.active[:-1], log.treated[:-1], log.active[1:])

    def of_people(self, people: Integers) -> "Moves":
        """Those of some of the nodes."""
        return Moves(*(each[:, people] for each in self))

    def of_carriers(self, spread: Spread) -> "Moves":
        """The same moves, in which 1 is the state that spreads."""
        return Moves(spread.carrying_seen(self.before), self.treated, spread.carrying_seen(self.after))

    def last_known(self, longest: int = LONGEST) -> tuple[Bits, Streaks]:
        """The states before each move, and their streaks up to `longest`. The last one known stands in for a gap."""
        runs = signed_streaks(self.before, longest)
        return (runs > 0).astype(np.int8), np.maximum(np.abs(runs), 1)

    def prospects(self) -> Floats:
        """(T − 1, n) how often a 1 followed each cell's state and treatment. An unknown one counts as 0."""
        situations = self.situations
        rates = [self.after[cells].mean() if (cells := situations == each).any() else 0.0 for each in range(4)]
        return np.array(rates)[2 * (self.before == 1) + (self.treated == 1)]

    @property
    def situations(self) -> Bits:
        """(T − 1, n) 2 × state + action where the log shows both, and the state that followed. Elsewhere -1."""
        known = (self.before >= 0) & (self.treated >= 0) & (self.after >= 0)
        return np.where(known, 2 * self.before + self.treated, np.int8(-1))


def presence(log: Log) -> NDArray[np.bool_]:
    """(T, n) who was in the programme: everyone, except well before their first row and well after their last.

    Someone with no row at all is taken to be there, unseen, since their contacts may still feel them.
    """
    recorded = (log.active >= 0) | (log.treated == 1)  # A sheet may keep blank rows for people who are away.
    early, late = recorded.argmax(axis=0), recorded[::-1].argmax(axis=0)  # Rounds without a row at each end.
    spans = (len(recorded) - early - late)[recorded.any(axis=0)]
    inner_rounds = np.maximum(spans - 2, 0).sum()
    gap_rate = (spans.sum() - recorded.sum()) / max(inner_rounds, 1)
    early, late = (np.where(gap_rate**run < _BY_CHANCE, run, 0) for run in (early, late))
    rounds = np.arange(len(recorded))[:, None]
    return (early <= rounds) & (rounds < len(recorded) - late)


def raw_rates(moves: Moves) -> pd.DataFrame:
    """How often people were active in the next round, by state and treatment, with Jeffreys 95% intervals."""
    situations = moves.situations
    rounds = np.bincount(situations[situations >= 0], minlength=4)
    hits = np.bincount(situations[(situations >= 0) & (moves.after == 1)], minlength=4)
    low, high = betaincinv(hits + 0.5, rounds - hits + 0.5, [[0.025], [0.975]])
    shares = {
        "rate": hits / np.maximum(rounds, 1),
        "low": np.where(hits == 0, 0, low),
        "high": np.where(hits == rounds, 1, high),
    }
    table = pd.DataFrame({"active": [0, 0, 1, 1], "treated": [0, 1, 0, 1], "rounds": rounds})
    return table.assign(**{name: np.where(rounds, share, np.nan) for name, share in shares.items()})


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


def name_occasion(programme: Programme, timeline: Timeline) -> str:
    """Text that differs from one round to the next. With no log, it has the states, and their date or this week."""
    if timeline.round is not None:
        return str(timeline.round)
    stated = programme.states and programme.states.details.latest_round()
    active = sorted(map(str, compress(programme.labels, timeline.active[-1] == 1)))
    return ascii([stated or date.today().isocalendar()[:2], active])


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
