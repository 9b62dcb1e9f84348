"""Lets an env's `spec` be written as JSON and read back, even when its arguments hold a graph or an instance."""

import base64
import enum
import os
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from nrmab_envs.build import make_instance
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance, from_bytes, to_bytes
from nrmab_envs.networks.network import Network
from nrmab_envs.portable_spec import PortableSpec
from nrmab_envs.recipes import GRAPH_ARGUMENTS, READING_OPTIONS

Arguments = dict[str, Any]

_RANGE, _INSTANCE, _NETWORK = "nrmab:range", "nrmab:instance", "nrmab:network"


class KeepsPortableSpec:
    """For envs: the spec that Gymnasium assigns becomes a `PortableSpec`."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> Any:
        """How the env was made."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = None if spec is None else PortableSpec.of(spec)


def from_json_form(arguments: Arguments) -> Arguments:
    """The arguments, with any that came through `PortableSpec.to_json` restored."""
    return {name: _decoded(name, value) for name, value in arguments.items()}


def json_form(arguments: Arguments) -> Arguments:
    """The arguments as JSON can hold them, for `PortableSpec.to_json`."""
    import networkx as nx

    arguments = dict(arguments)
    try:
        for name in GRAPH_ARGUMENTS:
            if isinstance(graph := arguments.get(name), nx.Graph):
                # An instance file holds the network. Its node dynamics are not read back, as the seed draws them.
                used = {key: arguments.pop(key, None) for key in ("cascade_prob", *READING_OPTIONS)}
                carrier = make_instance(graph=graph, directed=bool(arguments.get("directed")), **used)
                arguments[name] = {_NETWORK: _text(carrier)}
        return {name: _encoded(name, value) for name, value in arguments.items()}
    except InputError as error:  # Minari expects json's own kind of error, and then stores a dataset with no spec.
        raise TypeError(f"The env's spec cannot be written as JSON. {error}") from None


def _encoded(name: str, value: Any) -> Any:
    match value:
        case range():
            return {_RANGE: [value.start, value.stop, value.step]}
        case Instance():
            return {_INSTANCE: _text(value)}
        case os.PathLike():
            return os.fspath(value)
        case np.ndarray() | np.generic():
            return value.tolist()
        case list() | tuple():
            return [_encoded(name, each) for each in value]
        case dict() if name == "vector_kwargs":
            return {key: _encoded(key, each) for key, each in value.items()}
        case enum.Enum():
            return value.value
    if name == "wrappers":
        raise InputError("Its wrappers are code. Write the spec of an env without them, and pass them to make_vec.")
    if callable(value):
        raise InputError(f"{name} is a function. Make the env as NRMAB-v0 with instance=make_instance(...) instead.")
    return value


def _decoded(name: str, value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if _RANGE in value:
        return range(*value[_RANGE])
    if not value.keys() & {_INSTANCE, _NETWORK}:
        return value
    try:
        content = base64.b64decode(*value.values())
    except (TypeError, ValueError):
        raise InputError(f"The spec's {name} is damaged. Write the spec again with to_json().") from None
    instance = from_bytes(content, f"The spec's {name}")
    return instance if _INSTANCE in value else Network.of(instance)


def _text(instance: Instance) -> str:
    return base64.b64encode(to_bytes(instance)).decode()
