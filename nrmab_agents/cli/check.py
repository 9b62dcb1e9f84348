"""`nrmab check`."""

from typing import Annotated

import typer

from nrmab_agents.specs import parse_spec
from nrmab_agents.terminal import say

_STYLES = {"ok": "green", "skipped": "yellow", "failed": "red"}


def check(
    agent: Annotated[str, typer.Argument(help="A name or module:Class, with any options as name:option=value.")],
) -> None:
    """Check that an agent keeps the contract: shapes, budget, repeatability, and the rules that it declares."""
    from nrmab_agents.conformance import run_checks

    statuses = []
    for result in run_checks(*parse_spec(agent)):
        reason = f": {result.reason}" if result.reason else ""
        say(f"{result.status:<8}{result.check}{reason}", _STYLES[result.status])
        statuses.append(result.status)
    say(f"{agent}: " + ", ".join(f"{statuses.count(status)} {status}" for status in _STYLES if status in statuses))
    if "failed" in statuses:
        raise typer.Exit(1)
