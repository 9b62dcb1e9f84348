"""`nrmab agents`."""

import inspect
import re
from typing import Annotated

from rich.padding import Padding
from typer import Argument

from nrmab_agents.agent import Agent
from nrmab_agents.contract import handled_rules
from nrmab_agents.registry import agent_class, registry
from nrmab_agents.terminal import note, out, plain_table, say
from nrmab_agents.text import printable
from nrmab_envs import InputError
from nrmab_envs.rules import RULES

_OPTIONS_SECTION = re.compile(r"^(?:Args|Arguments|Attributes|Options|Parameters):\n((?:[ \t].*\n?|\n)*)", re.MULTILINE)
_ENTRY = re.compile(r"^(\w+(?:, \w+)*)(?: \(.*?\))?:(.*(?:\n[ \t].*)*)", re.MULTILINE)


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
    for paragraph in _OPTIONS_SECTION.sub("", inspect.cleandoc(cls.__doc__ or name)).strip().split("\n\n"):
        out.print(printable(" ".join(paragraph.split())), end="\n\n")
    say(f"Rules that it handles: {', '.join(rule for rule in RULES if rule in handled_rules(cls)) or 'none'}.")
    parameters = inspect.signature(cls).parameters.values()
    if options := [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]:
        out.print()
        say("Its options, at their defaults:")
        explanations = _explanations(cls)
        for option in options:
            say(f"  {name}:{option.name}={'(required)' if option.default is option.empty else option.default}", "bold")
            if option.name in explanations:
                out.print(Padding(printable(explanations[option.name]), (0, 0, 0, 6), expand=False))


def _explanations(cls: type[Agent]) -> dict[str, str]:
    """What the docstrings of the class, its `__init__` and its bases say of each option. The class's own word wins."""
    docstrings = [each.__doc__ or "" for base in reversed(cls.__mro__) for each in (vars(base).get("__init__"), base)]
    return {
        option: " ".join(text.split())
        for docstring in docstrings
        for section in _OPTIONS_SECTION.findall(inspect.cleandoc(docstring))
        for options, text in _ENTRY.findall(inspect.cleandoc(f"\n{section}"))
        for option in options.split(", ")
    }
