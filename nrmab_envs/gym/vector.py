"""The native vector environment."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.errors import InputError
from nrmab_envs.gym.actions import OverBudgetRule, as_masks, as_picks, from_scores
from nrmab_envs.gym.env import METADATA, start_state, viewer_for
from nrmab_envs.gym.spaces import spaces_for
from nrmab_envs.instance import Instance
from nrmab_envs.scenarios import HORIZON
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import OverBudgetError, Simulator

Rows = NDArray[np.bool_]
Info = dict[str, Any]


class NRMABVectorEnv(VectorEnv):
    """`num_envs` episodes of one instance, a kernel call a step.

    It gives what `SyncVectorEnv` over `BudgetK(NRMABEnv(...))` would, for the same seeds and actions. The one
    difference is that a step's info keeps "dropped", all masked out, even when every row restarts.

    Args:
        autoreset_mode: any of Gymnasium's three. In the default, next-step, the step after a truncation ignores its
            action, pays 0 and is not a transition to learn from.
        threads: how many threads share the batch. The results do not depend on it.
    """

    _viewer: Any = None  # Older Gymnasium closes even an env whose `__init__` has raised.

    def __init__(
        self,
        instance: Instance,
        num_envs: int = 1,
        horizon: int = HORIZON,
        actions: str = "mask",
        over_budget: str = "trim",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: str | None = None,
    ) -> None:
        self.instance = instance
        self.num_envs = checks.whole_number("num_envs", num_envs, 1)
        self.horizon = checks.whole_number("horizon", horizon, 1)
        self.single_observation_space, self.single_action_space = spaces_for(instance, actions)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {**METADATA, "autoreset_mode": self._mode}
        self.render_mode = render_mode
        self._viewer = viewer_for(instance, render_mode)
        self._encoding = actions
        self._rule = OverBudgetRule(over_budget)
        self._episodes = Episodes(Simulator(instance, checks.whole_number("threads", threads, 1)), range(num_envs))
        self._shape = (self.num_envs, instance.n)
        self._picks = np.zeros(self._shape, np.int8)
        self._picks_made = np.zeros(num_envs, np.int64)
        self._finished = np.zeros(num_envs, bool)
        self._started = False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Bits, Info]:
        """Begin episodes. Row i gets the seed `seed + i`, or `seed[i]`.

        `options["state"]`, (n,) or (num_envs, n), sets the start. `options["reset_mask"]` resets only some rows.
        """
        options = options or {}
        rows = checks.bits("reset_mask", options.get("reset_mask", np.ones(self.num_envs)), (self.num_envs,)) == 1
        start: Bits | int = 0
        if (state := start_state(options)) is not None:
            state = checks.numbers('options["state"]', state)
            state = checks.bits('options["state"]', state, self._shape if state.ndim > 1 else self._shape[1:])
            start = np.broadcast_to(state, self._shape)[rows]
        seeds = self._seeds(seed)
        if not self._started:
            self._episodes.reseed(np.ones_like(rows), self.np_random.integers(2**63, size=self.num_envs).tolist())
            self._started = True
        seeded = rows & [seed is not None for seed in seeds]
        self._episodes.reseed(seeded, compress(seeds, seeded))
        self._restart(rows, start)
        if self.render_mode == "human":
            self.render()
        return self._observe(), {"round": self._episodes.rounds * rows, "_round": rows}

    def step(self, actions: Any) -> tuple[Bits, Floats, Rows, Rows, Info]:
        """Step every row. A refused action changes nothing."""
        if not self._started:
            raise ResetNeeded("Call reset() before step().")
        restarting = self._finished.copy() if self._finished.any() else None
        if restarting is not None and self._mode is AutoresetMode.DISABLED:
            raise ResetNeeded('Some episodes have ended: call reset(options={"reset_mask": truncated}) first.')

        rewards, dropped = self._play(actions, restarting)
        if restarting is not None:
            self._restart(restarting)
        truncated = self._episodes.rounds >= self.horizon
        self._finished = truncated.copy()
        info = {
            "round": self._episodes.rounds.copy(),
            "_round": np.ones(self.num_envs, bool),
            "dropped": dropped,
            "_dropped": np.ones(self.num_envs, bool) if restarting is None else ~restarting,
        }
        if self._mode is AutoresetMode.SAME_STEP and truncated.any():
            info = self._restart_at_once(truncated, info)
        if self.render_mode == "human":
            self.render()
        return self._observe(), rewards, np.zeros(self.num_envs, bool), truncated, info

    def action_masks(self) -> Rows:
        """(num_envs, n) the nodes not yet picked this round."""
        return self._picks == 0

    def render(self) -> Any:
        """A frame for each row. In the mode "human", the window shows the first row alone."""
        if self._viewer is None:
            return None
        if self.render_mode == "human":
            return self._viewer.render(self._episodes, 0)
        return tuple(self._viewer.render(self._episodes, row) for row in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()

    def _seeds(self, seed: Any) -> Sequence[Any]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = checks.whole_number("seed", seed)
            super().reset(seed=first)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"seed must be one number, or one for each of the {self.num_envs} envs, not {len(seed)}.")
        return [None if each is None else checks.whole_number("seed", each) for each in seed]

    def _play(self, actions: Any, idle: Rows | None) -> tuple[Floats, NDArray[np.int64]]:
        """Each row's reward and dropped count. Rows that are `idle` are about to restart, and their actions ignored."""
        dropped = np.zeros(self.num_envs, np.int64)
        if idle is not None:
            if idle.all():
                return np.zeros(self.num_envs), dropped
            actions = checks.numbers("action", actions, self.action_space.shape).copy()
            actions[idle] = 0
        if self._encoding == "sequential":
            return self._pick(as_picks(actions, (self.num_envs,), self.instance.n), idle), dropped

        if self._encoding == "scores":
            masks = from_scores(actions, self._shape, self.instance.budget)
        else:
            masks = as_masks(actions, self._shape)
        try:
            rewards = self._episodes.step(masks if self._viewer is None else masks.copy())
        except OverBudgetError:
            if self._rule.refuses:
                raise
            masks, dropped = self._rule.trim(masks, self._episodes)
            rewards = self._episodes.step(masks)
        if idle is not None:
            rewards[idle] = 0
        return rewards, dropped

    def _pick(self, picks: NDArray[np.int64], idle: Rows | None) -> Floats:
        self._picks[np.arange(self.num_envs), picks] = self.instance.budget > 0
        self._picks_made += 1 if idle is None else ~idle
        complete = self._picks_made >= max(self.instance.budget, 1)
        if not complete.any():
            return np.zeros(self.num_envs)
        rewards = self._episodes.step_rows(complete, self._picks)
        self._picks[complete] = self._picks_made[complete] = 0
        return rewards

    def _restart(self, rows: Rows, states: Bits | int = 0) -> None:
        self._episodes.restart(rows, states)
        self._finished[rows] = False
        if self._encoding == "sequential":
            self._picks[rows] = self._picks_made[rows] = 0

    def _restart_at_once(self, rows: Rows, info: Info) -> Info:
        """Restart the rows, and move their last observation and info to where same-step autoreset has them."""
        final_obs, observations = np.full(self.num_envs, None, object), self._observe()
        for row in np.flatnonzero(rows):
            final_obs[row] = observations[row]
        self._restart(rows)
        return {
            "round": info["round"] * ~rows,
            "_round": info["_round"],
            "dropped": info["dropped"] * ~rows,
            "_dropped": ~rows,
            "final_obs": final_obs,
            "_final_obs": rows.copy(),
            "final_info": {name: column * rows for name, column in info.items()},
            "_final_info": rows.copy(),
        }

    def _observe(self) -> Bits:
        states = self._episodes.states
        return np.concatenate([states, self._picks], axis=1) if self._encoding == "sequential" else states.copy()
