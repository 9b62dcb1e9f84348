"""`nrmab check`."""

from typing import Annotated

import typer

from nrmab_agents.specs import parse_spec
from nrmab_agents.terminal import say

_STYLES = {"ok": "green", "skipped": "yellow", "failed": "red"}


def check(
    agent: Annotated[str, typer.Argument(help="A name or module:Class, with any options as name:option=value.")],
) -> None:
    """Check that an agent keeps the contract: shapes, budget, repeatability and inputs left unchanged."""
    from nrmab_agents.conformance import run_checks

    statuses = []
    for outcome in run_checks(*parse_spec(agent)):
        reason = f": {outcome.reason}" if outcome.reason else ""
        say(f"{outcome.status:<8}{outcome.check}{reason}", _STYLES[outcome.status])
        statuses.append(outcome.status)
    say(f"{agent}: " + ", ".join(f"{statuses.count(status)} {status}" for status in _STYLES if status in statuses))
    if "failed" in statuses:
        raise typer.Exit(1)
