"""What an environment's `render` calls."""

import dataclasses
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.instance import Instance
from nrmab_envs.rendering.layout import Layout, lay_out
from nrmab_envs.rendering.scene import Scene
from nrmab_envs.rendering.text import as_text
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

if TYPE_CHECKING:
    from nrmab_envs.rendering.window import Window

_MOST_LABELLED_NODES = 40


class Viewer:
    """Shows episodes of one instance in one mode: "rgb_array", "ansi" or "human". Text needs no matplotlib."""

    def __init__(self, instance: Instance, mode: str, fps: float) -> None:
        self._instance = instance
        self._mode = mode
        self._fps = fps
        self._window: Window | None = None

    def render(self, episodes: Episodes, row: int) -> NDArray[np.uint8] | str | None:
        """The row's latest round: (640, 800, 3) RGB, text, or nothing once it has been shown in the window."""
        if self._mode == "ansi":
            return as_text(self.scene(episodes, row), self._instance.labels)
        if self._mode == "rgb_array":
            return self._frame(episodes, row)
        if self._window is None or self._window.is_open:
            from nrmab_envs.rendering.window import Window

            frame = self._frame(episodes, row)
            self._window = self._window or Window(frame)
            self._window.show(frame, 1 / self._fps)
        return None

    def scene(self, episodes: Episodes, row: int) -> Scene:
        """Who is active in the row, who was treated, and who owes being active to the cascade."""
        active, rounds = episodes.states[row] == 1, episodes.rounds[row]
        title = f"Round {rounds}: {np.count_nonzero(active):,} of {len(active):,} nodes active"
        if not rounds:
            return Scene(title, active, np.zeros_like(active), np.zeros_like(active))
        # The same coins without the edges give the state that the cascade began from.
        states, masks = (array[[row]] for array in episodes.last_move)
        unaided, _ = self._without_edges.step(states, masks, episodes.keys[[row]], episodes.rounds[[row]] - 1)
        return Scene(title, active, masks[0] == 1, active & (unaided[0] == 0))

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}  # A copy opens its own.

    def _frame(self, episodes: Episodes, row: int) -> NDArray[np.uint8]:
        from nrmab_envs.rendering.drawing import draw_network, pixels

        instance, scene = self._instance, self.scene(episodes, row)
        labels = dict(enumerate(instance.labels)) if instance.n <= _MOST_LABELLED_NODES else None
        flags = scene.active, scene.treated, scene.reached
        return pixels(draw_network(instance, *flags, title=scene.title, labels=labels, layout=self._layout))

    @cached_property
    def _layout(self) -> Layout:
        return lay_out(self._instance)

    @cached_property
    def _without_edges(self) -> Simulator:
        with warnings.catch_warnings(action="ignore"):  # The user has heard any warning about this instance already.
            return Simulator(
                dataclasses.replace(self._instance, edges=np.empty((0, 2), int), cascade_probs=np.empty(0))
            )
