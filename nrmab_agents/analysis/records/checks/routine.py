"""Signs of the slips that come with keeping records week after week: an old file, a wrong date, a round left out."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np

from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.records.programme import Programme
from nrmab_agents.analysis.records.timeline import Rest, Timeline
from nrmab_envs.checks import Bits, Flags
from nrmab_envs.reading.formatting import counted

_RECENT = 8  # The rounds that show what is usual.
_FEWEST_FOR_A_HABIT, _NEARLY_ALL = 3, 0.8  # Of so many rounds or more, this share must have treatments to expect some.
_FEW_STATES = 0.25  # As a share of the usual.
_SURE_CHANGES = 7  # Where so many are expected, chance gives none about once in a thousand rounds.


def check_routine(programme: Programme, timeline: Timeline, present: Flags) -> Iterator[Finding]:
    """Each reason to think that the records are not those of the round that is planned."""
    active = timeline.active[:, present]
    yield from _check_clock(timeline)
    if programme.states:
        yield from _check_sheet(programme.states.name, programme.states.details.latest_round(), timeline, active)
    yield from _check_states(timeline, active)
    yield from _check_treatments(timeline)


def check_rest(programme: Programme, rest: Rest) -> Iterator[Finding]:
    """Where the log does not say who must rest."""
    if rest.is_unclear:
        yield Finding(
            "rest-unclear",
            "For many people, the log does not say whether they were treated lately. Only those whom it shows as "
            "treated are rested. If an empty cell means untreated, pass --blank-untreated.",
        )
    if rest.to_be_safe.any():
        yield Finding(
            "rest-to-be-safe",
            f"The log does not say whether {programme.names(rest.to_be_safe)} were treated lately, so they rest, to be "
            "safe. If they were not, give them a 0 under 'treated'.",
        )


def _check_clock(timeline: Timeline) -> Iterator[Finding]:
    if not (isinstance(day := timeline.round, date) and timeline.last_day):
        return
    clock = f"By this computer's clock, the round of {day}"
    if timeline.last_day < date.today():
        yield Finding("round-past", f"{clock} is past. Check that the log is up to date.")
    elif day - date.today() > timeline.last_day - day + timedelta(1):
        yield Finding("round-far-ahead", f"{clock} is more than a round away. Check the log's latest dates.")


def _check_sheet(name: str, stated: int | date | None, timeline: Timeline, active: Bits) -> Iterator[Finding]:
    planned, is_other = timeline.round, False
    if isinstance(stated, date) and isinstance(planned, date) and timeline.last_day:
        # States may be taken a few days before the round begins.
        is_other = not planned - (timeline.last_day - planned) / 2 <= stated <= timeline.last_day
    elif isinstance(stated, int) and isinstance(planned, int):
        is_other = stated != planned
    if is_other:
        yield Finding(
            "states-misdated",
            f"{name} is of {stated}, but its states are taken for round {planned}, which the log leads to. Give this "
            "round's sheet, or bring the log up to date.",
        )
    elif len(active) > 2:
        both, differ = (active[1:] >= 0) & (active[:-1] >= 0), active[1:] != active[:-1]
        rate = (both & differ)[:-1].sum() / max(both[:-1].sum(), 1)
        earlier, today = active[-2::-1][:_RECENT], active[-1]  # The latest round first.
        seen = (earlier >= 0) & (today >= 0)
        has_changed = (seen & (earlier != today)).any(axis=1)
        should_have_changed = rate * seen.sum(axis=1) > _SURE_CHANGES
        if (is_same := should_have_changed & ~has_changed).any():
            yield Finding(
                "states-unchanged",
                f"In {name}, everyone's state is the same as {counted(int(is_same.argmax()) + 1, 'round')} before. "
                "Check that it is this round's sheet.",
            )


def _check_states(timeline: Timeline, active: Bits) -> Iterator[Finding]:
    *earlier, known = (active >= 0).sum(axis=1).tolist()
    usual = np.median([count for count in earlier if count][-_RECENT:] or [active.shape[1]])
    if timeline.lacks_states and timeline.round is None:
        yield Finding("states-assumed", "Everyone is taken to be inactive today. Say who is active with --states.")
    elif timeline.lacks_states:
        yield Finding(
            "states-predicted",
            f"The log's last round has its treatments already. So this plan is for the next, {timeline.round}, and "
            "everyone's state is predicted. If you know the new states, add them to the log with 'treated' empty, or "
            "give them with --states.",
        )
    elif known < _FEW_STATES * usual:
        yield Finding(
            "few-states",
            f"The state of only {known:,} of {active.shape[1]:,} people is known for this round, so the rest are "
            "predicted. If more were recorded, check the dates, the ids and the column of states.",
        )


def _check_treatments(timeline: Timeline) -> Iterator[Finding]:
    counts = (timeline.treated == 1).sum(axis=1)
    earlier = counts[:-1][-_RECENT:]
    if len(earlier) >= _FEWEST_FOR_A_HABIT and not counts[-1] and (earlier > 0).mean() > _NEARLY_ALL:
        yield Finding(
            "treatments-not-entered",
            f"The log has no treatment in the round before {timeline.round}, though a round usually has "
            f"{np.median(earlier):,.0f}. If some were given, add them, or those people will not be rested.",
        )
