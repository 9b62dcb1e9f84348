"""Agents as the harness takes them: by name, as "module:Class", as a checkpoint, a class or an object."""

import contextlib
import hashlib
import inspect
import os
import pickle
import re
import sys
import sysconfig
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from nrmab_agents.agent import Agent
from nrmab_agents.registry import OWN_DISTRIBUTION, agent_class, check_options, is_agent_class, registry
from nrmab_agents.specs import parse_spec
from nrmab_envs import InputError

AgentLike = str | os.PathLike[str] | type[Agent] | Agent


@dataclass(frozen=True)
class AgentSource:
    """An agent ready to be sent to workers.

    Attributes:
        label: its name in the results.
        recipe: a pickled function that returns a fresh agent, with the code of modules that are not installed.
        local_recipe: the same with those modules' names instead, which keeps their lines in tracebacks.
        identity: all that its scores depend on. A stored score is reused only under the same identity.
        spec: how the command line names it, if it can.
        learns: whether it is one of the built-in learners, which are slow and so go last.
    """

    label: str
    recipe: bytes
    local_recipe: bytes | None
    identity: dict[str, Any]
    spec: str | None
    learns: bool

    def builder(self) -> Callable[[], Agent]:
        """The recipe, unpickled. It was made by the process that started this run, and never read from a file."""
        if self.local_recipe:
            with contextlib.suppress(ImportError, AttributeError):
                return pickle.loads(self.local_recipe)
        return pickle.loads(self.recipe)


def agent_source(given: AgentLike) -> AgentSource:
    """Find the agent's class and check its options, without running its code."""
    if isinstance(given, str | os.PathLike):
        spec = os.fspath(given)
        name, options = parse_spec(spec)
        if name not in registry().agents and (Path(spec).is_file() or spec.endswith(".safetensors")):
            from nrmab_agents.learners.checkpoint import load

            return _from_object(load(spec, device="cpu"), spec)
        cls = agent_class(name)
        check_options(cls, options, name)
        return _entrant(cls, partial(cls, **options), {"options": options}, spec, spec)
    if isinstance(given, Agent):
        return _from_object(given, None)
    if is_agent_class(given):
        return _entrant(given, given, {"options": {}}, _name_of(given), None)
    raise InputError(f"An agent must be a name, a checkpoint's path, an Agent or a subclass of Agent, not {given!r}.")


def _from_object(agent: Agent, spec: str | None) -> AgentSource:
    state = _digest(_pickled(agent.__getstate__(), type(agent)))
    return _entrant(type(agent), partial(_same, agent), {"state": state}, spec or _name_of(type(agent)), spec)


def _same(agent: Agent) -> Agent:
    return agent


def _entrant(
    cls: type[Agent], build: Callable[[], Agent], settings: dict[str, Any], label: str, spec: str | None
) -> AgentSource:
    identity = {"class": f"{cls.__module__}:{cls.__qualname__}", **_code_version(cls), **settings}
    recipe, local_recipe = _pickled(build, cls), cloudpickle.dumps(build) if _loose_modules(cls) else None
    return AgentSource(label, recipe, local_recipe, identity, spec, cls.__module__.startswith("nrmab_agents.learners"))


def _registered_as(cls: type[Agent]) -> str | None:
    names = (cls, f"{cls.__module__}:{cls.__qualname__}")
    return next((name for name, registered in registry().agents.items() if registered.target in names), None)


def _name_of(cls: type[Agent]) -> str:
    return _registered_as(cls) or cls.__name__


def _code_version(cls: type[Agent]) -> dict[str, str]:
    """What changes when the agent's code does, so that an edited agent is run again."""
    version = {}
    if name := _registered_as(cls):
        registered = registry().agents[name]
        version["distribution"] = f"{registered.distribution} {registered.version}"
        if registered.distribution == OWN_DISTRIBUTION:
            return version
    if cls.__module__ != "__main__" and "<locals>" not in cls.__qualname__:
        with contextlib.suppress(OSError, TypeError):
            files = [inspect.getfile(cls), *(inspect.getfile(module) for module in _loose_modules(cls))]
            return {**version, "code": _digest(b"".join(Path(file).read_bytes() for file in files))}
    return {**version, "code": _digest(_pickled(cls, cls))}


def _loose_modules(cls: type) -> list[ModuleType]:
    """The modules behind a class that are not installed, and so may be missing on a worker."""
    installed = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")] + [Path(__file__).parents[1]]
    modules = dict.fromkeys(sys.modules.get(base.__module__) for base in cls.__mro__)
    return [
        module
        for module in modules
        if module
        and (file := getattr(module, "__file__", None))
        and not any(Path(file).is_relative_to(folder) for folder in installed)
    ]


def _pickled(value: object, cls: type[Agent]) -> bytes:
    """`value` with the code of loose modules inside it if that can be done, and otherwise with their names."""
    loose = [] if _registered_as(cls) else _loose_modules(cls)
    for modules in (loose, []):
        with contextlib.ExitStack() as stack:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            try:
                return cloudpickle.dumps(value)
            except Exception as error:
                problem = error
    raise InputError(f"{cls.__name__} cannot be sent to a worker ({problem}). Make such things in fit instead.")


def _digest(pickle_or_source: bytes) -> str:
    # cloudpickle gives each class that it copies a random 32-digit id.
    return hashlib.sha256(re.sub(rb"\x8c\x20[0-9a-f]{32}", b"", pickle_or_source)).hexdigest()[:16]
