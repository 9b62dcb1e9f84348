"""PettingZoo environments, in which every node is an agent."""

from nrmab_envs.multiagent.factories import aec_env, parallel_env

__all__ = ["aec_env", "parallel_env"]
