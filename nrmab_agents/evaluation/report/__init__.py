"""Moved to `nrmab_agents.plotting`."""

from nrmab_agents.plotting import canvas

__all__ = ["canvas"]
