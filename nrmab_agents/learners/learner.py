"""What all learners share: options, progress reports, and weights that can be saved and put to work elsewhere."""

import importlib.util
import os
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, UnsupportedError, checked_states, in_chunks
from nrmab_envs import InputError, checks
from nrmab_envs.atomic import write_atomically
from nrmab_envs.checks import Bits

Weights = dict[str, NDArray[Any]]
Policy = Callable[[Bits], Bits]
Report = Callable[[int, Mapping[str, float]], None]
"""Called after each training step, with the number of steps taken and that step's measurements by name."""

_CELLS_AT_ONCE = 2**20  # States × nodes that a policy is given in one call, which bounds its memory.


@dataclass(kw_only=True, eq=False)
class Learner(Agent):
    """An agent whose training ends in named arrays. Its dataclass fields are its options."""

    name: ClassVar[str]
    requires: ClassVar[tuple[str, ...]] = ()
    fits_any_graph: ClassVar[bool] = False

    steps: int

    def __post_init__(self) -> None:
        require(self.name, self.requires)
        self._check_counts(steps=1)

    def fit(self, task: Task, report: Report = lambda step, measurements: None) -> None:
        """Train from scratch."""
        weights = self._train(task, report)
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise InputError(f"The training of {self.name} diverged. Lower its learning_rate.")
        self.adopt(task, weights)

    def adopt(self, task: Task, weights: Weights) -> None:
        """Act on the task's instance with weights trained earlier."""
        self._policy = self._make_policy(task, weights)
        self.task, self.weights = task, weights

    def act(self, states: Bits) -> Bits:
        states = checked_states(self, states)
        return in_chunks(self._policy, states, max(1, _CELLS_AT_ONCE // states.shape[1]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `nrmab_agents.load` reads."""
        from nrmab_agents.learners.checkpoint import encode

        if not hasattr(self, "weights"):
            raise InputError("Call fit(Task(instance)) before save().")
        write_atomically(path, encode(self))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_policy"}  # No tensors, so no device.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "weights" in state:
            self.adopt(self.task, self.weights)

    def _check_counts(self, **least: int) -> None:
        """Check that these options are whole numbers, each at least as given."""
        for option, low in least.items():
            setattr(self, option, checks.whole_number(option, getattr(self, option), low))

    @abstractmethod
    def _train(self, task: Task, report: Report) -> Weights:
        """Learn for `steps` steps."""

    @abstractmethod
    def _make_policy(self, task: Task, weights: Weights) -> Policy:
        """A function from checked states to masks."""


def require(purpose: str, modules: Iterable[str]) -> None:
    """Say what to install if a module of the `learn` extra is missing. Nothing is imported."""
    for module in modules:
        try:
            found = importlib.util.find_spec(module)
        except ImportError:
            found = None
        if found is None:
            raise UnsupportedError(
                f'{purpose} needs {module}, from the learn extra. In a clone of NRMAB, run: pip install ".[learn]"'
            )
