"""The single environment."""

from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from nrmab_envs import checks
from nrmab_envs.checks import Bits
from nrmab_envs.gym.actions import action_space, allow, as_masks
from nrmab_envs.gym.observations import Info, make_observer, node_info
from nrmab_envs.gym.setting import Setting, checked_options
from nrmab_envs.gym.spec import KeepsPortableSpec
from nrmab_envs.instance import Instance
from nrmab_envs.rules import Rules
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

if TYPE_CHECKING:
    from nrmab_envs.rendering import Viewer

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 4}
ONLY_ROW = np.ones(1, bool)


class RunsEpisodes:
    """For envs: the instance and rules in use. They are read-only, so that assigning one cannot silently do nothing."""

    _episodes: Episodes

    @property
    def instance(self) -> Instance:
        """The instance of the episode in progress."""
        return self._episodes.simulator.instance

    @instance.setter
    def instance(self, instance: Instance) -> None:
        raise AttributeError(
            'instance cannot be assigned. Make an env with gymnasium.make("NRMAB-v0", instance=...), or play one '
            'episode on it with reset(options={"instance": ...}).'
        )

    @property
    def rules(self) -> Rules:
        """What a policy may see and do."""
        return self._episodes.rules

    @rules.setter
    def rules(self, rules: Rules) -> None:
        raise AttributeError("rules cannot be assigned. Pass each rule when you make the env, as in rest=2.")


class NRMABEnv(RunsEpisodes, KeepsPortableSpec, gymnasium.Env[Any, Bits]):
    """A networked restless bandit: n nodes on a graph, of which at most k are treated each round.

    Observation:
        By default `MultiBinary(n)`: which nodes are active. Under `report_prob`, `Box(-1, 1, (n,))` with -1 for the
        nodes that are not seen. `observations="streaks"`, `"beliefs"` and `"graph"` give others.
    Action:
        A `MultiBinary(n)` mask with at most k ones, and none for a resting node. `BudgetK` offers other encodings.
    Start:
        As `instance.start` says, which by default is all inactive, or `reset(options={"state": state})`.
    Round:
        Node v becomes active with chance `transitions[v, state, action]`, as its streak changes that. Then each edge
        is live with its own chance, and the state that `instance.spreads` crosses live edges: one way if they are
        `directed`, and at most `hops` of them.
    Reward:
        The total value of the nodes that end the round active, whether they are seen or not.
    Episode end:
        Truncated after `horizon` rounds, and never terminated.
    Coins:
        They follow from the seed and the number of resets since it was given, and never from the actions.
    Info:
        "round": the rounds played in this episode. "treated": (n,) whom this step treated. "action_mask": (n,) who
        may be treated next. Under `report_prob`, "revealed": (n,) the states that the treated were in, -1 elsewhere.
        If the instance has streaks, "streaks": (n,), capped at L, and -1 for the nodes that are not seen.

    Attributes:
        instance_seed: the seed of `instance`, or None if reset was given the instance itself.
    """

    metadata = METADATA

    def __init__(self, setting: Setting, observations: str = "states", render_mode: str | None = None) -> None:
        self.horizon = setting.horizon
        self.instance_seed: int | None = setting.instance_seed
        self.render_mode = render_mode
        self._setting, self._observations = setting, observations
        self._episodes = Episodes(Simulator(setting.instance), [0], setting.rules)
        self._observer = make_observer(observations, self.instance, self.rules)
        self.observation_space, self.action_space = self._observer.space, action_space(self.instance, "mask")
        self._viewer = make_viewer(render_mode)
        self._shape = (self.instance.n,)
        self._ones = np.ones(self._shape, np.int8)
        self._is_plain = observations == "states" and not self.rules.in_force and render_mode is None
        self._round: int | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        """Begin the next episode, or the first episode of `seed`.

        The options hold for this episode: "state" (n,) to start from, and an "instance_seed" or "instance" to run on.
        """
        options = checked_options(options)
        state = options.get("state")
        start = None if state is None else checks.bits('options["state"]', state, self._shape)
        if seed is not None:
            seed = checks.whole_number("seed", seed)
            super().reset(seed=seed)
        elif self._round is None:
            seed = int(self.np_random.integers(2**63))
        instance, self.instance_seed = self._setting.choose(options, self.np_random)
        if instance is not self._episodes.simulator.instance:
            self._episodes.simulator = Simulator(instance)
            self._observer = make_observer(self._observations, instance, self.rules)
        if seed is not None:
            self._episodes.reseed(ONLY_ROW, [seed])
        self._episodes.restart(ONLY_ROW, start)
        self._round = 0
        return self._observer.observe(self._episodes)[0], self._finish_step()

    def step(self, action: Bits) -> tuple[Any, float, bool, bool, Info]:
        """Play one round. A refused action changes nothing."""
        if self._round is None:
            raise ResetNeeded("Call reset() before step().")
        episodes, mask = self._episodes, as_masks(action, self._shape)
        reward = episodes.step(mask[None] if self._viewer is None else mask[None].copy()).item()
        self._round = rounds = self._round + 1
        if self._is_plain and episodes.streaks is None:  # The same as below, but a tenth quicker.
            info = {"treated": mask.copy(), "action_mask": self._ones.copy(), "round": rounds}
            return episodes.states[0].copy(), reward, False, rounds >= self.horizon, info
        return self._observer.observe(episodes)[0], reward, False, rounds >= self.horizon, self._finish_step()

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

    def _finish_step(self) -> Info:
        """Bring the window and the action space up to date, and return the info."""
        info = node_info(self._episodes, 0)
        info["round"] = self._round
        if self._episodes.limits_treatment:
            allow(self.action_space, info["action_mask"])
        if self.render_mode == "human":
            self.render()
        return info


def make_viewer(render_mode: str | None) -> "Viewer | None":
    """A viewer, importing the drawing code only if one is wanted."""
    if render_mode is None:
        return None
    checks.one_of("render_mode", render_mode, METADATA["render_modes"])
    from nrmab_envs.rendering import Viewer

    return Viewer(render_mode, METADATA["render_fps"])
