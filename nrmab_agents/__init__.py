"""Agents for networked restless bandits, and the harness that scores them.

The names in `__all__` are the public surface. Submodules are internal.
"""

from typing import TYPE_CHECKING

from nrmab_agents.agent import Agent, Task, UnsupportedError, View
from nrmab_agents.hooks import hookimpl
from nrmab_agents.registry import make
from nrmab_envs.lazy import lazy_names

if TYPE_CHECKING:
    from nrmab_agents.analysis.estimation import estimate
    from nrmab_agents.conformance import check_agent
    from nrmab_agents.evaluation.harness import evaluate
    from nrmab_agents.evaluation.results import Results
    from nrmab_agents.learners.checkpoint import load
    from nrmab_agents.planners.bound import upper_bound

__all__ = [
    "Agent",
    "Results",
    "Task",
    "UnsupportedError",
    "View",
    "check_agent",
    "estimate",
    "evaluate",
    "hookimpl",
    "load",
    "make",
    "upper_bound",
]

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "Results": "evaluation.results",
        "check_agent": "conformance",
        "estimate": "analysis.estimation",
        "evaluate": "evaluation.harness",
        "load": "learners.checkpoint",
        "upper_bound": "planners.bound",
    },
)
