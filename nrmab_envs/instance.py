"""One problem: a network, its nodes' dynamics and a budget."""

import hashlib
import os
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Floats
from nrmab_envs.errors import InputError


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Instance:
    """An immutable, validated networked restless bandit. `dataclasses.replace` makes a changed copy.

    Attributes:
        edges: (m, 2) node indices, each undirected edge once.
        cascade_probs: (m,) the chance that an edge is live in a round. One number stands for all edges.
        transitions: (n, 2, 2) [node, state, action] -> the chance of being active before the cascade.
        values: (n,) the reward for each node in a round that it ends active.
        budget: how many nodes may be treated in a round.
        discount: the weight of the next round against this one, below 1.
        labels: n distinct hashable names; by default `range(n)`.
    """

    edges: NDArray[np.int64]
    cascade_probs: Floats
    transitions: Floats
    values: Floats
    budget: int
    discount: float
    labels: Sequence[Hashable]

    def __init__(
        self,
        edges: ArrayLike,
        cascade_probs: ArrayLike,
        transitions: ArrayLike,
        values: ArrayLike,
        budget: int = 30,
        discount: float = 0.95,
        labels: Iterable[Hashable] | None = None,
    ) -> None:
        transitions = checks.numbers("transitions", transitions)
        if transitions.shape[1:] != (2, 2) or not transitions.size:
            raise InputError(f"transitions must have shape (n, 2, 2) with n at least 1, not {transitions.shape}.")
        n = len(transitions)
        edges = _checked_edges(edges, n)
        cascade_probs = checks.numbers("cascade_probs", cascade_probs)
        if cascade_probs.ndim == 0:
            cascade_probs = np.full(len(edges), checks.probability("cascade_probs", float(cascade_probs)))
        vars(self).update(
            edges=_frozen(edges, np.int64),
            cascade_probs=_frozen(checks.numbers("cascade_probs", cascade_probs, (len(edges),)), np.float64),
            transitions=_frozen(transitions, np.float64),
            values=_frozen(checks.numbers("values", values, (n,)), np.float64),
            budget=checks.whole_number(f"budget (for {n:,} nodes)", budget, 0, n),
            discount=checks.probability("discount", discount),
            labels=_checked_labels(labels, n),
        )
        self._check_ranges()
        self._warn_if_treatment_hurts()

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.values)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the instance to one versioned file, which is accepted wherever a graph is."""
        from nrmab_envs.instance_file import write

        write(path, self._arguments())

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
        return f"<Instance: {self.n:,} nodes, {len(self.edges):,} edges, budget {self.budget:,}>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        # NumPy hands back writable arrays from a pickle.
        vars(self).update({k: _frozen(v, v.dtype) if isinstance(v, np.ndarray) else v for k, v in state.items()})

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256(repr((self.n, self.budget, self.discount)).encode())
        for array in (self.edges, self.cascade_probs, self.transitions, self.values):
            digest.update((array + 0).tobytes())  # Adding 0 turns -0.0 into 0.0.
        return digest.hexdigest()

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _node(self, index: int) -> str:
        label = self.labels[index]
        return f"node {index}" if isinstance(self.labels, range) and label == index else f"node {index} ({label!r})"

    def _check_ranges(self) -> None:
        if self.discount == 1:
            raise InputError("discount must be below 1, or long-run values are infinite. Try 0.99.")
        if (wrong := ~((self.transitions >= 0) & (self.transitions <= 1))).any():
            node, state, action = at = checks.first(wrong)
            raise InputError(
                f"transitions must be probabilities from 0 to 1, but {self._node(node)} has {self.transitions[at]} "
                f"for state {state} and action {action}."
            )
        if (wrong := ~((self.values >= 0) & (self.values <= 1e100))).any():
            (node,) = checks.first(wrong)
            raise InputError(f"values must be finite and not negative, but {self._node(node)} has {self.values[node]}.")
        if (wrong := ~((self.cascade_probs >= 0) & (self.cascade_probs <= 1))).any():
            (edge,) = checks.first(wrong)
            raise InputError(
                f"cascade_probs must be probabilities from 0 to 1, but edge {edge}, between "
                f"{' and '.join(map(self._node, self.edges[edge]))}, has {self.cascade_probs[edge]}."
            )

    def _warn_if_treatment_hurts(self) -> None:
        hurt = np.flatnonzero((self.transitions[:, :, 1] < self.transitions[:, :, 0]).any(axis=1))
        if hurt.size:
            warnings.warn(
                f"Treatment lowers the chance of being active for {hurt.size} node(s), first {self._node(hurt[0])}. "
                "The model runs, but the paper's assumption, and the guarantee of hill-climbing, do not hold. "
                "Check that transitions is indexed [node, state, action].",
                stacklevel=3,
            )


def fingerprint(instance: Instance) -> str:
    """A hash of all that decides how an instance behaves, which leaves out its labels."""
    return instance._digest


def _frozen(array: NDArray[Any], dtype: Any) -> NDArray[Any]:
    # An array over `bytes` cannot be made writable again, unlike one whose flag was merely cleared.
    return np.frombuffer(array.astype(dtype, copy=False).tobytes(), dtype).reshape(array.shape)


def _checked_edges(given: ArrayLike, n: int) -> NDArray[np.int64]:
    edges = checks.numbers("edges", given)
    if edges.shape == (0,):
        edges = edges.reshape(0, 2)
    if edges.shape[1:] != (2,):
        raise InputError(f"edges must have shape (m, 2), not {edges.shape}.")
    if (wrong := ~((edges >= 0) & (edges < n) & (edges == np.round(edges)))).any():
        at = checks.first(wrong)
        raise InputError(f"edges must hold node indices from 0 to {n - 1}, but edge {at[0]} names node {edges[at]}.")
    edges = edges.astype(np.int64)
    low, high = np.minimum(*edges.T), np.maximum(*edges.T)
    if (loops := low == high).any():
        raise InputError(f"edges joins node {low[loops][0]} to itself. Remove the self-loop.")
    codes = np.sort(low * n + high)
    if (repeats := codes[1:][codes[1:] == codes[:-1]]).size:
        u, v = divmod(repeats[0], n)
        raise InputError(f"edges joins node {u} and node {v} more than once. List each undirected edge once.")
    return edges


def _checked_labels(given: Iterable[Hashable] | None, n: int) -> Sequence[Hashable]:
    if given is None:
        return range(n)
    try:
        labels = given if isinstance(given, range) else tuple(given.tolist() if hasattr(given, "tolist") else given)
        distinct = isinstance(labels, range) or len(set(labels)) == len(labels)
    except TypeError as error:
        raise InputError(f"labels must be a sequence of hashable names: {error}.") from None
    if len(labels) != n:
        raise InputError(f"labels must name each of the {n} nodes, but there are {len(labels)} of them.")
    if not distinct:
        raise InputError(f"labels must be distinct, but {Counter(labels).most_common(1)[0][0]!r} names several nodes.")
    return labels
