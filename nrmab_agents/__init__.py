"""Agents for networked restless bandits, and the harness that scores them.

The names in `__all__` are the public surface. Submodules are internal.
"""

from typing import TYPE_CHECKING

from nrmab_agents.agent import Agent, Task, UnsupportedError, View
from nrmab_agents.registry import hookimpl, make
from nrmab_envs import __version__
from nrmab_envs.lazy import lazy_names

if TYPE_CHECKING:
    from nrmab_agents.analysis.api import estimate, plan
    from nrmab_agents.blocks import Simulator, hill_climb, top_k
    from nrmab_agents.conformance import check_agent
    from nrmab_agents.evaluation.harness import evaluate
    from nrmab_agents.evaluation.results import Results
    from nrmab_agents.learners.checkpoint import load
    from nrmab_agents.learners.learner import Learner
    from nrmab_agents.learners.sb3 import SB3VecEnv as SB3VecEnv
    from nrmab_agents.planners.bound import upper_bound
    from nrmab_agents.planners.whittle import whittle_indices

# SB3VecEnv is public too. It needs the learn extra, which `import *` must not.
__all__ = [
    "Agent",
    "Learner",
    "Results",
    "Simulator",
    "Task",
    "UnsupportedError",
    "View",
    "__version__",
    "check_agent",
    "estimate",
    "evaluate",
    "hill_climb",
    "hookimpl",
    "load",
    "make",
    "plan",
    "top_k",
    "upper_bound",
    "whittle_indices",
]

__getattr__, __dir__ = lazy_names(__name__)
