"""What cannot be planned, and what a reader of a plan should be told about it."""

from collections.abc import Iterator

from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.plan.model import Inputs
from nrmab_agents.analysis.plan.recommendation import Recommendation, Settings
from nrmab_agents.analysis.records.programme import Programme
from nrmab_envs import InputError, Instance
from nrmab_envs.checks import Flags
from nrmab_envs.reading.formatting import listed

_LONG_UNSEEN = 4  # Rounds.


def refuse_if_impossible(programme: Programme, settings: Settings, present: Flags, has_groups: bool) -> None:
    """Refuse what cannot be planned, before any time goes into a fit."""
    if not present.any():
        raise InputError("Everyone has left, so there is nobody to plan for. Check the column 'left'.")
    if (settings.fairness or settings.quota) and not has_groups:
        raise InputError(
            "--fairness and --quota are between groups, and there are none. Add a column 'group' to the sheet of "
            "people, or name it with --group-column."
        )
    if (settings.rest or settings.left_after) and programme.log is None:
        raise InputError(f"{'--rest' if settings.rest else '--left-after'} goes by past rounds. Give them with --log.")
    has_others = isinstance(programme.content, Instance) or programme.people or programme.log
    if programme.states and len(programme.content.labels) and programme.newcomers and not has_others:
        raise InputError(
            f"{programme.states.name} has rows for {listed(programme.newcomers, 5)}, who are not in the network. Add "
            "them to it or to --people, or remove the rows."
        )


def check_defaults(inputs: Inputs, instance: Instance, has_log: bool) -> Iterator[Finding]:
    """What a plan assumes beyond the model's own findings."""
    if inputs.budget is None and not isinstance(inputs.content, Instance):
        yield Finding(
            "default-budget", f"The budget is only the default, {instance.budget:,}. Give yours with --budget."
        )
    if instance.streaks is not None and not has_log:
        yield Finding(
            "streaks-unknown",
            "In this model it matters how long someone has been active or inactive, which only a log shows. The plan "
            "uses everyone's typical chances. Give the latest rounds with --log for a better list.",
        )
    if instance.schedule is not None:
        yield Finding(
            "schedule-averaged", "The instance's edges change by a schedule. The plan uses their mean probabilities."
        )


def check_list(made: Recommendation) -> Iterator[Finding]:
    """Groups that the list leaves behind, and people on it who may have gone."""
    if made.settings.quota and made.round is None:
        yield Finding(
            "quota-without-log",
            "Without --log, the quota knows nothing of earlier rounds. A group that is due less than one treatment a "
            "round may never get any.",
        )
    if made.short_of_quota:
        yield Finding(
            "quota-unmet",
            f"This round leaves the quota unmet for {listed(made.short_of_quota, 5)}: too few of their people are "
            "eligible, or the budget cannot hold all that is due. Later rounds make it up if they can.",
        )
    is_open = made.today.eligible & (made.today.wait == 0)
    is_sure = is_open & made.chances["chance"].round(9).isin((0, 1))
    if made.settings.lottery and (sure := made.chances["person"][is_sure].tolist()):
        yield Finding(
            "lottery-limited",
            f"The lottery leaves some who are eligible with a chance of 0 or 1: {listed(sure, 5)}. It needs fewer "
            "places than eligible people, and some that no quota takes. Their rounds will not test the list.",
        )
    if unseen := [made.instance.labels[node] for node in made.chosen if made.today.age[node] > _LONG_UNSEEN]:
        yield Finding(
            "long-unseen",
            f"The list has people who have not been seen for more than {_LONG_UNSEEN} rounds: {listed(unseen, 5)}. "
            "If they have left, say so in a column 'left' of the sheet of people, or pass --left-after N.",
        )
