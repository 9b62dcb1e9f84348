"""Pictures of a network and its latest round: as a figure, in a window or as text. Text needs no matplotlib."""

from typing import TYPE_CHECKING

from nrmab_envs.lazy import lazy_names

if TYPE_CHECKING:
    from nrmab_envs.rendering.drawing import draw_network
    from nrmab_envs.rendering.fonts import can_draw, font_families
    from nrmab_envs.rendering.viewer import Viewer

__all__ = ["Viewer", "can_draw", "draw_network", "font_families"]

__getattr__, __dir__ = lazy_names(__name__)
