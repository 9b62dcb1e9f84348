"""What an environment's `render` calls."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.instance import Instance, restricted
from nrmab_envs.rendering.layout import Layout, in_round, lay_out
from nrmab_envs.rendering.scene import WORDS, Scene, as_text
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import longest_streak

if TYPE_CHECKING:
    from nrmab_envs.rendering.window import Window

_LONG_STREAK = 4
_MOST_LABELLED_NODES = 40


class Viewer:
    """Shows episodes in one mode: "rgb_array", "ansi" or "human". Text needs no matplotlib.

    It is for people, not for policies: it shows the true states and edges, and only marks what the rules hide.
    """

    def __init__(self, mode: str, fps: float) -> None:
        self._mode = mode
        self._fps = fps
        self._window: Window | None = None
        self._stage: _Stage | None = None

    def render(self, episodes: Episodes, row: int) -> NDArray[np.uint8] | str | None:
        """The row's latest round: (640, 800, 3) RGB, text, or nothing once it has been shown in the window."""
        if self._mode == "ansi":
            return as_text(self.scene(episodes, row), episodes.simulator.instance.labels)
        if self._mode == "rgb_array":
            return self._frame(episodes, row)
        if self._window is None or self._window.is_open:
            from nrmab_envs.rendering.window import Window

            frame = self._frame(episodes, row)
            self._window = self._window or Window(frame)
            self._window.show(frame, 1 / self._fps)
        return None

    def scene(self, episodes: Episodes, row: int) -> Scene:
        """Who is active in the row, who was treated, who owes their state to the cascade, and what the rules do."""
        active, rounds = episodes.states[row] == 1, episodes.rounds[row]
        spread = Spread.of(episodes.simulator.instance)
        words, carriers = WORDS[spread.spreads], np.count_nonzero(spread.carrying(episodes.states[row]))
        title = f"Round {rounds}: {carriers:,} of {len(active):,} nodes {words.carrier}"
        unseen = resting = None
        if episodes.hides_states:
            unseen = episodes.seen[row] < 0
            title += f", {np.count_nonzero(unseen):,} not seen"
        if episodes.limits_treatment:
            resting = ~episodes.eligible[row]
            title += f", {np.count_nonzero(resting):,} resting"
        reached = np.zeros_like(active)
        if rounds:  # The same coins without the edges give the state that the cascade began from.
            states, masks = (array[[row]] for array in episodes.last_move)
            streaks = None if episodes.last_streaks is None else episodes.last_streaks[[row]]
            simulator = self._stage_of(episodes).without_edges
            unaided, _ = simulator.step(states, masks, episodes.keys[[row]], episodes.rounds[[row]] - 1, streaks)
            reached = unaided[0] != episodes.states[row]
        long_inactive = None
        if episodes.streaks is not None and (longest := longest_streak(episodes.simulator.instance)) > 1:
            long_inactive = ~active & (episodes.streaks[row] >= min(_LONG_STREAK, longest))
            title += f", {np.count_nonzero(long_inactive):,} {words.inactive} for {min(_LONG_STREAK, longest)}+ rounds"
        return Scene(title, spread, active, episodes.treated[row] == 1, reached, unseen, resting, long_inactive)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}  # A copy opens its own.

    def _frame(self, episodes: Episodes, row: int) -> NDArray[np.uint8]:
        from nrmab_envs.rendering.drawing import draw_network, pixels

        stage, scene = self._stage_of(episodes), self.scene(episodes, row)
        instance = stage.instance
        figure = draw_network(
            instance,
            scene.active,
            scene.treated,
            scene.reached,
            title=scene.title,
            labels=dict(enumerate(instance.labels)) if instance.n <= _MOST_LABELLED_NODES else None,
            layout=in_round(stage.layout, instance, max(episodes.rounds[row] - 1, 0)),
            unseen=scene.unseen,
            resting=scene.resting,
            long_inactive=scene.long_inactive,
        )
        return pixels(figure)

    def _stage_of(self, episodes: Episodes) -> "_Stage":
        if self._stage is None or self._stage.instance is not episodes.simulator.instance:
            self._stage = _Stage(episodes.simulator.instance)
        return self._stage


class _Stage:
    """What is worked out once for an instance, when it is first needed."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.instance)

    @cached_property
    def without_edges(self) -> Simulator:
        return Simulator(restricted(self.instance, np.ones(self.instance.n, bool), edges=False))
