"""Checking that an agent keeps the contract of `Agent`, on instances small enough for any method."""

from nrmab_agents.conformance.checks import check_agent, run_checks

__all__ = ["check_agent", "run_checks"]
