"""What all learners share: options, progress reports, and weights that can be saved and put to work elsewhere."""

import inspect
import os
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from nrmab_agents.agent import Agent, Task, UnsupportedError, checked_states, in_chunks
from nrmab_agents.contract import task_for
from nrmab_agents.learners import checkpoint_file
from nrmab_agents.learners.checkpoint_file import Weights
from nrmab_agents.learners.requirements import require, torch_threads
from nrmab_agents.registry import registered_name
from nrmab_envs import InputError, checks
from nrmab_envs.atomic import write_atomically
from nrmab_envs.checks import Bits

Policy = Callable[..., Bits]
StepReport = Callable[[int, Mapping[str, float]], None]
"""Called after each training step, with the number of steps taken and that step's measurements by name."""

_CELLS_AT_ONCE = 2**20  # States × nodes that a policy is given in one call, which bounds its memory.


@dataclass(kw_only=True, eq=False)
class Learner(Agent):
    """An agent whose training ends in named arrays, so that `nrmab train` and checkpoints work for it.

    A subclass writes `learn` and `make_policy`. Its options are the fields of a dataclass, or arguments of `__init__`
    that it keeps under the same names. Once it is fitted it has `task`, `weights` and `policy`. To heed rules, it
    declares `handles` and writes `decide`, as any agent does.

    Attributes:
        steps: the length of training.
        ran_on: where `fit` trained it, such as "cpu" or "cuda:1". For a copy, or after `adopt`, where it acts. `learn`
            and `make_policy` each set it, or it stays None.
        requires: on the class: the modules that it needs, such as "torch".
        fits_any_graph: on the class: whether its weights serve any instance. Only then can it learn from several.
    """

    requires: ClassVar[tuple[str, ...]] = ()
    fits_any_graph: ClassVar[bool] = False

    steps: int = 100
    ran_on = None  # type: str | None  # An annotation would make it an option.

    def __post_init__(self) -> None:
        require(self.name, self.requires)
        self._check_counts(steps=1)

    @abstractmethod
    def learn(self, tasks: Sequence[Task], report: StepReport) -> Weights:
        """Train from scratch, and return NumPy arrays by name.

        There is one task, unless the class `fits_any_graph`. Draw all randomness from the first one's seed. Call
        `report(step, {"loss": ...})` after each step, to move the progress bar and write the logs.
        """

    @abstractmethod
    def make_policy(self, task: Task, weights: Weights) -> Policy:
        """A function from 0/1 states (batch, n) to masks (batch, n), for weights that `learn` returned."""

    @property
    def name(self) -> str:
        """What it is registered as, or else the name of its class."""
        return registered_name(type(self)) or type(self).__name__

    def total_steps(self, tasks: int) -> int:
        """How many steps `learn` reports for that many tasks."""
        return self.steps

    def fit(self, task: Task | Iterable[Task], report: StepReport = lambda step, measurements: None) -> None:
        """Train one policy from scratch, on a task or on several. It then acts on the first."""
        tasks = self._checked_tasks(task)
        with torch_threads(self.requires):
            weights = self._checked_weights(self.learn(tasks, report))
        trained_on = self.ran_on
        self.adopt(tasks[0], weights)
        self.ran_on = trained_on or self.ran_on

    def adopt(self, task: Task, weights: Weights) -> None:
        """Act on the task's instance, under its rules, with weights trained earlier."""
        self._refuse_other_rules(task)
        with torch_threads(self.requires):
            self.policy = self.make_policy(task, weights)
        self.task, self.weights = task, weights

    def act(self, states: Bits) -> Bits:
        states = checked_states(self, states)
        return in_chunks(self.policy, self._rows_at_once(), states)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `nrmab_agents.load` reads. Equal learners give equal bytes."""
        if not hasattr(self, "weights"):
            raise InputError("Call fit(Task(instance)) before save().")
        cls = type(self)
        name = registered_name(cls) or f"{cls.__module__}:{cls.__qualname__}"
        write_atomically(path, checkpoint_file.encode(name, options_of(self), self.task, self.weights))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "policy"}  # No tensors, so no device.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "weights" in state:
            self.adopt(replace(self.task, device=device_for_copy(self, self.task.device)), self.weights)

    def _rows_at_once(self) -> int:
        return max(1, _CELLS_AT_ONCE // self.task.instance.n)

    def _check_counts(self, **least: int) -> None:
        """Check that these options are whole numbers, each at least as given."""
        for option, low in least.items():
            setattr(self, option, checks.whole_number(option, getattr(self, option), low))

    def _checked_tasks(self, given: Task | Iterable[Task]) -> list[Task]:
        tasks = list(given) if isinstance(given, Iterable) else [given]
        if not tasks or not all(isinstance(task, Task) for task in tasks):
            raise InputError(f"fit takes a Task, such as Task(instance), or a list of them, not {given!r:.100}.")
        if len(tasks) > 1 and not self.fits_any_graph:
            raise InputError(
                f"{self.name} learns about particular nodes, so it trains on one instance, not {len(tasks):,}. "
                "Use gnn, whose weights serve any graph."
            )
        for task in tasks:
            self._refuse_other_rules(task)
        return tasks

    def _checked_weights(self, given: Weights) -> Weights:
        if not isinstance(given, Mapping) or not all(
            isinstance(name, str) and isinstance(array, np.ndarray | np.generic) and array.dtype.kind in "biuf"
            for name, array in given.items()
        ):
            raise InputError(f"{self.name}'s learn must return a dict of names and numeric NumPy arrays.")
        if not all(np.isfinite(array).all() for array in given.values()):
            raise InputError(f"The training of {self.name} diverged. Lower its learning_rate.")
        return {name: np.asarray(array, order="C") for name, array in given.items()}

    def _refuse_other_rules(self, task: Task) -> None:
        try:
            task_for(self, task)
        except UnsupportedError as error:
            raise UnsupportedError(f"{self.name} cannot be used here, but dqn and gnn can. {error}") from None


def device_for_copy(learner: Learner, device: str) -> str:
    """`device`, or "cpu" if the learner needs it and it is absent, as on a worker that has no GPU."""
    if device in ("auto", "cpu") or "torch" not in learner.requires:
        return device
    from nrmab_agents.learners.devices import is_present

    return device if is_present(device) else "cpu"


def options_of(learner: Learner) -> dict[str, Any]:
    """The arguments that would make the learner again, if a checkpoint can hold them."""
    options = {}
    for option in inspect.signature(type(learner)).parameters:
        if not hasattr(learner, option):
            raise InputError(f"To be saved, {learner.name} must keep its option {option} as self.{option}.")
        options[option] = checkpoint_file.plain(getattr(learner, option), f"{learner.name}'s option {option}")
    return options
