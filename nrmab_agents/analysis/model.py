"""The model that a plan rests on: fitted to the log, saved earlier, or given; and how sure it is."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from nrmab_agents.analysis.estimation import Estimate, fit
from nrmab_agents.analysis.inputs import Inputs, changed, with_newcomers
from nrmab_agents.analysis.posterior import Progress
from nrmab_agents.analysis.programme import Programme, Report
from nrmab_agents.analysis.roster import Roster
from nrmab_envs import InputError, Instance
from nrmab_envs.checks import Flags
from nrmab_envs.networks.network import Network

Worlds = Callable[[np.random.Generator, int], Iterator[Instance]]


@dataclass(frozen=True)
class Model:
    """An instance, and what is known of how far it may be wrong.

    Attributes:
        instance: the best estimate.
        worlds: gives a number of instances that fit the log about as well, or is None if nothing is known of that.
        stamp: the gravest doubt in a few words, or an empty string.
    """

    instance: Instance
    worlds: Worlds | None = None
    stamp: str = ""

    def of(self, present: Flags) -> "Model":
        """The model of the `present` (n,) people alone."""
        if present.all():
            return self
        if (worlds := self.worlds) is None:
            return Model(_restricted(self.instance, present), None, self.stamp)
        return Model(
            _restricted(self.instance, present),
            lambda rng, count: (_restricted(world, present) for world in worlds(rng, count)),
            self.stamp,
        )


def fit_programme(programme: Programme, budget: int | None, seed: int, progress: Progress | None) -> Estimate:
    """Fit everyone in a programme with a log. The instance keeps their groups, and who is out."""
    assert programme.log is not None
    content, people, roster = (
        with_newcomers(programme.content, programme.newcomers),
        programme.people,
        Roster(programme),
    )
    values = None
    if people and people.values is not None:
        values = content.values.copy() if isinstance(content, Instance) else np.ones(len(content.labels))
        values[programme.nodes(people.labels)] = people.values
    groups, marks = roster.groups(), roster.attachments(day_of(programme.log.next_round))
    fitted = fit(
        content, dataclasses.replace(programme.log, warnings=programme.warnings), values, budget, seed, progress
    )
    instance = changed(fitted.instance, groups=groups, attachments={**fitted.instance.attachments, **marks})
    return dataclasses.replace(fitted, instance=instance)


def build_model(
    programme: Programme,
    settings: Mapping[str, Any],
    seed: int,
    report: Report,
    progress: Progress | None,
) -> Model:
    """The model of everyone. It is fitted to the log, unless an instance or the sheet of people gives it.

    `settings` are the profile, budget and cascade_prob of `Inputs`. What the user gives outranks what is fitted.
    """
    inputs = Inputs(programme.content, programme.people, newcomers=programme.newcomers, **settings)
    if programme.log and (set(inputs.made_up) - {"value"} or inputs.has_default_cascade):
        if inputs.profile:
            raise InputError("--profile makes people up, but with --log they are fitted. Leave --profile out.")
        fitted = fit_programme(programme, inputs.budget, seed, progress).instance
        inputs = dataclasses.replace(inputs, content=fitted, newcomers=())
        if inputs.budget is None:
            report(f"The budget is {fitted.budget:,}, the most treated in a logged round. Give another with --budget.")
    elif programme.log:
        source = "the saved instance" if isinstance(inputs.content, Instance) else "the sheet of people"
        report(f"The model is that of {source}. The log gives only states and past treatments.")

    instance = inputs.instance(seed)
    cautions = inputs.cautions()
    if inputs.budget is None and isinstance(inputs.content, Network):
        cautions.append(f"The budget is only the default, {instance.budget:,}. Give yours with --budget.")
    if instance.schedule is not None:
        cautions.append("The instance's edges change by a schedule. The plan uses their mean probabilities.")
        instance = changed(instance, schedule=None)
    for caution in cautions:
        warnings.warn(caution, stacklevel=1)
    return Model(changed(instance, attachments=None), _worlds(inputs, instance), inputs.stamp)


def day_of(round_name: int | date | None) -> date:
    """The date of a round, which is today's if rounds are not dates."""
    return round_name if isinstance(round_name, date) else date.today()


def _worlds(inputs: Inputs, instance: Instance) -> Worlds | None:
    if (evidence := inputs.evidence) is None:
        return None
    fitted = with_newcomers(inputs.content, inputs.newcomers)
    assert isinstance(fitted, Instance)
    edits = instance.transitions - fitted.transitions  # A chance that the user has edited is as unsure as before.

    def worlds(rng: np.random.Generator, count: int) -> Iterator[Instance]:
        for transitions, cascade_prob in zip(*evidence.worlds(rng, count, len(inputs.newcomers)), strict=True):
            cascade_probs = float(cascade_prob) if inputs.cascade_prob is None else inputs.cascade_prob
            yield changed(
                instance, transitions=np.clip(transitions + edits, 0, 1), cascade_probs=cascade_probs, attachments=None
            )

    return worlds


def _restricted(instance: Instance, present: Flags) -> Instance:
    nodes, kept = np.flatnonzero(present).tolist(), present[instance.edges].all(axis=1)
    return changed(
        instance,
        edges=(np.cumsum(present) - 1)[instance.edges[kept]],
        cascade_probs=instance.cascade_probs[kept],
        transitions=instance.transitions[nodes],
        values=instance.values[nodes],
        budget=min(instance.budget, len(nodes)),
        labels=[instance.labels[node] for node in nodes],
        groups=instance.groups and [instance.groups[node] for node in nodes],
    )
