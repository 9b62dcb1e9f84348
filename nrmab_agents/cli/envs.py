"""`nrmab envs`."""

from typing import Any

from nrmab_agents.terminal import out, plain_table
from nrmab_agents.text import printable
from nrmab_envs import plugins
from nrmab_envs.scenarios import HORIZON, SCENARIOS, Scenario


def envs() -> None:
    """List the scenarios, with those of plug-ins."""
    plugins.load_scenarios()
    table = plain_table("id", "profile", "budget", "cascade", "about")
    for name, scenario in SCENARIOS.items():
        table.add_row(name, *_settings(scenario.make), printable(_about(scenario)))
    out.print(table)


def _settings(make: Any) -> list[str]:
    """Built-in scenarios state theirs. Another's could be learned only by making an instance, which may be slow."""
    if not all(hasattr(make, name) for name in ("profile", "budget", "cascade_prob")):
        return ["", "", ""]
    return [printable(setting) for setting in (make.profile, make.budget or "15%", make.cascade_prob or "by edge")]


def _about(scenario: Scenario) -> str:
    settings = scenario.rules.in_force | ({} if scenario.horizon == HORIZON else {"horizon": scenario.horizon})
    listed = ", ".join(f"{name}={value}" for name, value in settings.items())
    return f"{scenario.about} ({listed})".strip() if listed else scenario.about
