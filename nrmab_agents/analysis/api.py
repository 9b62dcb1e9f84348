"""`estimate` and `plan`, which the commands of the same names call."""

import dataclasses
import os
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nrmab_agents.analysis.estimate.fit import Estimate, make_estimate
from nrmab_agents.analysis.estimate.posterior import Progress
from nrmab_agents.analysis.findings import Journal
from nrmab_agents.analysis.plan.checks import check_defaults, check_list, refuse_if_impossible
from nrmab_agents.analysis.plan.model import Inputs, Model
from nrmab_agents.analysis.plan.recommendation import Recommendation, Settings, recommend
from nrmab_agents.analysis.plan.today import find_today
from nrmab_agents.analysis.records.checks.people import (
    check_groups,
    check_roster,
    check_states_sheet,
    check_strangers,
    check_unread_columns,
    check_unused_transitions,
)
from nrmab_agents.analysis.records.checks.routine import check_rest, check_routine
from nrmab_agents.analysis.records.programme import read_programme
from nrmab_agents.analysis.records.roster import Roster
from nrmab_agents.analysis.records.timeline import find_rest, find_timeline, name_occasion
from nrmab_envs import InputError, Instance

if TYPE_CHECKING:
    import networkx as nx


class Plan(Recommendation):
    """What `plan` returns: a `Recommendation` that can write its own report."""

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the lists, the forecast, the pictures and plan.html, in place of an earlier plan's."""
        from nrmab_agents.analysis.report.files import write_plan  # matplotlib is slow to load.

        write_plan(self, folder)


