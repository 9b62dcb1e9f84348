"""Finding agents: through the entry-point group "nrmab", or as "module:Class"."""

import inspect
import pkgutil
import re
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, reduce
from typing import Any

import pluggy

from nrmab_agents.agent import Agent
from nrmab_agents.specs import parse_spec
from nrmab_envs import InputError, plugins
from nrmab_envs.errors import in_words, unknown

hookimpl = pluggy.HookimplMarker(plugins.GROUP)
"""The marker for a plug-in's hooks. `nrmab_envs.plugins` calls them, and neither takes arguments.

- `nrmab_register_agents` returns agents by name. Each is an `Agent` subclass, or "module:Class" to put off its import
  until it is used.
- `nrmab_register_scenarios` calls `nrmab_envs.register_scenario` for each scenario.
"""


@dataclass(frozen=True)
class Registered:
    """An agent, and where it came from."""

    target: type[Agent] | str
    distribution: str
    version: str


@dataclass
class Registry:
    """The agents that plug-ins offer, and what was wrong with the rest."""

    agents: dict[str, Registered] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def add(self, plugin: plugins.Plugin) -> None:
        """Take what a plug-in offers. Whatever goes wrong is noted, and leaves the others be."""
        distribution, version = plugin.distribution, plugin.version
        try:
            offers = _offers(plugin)
        except (Exception, SystemExit) as error:
            self.problems.append(f"Plug-in {distribution} was left out: {in_words(error)}")
            return
        for name, target in offers.items():
            if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]*", name):
                problem = "a name may hold only letters, digits, '_', '.' and '-'"
            elif name in self.agents:
                problem = f"{self.agents[name].distribution} has taken that name. Choose another"
            elif not isinstance(target, str) and not is_agent_class(target):
                problem = f"{target!r} is not a subclass of nrmab_agents.Agent"
            else:
                self.agents[name] = Registered(target, distribution, version)
                continue
            self.problems.append(f"Agent {name!r} of plug-in {distribution} was left out: {problem}.")


@cache
def registry() -> Registry:
    """Every installed plug-in's agents. Built-ins come first, so no plug-in can take their names."""
    found = Registry()
    for plugin in plugins.installed():
        found.add(plugin)
    for problem in found.problems:
        warnings.warn(problem, plugins.PluginWarning, stacklevel=2)
    return found


def make(name: str, /, **options: Any) -> Agent:
    """A new, unfitted agent. `name` is a registered one, or "module:Class"; `options` go to its class.

    Options may also follow the name, as on the leaderboard: "lookahead:depth=3".
    """
    name, own = parse_spec(name)
    return construct(agent_class(name), own | options, name)


def agent_class(name: str) -> type[Agent]:
    """The class behind a registered name or "module:Class"."""
    if ".py:" in name:
        raise InputError(f"Name the agent's module, not its file: {name.replace('.py:', ':').replace('/', '.')!r}.")
    if ":" in name:
        target, origin = name, repr(name)
    elif (registered := registry().agents.get(name)) is None:
        hint = " Name a class of your own as module:Class." if "." in name else ""
        raise InputError(f"{unknown('agent', name, registry().agents)}{hint}")
    elif isinstance(registered.target, str):
        target, origin = registered.target, f"{name!r} of plug-in {registered.distribution}"
    else:
        return registered.target
    try:
        found = pkgutil.resolve_name(target)
    except (Exception, SystemExit) as error:
        raise InputError(f"Agent {origin} cannot be imported: {in_words(error)}") from error
    if not is_agent_class(found):
        raise InputError(f"Agent {origin} must be a subclass of nrmab_agents.Agent.")
    return found


def construct(cls: type[Agent], options: Mapping[str, Any], name: str) -> Agent:
    """`cls(**options)`, with a helpful error for a misspelt or missing option, or a missing method."""
    check_options(cls, options, name)
    if cls.act is Agent.act and cls.decide is Agent.decide:
        raise InputError(f"Agent {name} must define act or decide.")
    if inspect.isabstract(cls):
        raise InputError(f"Agent {name} must define {' and '.join(sorted(cls.__abstractmethods__))}.")
    try:
        inspect.signature(cls).bind(**options)
    except TypeError as error:
        raise InputError(f"Agent {name} cannot be made: {error}.") from None
    return cls(**options)


def check_options(cls: type[Agent], options: Mapping[str, Any], name: str) -> None:
    """Refuse options that the class does not take, and a word for no that Python would take as true."""
    parameters = inspect.signature(cls).parameters
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters.values()):
        for option in sorted(options.keys() - parameters.keys()):
            raise unknown(f"option of {name}", option, parameters)
    for option, value in options.items():
        is_switch = option in parameters and isinstance(parameters[option].default, bool)
        if is_switch and isinstance(value, str) and value.lower() in ("no", "n", "off", "f"):
            raise InputError(f"{option} of {name} is true or false, not {value!r}. Write {option}=False.")


def is_agent_class(candidate: object) -> bool:
    """Whether `candidate` is a subclass of `Agent`."""
    return isinstance(candidate, type) and issubclass(candidate, Agent)


def registered_name(cls: type[Agent]) -> str | None:
    """The name that a class is registered under, if any. Nothing is imported."""
    return next((name for name, registered in registry().agents.items() if _loaded(registered.target) is cls), None)


def _loaded(target: type[Agent] | str) -> object:
    if not isinstance(target, str):
        return target
    module, _, path = target.partition(":")
    return reduce(lambda owner, name: getattr(owner, name, None), path.split("."), sys.modules.get(module))


def _offers(plugin: plugins.Plugin) -> dict[Any, Any]:
    if not plugin.implements(plugins.AGENTS_HOOK):
        return {}
    results = plugin.call(plugins.AGENTS_HOOK)
    if not results or not isinstance(results[0], Mapping):
        raise InputError(f"it registers no agents. It needs a {plugins.AGENTS_HOOK} that returns a dict.")
    return dict(results[0])
