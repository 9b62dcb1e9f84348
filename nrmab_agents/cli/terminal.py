from nrmab_agents.terminal import *  # noqa: F403
