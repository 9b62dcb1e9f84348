"""Agents as the harness takes them: by name, as "module:Class", as a checkpoint, a class or an object."""

import contextlib
import os
import pickle
import site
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
from nrmab_agents.evaluation.jobs import dependencies
from nrmab_agents.evaluation.jobs.dependencies import by_value, content_hash
from nrmab_agents.registry import agent_class, check_options, is_agent_class, registered_name, registry
from nrmab_agents.specs import parse_spec
from nrmab_envs import InputError

AgentLike = str | os.PathLike[str] | type[Agent] | Agent

OWN_FOLDERS = tuple(f"{Path(sys.modules[name].__path__[0])}{os.sep}" for name in ("nrmab_agents", "nrmab_envs"))

# The options that multiply a built-in agent's work, and the most of each that a rehearsal needs to reach all its code.
_MOST_IN_REHEARSAL = {"effort": 1, "depth": 2, "sweeps": 2}


@dataclass(frozen=True)
class AgentSource:
    """An agent ready to be sent to workers.

    Attributes:
        label: its name in the results.
        recipes: pickles of a function that returns a fresh agent. A worker uses the first that it can load.
        identity: what tells it from other agents. It is part of each job's key.
        spec: how the command line names it, if it can.
        paths: text in its options or attributes that may name a file or a folder.
        learns: whether it trains, and so is slow and goes last.
        libraries: modules that a worker should import before it forks for this agent.
        uses_device: whether the task's device may matter to it. That cannot be ruled out for anyone else's code.
        rehearsal: for a built-in agent, makes one that is quick to fit.
    """

    label: str
    recipes: tuple[bytes, ...]
    identity: dict[str, Any]
    spec: str | None
    paths: tuple[str, ...]
    learns: bool
    libraries: tuple[str, ...]
    uses_device: bool
    rehearsal: Callable[[], Agent] | None

    def builder(self) -> Callable[[], Agent]:
        """The recipe, unpickled. It was made by the process that started this run, and never read from a file."""
        for recipe in self.recipes[:-1]:
            with contextlib.suppress(ImportError, AttributeError):
                return pickle.loads(recipe)
        return pickle.loads(self.recipes[-1])


def agent_source(given: AgentLike, remote: bool = False) -> AgentSource:
    """Find the agent's class and check its options, without running its code. `remote` workers share no disk."""
    if isinstance(given, str | os.PathLike):
        spec = os.fspath(given)
        name, options = parse_spec(spec)
        if name not in registry().agents and (Path(spec).is_file() or spec.endswith(".safetensors")):
            from nrmab_agents import load

            return _source(load(spec, device="cpu"), {}, spec, remote)
        cls = agent_class(name)
        check_options(cls, options, name)
        return _source(cls, options, spec, remote)
    if isinstance(given, Agent) or is_agent_class(given):
        return _source(given, {}, None, remote)
    raise InputError(f"An agent must be a name, a checkpoint's path, an Agent or a subclass of Agent, not {given!r}.")


def installed_folders() -> tuple[str, ...]:
    """Where the standard library and installed packages live, each ending in a separator."""
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(f"{Path(folder)}{os.sep}" for folder in folders)


def _source(agent: Agent | type[Agent], options: dict[str, Any], spec: str | None, remote: bool) -> AgentSource:
    cls, build = (agent, partial(agent, **options)) if isinstance(agent, type) else (type(agent), partial(_same, agent))
    name = registered_name(cls)
    loose = _loose_modules(cls)
    copied, recipe = _pickled(build, cls, [] if name else loose)
    recipes = (recipe,) if remote or not copied else (cloudpickle.dumps(build), recipe)

    # A module that a local worker imports is covered by its file. One that is copied is hashed as it is in memory.
    identity: dict[str, Any] = {"class": f"{cls.__module__}:{cls.__qualname__}"}
    if name:
        identity["distribution"] = f"{registry().agents[name].distribution} {registry().agents[name].version}"
    is_built_in = _is_built_in(cls)
    paths: set[str] = set()
    with by_value(module for module in copied if remote or not _is_importable(module)):
        if not is_built_in:
            identity["code"] = content_hash([cls, *(dependencies.file_hash(module.__file__ or "") for module in loose)])
        if isinstance(agent, type):
            identity["options"] = options
            content_hash(options, paths)
        else:
            identity["state"] = content_hash(agent, strings := set[str]())
            paths = {text for text in strings if ("." in text or os.sep in text) and os.path.exists(text)}  # noqa: PTH110
            paths -= {dependencies.module_file(module) for module in list(sys.modules.values())}

    learns = any(base.__name__ == "Learner" and _is_built_in(base) for base in cls.__mro__)
    libraries = tuple(getattr(cls, "requires", ())) if learns else ()
    rehearsal = partial(cls, **{"steps": 1} if learns else _quick(options)) if is_built_in else None
    label = spec or name or cls.__name__
    files = tuple(sorted(paths))
    return AgentSource(label, recipes, identity, spec, files, learns, libraries, _uses_device(agent), rehearsal)


def _is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("nrmab_agents.")


def _uses_device(agent: Agent | type[Agent]) -> bool:
    if not _is_built_in(agent if isinstance(agent, type) else type(agent)):
        return True
    if learner := getattr(agent, "learner", None):  # A checkpoint.
        return _uses_device(learner)
    return "torch" in getattr(agent, "requires", ())


def _quick(options: dict[str, Any]) -> dict[str, Any]:
    return options | {
        name: min(options[name], most)
        for name, most in _MOST_IN_REHEARSAL.items()
        if isinstance(options.get(name), int | float)
    }


def _same(agent: Agent) -> Agent:
    return agent


def _loose_modules(cls: type) -> list[ModuleType]:
    """The modules behind a class that are not installed, and so may be missing on a worker."""
    modules = dict.fromkeys(sys.modules.get(base.__module__) for base in cls.__mro__ if base.__module__ != "__main__")
    installed = (*installed_folders(), *OWN_FOLDERS)
    return [m for m in modules if m and (file := dependencies.module_file(m)) and not file.startswith(installed)]


def _is_importable(module: ModuleType) -> bool:
    folders = dependencies.import_folders()
    return dependencies.path_from_import_folder(module.__name__, module.__file__ or "", folders) is not None


def _pickled(build: object, cls: type[Agent], loose: list[ModuleType]) -> tuple[list[ModuleType], bytes]:
    """The modules whose code could be copied into the pickle, and the pickle."""
    for modules in (loose, []):
        with by_value(modules):
            try:
                return modules, cloudpickle.dumps(build)
            except Exception as error:
                problem = error
    raise InputError(f"{cls.__name__} cannot be sent to a worker ({problem}). Make such things in fit instead.")
