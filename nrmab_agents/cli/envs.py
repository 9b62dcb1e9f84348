"""`nrmab envs`."""

from nrmab_agents.terminal import out, plain_table
from nrmab_envs.scenarios import SCENARIOS


def envs() -> None:
    """List the scenarios."""
    table = plain_table("id", "profile", "budget", "cascade", "about")
    for name, row in SCENARIOS.items():
        table.add_row(name, row.profile, str(row.budget or "15%"), str(row.cascade_prob or "by edge"), row.about)
    out.print(table)
