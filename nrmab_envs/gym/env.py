"""The single environment."""

import difflib
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from nrmab_envs import checks
from nrmab_envs.checks import Bits
from nrmab_envs.errors import unknown
from nrmab_envs.gym.actions import as_masks
from nrmab_envs.gym.spaces import spaces_for
from nrmab_envs.instance import Instance
from nrmab_envs.scenarios import HORIZON
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

if TYPE_CHECKING:
    from nrmab_envs.rendering import Viewer

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 4}
THE_ROW = np.ones(1, bool)


class NRMABEnv(gymnasium.Env[Bits, Bits]):
    """A networked restless bandit: n nodes on a graph, of which at most k are treated each round.

    Observation:
        `MultiBinary(n)`: which nodes are active.
    Action:
        A `MultiBinary(n)` mask with at most k ones. `BudgetK` offers other encodings.
    Start:
        All nodes inactive, or `reset(options={"state": state})`.
    Round:
        Node v becomes active with chance `transitions[v, state, action]`. Then each edge is live with its own chance,
        and every live component that holds an active node becomes active.
    Reward:
        The total value of the nodes that end the round active.
    Episode end:
        Truncated after `horizon` rounds, and never terminated.
    Coins:
        They follow from the seed and the number of resets since it was given, and never from the actions.
    Info:
        "round": the rounds played in this episode.
    """

    metadata = METADATA

    def __init__(self, instance: Instance, horizon: int = HORIZON, render_mode: str | None = None) -> None:
        self.instance = instance
        self.horizon = checks.whole_number("horizon", horizon, 1)
        self.observation_space, self.action_space = spaces_for(instance, "mask")
        self.render_mode = render_mode
        self._viewer = viewer_for(instance, render_mode)
        self._episodes = Episodes(Simulator(instance), [0])
        self._shape = (instance.n,)
        self._round: int | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Bits, dict[str, Any]]:
        """Begin the next episode, or the first episode of `seed`."""
        state = start_state(options)
        start = 0 if state is None else checks.bits('options["state"]', state, self._shape)
        if seed is not None:
            seed = checks.whole_number("seed", seed)
            super().reset(seed=seed)
            self._episodes.reseed(THE_ROW, [seed])
        elif self._round is None:
            self._episodes.reseed(THE_ROW, [int(self.np_random.integers(2**63))])
        self._episodes.restart(THE_ROW, start)
        self._round = 0
        if self.render_mode == "human":
            self.render()
        return self._episodes.states[0].copy(), {"round": 0}

    def step(self, action: Bits) -> tuple[Bits, float, bool, bool, dict[str, Any]]:
        """Play one round. A refused action changes nothing."""
        if self._round is None:
            raise ResetNeeded("Call reset() before step().")
        masks = as_masks(action, self._shape)[None]
        reward = self._episodes.step(masks if self._viewer is None else masks.copy()).item()
        self._round += 1
        if self.render_mode == "human":
            self.render()
        return self._episodes.states[0].copy(), reward, False, self._round >= self.horizon, {"round": self._round}

    def render(self) -> Any:
        """Draw the latest round as `render_mode` asks."""
        if self._viewer is None:
            gymnasium.logger.warn('render() needs a render mode: make the env with render_mode="rgb_array", say.')
            return None
        return self._viewer.render(self._episodes, 0)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()


def start_state(options: dict[str, Any] | None) -> Any:
    """`options["state"]`, if any. Other keys may be meant for wrappers, so only a near miss is refused."""
    if not options:
        return None
    if "state" not in options and (near := difflib.get_close_matches("state", map(str, options), cutoff=0.79)):
        raise unknown("reset option", near[0], ["state"])
    return options.get("state")


def viewer_for(instance: Instance, render_mode: str | None) -> "Viewer | None":
    """A viewer, importing the drawing code only if one is wanted."""
    if render_mode is None:
        return None
    checks.one_of("render_mode", render_mode, METADATA["render_modes"])
    from nrmab_envs.rendering import Viewer

    return Viewer(instance, render_mode, METADATA["render_fps"])
