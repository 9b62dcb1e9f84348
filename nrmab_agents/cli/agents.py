"""`nrmab agents`."""

import inspect
from typing import Annotated

from typer import Argument

from nrmab_agents.registry import agent_class, registry
from nrmab_agents.terminal import note, out, plain_table, say
from nrmab_agents.text import printable
from nrmab_envs import InputError


def agents(name: Annotated[str | None, Argument(help="Describe this agent and its options.")] = None) -> None:
    """List the installed agents, or describe one."""
    if name is not None:
        _describe(name)
        return
    table = plain_table("agent", "from", "about")
    for each, registered in registry().agents.items():
        try:
            about = inspect.cleandoc(agent_class(each).__doc__ or "").partition("\n")[0]
        except InputError as error:
            note(f"Warning: {error}")
        else:
            table.add_row(*map(printable, (each, registered.distribution, about)))
    out.print(table)


def _describe(name: str) -> None:
    cls = agent_class(name)
    for line in inspect.cleandoc(cls.__doc__ or name).splitlines():
        say(line)
    if options := [p for p in inspect.signature(cls).parameters.values() if p.default is not p.empty]:
        out.print()
        say("Its options, at their defaults:")
        for option in options:
            say(f"  {name}:{option.name}={option.default}")
