"""`python -m nrmab_agents.cli` is `nrmab`."""

from nrmab_agents.cli import main

main()
