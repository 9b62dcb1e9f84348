"""What `gymnasium.make` and `gymnasium.make_vec` call."""

from functools import partial
from typing import Any

import gymnasium
from gymnasium.vector import AutoresetMode, VectorEnv

from nrmab_envs import checks
from nrmab_envs.build import find_scenario
from nrmab_envs.gym.budget import BudgetK, warn_if_cut_short
from nrmab_envs.gym.env import METADATA, NRMABEnv
from nrmab_envs.gym.setting import Setting
from nrmab_envs.gym.vector import ManyInstancesVectorEnv, NRMABVectorEnv

_OPTIONS = {"actions": "mask", "over_budget": "trim", "ties": None, "observations": "states", "render_mode": None}
"""The arguments that shape what a policy sends and gets, with their defaults. All others go to `Setting`."""


def make_env(scenario: str, budget_k: bool = True, **arguments: Any) -> gymnasium.Env[Any, Any]:
    """A single env. `budget_k=False` is for the spec of an env that has other wrappers beneath its `BudgetK`."""
    options = _take_options(scenario, arguments)
    env = _single_env(Setting(scenario, arguments), **options)
    return env if budget_k else env.unwrapped


make_env.metadata = METADATA  # type: ignore[attr-defined]  # Gymnasium reads it to offer "rgb_array_list".


def make_vector_env(
    scenario: str,
    num_envs: int = 1,
    max_episode_steps: int | None = None,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    threads: int = 1,
    **arguments: Any,
) -> VectorEnv:
    """A vector env. `max_episode_steps` can shorten episodes, to as many whole rounds as fit in it."""
    options = _take_options(scenario, arguments)
    setting = Setting(scenario, arguments)
    num_envs, threads = checks.whole_number("num_envs", num_envs, 1), checks.whole_number("threads", threads, 1)
    if not isinstance(autoreset_mode, AutoresetMode):
        names = [mode.value for mode in AutoresetMode]
        autoreset_mode = AutoresetMode(checks.one_of("autoreset_mode", autoreset_mode, names))
    if max_episode_steps not in (None, -1):
        steps_a_round = max(setting.instance.budget, 1) if options["actions"] == "sequential" else 1
        most_steps = checks.whole_number("max_episode_steps", max_episode_steps, steps_a_round)
        warn_if_cut_short(most_steps, steps_a_round, setting.horizon)
        setting.horizon = min(setting.horizon, most_steps // steps_a_round)
    if setting.seeds is None:
        return NRMABVectorEnv(setting, num_envs, autoreset_mode, threads, **options)
    return ManyInstancesVectorEnv([partial(_single_env, setting, **options)] * num_envs, autoreset_mode=autoreset_mode)


def _take_options(scenario: str, arguments: dict[str, Any]) -> dict[str, Any]:
    defaults = _OPTIONS | {"observations": find_scenario(scenario).observations}
    return {name: arguments.pop(name, default) for name, default in defaults.items()}


def _single_env(setting: Setting, observations: str, render_mode: str | None, **encoding: Any) -> BudgetK:
    return BudgetK(NRMABEnv(setting, observations, render_mode), **encoding)
