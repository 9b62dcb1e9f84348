"""What `gymnasium.make` and `gymnasium.make_vec` call."""

from typing import Any

from gymnasium.vector import AutoresetMode

from nrmab_envs import checks
from nrmab_envs.build import make_instance
from nrmab_envs.gym.budget import BudgetK
from nrmab_envs.gym.env import METADATA, NRMABEnv
from nrmab_envs.gym.vector import NRMABVectorEnv
from nrmab_envs.scenarios import HORIZON


def make_env(
    scenario: str,
    horizon: int = HORIZON,
    actions: str = "mask",
    over_budget: str = "trim",
    render_mode: str | None = None,
    **changes: Any,
) -> BudgetK:
    """A single env. `changes` go to `make_instance`."""
    return BudgetK(NRMABEnv(make_instance(scenario, **changes), horizon, render_mode), actions, over_budget)


make_env.metadata = METADATA  # type: ignore[attr-defined]  # Gymnasium reads it to offer "rgb_array_list".


def make_vector_env(
    scenario: str,
    num_envs: int = 1,
    horizon: int = HORIZON,
    max_episode_steps: int | None = None,
    actions: str = "mask",
    over_budget: str = "trim",
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    threads: int = 1,
    render_mode: str | None = None,
    **changes: Any,
) -> NRMABVectorEnv:
    """A native vector env. `max_episode_steps` can shorten episodes, to as many whole rounds as fit in it."""
    instance = make_instance(scenario, **changes)
    if max_episode_steps not in (None, -1):
        steps_a_round = max(instance.budget, 1) if actions == "sequential" else 1
        most_steps = checks.whole_number("max_episode_steps", max_episode_steps, steps_a_round)
        horizon = min(checks.whole_number("horizon", horizon, 1), most_steps // steps_a_round)
    return NRMABVectorEnv(instance, num_envs, horizon, actions, over_budget, autoreset_mode, threads, render_mode)
