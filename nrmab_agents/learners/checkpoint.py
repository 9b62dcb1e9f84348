"""A trained learner as one safetensors file: its weights, its instance, a JSON description and a checksum.

Nothing in a checkpoint is ever run as code.
"""

import dataclasses
import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from nrmab_agents.agent import DEVICES, Agent, Task
from nrmab_agents.learners.agents import DQN, GNN, PPO
from nrmab_agents.learners.learner import Learner, Weights, require
from nrmab_agents.learners.tabular import Tabular
from nrmab_envs import InputError, Instance, NRMABError, checks
from nrmab_envs.atomic import write_atomically
from nrmab_envs.checks import Bits

VERSION = 1

_LEARNERS: dict[str, type[Learner]] = {learner.name: learner for learner in (DQN, GNN, PPO, Tabular)}
_INSTANCE_ARRAYS = ("edges", "cascade_probs", "transitions", "values")


class Checkpoint(Agent):
    """A trained learner, which acts on the instance it was trained on until `fit` gives it another.

    It pickles as the file's bytes, so it can go to a worker that shares no disk.

    Attributes:
        learner: the learner inside, with its options and weights.
    """

    def __init__(self, content: bytes, device: str = "auto") -> None:
        self._content, self._device = content, checks.one_of("device", device, DEVICES)
        self.learner, self._trained_on, self._weights = _decode(content)
        self._rebound: Task | None = None
        try:
            self._bind(self._trained_on)
        except (KeyError, IndexError, RuntimeError) as error:
            raise InputError(f"Its weights do not fit a {self.learner.name} with its options: {error}") from error

    def fit(self, task: Task) -> None:
        """Act on the task's instance from now on. Nothing is trained."""
        trained_on = self._trained_on.instance
        n = trained_on.n
        if task.instance.n != n and not self.learner.fits_any_graph:
            raise InputError(
                f"This {self.learner.name} checkpoint was trained on {n:,} nodes and cannot act on "
                f"{task.instance.n:,}. Train one on this graph, or use gnn, whose checkpoints act on any graph."
            )
        self._bind(task)
        self._rebound = task
        if not (self.learner.fits_any_graph or np.array_equal(task.instance.transitions, trained_on.transitions)):
            warnings.warn(
                f"This {self.learner.name} checkpoint learned about the nodes of another instance, and will do badly "
                "on these. Score it on its own instance, or use gnn.",
                stacklevel=2,
            )

    def act(self, states: Bits) -> Bits:
        return self.learner.act(states)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the checkpoint as it was read."""
        write_atomically(path, self._content)

    def __getstate__(self) -> tuple[bytes, str, Task | None]:
        return self._content, self._device, self._rebound

    def __setstate__(self, state: tuple[bytes, str, Task | None]) -> None:
        content, device, rebound = state
        Checkpoint.__init__(self, content, device)
        if rebound is not None:
            self.fit(rebound)

    def _bind(self, task: Task) -> None:
        placed = dataclasses.replace(task, device=self._device) if task.device == "auto" else task
        self.learner.adopt(placed, self._weights)
        self.task = task


def load(path: str | os.PathLike[str], device: str = "auto") -> Checkpoint:
    """The agent that `nrmab train` or a learner's `save` wrote to `path`, ready to act."""
    try:
        return Checkpoint(Path(path).read_bytes(), device)
    except InputError as error:
        raise InputError(f"Cannot load {os.fspath(path)}. {error}") from None


def encode(learner: Learner) -> bytes:
    """A fitted learner's checkpoint. Equal learners give equal bytes."""
    require("A checkpoint", ["safetensors"])
    import safetensors.numpy

    task, instance = learner.task, learner.task.instance
    description = json.dumps(
        {
            "version": VERSION,
            "agent": learner.name,
            "options": dataclasses.asdict(learner),
            "task": {"seed": task.seed, "horizon": task.horizon},
            "instance": {"budget": instance.budget, "discount": instance.discount},
        }
    )
    arrays = {f"weights.{name}": np.ascontiguousarray(array) for name, array in learner.weights.items()}
    arrays |= {f"instance.{name}": getattr(instance, name) for name in _INSTANCE_ARRAYS}
    arrays["checksum"] = np.frombuffer(_checksum(description, arrays), np.uint8)
    return safetensors.numpy.save(arrays, metadata={"nrmab": description})


def _decode(content: bytes) -> tuple[Learner, Task, Weights]:
    """An unfitted learner, the task that it was trained for, and its weights."""
    require("A checkpoint", ["safetensors"])
    import safetensors.numpy

    try:
        arrays = safetensors.numpy.load(content)
        # The library reads metadata only from a path. The header is JSON, after its length in eight bytes.
        description = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])["__metadata__"]["nrmab"]
        about = json.loads(description)
        if about["version"] != VERSION:
            raise InputError(
                f"Its format is version {about['version']!r}, and this NRMAB reads version {VERSION}. Upgrade NRMAB."
            )
        if arrays.pop("checksum").tobytes() != _checksum(description, arrays):
            raise InputError("It is damaged: its checksum does not match. Copy it again, or train a new one.")
        instance = Instance(**_part(arrays, "instance."), **about["instance"])
        return _LEARNERS[about["agent"]](**about["options"]), Task(instance, **about["task"]), _part(arrays, "weights.")
    except NRMABError:
        raise
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError):
        raise InputError("It is damaged, or is not an NRMAB checkpoint. `nrmab train` writes one.") from None


def _part(arrays: Weights, prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _checksum(description: str, arrays: Weights) -> bytes:
    digest = hashlib.sha256(description.encode())
    for name, array in sorted(arrays.items()):
        digest.update(json.dumps([name, array.dtype.name, array.shape]).encode())
        digest.update(array.tobytes())
    return digest.digest()
