"""Pictures of a network and its latest round: as a figure, in a window or as text."""

from nrmab_envs.rendering.viewer import Viewer

__all__ = ["Viewer"]
