"""What learners need of libraries that may be absent. Importing this module imports none of them."""

import importlib.util
import os
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

from nrmab_agents.agent import UnsupportedError

_LEARN_EXTRA = ("safetensors", "sb3_contrib", "stable_baselines3", "tensorboard", "torch", "torch_geometric")


def require(purpose: str, modules: Iterable[str]) -> None:
    """Say what to install if a module is missing. Nothing is imported."""
    for module in modules:
        try:
            found = importlib.util.find_spec(module)
        except ImportError:
            found = None
        if found is None and module in _LEARN_EXTRA:
            raise UnsupportedError(
                f'{purpose} needs {module}, from the learn extra. In a clone of NRMAB, run: pip install ".[learn]"'
            )
        if found is None:
            raise UnsupportedError(f"{purpose} needs {module}. Install it.")


@contextmanager
def torch_threads(requires: Collection[str]) -> Iterator[None]:
    """Run torch on one thread, or on OMP_NUM_THREADS if that is set. Afterwards the caller's setting is back.

    The tensors are small, and on a busy machine threads mostly wait for each other. Nothing is done unless torch is
    loaded already, or is among the modules that a learner `requires`.
    """
    if "torch" not in requires and sys.modules.get("torch") is None:
        yield
        return
    import torch

    before, asked = torch.get_num_threads(), os.environ.get("OMP_NUM_THREADS", "")
    torch.set_num_threads(max(1, int(asked)) if asked.isdecimal() else 1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
