"""What users and `pettingzoo.make` call."""

from typing import Any

from pettingzoo import AECEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from nrmab_envs.errors import InputError
from nrmab_envs.gym.setting import Setting
from nrmab_envs.multiagent.parallel import NRMABParallelEnv, asks
from nrmab_envs.scenarios import DEFAULT_ID


def parallel_env(
    scenario: str = DEFAULT_ID,
    *,
    horizon: int | None = None,
    max_cycles: int | None = None,
    reward: str = "own",
    render_mode: str | None = None,
    **changes: Any,
) -> NRMABParallelEnv:
    """A scenario as a PettingZoo parallel env, in which each node asks for treatment or not.

    Args:
        scenario: an id such as "NRMAB-India-v0".
        horizon: the rounds in an episode, the scenario's by default. `max_cycles` is PettingZoo's name for it.
        reward: "own" pays each active node its value. "team" pays every node the total of those.
        render_mode: "rgb_array", "human" or "ansi".
        **changes: the fields of `Rules`, and the arguments of `make_instance`. `instance_seed` may be a range.
    """
    if horizon is not None and max_cycles is not None:
        raise InputError("horizon and max_cycles both set the length of an episode. Pass only one of them.")
    for name in changes.keys() & {"actions", "observations", "over_budget", "ties"}:
        raise InputError(
            f"{name} is for the Gymnasium env. Here each node sees its own features and asks for treatment or not, and "
            "a lottery keeps the budget."
        )
    setting = Setting(scenario, {"horizon": max_cycles if horizon is None else horizon, **changes})
    return NRMABParallelEnv(setting, reward, render_mode)


def aec_env(scenario: str = DEFAULT_ID, **options: Any) -> AECEnv:
    """As `parallel_env`, but the nodes answer in turn, unseen by each other. The last answer plays the round."""
    return OrderEnforcingWrapper(_InTurn(parallel_env(scenario, **options)))


class _InTurn(parallel_to_aec_wrapper):
    def step(self, action: Any) -> None:
        # Refuse a bad action now. By the end of the round it would be too late for its agent to send another.
        if not self.truncations[self.agent_selection]:
            action = asks(self.agent_selection, action)
        super().step(action)
