"""Moved to `nrmab_agents.plotting.styles`."""

from nrmab_agents.plotting.styles import style_of as look_of

__all__ = ["look_of"]