def estimate(
    network: "str | os.PathLike[str] | pd.DataFrame | nx.Graph | Instance | None" = None,
    log: str | os.PathLike[str] | pd.DataFrame | None = None,
    *,
    graph: "str | os.PathLike[str] | pd.DataFrame | nx.Graph | Instance | None" = None,
    people: str | os.PathLike[str] | pd.DataFrame | None = None,
    budget: int | None = None,
    directed: bool | None = None,
    hops: int | None = None,
    spreads: str | None = None,
    seed: int = 0,
    day_first: bool | None = None,
    step: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Estimate:
    """Fit each person's transitions, and one cascade probability, to a log of past rounds, as `nrmab estimate` does.

    Args:
        network: a file, a DataFrame, a networkx graph or an `Instance`; or None, for the log's people with no
            contacts. An instance keeps its values, budget, discount and groups, and its probabilities are not looked
            at. Otherwise every value is 1.
        log: a file or DataFrame with the columns round, person, active and treated. A row gives the state at the start
            of a round, and whether the person was then treated. Rows and cells may be missing.
        graph: `network`, by the name that it has in `plan` and on the command line.
        people: a row for everyone in the programme, with any of value, group, eligible and left.
        budget: of the fitted instance. By default the given instance's, or else the most treated in a logged round.
        directed: whether each contact passes a state only one way, from the first person in its row to the second.
        hops: the most contacts that a state crosses in a round. By default there is no limit.
        spreads: "active", or "inactive" for an infection. An instance keeps its own of these three, unless given.
        seed: the seed of the sampler's random numbers.
        day_first: whether 01/02/2024 is in February, if no date in the log shows it.
        step: how far apart rounds are, in days if they are dates, if they are not evenly spaced.
        progress: called with the sampler's sweeps so far and those expected in all, which grow if it is slow to settle.
        **options: how to read the files, named as the flags are: `columns="from,to"`, `treated_late=True`.
    """
    if not isinstance(log, str | os.PathLike | pd.DataFrame):
        hint = " With no network, call estimate(log=...)." if log is None else ""
        raise InputError(f"log must be a path or a DataFrame, not {type(log).__name__}.{hint}")
    if network is not None and graph is not None:
        raise InputError("network and graph are two names for one argument. Pass only one of them.")
    journal, options = Journal(), options | {"day_first": day_first, "step": step} | _given(directed=directed)
    programme = read_programme(graph if network is None else network, people, None, log, options, journal)
    roster = Roster(programme)
    journal.add(check_strangers(programme))
    journal.add(check_unused_transitions(programme))
    journal.add(check_groups(roster.groups()))
    fitted = make_estimate(roster, _given(budget=budget, hops=hops, spreads=spreads), seed, progress, journal.findings)
    journal.add(fitted.findings)
    return fitted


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
    lottery: float = 0,
    reserves: int | None = None,
    carry: str | Sequence[str] | None = None,
    horizon: int = 12,
    cascade_prob: float | None = None,
    directed: bool | None = None,
    hops: int | None = None,
    spreads: str | None = None,
    profile: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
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
        lottery: the share of the places, from 0 to 1, to give by chance, so that the log can later test the list.
        reserves: how many to list for people who cannot be reached. By default a fifth of the budget, and at least 2.
        carry: the columns to copy to the list, such as ["name", "phone"]. By default name, if there is one.
        horizon: how many rounds to forecast.
        cascade_prob: the probability of every edge, in place of the network's own or the fitted one.
        directed, hops, spreads: as in `estimate`.
        profile: where transitions are made up from, if nothing gives them.
        seed: of the fit, the planner, the lottery and the forecast.
        progress: as in `estimate`.
        **options: how to read the tables, named as the flags are: `active_column="adherent"`, `treated_late=True`.

    Returns:
        A `Plan`, with `ranking`, `reserves`, `chances`, `groups`, `forecast`, `findings`, `lead()` and `save(folder)`.
    """
    settings, journal = Settings(rest, fairness, quota, reserves, horizon, seed, left_after, lottery), Journal()
    headings = _headings(carry)
    options["carry"] = "name" if headings is None else ",".join(headings)
    programme = read_programme(graph, people, states, log, options | _given(directed=directed), journal, cascade_prob)
    journal.add(check_strangers(programme))

    roster, timeline = Roster(programme), find_timeline(programme, journal)
    day, groups, eligible = timeline.last_day or date.today(), roster.groups(), roster.eligible()
    present = ~(roster.left(day) | (timeline.lapsed(left_after) if left_after else False))
    carried = {name: np.array(cells, object)[present].tolist() for name, cells in roster.columns(headings).items()}
    refuse_if_impossible(programme, settings, present, groups is not None)
    if not present.all():
        journal.note(f"Left, and so in neither the list nor the forecast: {programme.names(~present)}.")
    journal.add(check_roster(roster, day))
    journal.add(check_groups(groups))
    journal.add(check_states_sheet(programme, present))
    journal.add(check_routine(programme, timeline, present))

    inputs = Inputs(
        programme.content, programme.people, profile, budget, cascade_prob, programme.newcomers, groups, hops, spreads
    )
    model = _model(inputs, roster, seed, progress, journal).of(present)
    is_new = present & programme.among(programme.newcomers)
    if isinstance(programme.content, Instance) and is_new.any():
        journal.note(f"New, so given the population's estimates and no contacts: {programme.names(is_new)}.")
    resting = find_rest(timeline, present, model.instance.budget, rest)
    journal.add(check_rest(programme, resting))

    today = find_today(timeline, model.instance, present, eligible, resting.wait)
    made = recommend(model, today, settings, timeline.round, carried, name_occasion(programme, timeline))
    journal.add(check_list(made))
    journal.add(check_unread_columns(roster, [*made.ranking["person"], *made.reserves["person"]]))
    chances = made.chances.iloc[np.argsort(programme.rows_today()[present], kind="stable")].reset_index(drop=True)
    return dataclasses.replace(
        Plan(**vars(made)), chances=chances, findings=tuple(journal.findings), notes=tuple(journal.notes)
    )


def _model(inputs: Inputs, roster: Roster, seed: int, progress: Progress | None, journal: Journal) -> Model:
    """The model of everyone. It is fitted to the log, if there is one, but what the user gives outranks the fit."""
    if roster.programme.log and inputs.leaves_room_for_a_fit:
        if inputs.profile:
            raise InputError("--profile makes people up, but with --log they are fitted. Leave --profile out.")
        fitted = make_estimate(
            roster, _given(budget=inputs.budget, hops=inputs.hops, spreads=inputs.spreads), seed, progress, ()
        ).instance
        inputs = dataclasses.replace(inputs, content=fitted, newcomers=())
        if inputs.budget is None:
            journal.note(
                f"The budget is {fitted.budget:,}, the most treated in a logged round. Give another with --budget."
            )
    elif roster.programme.log:
        source = "the saved instance" if isinstance(inputs.content, Instance) else "the sheet of people"
        journal.note(f"The model is that of {source}. The log gives only states and past treatments.")
    instance = inputs.instance(seed)
    journal.add(inputs.findings(instance))
    journal.add(check_defaults(inputs, instance, roster.programme.log is not None))
    return inputs.model(instance, knows_streaks=roster.programme.log is not None)


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _headings(carry: object) -> list[str] | None:
    names = carry.split(",") if isinstance(carry, str) else carry
    if names is not None and not (isinstance(names, Sequence) and all(isinstance(name, str) for name in names)):
        raise InputError(f"carry must list the names of columns, as in ['name', 'phone'], not {carry!r}.")
    return None if names is None else [name.strip() for name in names if name.strip()]
