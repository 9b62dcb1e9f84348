"""A checkpoint as an agent."""

import dataclasses
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, View, checked_device
from nrmab_agents.learners.checkpoint_file import decode
from nrmab_agents.learners.learner import Learner, device_for_copy
from nrmab_agents.registry import agent_class, construct, registry
from nrmab_envs import InputError
from nrmab_envs.atomic import write_atomically
from nrmab_envs.checks import Bits

_State = tuple[bytes, str, type[Learner] | None, Task | None]


class Checkpoint(Agent):
    """A trained learner, which acts on the task that it was trained on until `fit` gives it another.

    It pickles as the file's bytes, so it can go to a worker that shares no disk. If that has no such GPU, it acts on
    the CPU there.

    Attributes:
        learner: the learner inside, with its options and weights.
        handles: the rules that the learner handles.
    """

    _rebound: Task | None  # The task that `fit` was last given.

    def __init__(self, content: bytes, device: str = "auto", learner: type[Learner] | None = None) -> None:
        self._device = checked_device(device)
        self._read(content, learner)
        try:
            self._bind(self._trained_on)
        except (KeyError, IndexError, RuntimeError) as error:
            raise InputError(f"Its weights do not fit a {self.learner.name} with its options: {error}") from error

    @property
    def ran_on(self) -> str | None:
        """Where it acts, such as "cpu" or "cuda:1"."""
        return self.learner.ran_on

    def fit(self, task: Task) -> None:
        """Act on the task's instance, under its rules, from now on. Nothing is trained."""
        trained_on = self._trained_on.instance
        n = trained_on.n
        if task.instance.n != n and not self.learner.fits_any_graph:
            raise InputError(
                f"This {self.learner.name} checkpoint was trained on {n:,} nodes and cannot act on "
                f"{task.instance.n:,}. Train one on this graph, or use gnn, whose checkpoints act on any graph."
            )
        self._bind(task)
        self._rebound = task
        if self.learner.fits_any_graph:
            return
        learned, met = trained_on.streaks, task.instance.streaks
        if not np.array_equal(task.instance.transitions, trained_on.transitions):
            warnings.warn(
                f"This {self.learner.name} checkpoint learned about the nodes of another instance, and will do badly "
                "on these. Score it on its own instance, or use gnn.",
                stacklevel=2,
            )
        elif learned is not None and (met is None or not np.array_equal(met, learned)):
            warnings.warn(
                f"This {self.learner.name} checkpoint was trained on other streaks than this instance has, and may do "
                "badly here. Score it on its own instance, or train one on this.",
                stacklevel=2,
            )

    def act(self, states: Bits) -> Bits:
        return self.learner.act(states)

    def decide(self, view: View) -> NDArray[Any]:
        return self.learner.decide(view)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the checkpoint as it was read."""
        write_atomically(path, self._content)

    def __getstate__(self) -> _State:
        return self._content, self._device, self._class, self._rebound

    def __setstate__(self, state: _State) -> None:
        content, device, learner, rebound = state
        self._read(content, learner)
        self._device = device_for_copy(self.learner, device)
        if rebound is None:
            self._bind(self._trained_on)
        else:
            self.fit(dataclasses.replace(rebound, device=device_for_copy(self.learner, rebound.device)))

    def _read(self, content: bytes, learner: type[Learner] | None) -> None:
        self._content, self._class = content, learner
        name, options, self._trained_on, self._weights = decode(content)
        self.learner: Learner = construct(_learner_class(name, learner), options, name)  # type: ignore[assignment]
        vars(self)["handles"] = self.learner.handles
        self._rebound = None

    def _bind(self, task: Task) -> None:
        placed = dataclasses.replace(task, device=self._device) if task.device == "auto" else task
        self.learner.adopt(placed, self._weights)
        self.task = task


def load(path: str | os.PathLike[str], device: str = "auto", learner: type[Learner] | None = None) -> Checkpoint:
    """The agent that `nrmab train` or a learner's `save` wrote to `path`, ready to act.

    Args:
        device: where it acts, named as for a `Task`. "auto" is the CPU.
        learner: the class that was trained, if it is no registered agent. A file cannot make NRMAB import anything.
    """
    try:
        return Checkpoint(Path(path).read_bytes(), device, learner)
    except InputError as error:
        raise InputError(f"Cannot load {os.fspath(path)}. {error}") from None


def _learner_class(name: str, given: type[Learner] | None) -> type[Learner]:
    if given is None and name not in registry().agents:  # `agent_class` alone would import any "module:Class".
        raise InputError(
            f"It was trained by {name!r}, which is not a registered agent here. Install the plug-in that has it, or "
            "pass the class from Python: nrmab_agents.load(path, learner=TheClass)."
        )
    cls = agent_class(name) if given is None else given
    if not (isinstance(cls, type) and issubclass(cls, Learner)):
        raise InputError(f"It needs a subclass of nrmab_agents.Learner, which {cls!r} is not.")
    return cls
