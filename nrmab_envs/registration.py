"""Enters every scenario in the registries, by name alone so that nothing heavy is imported."""

import gymnasium
import pettingzoo

from nrmab_envs.scenarios import SCENARIOS


def register_scenarios() -> None:
    """Make the ids known to `gymnasium.make`, `gymnasium.make_vec` and `pettingzoo.make`."""
    for scenario in SCENARIOS:
        gymnasium.register(
            scenario,
            entry_point="nrmab_envs.gym.factories:make_env",
            vector_entry_point="nrmab_envs.gym.factories:make_vector_env",
            kwargs={"scenario": scenario},
            # The env does both jobs itself, which leaves BudgetK outermost and `action_masks` within reach.
            order_enforce=False,
            disable_env_checker=True,
        )
        pettingzoo.register("parallel", scenario, "nrmab_envs.multiagent:parallel_env", kwargs={"scenario": scenario})
        pettingzoo.register("aec", scenario, "nrmab_envs.multiagent:aec_env", kwargs={"scenario": scenario})
