"""A user's files, put together as a model, with a word on whatever they leave to defaults."""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nrmab_agents.text import csv_text, printable
from nrmab_envs import Instance, make_instance
from nrmab_envs.builtin import DEFAULT_RECIPE
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import People
from nrmab_envs.scenarios import DEFAULT_ID


@dataclass(frozen=True)
class Inputs:
    """A network or saved instance, a sheet of the same people in the same order, and the settings that were given."""

    content: Network | Instance
    people: People | None = None
    profile: str | None = None
    budget: int | None = None
    cascade_prob: float | None = None

    def instance(self, seed: int) -> Instance:
        """The model, in which `seed` draws whatever is `made_up`."""
        settings = {"profile": self.profile, "budget": self.budget, "cascade_prob": self.cascade_prob}
        instance = make_instance(DEFAULT_ID, graph=self.content, instance_seed=seed, **settings)
        if self._values_are_equal:
            instance = dataclasses.replace(instance, values=np.ones(instance.n))
        return self.people.applied_to(instance) if self.people else instance

    @property
    def made_up(self) -> list[str]:
        """The nodes' parameters that are drawn from the profile."""
        if isinstance(self.content, Instance) or self._values_are_equal:
            return []
        return self.people.lacking if self.people else ["value", "p00", "p01", "p10", "p11"]

    @property
    def has_default_cascade(self) -> bool:
        """Whether nothing says how likely a cascade is."""
        return self.cascade_prob is None and self.content.cascade_probs is None

    def cautions(self) -> list[str]:
        """What the model holds that the user did not put there."""
        cautions = []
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
        return cautions

    @property
    def _values_are_equal(self) -> bool:
        """Whether values alone are lacking. Drawn ones would then be the only fiction in the model, so all are 1."""
        return isinstance(self.content, Network) and self.people is not None and self.people.lacking == ["value"]


def sheet_text(table: pd.DataFrame) -> str:
    """A table with a column `person` as CSV, in which no label acts as a formula or a control character."""
    return csv_text(table.round(6).assign(person=[printable(label) for label in table["person"]]))


def with_labels_restored(people: People, labels: Sequence[Hashable]) -> People:
    """`people`, with the names that `sheet_text` had to change spelt as in `labels` again."""
    own = set(map(str, labels))
    changed = {prefix + printable(label): label for label in own for prefix in ("", "'")}
    names = [name if name in own else changed.get(str(name), name) for name in people.labels]
    return dataclasses.replace(people, labels=tuple(names))
