"""`plan`: from a programme's records to this round's list."""

import dataclasses
import os
import warnings
from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from nrmab_agents.analysis.doubts import collected
from nrmab_agents.analysis.inputs import changed
from nrmab_agents.analysis.model import build_model
from nrmab_agents.analysis.planning import Plan, Settings, make_plan
from nrmab_agents.analysis.posterior import Progress
from nrmab_agents.analysis.programme import Programme, Report, read_programme
from nrmab_agents.analysis.roster import Roster
from nrmab_agents.analysis.slips import slips
from nrmab_agents.analysis.today import find_timeline, find_today
from nrmab_envs import InputError, Instance
from nrmab_envs.checks import Flags
from nrmab_envs.reading.formatting import listed

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

_LONG_UNSEEN = 4  # Rounds.


def plan(
    log: "str | os.PathLike[str] | pd.DataFrame | None" = None,
    *,
    graph: "str | os.PathLike[str] | pd.DataFrame | nx.Graph | Instance | None" = None,
    people: "str | os.PathLike[str] | pd.DataFrame | None" = None,
    states: "str | os.PathLike[str] | pd.DataFrame | None" = None,
    budget: int | None = None,
    rest: int = 0,
    left_after: int | None = None,
    fairness: float = 0,
    quota: float = 0,
    reserves: int | None = None,
    carry: str | Sequence[str] | None = None,
    horizon: int = 12,
    cascade_prob: float | None = None,
    profile: str | None = None,
    seed: int = 0,
    **options: Any,
) -> Plan:
    """Say whom to treat in this round, and forecast the coming ones, as `nrmab plan` does. Nothing is written.

    Args:
        log: past rounds, with the columns round, person, active and treated. It gives today's states and who must
            rest. The model is fitted to it, unless `graph` is an instance or `people` gives the transitions.
        graph: who is in contact with whom, or a whole instance, such as `estimate`'s. It may be left out.
        people: a row for everyone in the programme, with any of value, group, eligible, left and p00 to p11.
        states: today's states, if the log does not hold them: person, active.
        budget: how many may be treated in a round. By default the instance's, or the most in a logged round.
        rest: nobody who was treated in this many of the latest rounds is treated.
        left_after: whoever has not been seen in this many of the latest rounds is taken to have left.
        fairness: 0 seeks the highest total. 1, or more, favours the groups that are least active.
        quota: each group gets at least this share, from 0 to 1, of the treatments that its size would give it.
        reserves: how many to list for people who cannot be reached. By default a fifth of the budget, and at least 2.
        carry: the columns to copy to the list, such as ["name", "phone"]. By default name, if there is one.
        horizon: how many rounds to forecast.
        cascade_prob: the probability of every edge, in place of the network's own or the fitted one.
        profile: where transitions are made up from, if nothing gives them.
        seed: of the fit, the planner and the forecast.
        **options: how to read the tables, named as the flags are: `active_column="adherent"`, `treated_late=True`.

    Returns:
        A `Plan`, with `ranking`, `reserves`, `groups`, `forecast`, `warnings`, `lead()` and `save(folder)`.
    """
    sources = {"graph": graph, "people": people, "states": states, "log": log}
    model = {"profile": profile, "budget": budget, "cascade_prob": cascade_prob}
    settings = Settings(rest, fairness, quota, reserves, horizon, seed, left_after)
    return plan_from(sources, options, model, settings, carry)


def plan_from(
    sources: Mapping[str, Any],
    options: Mapping[str, Any],
    model_settings: Mapping[str, Any],
    settings: Settings,
    carry: str | Sequence[str] | None,
    report: Report = lambda line: None,
    progress: Progress | None = None,
) -> Plan:
    """`plan`, telling `report` what was made of each file, and `progress` how far a fit has come."""
    notes: list[str] = []

    def note(line: str) -> None:
        notes.append(line)
        report(line)

    with collected() as doubts:
        headings = _headings(carry)
        options = {**options, "carry": "name" if headings is None else ",".join(headings)}
        programme = read_programme(**sources, options=options, report=note)
        roster, timeline = Roster(programme), find_timeline(programme, note)
        lapsed = timeline.lapsed(settings.left_after) if settings.left_after else False
        present = roster.present(timeline.last_day or date.today(), note, lapsed)
        eligible, groups = roster.eligible(), roster.groups()
        carried = {name: np.array(cells, object)[present].tolist() for name, cells in roster.columns(headings).items()}
        _check(programme, settings, present, groups is not None)
        for slip in slips(programme, timeline, present):
            warnings.warn(slip, stacklevel=1)

        model = build_model(programme, model_settings, settings.seed, note, progress)
        is_new = present & (np.arange(len(present)) >= len(programme.content.labels))
        if isinstance(programme.content, Instance) and is_new.any():
            note(f"New, so given the population's estimates and no contacts: {programme.names(is_new)}.")
        model = dataclasses.replace(model, instance=changed(model.instance, groups=groups)).of(present)
        today = find_today(programme, timeline, model.instance, present, eligible, settings.rest)
        made = make_plan(model, today, settings, timeline.round, carried)
        roster.warn_of_overlooked([*made.ranking["person"], *made.reserves["person"]])
        if unseen := [model.instance.labels[node] for node in made.chosen if today.age[node] > _LONG_UNSEEN]:
            warnings.warn(
                f"The list has people who have not been seen for more than {_LONG_UNSEEN} rounds: {listed(unseen, 5)}. "
                "If they have left, say so in a column 'left' of the sheet of people, or pass --left-after N.",
                stacklevel=1,
            )
    return dataclasses.replace(made, warnings=tuple(doubts), notes=tuple(notes))


def _headings(carry: object) -> list[str] | None:
    names = carry.split(",") if isinstance(carry, str) else carry
    if names is not None and not (isinstance(names, Sequence) and all(isinstance(name, str) for name in names)):
        raise InputError(f"carry must list the names of columns, as in ['name', 'phone'], not {carry!r}.")
    return None if names is None else [name.strip() for name in names if name.strip()]


def _check(programme: Programme, settings: Settings, present: Flags, has_groups: bool) -> None:
    """Refuse what cannot be planned before any time goes into a fit, and warn of what is easily overlooked."""
    if (settings.fairness or settings.quota) and not has_groups:
        raise InputError(
            "--fairness and --quota are between groups, and there are none. Add a column 'group' to the sheet of "
            "people, or name it with --group-column."
        )
    if (settings.rest or settings.left_after) and programme.log is None:
        raise InputError(f"{'--rest' if settings.rest else '--left-after'} goes by past rounds. Give them with --log.")
    if settings.quota and programme.log is None:
        warnings.warn(
            "Without --log, the quota knows nothing of earlier rounds. A group that is due less than one treatment a "
            "round may never get any.",
            stacklevel=1,
        )
    if (states := programme.states) is None:
        return
    content = programme.content
    if (
        len(content.labels)
        and programme.newcomers
        and not (isinstance(content, Instance) or programme.people or programme.log)
    ):
        raise InputError(
            f"{states.name} has rows for {listed(programme.newcomers, 5)}, who are not in the network. Add them to it "
            "or to --people, or remove the rows."
        )
    if states.values is not None or states.transitions is not None:
        warnings.warn(
            f"The values and transitions in {states.name} are not used. Give them with --people.", stacklevel=1
        )
    absent = present.copy()
    absent[programme.nodes(states.labels)] = False
    if absent.any():
        warnings.warn(
            f"{states.name} has no row for {programme.names(absent)}, whose states are taken as unknown. If they have "
            "left, give them a row with yes under 'left'.",
            stacklevel=1,
        )
