"""The wrapper that presents the choice of k nodes to a policy."""

import copy
import traceback
import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.utils import RecordConstructorArgs
from gymnasium.wrappers import TimeLimit
from numpy.typing import NDArray

from nrmab_envs.checks import Bits
from nrmab_envs.errors import InputError
from nrmab_envs.gym.actions import allow
from nrmab_envs.gym.encodings import REFUSALS, make_encoding
from nrmab_envs.gym.env import ONLY_ROW, NRMABEnv
from nrmab_envs.gym.observations import Info

Step = tuple[Any, Any, bool, bool, Info]

_DEFAULTS = {"actions": "mask", "over_budget": "trim", "ties": None}


class BudgetK(gymnasium.Wrapper[Any, Any, Any, Bits], RecordConstructorArgs):
    """Chooses at most k of n nodes a round, and none that is resting. Every id comes wrapped in it.

    Args:
        env: an environment of this package. If it is a `BudgetK`, this one takes its place.
        actions: the encoding.

            - "mask": a `MultiBinary(n)` whose `sample` and `contains` know the budget.
            - "scores": `Box(-1, 1, (n,))`. The k eligible nodes with the highest scores are treated.
            - "sequential": `Discrete(n)`, k steps a round. This round's picks so far follow the observation. A repeated
              pick is wasted. The round's last pick earns its reward, and the others earn 0. The horizon still counts
              rounds.
        over_budget: for an action that asks for too many nodes, or for resting ones. "trim" leaves out the resting,
            keeps a random k of the others, and warns once. "raise" refuses it.
        ties: who wins between equal scores. "lottery" draws lots, and "first" takes the lower index. By default it is
            as `env` was made.

    Info:
        "dropped": how many of the nodes that this step asked for were left out.
    """

    def __init__(
        self, env: gymnasium.Env[Any, Bits], actions: str = "mask", over_budget: str = "trim", ties: str | None = None
    ) -> None:
        if isinstance(env, BudgetK):
            ties = env._options["ties"] if ties is None else ties
            env = env.env
        self._options: dict[str, Any] = {"actions": actions, "over_budget": over_budget, "ties": ties}
        RecordConstructorArgs.__init__(self, **self._options)
        gymnasium.Wrapper.__init__(self, env)
        if not isinstance(env.unwrapped, NRMABEnv):
            raise InputError(f"BudgetK wraps NRMAB environments, not {type(env.unwrapped).__name__}.")
        if env.has_wrapper_attr("action_masks"):
            raise InputError("This env has a BudgetK under other wrappers. Pass the options to gymnasium.make instead.")
        self._core = core = env.unwrapped
        self._encoding, self.action_space = make_encoding(
            actions, core._episodes, False, over_budget, ties, core._setting.ties
        )
        self.observation_space = self._encoding.observation_space(env.observation_space)
        self._passes_through = actions == "mask" and not core._episodes.limits_treatment
        self._latest: tuple[Any, Info] | None = None

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """How to make this env again. Its options are arguments of the id, so it is not listed as a wrapper."""
        if self.env is not self._core:
            spec, changes = super().spec, {"budget_k": False}
        else:
            spec, changes = self._core.spec, {"budget_k": True, **self._options}
        if spec is None:
            return None
        spec, given = copy.copy(spec), {"budget_k": True, **_DEFAULTS, **spec.kwargs}
        spec.kwargs = spec.kwargs | {name: value for name, value in changes.items() if value != given[name]}
        return spec

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        """Begin an episode."""
        if self._encoding.steps_a_round > 1:
            warn_if_cut_short(enclosing_time_limit(), self._encoding.steps_a_round, self._core.horizon)
        self._latest = self.env.reset(seed=seed, options=options)
        self._encoding.restart(ONLY_ROW)
        return self._present(0)

    def step(self, action: Any) -> Step:
        """Decode the action, and play a round if it completes one."""
        if self._passes_through:  # The usual case, kept short for speed.
            try:
                result = self.env.step(action)
                result[4]["dropped"] = 0
                return result
            except REFUSALS:
                pass
        masks, waiting, dropped = self._encoding.decode(action)
        reward: Any = 0.0
        terminated = truncated = False
        if waiting is None:
            try:
                result = self.env.step(masks[0])
            except REFUSALS as refusal:
                masks, dropped = self._encoding.trim(masks, refusal)
                result = self.env.step(masks[0])
            observation, reward, terminated, truncated, info = result
            self._latest = observation, info
        observation, info = self._present(0 if dropped is None else int(dropped[0]), waiting)
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> NDArray[np.bool_]:
        """(n,) the nodes that are neither resting nor picked already in this round, as MaskablePPO expects."""
        return self._encoding.action_masks()

    def _present(self, dropped: int, waiting: NDArray[np.bool_] | None = None) -> tuple[Any, Info]:
        if self._latest is None:
            raise ResetNeeded("Call reset() before step().")
        observation, info = self._encoding.present(*self._latest, waiting)
        info["dropped"] = dropped
        if self._core._episodes.limits_treatment:
            allow(self.action_space, info["action_mask"])
        return observation, info


def enclosing_time_limit() -> int | None:
    """The steps allowed by a `TimeLimit` whose method is calling us, if there is one.

    `gymnasium.make` tells an env nothing of `max_episode_steps`, and an env has no link to its wrappers, so the call
    stack is the only place to look.
    """
    callers = (frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None) if frame.f_code.co_name == "reset")
    return next((caller._max_episode_steps for caller in callers if isinstance(caller, TimeLimit)), None)


def warn_if_cut_short(max_episode_steps: int | None, steps_a_round: int, horizon: int) -> None:
    """Warn if a round takes several steps, and the limit ends episodes before their horizon."""
    if max_episode_steps is not None and steps_a_round > 1 and max_episode_steps < steps_a_round * horizon:
        warnings.warn(
            f'With actions="sequential", max_episode_steps={max_episode_steps} counts picks, so episodes end after '
            f"{max_episode_steps // steps_a_round} of their {horizon} rounds. Pass max_episode_steps="
            f"{steps_a_round * horizon}, or set the number of rounds with horizon=.",
            stacklevel=3,
        )
