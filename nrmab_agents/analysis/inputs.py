"""A network and a sheet of people, put together as an instance, with a word on whatever is left to defaults."""

import dataclasses
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nrmab_agents.analysis.doubts import DEFAULT_CASCADE, HURTS, MADE_UP, doubts_in, verdict_on
from nrmab_agents.analysis.evidence import Evidence, evidence_of
from nrmab_agents.analysis.roster import NO_GROUP
from nrmab_envs import Instance, make_instance
from nrmab_envs.builtin import DEFAULT_RECIPE
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import People
from nrmab_envs.scenarios import DEFAULT_ID


@dataclass(frozen=True)
class Inputs:
    """What the user gave for a model.

    Attributes:
        content: a network or a saved instance.
        people: a sheet, whose values and transitions replace those of `content`.
        profile, budget, cascade_prob: as in `make_instance`.
        newcomers: people whom `content` lacks. They follow its nodes, and have no contacts.
        groups: the group of everyone, if it is not to be that of `content`.
    """

    content: Network | Instance
    people: People | None = None
    profile: str | None = None
    budget: int | None = None
    cascade_prob: float | None = None
    newcomers: Sequence[Hashable] = ()
    groups: Sequence[Hashable] | None = None

    def instance(self, seed: int) -> Instance:
        """The model, in which `seed` draws whatever is `made_up`."""
        settings = {"profile": self.profile, "budget": self.budget, "cascade_prob": self.cascade_prob}
        content = with_newcomers(self.content, self.newcomers)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", HURTS)
            instance = make_instance(DEFAULT_ID, graph=content, instance_seed=seed, **settings)
            if self._values_are_equal:
                instance = dataclasses.replace(instance, values=np.ones(instance.n))
            instance = self.people.applied_to(instance) if self.people else instance
        # The last copy warns of harm, unless an estimate has said it better.
        return (changed if self.evidence else dataclasses.replace)(instance, groups=self.groups or instance.groups)

    @cached_property
    def evidence(self) -> Evidence | None:
        """What `estimate` saved with the instance."""
        return evidence_of(self.content) if isinstance(self.content, Instance) else None

    @property
    def made_up(self) -> list[str]:
        """The nodes' parameters that are drawn from the profile."""
        if isinstance(self.content, Instance) or self._values_are_equal:
            return []
        return self.people.lacking if self.people else ["value", "p00", "p01", "p10", "p11"]

    @property
    def has_default_cascade(self) -> bool:
        """Whether there are edges, and nothing says how likely a cascade is."""
        return self.cascade_prob is None and self.content.cascade_probs is None and len(self.content.edges) > 0

    @property
    def stamp(self) -> str:
        """The gravest doubt about the model, in a few words, or an empty string."""
        if self.evidence and (verdict := verdict_on(self.evidence.effect.low, self.evidence.effect.high)):
            return verdict
        verdict = doubts_in(self.people)[0] if self.people else ""
        return verdict or (MADE_UP if self.made_up else DEFAULT_CASCADE * self.has_default_cascade)

    def cautions(self) -> list[str]:
        """The warnings that came with an estimated model, and what the model holds that the user did not put there."""
        cautions = [
            *(self.evidence.warnings if self.evidence else ()),
            *(doubts_in(self.people)[1] if self.people else ()),
        ]
        if self.made_up:
            cautions.append(
                f"Everyone's {', '.join(self.made_up)} {'are' if self.made_up[1:] else 'is'} made up, drawn from the "
                f"{self.profile or DEFAULT_RECIPE.profile} profile. Give real ones with --people, or fit them with "
                "nrmab estimate."
            )
        elif self.profile:
            cautions.append("--profile changes nothing, because the people sheet gives every transition.")
        if self.has_default_cascade:
            cautions.append(
                f"The cascade probability is only the default, {DEFAULT_RECIPE.cascade_prob}. Give yours with "
                "--cascade-prob, or fit it with nrmab estimate."
            )
        return list(dict.fromkeys(cautions))

    @property
    def _values_are_equal(self) -> bool:
        """Whether values alone are lacking. Drawn ones would then be the only fiction in the model, so all are 1."""
        return isinstance(self.content, Network) and self.people is not None and self.people.lacking == ["value"]


def with_newcomers(content: Network | Instance, newcomers: Sequence[Hashable]) -> Network | Instance:
    """`content` with more nodes, which have no edges. In an instance they are typical of its population."""
    if not newcomers:
        return content
    labels = (*content.labels, *newcomers)
    groups = None if content.groups is None else (*content.groups, *[NO_GROUP] * len(newcomers))
    if isinstance(content, Network):
        return dataclasses.replace(content, labels=labels, groups=groups)
    evidence = evidence_of(content)
    typical = evidence.population if evidence else content.transitions.mean(axis=0)
    return changed(
        content,
        transitions=np.concatenate([content.transitions, np.tile(typical, (len(newcomers), 1, 1))]),
        values=np.r_[content.values, [np.median(content.values)] * len(newcomers)],
        labels=labels,
        groups=groups,
        attachments=None,
    )


def changed(instance: Instance, **changes: Any) -> Instance:
    """`dataclasses.replace`, without a warning for each copy of an instance in which treatment harms someone."""
    with warnings.catch_warnings(action="ignore"):
        return dataclasses.replace(instance, **changes)
