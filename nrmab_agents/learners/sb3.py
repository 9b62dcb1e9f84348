"""A Gymnasium vector env behind Stable-Baselines3's own interface for vectors."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray

from nrmab_agents.learners.requirements import require
from nrmab_envs import InputError

require("SB3VecEnv", ["stable_baselines3"])

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn  # noqa: E402

Info = dict[str, Any]


class SB3VecEnv(VecEnv):
    """Lets Stable-Baselines3 train on the fast vector env: `PPO("MlpPolicy", SB3VecEnv(envs))`.

    Rewards, observations and infos are the env's own. As SB3 expects, a row whose episode ends restarts within that
    step, whatever the env's autoreset mode. MaskablePPO works with `actions="sequential"`.

    Args:
        envs: what `gymnasium.make_vec` or `Task.make_vec` returns, with any vector wrappers.
    """

    def __init__(self, envs: VectorEnv) -> None:
        if not isinstance(envs, VectorEnv):
            raise InputError(
                f"SB3VecEnv wraps what gymnasium.make_vec returns, not a {type(envs).__name__}. "
                "SB3 takes a single env as it is."
            )
        self.envs = envs
        self._restarts_itself = envs.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> NDArray[Any]:
        """Begin new episodes, with what was given to `seed` and `set_options` since the last reset."""
        options, *others = self._options
        if any(each.keys() != options.keys() or _differ(each, options) for each in others):
            raise InputError("The rows share one env, so set_options takes one dict for all of them.")
        seeds: Any = None if all(seed is None for seed in self._seeds) else self._seeds
        observations, info = self.envs.reset(seed=seeds, options=options or None)
        self.reset_infos = self._by_row(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        ended = terminated | truncated
        if not ended.any():
            return observations, rewards.astype(np.float32), ended, self._by_row(info)

        if self._restarts_itself:
            last_observations, last_infos = info.pop("final_obs"), self._by_row(info.pop("final_info"))
        else:
            last_observations, last_infos = observations.copy(), self._by_row(info)
            observations, info = self.envs.reset(options={"reset_mask": ended})
        first_infos = self._by_row(info)
        infos = list(first_infos if self._restarts_itself else last_infos)
        for row in np.flatnonzero(ended):
            self.reset_infos[row] = first_infos[row]
            infos[row] = last_infos[row] | {
                "terminal_observation": last_observations[row],
                "TimeLimit.truncated": bool(truncated[row] and not terminated[row]),
            }
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Any:
        return self.envs.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        core: Any = self.envs.unwrapped
        values = core.get_attr(attr_name) if self._separate else [getattr(core, attr_name)] * self.num_envs
        return [values[row] for row in self._get_indices(indices)]

    def has_attr(self, attr_name: str) -> bool:
        """Whether the rows have that attribute."""
        core: Any = self.envs.unwrapped
        return all(core.call("has_wrapper_attr", attr_name)) if self._separate else hasattr(core, attr_name)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"The rows share one env. Pass {attr_name} to make_vec instead.")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Call a method that answers for every row at once, such as `action_masks`."""
        core: Any = self.envs.unwrapped
        if self._separate:
            results = core.call(method_name, *args, **kwargs)
        else:
            results = getattr(core, method_name)(*args, **kwargs)
        return [None if results is None else results[row] for row in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    @property
    def _separate(self) -> bool:
        """Whether each row is an env of its own, as in Gymnasium's sync and async vectors."""
        return hasattr(self.envs.unwrapped, "env_fns")

    def _by_row(self, info: Info) -> list[Info]:
        """Gymnasium's columns as a dict for each row. A column named "_x" says which rows have "x"."""
        rows: list[Info] = [{} for _ in range(self.num_envs)]
        for name, column in info.items():
            if not name.startswith("_"):
                values = self._by_row(column) if isinstance(column, dict) else column
                for row, value, present in zip(rows, values, info.get(f"_{name}", [True] * len(rows)), strict=True):
                    if present:
                        row[name] = value
        return rows


def _differ(one: Info, other: Info) -> bool:
    return not all(np.array_equal(one[name], other[name]) for name in one)
