"""Where tensors live, and moving numbers between torch and NumPy."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.torch_version import TorchVersion

from nrmab_agents.agent import checked_device
from nrmab_agents.learners.checkpoint_file import Weights
from nrmab_envs import InputError

# Inferred from torch's history, not run: embedding_bag reached MPS in September 2025, after 2.8 was released.
EMBEDDING_BAG_ON_MPS = "2.9"

LEAST_GPU_WORK = 10**8
"""The multiply-adds of a training step's forward passes from which "auto" takes a GPU.

Only the layers move to a GPU. Starting CUDA takes seconds, and launching a step's kernels and waiting for them about a
millisecond, so the layers must cost far more than that before it can pay. At this size they take one core 15 to 30 ms a
step, with their gradient and update. The GPU's side of this is reckoned, not measured.
"""


def find_device(name: str, sparse: bool = False, work: int = 0) -> torch.device:
    """The device of that name, if this machine has it. Asking takes no memory on any GPU.

    "auto" is CUDA if there is one and a step's `work` is at least `LEAST_GPU_WORK`, and otherwise the CPU. With
    `sparse`, torch must also have `embedding_bag` there, with which graphs pass messages.
    """
    name = checked_device(name)
    if name == "auto":
        name = "cuda" if work >= LEAST_GPU_WORK and is_present("cuda") else "cpu"
    kind = name.partition(":")[0]
    if not is_present(name):
        raise InputError(f"Device {name!r} is not available to torch {torch.__version__} here. {_remedy(kind)}")
    if sparse and kind == "mps" and TorchVersion(torch.__version__) < EMBEDDING_BAG_ON_MPS:
        raise InputError(
            f"On 'mps', dqn and gnn need torch {EMBEDDING_BAG_ON_MPS} or later, the first with embedding_bag there, "
            f"but this is {torch.__version__}. Upgrade torch, or use 'cpu'."
        )
    return torch.device(name)


def is_present(name: str) -> bool:
    """Whether torch can use the device of that name here."""
    kind, _, index = name.partition(":")
    return int(index or 0) < _count(kind)


def _count(kind: str) -> int:
    if kind == "cuda":
        return torch.cuda.device_count() if torch.cuda.is_available() else 0
    return int(torch.backends.mps.is_available()) if kind == "mps" else 1


def _remedy(kind: str) -> str:
    """Why a GPU of this kind may be absent, and what to do."""
    if count := _count(kind):
        names = ", ".join(f"'{kind}:{index}'" for index in range(count))
        return f"It sees only {names}. Use {'that' if count == 1 else 'one of those'}, or 'cpu'."
    if kind == "mps":
        return "It sees no Apple GPU. Use 'cpu' or 'auto'."
    if not torch.backends.cuda.is_built():
        return "That build of torch has no CUDA. Use 'cpu' or 'auto', or install a build that has."
    return "It sees no GPU. Use 'cpu' or 'auto', or check the driver and CUDA_VISIBLE_DEVICES."


@contextmanager
def initialising(seed: int) -> Iterator[None]:
    """Layers made in here are drawn on the CPU from `seed`, alike for every device. The global generator is kept."""
    with torch.random.fork_rng(devices=[]), torch.device("cpu"):
        torch.default_generator.manual_seed(seed % 2**63)
        yield


def to_host(tensors: Sequence[Tensor]) -> list[NDArray[np.float32]]:
    """The tensors as arrays, in one transfer, since each transfer waits for the GPU. On the CPU they share memory."""
    if tensors and tensors[0].device.type != "cpu":
        tensors = _split(torch.cat([each.detach().reshape(-1) for each in tensors]).cpu(), tensors)
    return [np.ascontiguousarray(each.numpy(force=True)) for each in tensors]


def to_device(arrays: Sequence[NDArray[np.float32]], device: torch.device) -> list[Tensor]:
    """The inverse of `to_host`."""
    tensors = [torch.from_numpy(each) for each in arrays]
    if device.type == "cpu":
        return tensors
    return _split(torch.cat([each.reshape(-1) for each in tensors]).to(device), tensors)


def _split(joined: Tensor, like: Sequence[Tensor]) -> list[Tensor]:
    parts = joined.split([each.numel() for each in like])
    return [part.view(each.shape) for part, each in zip(parts, like, strict=True)]


def weights_of(module: torch.nn.Module) -> Weights:
    """A copy of the module's parameters, on the host."""
    return {name: tensor.numpy(force=True).copy() for name, tensor in module.state_dict().items()}


def set_weights(module: torch.nn.Module, weights: Weights) -> None:
    """The inverse of `weights_of`."""
    module.load_state_dict({name: torch.tensor(array, device="cpu") for name, array in weights.items()})
