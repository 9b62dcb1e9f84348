"""Signs of the slips that come with keeping records week after week: an old file, a wrong date, a round left out."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np

from nrmab_agents.analysis.programme import Programme
from nrmab_agents.analysis.today import Timeline
from nrmab_envs.checks import Bits, Flags

_RECENT = 8  # The rounds that show what is usual.
_FEW_STATES = 0.25  # As a share of the usual.
_SURE_CHANGES = 7  # Where so many are expected, chance gives none about once in a thousand rounds.


def slips(programme: Programme, timeline: Timeline, present: Flags) -> Iterator[str]:
    """Each reason to think that the records are not those of the round that is planned."""
    active = timeline.active[:, present]
    yield from _about_the_clock(timeline)
    if programme.states:
        yield from _about_the_sheet(programme.states.name, programme.states.details.latest_round(), timeline, active)
    yield from _about_missing_states(timeline, active)
    yield from _about_missing_treatments(timeline)


def _about_the_clock(timeline: Timeline) -> Iterator[str]:
    if not (isinstance(day := timeline.round, date) and timeline.last_day):
        return
    if timeline.last_day < date.today():
        yield f"By this computer's clock, the round of {day} is past. Check that the log is up to date."
    elif day - date.today() > timeline.last_day - day + timedelta(1):
        yield f"By this computer's clock, the round of {day} is more than a round away. Check the log's latest dates."


def _about_the_sheet(name: str, stated: int | date | None, timeline: Timeline, active: Bits) -> Iterator[str]:
    planned, is_other = timeline.round, False
    if isinstance(stated, date) and isinstance(planned, date) and timeline.last_day:
        # States may be taken a few days before the round begins.
        is_other = not planned - (timeline.last_day - planned) / 2 <= stated <= timeline.last_day
    elif isinstance(stated, int) and isinstance(planned, int):
        is_other = stated != planned
    if is_other:
        yield (
            f"{name} is of {stated}, but its states are taken for round {planned}, which the log leads to. Give this "
            "round's sheet, or bring the log up to date."
        )
    elif len(active) > 2:
        both, differ = (active[1:] >= 0) & (active[:-1] >= 0), active[1:] != active[:-1]
        rate = (both & differ)[:-1].sum() / max(both[:-1].sum(), 1)
        if not (both & differ)[-1].any() and rate * both[-1].sum() > _SURE_CHANGES:
            yield f"In {name}, nobody's state has changed since the round before. Check that it is this round's sheet."


def _about_missing_states(timeline: Timeline, active: Bits) -> Iterator[str]:
    *earlier, known = (active >= 0).sum(axis=1).tolist()
    usual = np.median([count for count in earlier if count][-_RECENT:] or [active.shape[1]])
    if known < _FEW_STATES * usual and not timeline.is_predicted:
        yield (
            f"The state of only {known:,} of {active.shape[1]:,} people is known for this round, so the rest are "
            "predicted. If more were recorded, check the dates, the ids and the column of states."
        )


def _about_missing_treatments(timeline: Timeline) -> Iterator[str]:
    counts = (timeline.treated == 1).sum(axis=1)
    earlier = counts[:-1][-_RECENT:]
    if len(earlier) >= 3 and not counts[-1] and (earlier > 0).mean() > 0.8:
        yield (
            f"The log has no treatment in the round before {timeline.round}, though a round usually has "
            f"{np.median(earlier):,.0f}. If some were given, add them, or those people will not be rested."
        )
