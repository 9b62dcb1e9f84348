"""Where tensors live, and moving weights between torch and NumPy."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch.torch_version import TorchVersion

from nrmab_agents.learners.checkpoint_file import Weights
from nrmab_envs import InputError

# Inferred from torch's history, not run: embedding_bag reached MPS in September 2025, after 2.8 was released.
EMBEDDING_BAG_ON_MPS = "2.9"


def find_device(name: str, sparse: bool = False) -> torch.device:
    """The device of that name, if this machine has it. "auto" is CUDA where there is one, and otherwise the CPU.

    With `sparse`, torch must also have `embedding_bag` there, with which graphs pass messages.
    """
    present = {"cpu": True, "cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if name == "auto":
        name = "cuda" if present["cuda"] else "cpu"
    if not present[name]:
        raise InputError(f"Device {name!r} is not available to torch {torch.__version__} here. Use 'cpu' or 'auto'.")
    if sparse and name == "mps" and TorchVersion(torch.__version__) < EMBEDDING_BAG_ON_MPS:
        raise InputError(
            f"On 'mps', dqn and gnn need torch {EMBEDDING_BAG_ON_MPS} or later, the first with embedding_bag there, "
            f"but this is {torch.__version__}. Upgrade torch, or use 'cpu'."
        )
    return torch.device(name)


@contextmanager
def initialising(seed: int) -> Iterator[None]:
    """Layers made in here are drawn on the CPU from `seed`, alike for every device. The global generator is kept."""
    with torch.random.fork_rng(devices=[]), torch.device("cpu"):
        torch.default_generator.manual_seed(seed % 2**63)
        yield


def weights_of(module: torch.nn.Module) -> Weights:
    """A copy of the module's parameters, on the host."""
    return {name: tensor.numpy(force=True).copy() for name, tensor in module.state_dict().items()}


def set_weights(module: torch.nn.Module, weights: Weights) -> None:
    """The inverse of `weights_of`."""
    module.load_state_dict({name: torch.tensor(array, device="cpu") for name, array in weights.items()})
