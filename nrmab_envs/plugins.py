"""Finding installed plug-ins through the entry-point group "nrmab", and registering their scenarios."""

import importlib.util
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from nrmab_envs.errors import InputError, in_words
from nrmab_envs.scenarios import register_scenario

GROUP = "nrmab"
OWN_DISTRIBUTION = "nrmab"
AGENTS_HOOK, SCENARIOS_HOOK = "nrmab_register_agents", "nrmab_register_scenarios"

_HINT = f"It needs a function {AGENTS_HOOK} or {SCENARIOS_HOOK}, marked @nrmab_agents.hookimpl."
_asked_for_scenarios: set[tuple[str, str]] = set()


class PluginWarning(UserWarning):
    """A plug-in was left out, in whole or in part."""


@dataclass(frozen=True)
class Plugin:
    """An entry point of the group "nrmab", and the distribution that it came with."""

    entry_point: EntryPoint
    distribution: str
    version: str

    def implements(self, hook: str) -> bool:
        """Whether the plug-in has the hook. This imports it."""
        return hook in self._hooks()

    def call(self, hook: str) -> list[Any]:
        """Import the plug-in and call a hook. The results leave out None, and are empty if it has no such hook."""
        hooks = self._hooks()
        return hooks[hook]() if hook in hooks else []

    def may_implement(self, hook: str) -> bool:
        """False if no source file of the plug-in's package names the hook. This imports nothing."""
        try:
            spec: Any = importlib.util.find_spec(self.entry_point.module.partition(".")[0])
            folders = spec.submodule_search_locations
            files = [file for folder in folders for file in Path(folder).rglob("*.py")] if folders else [spec.origin]
            return not files or any(hook.encode() in Path(file).read_bytes() for file in files)
        except (AttributeError, ImportError, OSError, TypeError, ValueError):
            return True

    def _hooks(self) -> dict[str, Any]:
        import pluggy

        # Each plug-in has a manager of its own, because a shared one stops at the first plug-in that raises.
        manager = pluggy.PluginManager(GROUP)
        manager.register(self.entry_point.load(), self.entry_point.name)
        hooks = vars(manager.hook)
        for name, hook in hooks.items():
            if name not in (AGENTS_HOOK, SCENARIOS_HOOK):
                raise InputError(f"unknown hook {name!r}. {_HINT}")
            if any(each.argnames for each in hook.get_hookimpls()):
                raise InputError(f"{name} must take no arguments.")
        if not hooks:
            raise InputError(f"{self.entry_point.value} registers no agents or scenarios. {_HINT}")
        return hooks


def installed() -> list[Plugin]:
    """Every installed plug-in. Our own comes first, so that no other can take a built-in's name."""
    plugins = []
    for entry_point in entry_points(group=GROUP):
        metadata: Any = entry_point.dist.metadata if entry_point.dist else None
        name, version = (metadata and metadata.get(key) for key in ("Name", "Version"))  # A broken install lacks them.
        plugins.append(Plugin(entry_point, name or entry_point.name, version or ""))
    return sorted(plugins, key=lambda plugin: (plugin.distribution != OWN_DISTRIBUTION, plugin.distribution))


def load_scenarios(thorough: bool = True) -> None:
    """Register the scenarios of every plug-in that has not been asked yet. A broken plug-in only warns.

    Unless `thorough`, plug-ins that seem to have only agents are passed over, since they may be slow to import.
    """
    for plugin in installed():
        if plugin.distribution != OWN_DISTRIBUTION and (thorough or plugin.may_implement(SCENARIOS_HOOK)):
            _load_when_possible(plugin)


def _load_when_possible(plugin: Plugin) -> None:
    # A plug-in imports nrmab_agents, which imports this package. If either began the chain, it is still half defined.
    needed = ("nrmab_agents.", f"{plugin.entry_point.module}.")
    unfinished = [name for name in unfinished_imports() if any(each.startswith(f"{name}.") for each in needed)]
    identity = plugin.distribution, plugin.entry_point.value
    if identity in _asked_for_scenarios:
        return
    if unfinished:
        after_import(unfinished[0], lambda: _load_when_possible(plugin))
        return
    _asked_for_scenarios.add(identity)
    try:
        for offers in plugin.call(SCENARIOS_HOOK):
            _register_each(offers)
    except (Exception, SystemExit) as error:
        # The chain may also have begun in some other module that the plug-in needs.
        if (culprit := _module_that_lacked_a_name(error)) in unfinished_imports():
            _asked_for_scenarios.remove(identity)
            after_import(culprit, lambda: _load_when_possible(plugin))
        elif plugin.may_implement(SCENARIOS_HOOK):  # Otherwise it is for the registry of agents to report.
            message = f"Scenarios of plug-in {plugin.distribution} were left out: {in_words(error)}"
            warnings.warn(message, PluginWarning, stacklevel=2)


def _module_that_lacked_a_name(error: BaseException) -> str:
    if isinstance(error, AttributeError):
        return getattr(error.obj, "__name__", "")
    return (error.name or "") if isinstance(error, ImportError) else ""


def _register_each(offers: Mapping[str, Callable[..., Any]]) -> None:
    if not isinstance(offers, Mapping):
        raise InputError(f"{SCENARIOS_HOOK} must call nrmab_envs.register_scenario, or return a dict of id: make.")
    for id, make in offers.items():
        register_scenario(id, make)


def unfinished_imports() -> list[str]:
    """The modules whose code is still running, outermost first.

    Python has no hook for the end of an import. But it holds the flag `_initializing` up on a module's spec while the
    module runs, and its own messages about circular imports depend on that flag.
    """
    # `object.__getattribute__` does not wake a module that is loaded lazily.
    modules = ((name, module) for name, module in list(sys.modules.items()) if isinstance(module, type(sys)))
    specs = ((name, object.__getattribute__(module, "__dict__").get("__spec__")) for name, module in modules)
    return [name for name, spec in specs if getattr(spec, "_initializing", False)]


def after_import(module: str, action: Callable[[], None]) -> None:
    """Call `action` as soon as one of the `unfinished_imports` has succeeded, before its `import` statement returns."""
    spec: Any = sys.modules[module].__spec__
    plain: Any = type(spec)

    class Watched(plain):
        def __setattr__(self, name: str, value: Any) -> None:
            finished = name == "_initializing" and not value
            if finished:
                self.__class__ = plain
            plain.__setattr__(self, name, value)
            if finished and module in sys.modules:
                action()

    spec.__class__ = Watched
