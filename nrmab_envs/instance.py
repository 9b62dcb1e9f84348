"""One problem: a network, its nodes' dynamics and a budget."""

import hashlib
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import InitVar, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_envs import checks, instance_checks
from nrmab_envs.checks import Floats
from nrmab_envs.instance_checks import frozen


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Instance:
    """An immutable, validated networked restless bandit. `dataclasses.replace` makes a changed copy.

    Attributes:
        edges: (m, 2) node indices, each undirected edge once.
        cascade_probs: (m,) the chance that an edge is live in a round. One number stands for all edges. With a
            schedule, it is the schedule's mean, whatever was passed. Replacing it alone drops the schedule.
        transitions: (n, 2, 2) [node, state, action] -> the chance of being active before the cascade.
        values: (n,) the reward for each node in a round that it ends active.
        budget: how many nodes may be treated in a round.
        discount: the weight of the next round against this one, below 1.
        labels: n distinct hashable names; by default `range(n)`.
        groups: None, or the name of each node's group, as a tuple of n. It changes no episode.
        schedule: None, or (period, m) edge probabilities. Round t, counted from 0, uses row t mod period.
        attachments: notes that travel with the instance, such as an estimate's warnings. Each is a JSON value or an
            array of numbers, under a name. They are saved and copied, and play no part in equality.
    """

    # These fields are the one list that equality, the fingerprint, instance files and checkpoints follow.
    edges: NDArray[np.int64]
    cascade_probs: Floats
    transitions: Floats
    values: Floats
    budget: int
    discount: float
    labels: Sequence[Hashable] = field(metadata={"fingerprint": False})
    groups: tuple[Hashable, ...] | None = None
    schedule: Floats | None = None
    attachments: Mapping[str, Any] = field(default_factory=dict, metadata={"fingerprint": False})

    # `dataclasses.replace` reads this and passes it on, which tells `__init__` which arguments are new.
    _original: InitVar["Instance | None"] = property(lambda self: self)  # noqa: RUF009

    def __init__(
        self,
        edges: ArrayLike,
        cascade_probs: ArrayLike | None,
        transitions: ArrayLike,
        values: ArrayLike,
        budget: int = 30,
        discount: float = 0.95,
        labels: Iterable[Hashable] | None = None,
        *,
        groups: Iterable[Hashable] | None = None,
        schedule: ArrayLike | None = None,
        attachments: Mapping[str, Any] | None = None,
        _original: "Instance | None" = None,
    ) -> None:
        if _original is not None and schedule is _original.schedule and cascade_probs is not _original.cascade_probs:
            schedule = None
        transitions = instance_checks.transitions(transitions)
        n = len(transitions)
        edges = instance_checks.edges(edges, n)
        schedule = instance_checks.schedule(schedule, len(edges))
        vars(self).update(
            edges=edges,
            cascade_probs=instance_checks.cascade_probs(cascade_probs, schedule, len(edges)),
            transitions=transitions,
            values=frozen(checks.numbers("values", values, (n,)), np.float64),
            budget=checks.whole_number(f"budget (for {n:,} nodes)", budget, 0, n),
            discount=checks.probability("discount", discount),
            labels=instance_checks.labels(labels, n),
            groups=instance_checks.groups(groups, n),
            schedule=schedule,
            attachments=instance_checks.attachments(attachments),
        )
        instance_checks.check_ranges(self)
        instance_checks.warn_if_treatment_hurts(self)

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.values)

    def edge_probs(self, round: int) -> Floats:
        """(m,) each edge's chance of being live in a round, counted from 0."""
        return self.cascade_probs if self.schedule is None else self.schedule[round % len(self.schedule)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the instance to one versioned file, which is accepted wherever a graph is."""
        from nrmab_envs.instance_file import write

        write(path, self)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Instance":
        """Read a file that `save` wrote."""
        from nrmab_envs.instance_file import read

        return cls(**read(path))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        return self._digest == other._digest and tuple(self.labels) == tuple(other.labels)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        facts = [f"{self.n:,} nodes", f"{len(self.edges):,} edges", f"budget {self.budget:,}"]
        if self.groups is not None:
            facts.append(f"{len(set(self.groups)):,} groups")
        if self.schedule is not None:
            facts.append(f"period {len(self.schedule):,}")
        return f"<Instance: {', '.join(facts)}>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return arguments(self)  # Without the cached values, so that equal instances give equal pickles.

    def __setstate__(self, state: dict[str, Any]) -> None:
        # NumPy hands back writable arrays from a pickle.
        vars(self).update({k: frozen(v, v.dtype) if isinstance(v, np.ndarray) else v for k, v in state.items()})
        vars(self)["attachments"] = instance_checks.attachments(state.get("attachments"))

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256(repr((self.n, self.budget, self.discount)).encode())
        for each in fields(self):
            value = getattr(self, each.name)
            if value is None or np.isscalar(value) or not each.metadata.get("fingerprint", True):
                continue
            if each.default is None:  # Optional fields could otherwise be taken for one another.
                digest.update(each.name.encode())
            # Adding 0 turns -0.0 into 0.0.
            digest.update((value + 0).tobytes() if isinstance(value, np.ndarray) else ascii(value).encode())
        return digest.hexdigest()

    @cached_property
    def _group_codes(self) -> tuple[tuple[Hashable, ...], NDArray[np.int64]]:
        groups: Sequence[Any] = self.groups or ["all"] * self.n
        try:
            names = tuple(sorted(set(groups)))
        except TypeError:
            names = tuple(dict.fromkeys(groups))
        code = {name: i for i, name in enumerate(names)}
        return names, frozen(np.array([code[name] for name in groups]), np.int64)


def arguments(instance: Instance) -> dict[str, Any]:
    """Every field by name: `Instance(**arguments(instance))` is a copy."""
    return {each.name: getattr(instance, each.name) for each in fields(instance)}


def fingerprint(instance: Instance) -> str:
    """A hash of all that decides an instance's results, which leaves out its labels and attachments."""
    return instance._digest


def group_codes(instance: Instance) -> tuple[tuple[Hashable, ...], NDArray[np.int64]]:
    """The groups' names, sorted if they can be, and (n,) each node's index into them. No groups give one, "all"."""
    return instance._group_codes
