"""Whether the files agree on who is in the programme, and on who may be treated."""

import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from datetime import date

import numpy as np

from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.records.programme import Programme
from nrmab_agents.analysis.records.roster import Roster
from nrmab_envs import Instance
from nrmab_envs.checks import Flags
from nrmab_envs.reading.formatting import listed


def check_strangers(programme: Programme) -> Iterator[Finding]:
    """People whom only the log names, beside a network."""
    content, has_sheet = programme.content, programme.people or programme.states
    if programme.newcomers and len(content.labels) and not (has_sheet or isinstance(content, Instance)):
        yield Finding(
            "not-in-network",
            f"The log has people whom the network lacks: {listed(programme.newcomers, 5)}. If they are not misspelt, "
            "and simply have no contacts, list everyone in a sheet for --people.",
        )


def check_roster(roster: Roster, day: date) -> Iterator[Finding]:
    """People who are out by `day` although no table says so in words."""
    programme = roster.programme
    if programme.people and (lost := roster.struck_off() & ~roster.marked_as_left(day) & ~roster.long_gone()).any():
        yield Finding(
            "not-in-people",
            f"{programme.people.name} has no row for {programme.names(lost)}, who are taken to have left. If they "
            "have not, add them, or mend their spelling. If they have, a row with yes under 'left' says so.",
        )
    for details, _ in roster.sources:
        _, doubts = details.eligible() or (None, [])
        yield from (Finding("cells-filled", doubt) for doubt in doubts)


def check_groups(groups: Sequence[Hashable] | None) -> Iterator[Finding]:
    """Groups that may be one."""
    spellings = defaultdict(list)
    for name in dict.fromkeys(groups or ()):
        spellings[unicodedata.normalize("NFKC", str(name)).casefold().strip(" .")].append(name)
    if alike := [name for names in spellings.values() if len(names) > 1 for name in names]:
        yield Finding(
            "groups-alike",
            f"The groups {listed(alike)} differ only in case or form, and are kept apart. Spell each one way.",
        )


def check_unused_transitions(programme: Programme) -> Iterator[Finding]:
    """Transitions in the sheet of people, which an estimate does not look at."""
    if (people := programme.people) and people.transitions is not None:
        yield Finding("columns-unused", f"The transitions in {people.name} are not used: all four are fitted.")


def check_states_sheet(programme: Programme, present: Flags) -> Iterator[Finding]:
    """What today's sheet has too much or too little of."""
    if (states := programme.states) is None:
        return
    if states.values is not None or states.transitions is not None:
        yield Finding(
            "columns-unused", f"The values and transitions in {states.name} are not used. Give them with --people."
        )
    if (absent := present & ~programme.among(states.labels)).any():
        yield Finding(
            "not-in-states",
            f"{states.name} has no row for {programme.names(absent)}, whose states are taken as unknown. If they have "
            "left, give them a row with yes under 'left'.",
        )


def check_unread_columns(roster: Roster, people: Sequence[Hashable]) -> Iterator[Finding]:
    """Columns that are not read, but seem to say that some of `people` have died, left or opted out."""
    wanted, found = roster.programme.among(people), defaultdict(list)
    for details, nodes in roster.sources:
        for row, column in details.signs_of_being_out(np.flatnonzero(wanted[nodes]).tolist()):
            found[details.table.name, column].append(details.labels[row])
    for (table, column), marked in found.items():
        yield Finding(
            "seems-ruled-out",
            f"Check {listed(marked, 5)} before you treat them: column {column} of {table}, which is not read, seems "
            "to rule them out. If it does, give them yes under 'left' or no under 'eligible'. A column of yes or "
            "dates can be named with --left-column.",
        )
