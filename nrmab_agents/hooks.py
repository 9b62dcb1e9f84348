"""The plug-in hook."""

from collections.abc import Mapping

import pluggy

from nrmab_agents.agent import Agent

GROUP = "nrmab"

hookspec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)


@hookspec
def nrmab_register_agents() -> Mapping[str, type[Agent] | str]:
    """Agents by name. Each is an `Agent` subclass, or "module:Class" to put off its import until it is used."""
    raise NotImplementedError
