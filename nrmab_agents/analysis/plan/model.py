"""The model that a plan rests on: fitted to the log, saved earlier, given or made up; and how sure it is."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nrmab_agents.analysis.estimate.checks.effect import stamp_for
from nrmab_agents.analysis.estimate.futures import World
from nrmab_agents.analysis.estimate.saved import Evidence, TrackRecord, evidence_of, read_sheet, way_of, with_newcomers
from nrmab_agents.analysis.findings import Finding, Stamp
from nrmab_envs import Instance, make_instance
from nrmab_envs.builtin import DEFAULT_RECIPE
from nrmab_envs.checks import Flags
from nrmab_envs.errors import HarmWarning
from nrmab_envs.instance import derived, describe_harm, restricted
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import People
from nrmab_envs.scenarios import DEFAULT_ID

Worlds = Callable[[np.random.Generator, int], Iterator[World]]


@dataclass(frozen=True)
class Model:
    """An instance, and what is known of how far it may be wrong.

    Attributes:
        instance: the best estimate.
        worlds: gives a number of worlds that fit the log about as well, or is None if nothing is known of that.
        stamp: the gravest doubt about it.
        record: how it did on its own log, if it was fitted to one.
    """

    instance: Instance
    worlds: Worlds | None = None
    stamp: Stamp = Stamp.NONE
    record: TrackRecord = field(default_factory=TrackRecord)

    def of(self, present: Flags) -> "Model":
        """The model of the `present` (n,) people alone."""
        if present.all():
            return self

        def worlds(rng: np.random.Generator, count: int) -> Iterator[World]:
            for world in self.worlds(rng, count) if self.worlds else ():
                yield world._replace(instance=restricted(world.instance, present))

        return replace(self, instance=restricted(self.instance, present), worlds=worlds if self.worlds else None)


@dataclass(frozen=True)
class Inputs:
    """What the user gave for a model.

    Attributes:
        content: a network or a saved instance.
        people: a sheet, whose values and transitions replace those of `content`.
        profile, budget, cascade_prob: as in `make_instance`.
        newcomers: people whom `content` lacks. They follow its nodes, and have no contacts.
        groups: the group of everyone, if it is not to be that of `content`.
        hops, spreads: likewise, as in `Instance`.
    """

    content: Network | Instance
    people: People | None = None
    profile: str | None = None
    budget: int | None = None
    cascade_prob: float | None = None
    newcomers: Sequence[Hashable] = ()
    groups: Sequence[Hashable] | None = None
    hops: int | None = None
    spreads: str | None = None

    def instance(self, seed: int) -> Instance:
        """The model, in which `seed` draws whatever is `made_up`."""
        names = ("profile", "budget", "cascade_prob", "hops", "spreads")
        settings = {name: value for name in names if (value := getattr(self, name)) is not None}
        content = with_newcomers(self.content, self.newcomers)
        with warnings.catch_warnings(action="ignore", category=HarmWarning):  # It is among the findings.
            instance = make_instance(DEFAULT_ID, graph=content, instance_seed=seed, **settings)
            if self._values_are_equal:
                instance = derived(instance, values=np.ones(instance.n))
            instance = self.people.applied_to(instance) if self.people else instance
        is_given = self.people is not None and self.people.transitions is not None  # Those are taken as they are.
        return derived(instance, groups=self.groups or instance.groups, streaks=None if is_given else instance.streaks)

    def model(self, instance: Instance, knows_streaks: bool) -> Model:
        """One of these inputs' instances as a plan takes it: with no schedule, and with its uncertainty."""
        instance = derived(
            instance, schedule=None, attachments=None, streaks=instance.streaks if knows_streaks else None
        )
        if (evidence := self.evidence) is None:
            return Model(instance, None, self.stamp)
        fitted = with_newcomers(self.content, self.newcomers)
        assert isinstance(fitted, Instance)
        edits = instance.transitions - fitted.transitions  # A chance that the user has edited is as unsure as before.

        draws = evidence.posterior
        if self.cascade_prob is not None:
            draws = draws._replace(cascade_probs=np.full_like(draws.cascade_probs, self.cascade_prob))
        return Model(
            instance, lambda rng, count: draws.worlds(instance, count, rng, edits), self.stamp, evidence.record
        )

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
    def leaves_room_for_a_fit(self) -> bool:
        """Whether a log could give something that would otherwise be made up or left to a default."""
        return bool(set(self.made_up) - {"value"}) or self.has_default_cascade

    @property
    def stamp(self) -> Stamp:
        """The gravest doubt about the model."""
        if self.evidence and (stamp := stamp_for(self.evidence.effect)):
            return stamp
        if self.people and (stamp := read_sheet(self.people)[0]):
            return stamp
        if self.made_up:
            return Stamp.MADE_UP
        return Stamp.DEFAULT_CASCADE if self.has_default_cascade else Stamp.NONE

    def findings(self, instance: Instance) -> Iterator[Finding]:
        """Those that came with an estimated model, and what one of the instances holds that the user did not give."""
        if self.evidence:
            yield from self.evidence.findings
            if changed := [name for name, value in way_of(instance).items() if value != self.evidence.way[name]]:
                yield Finding(
                    "cascade-changed",
                    f"The model was fitted with {changed[0]}={self.evidence.way[changed[0]]!r}, so its estimates may "
                    f"not suit {changed[0]}={getattr(instance, changed[0])!r}. Run estimate again with that.",
                )
        elif harm := describe_harm(instance):  # An estimate says it better, with the log's figures.
            yield Finding("harm-in-model", harm)
        if self.people:
            yield from read_sheet(self.people)[1]
        if self.made_up:
            yield Finding(
                "made-up-parameters",
                f"Everyone's {', '.join(self.made_up)} {'are' if self.made_up[1:] else 'is'} made up, drawn from the "
                f"{self.profile or DEFAULT_RECIPE.profile} profile. Give real ones with --people, or fit them with "
                "nrmab estimate.",
            )
        elif self.profile:
            yield Finding(
                "profile-unused", "--profile changes nothing, because the people sheet gives every transition."
            )
        if self.has_default_cascade:
            yield Finding(
                "default-cascade",
                f"The cascade probability is only the default, {DEFAULT_RECIPE.cascade_prob}. Give yours with "
                "--cascade-prob, or fit it with nrmab estimate.",
            )

    @property
    def _values_are_equal(self) -> bool:
        """Whether values alone are lacking. Drawn ones would then be the only fiction in the model, so all are 1."""
        return isinstance(self.content, Network) and self.people is not None and self.people.lacking == ["value"]
