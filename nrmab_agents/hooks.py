"""The plug-in hooks, and the marker for a plug-in's versions of them. `nrmab_envs.plugins` calls those."""

from collections.abc import Mapping

import pluggy

from nrmab_agents.agent import Agent
from nrmab_envs.internal import GROUP

hookspec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)


@hookspec
def nrmab_register_agents() -> Mapping[str, type[Agent] | str]:
    """Agents by name. Each is an `Agent` subclass, or "module:Class" to put off its import until it is used."""
    raise NotImplementedError


@hookspec
def nrmab_register_scenarios() -> None:
    """Call `nrmab_envs.register_scenario` for each scenario."""
    raise NotImplementedError
