"""Networked restless multi-armed bandit environments. Importing this package registers their ids.

The names in `__all__` are the public surface. Submodules are internal.
"""

from typing import TYPE_CHECKING

from nrmab_envs import builtin, plugins
from nrmab_envs.errors import InputError, NetworkUnavailableError, NRMABError
from nrmab_envs.instance import Instance
from nrmab_envs.lazy import lazy_names
from nrmab_envs.rules import Rules
from nrmab_envs.scenarios import register_scenario

if TYPE_CHECKING:
    from nrmab_envs.build import make_instance
    from nrmab_envs.gym.budget import BudgetK
    from nrmab_envs.multiagent import aec_env, parallel_env
    from nrmab_envs.reading import ReadingWarning, read_network
    from nrmab_envs.schedules import read_schedule

__version__ = "0.3.0"

__all__ = [
    "BudgetK",
    "InputError",
    "Instance",
    "NRMABError",
    "NetworkUnavailableError",
    "ReadingWarning",
    "Rules",
    "__version__",
    "aec_env",
    "make_instance",
    "parallel_env",
    "read_network",
    "read_schedule",
    "register_scenario",
]

__getattr__, __dir__ = lazy_names(__name__)

builtin.nrmab_register_scenarios()
plugins.load_scenarios(thorough=False)
