"""The kind of Gymnasium spec that NRMAB's ids and envs have."""

import dataclasses
import pkgutil

from gymnasium.envs.registration import EnvSpec


class PortableSpec(EnvSpec):
    """A spec whose arguments stay as they were given, and are converted only when JSON is asked for."""

    @classmethod
    def of(cls, spec: EnvSpec) -> "PortableSpec":
        """The same spec, as one of this class."""
        return cls(**{field.name: getattr(spec, field.name) for field in dataclasses.fields(EnvSpec) if field.init})

    def to_json(self) -> str:
        """The spec as JSON, from which `EnvSpec.from_json` and `gymnasium.make` rebuild the same env."""
        # By name, as the entry points are, so that registering an id imports nothing heavy.
        json_form = pkgutil.resolve_name("nrmab_envs.gym.spec:json_form")
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=json_form(self.kwargs)))

    def __eq__(self, other: object) -> bool:
        """A dataclass equals only its own class, but `EnvSpec.from_json` gives back a plain spec."""
        return vars(self) == vars(other) if isinstance(other, EnvSpec) else NotImplemented
