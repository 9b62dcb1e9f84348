"""The wrapper that presents the choice of k nodes to a policy."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import NDArray

from nrmab_envs.checks import Bits
from nrmab_envs.errors import InputError
from nrmab_envs.gym.actions import OverBudgetRule, as_masks, as_picks, from_scores
from nrmab_envs.gym.env import NRMABEnv
from nrmab_envs.gym.spaces import spaces_for
from nrmab_envs.simulation.simulator import OverBudgetError

Step = tuple[Bits, Any, bool, bool, dict[str, Any]]


class BudgetK(gymnasium.Wrapper[Bits, Any, Bits, Bits], RecordConstructorArgs):
    """Chooses at most k of n nodes a round. Every id comes wrapped in it.

    Args:
        env: an environment of this package. If it is a `BudgetK`, this one takes its place.
        actions: the encoding.
            "mask": a `MultiBinary(n)` whose `sample` and `contains` know the budget.
            "scores": `Box(-1, 1, (n,))`. The k highest are treated, and ties go to the lower index.
            "sequential": `Discrete(n)`, k steps a round. The observation is `MultiBinary(2n)`: the state, then this
                round's picks so far. A repeated pick is wasted. The round's last pick earns its reward, and the others
                earn 0. The horizon still counts rounds.
        over_budget: "trim" keeps a random k ones of a mask with more, and warns once. "raise" refuses it.

    Info:
        "dropped": how many ones were trimmed from this step's mask.
    """

    def __init__(self, env: gymnasium.Env[Bits, Bits], actions: str = "mask", over_budget: str = "trim") -> None:
        RecordConstructorArgs.__init__(self, actions=actions, over_budget=over_budget)
        if isinstance(env, BudgetK):
            env = env.env
        gymnasium.Wrapper.__init__(self, env)
        if not isinstance(env.unwrapped, NRMABEnv):
            raise InputError(f"BudgetK wraps NRMAB environments, not {type(env.unwrapped).__name__}.")
        if env.has_wrapper_attr("action_masks"):
            raise InputError("This env has a BudgetK under other wrappers. Pass the options to gymnasium.make instead.")
        self._core = env.unwrapped
        self.observation_space, self.action_space = spaces_for(self._core.instance, actions)
        self._encoding = actions
        self._rule = OverBudgetRule(over_budget)
        self._picks = np.zeros(self._core.instance.n, np.int8)
        self._picks_made = 0
        self._latest: tuple[Bits, dict[str, Any]] | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Bits, dict[str, Any]]:
        """Begin an episode."""
        state, info = self.env.reset(seed=seed, options=options)
        return self._begin_round(state, info) if self._encoding == "sequential" else state, info

    def step(self, action: Any) -> Step:
        """Decode the action, and play a round if it completes one."""
        if self._encoding == "sequential":
            return self._pick(action)
        if self._encoding == "scores":
            action = from_scores(action, self._picks.shape, self._core.instance.budget)
        try:
            result = self.env.step(action)
            result[4]["dropped"] = 0
        except OverBudgetError:
            if self._rule.refuses:
                raise
            masks, dropped = self._rule.trim(as_masks(action, self._picks.shape)[None], self._core._episodes)
            result = self.env.step(masks[0])
            result[4]["dropped"] = int(dropped[0])
        return result

    def action_masks(self) -> NDArray[np.bool_]:
        """(n,) the nodes not yet picked this round, as MaskablePPO expects."""
        return self._picks == 0

    def _pick(self, action: Any) -> Step:
        if self._latest is None:
            raise ResetNeeded("Call reset() before step().")
        budget = self._core.instance.budget
        self._picks[as_picks(action, (), len(self._picks))] = budget > 0
        self._picks_made += 1
        if self._picks_made < budget:
            state, info = self._latest
            return np.concatenate([state, self._picks]), 0.0, False, False, {**info, "dropped": 0}
        state, reward, terminated, truncated, info = self.env.step(self._picks)
        return self._begin_round(state, info), reward, terminated, truncated, {**info, "dropped": 0}

    def _begin_round(self, state: Bits, info: dict[str, Any]) -> Bits:
        self._latest, self._picks, self._picks_made = (state, dict(info)), np.zeros_like(self._picks), 0
        return np.concatenate([state, self._picks])
