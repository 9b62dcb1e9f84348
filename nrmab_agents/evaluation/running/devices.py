"""The harness's side of devices: whether one is there, which jobs may take it, and where a job ran.

Importing this module does not import torch, and nor does a run on "cpu" or "auto" whose agents do without it.
"""

import sys
from collections.abc import Sequence

from nrmab_agents.agent import Agent
from nrmab_agents.evaluation.jobs.job import Job, storable
from nrmab_envs import InputError

ALWAYS_PRESENT = ("auto", "cpu")


def why_absent(device: str) -> str:
    """Why this machine cannot offer the device, with the remedy. It is empty if it can."""
    if device in ALWAYS_PRESENT:
        return ""
    try:
        from nrmab_agents.learners.devices import find_device

        find_device(device)
    except ImportError as error:
        return (
            f"Device {device!r} needs torch, which cannot be imported ({error}). Use 'cpu' or 'auto', or in a clone of "
            'NRMAB, run: pip install ".[learn]"'
        )
    except InputError as error:
        return str(error)
    return ""


def require_here(device: str) -> None:
    """Refuse a device that this machine lacks."""
    if reason := why_absent(device):
        raise InputError(reason)


def gpu_takers(jobs: Sequence[Job]) -> set[str]:
    """The keys of the jobs that may use this machine's GPU. Under "auto", whether one does is known only afterwards."""
    named, automatic, has_torch = set(), set(), sys.modules.get("torch") is not None
    for job in jobs:
        if job.agent and job.agent.uses_device and not job.task.device.startswith("cpu"):
            if job.task.device != "auto":
                named.add(job.key)
            elif has_torch or "torch" in job.agent.libraries:  # A plug-in's module has been imported by now.
                automatic.add(job.key)
    return named | automatic if automatic and not why_absent("cuda") else named


def device_used(agent: Agent) -> str:
    """In a job's own process, where its agent ran: as it says itself, or else the GPUs on which torch took memory."""
    if said := getattr(agent, "ran_on", None):
        return storable(said)
    used = []
    if torch := sys.modules.get("torch"):
        if torch.cuda.is_initialized():  # Asking any more of CUDA would start it.
            used += [f"cuda:{gpu}" for gpu in range(torch.cuda.device_count()) if torch.cuda.max_memory_allocated(gpu)]
        if torch.backends.mps.is_available() and torch.mps.current_allocated_memory():
            used.append("mps")
    return " and ".join(used) or "cpu"
