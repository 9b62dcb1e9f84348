"""One problem: a network, its nodes' dynamics and a budget."""

import hashlib
import os
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import MISSING, InitVar, dataclass, field, fields, replace
from functools import cached_property
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_envs import checks, instance_checks, instance_file
from nrmab_envs.atomic import write_atomically
from nrmab_envs.checks import Flags, Floats
from nrmab_envs.errors import HarmWarning
from nrmab_envs.instance_checks import frozen

PLACEHOLDER = 0.5
"""The chance that stands for each of a hidden model's."""


class Role(NamedTuple):
    """What a field of `Instance` is. All code that copies, hides, cuts or compares instances goes by this.

    Attributes:
        part: an agent may always see "structure". `hidden_model` hides "model".
        per: what it has an entry for. Nodes are along its first axis, and edges along its last, but for `edges`.
        decides_results: whether it counts in the fingerprint.
        blank: what fills an array of the model when that is hidden.
    """

    part: Literal["structure", "model"]
    per: Literal["node", "edge", None] = None
    decides_results: bool = True
    blank: float = PLACEHOLDER


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Instance:
    """An immutable, validated networked restless bandit. `dataclasses.replace` makes a changed copy.

    Attributes:
        edges: (m, 2) node indices, each edge once.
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
        streaks: None, or (L, 2, 2) [streak − 1, state, action] -> what is added to the log odds of every node's
            `transitions`. A node's streak is the number of rounds in a row that it has been in its present state, this
            one included. A streak above L counts as L. Chances of 0 and 1 stay so.
        start: None if all nodes begin inactive, or (n,) their chances of beginning active. One number stands for all.
        directed: whether a row of `edges` is (from, to), and passes one way. Both ways may then be listed, each with
            its own chance and coin.
        hops: None, or the most live edges that a state crosses in a round, from a node whose own coin gave it.
        spreads: the state that crosses live edges: "active", or "inactive" for an infection. Active pays either way.
    """

    edges: NDArray[np.int64] = field(metadata={"role": Role("structure", "edge")})
    cascade_probs: Floats = field(metadata={"role": Role("model", "edge")})
    transitions: Floats = field(metadata={"role": Role("model", "node")})
    values: Floats = field(metadata={"role": Role("structure", "node")})
    budget: int = field(metadata={"role": Role("structure")})
    discount: float = field(metadata={"role": Role("structure")})
    labels: Sequence[Hashable] = field(metadata={"role": Role("structure", "node", decides_results=False)})
    groups: tuple[Hashable, ...] | None = field(default=None, metadata={"role": Role("structure", "node")})
    schedule: Floats | None = field(default=None, metadata={"role": Role("model", "edge")})
    attachments: Mapping[str, Any] = field(
        default_factory=dict, metadata={"role": Role("model", decides_results=False)}
    )
    streaks: Floats | None = field(default=None, metadata={"role": Role("model", blank=0)})
    start: Floats | None = field(default=None, metadata={"role": Role("model", "node")})
    directed: bool = field(default=False, metadata={"role": Role("structure")})
    hops: int | None = field(default=None, metadata={"role": Role("structure")})
    spreads: str = field(default="active", metadata={"role": Role("structure")})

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
        streaks: ArrayLike | None = None,
        start: ArrayLike | None = None,
        directed: bool = False,
        hops: int | None = None,
        spreads: str = "active",
        _original: "Instance | None" = None,
        _quiet: bool = False,
    ) -> None:
        is_news = not _quiet and (_original is None or transitions is not _original.transitions)
        if _original is not None and schedule is _original.schedule and cascade_probs is not _original.cascade_probs:
            schedule = None
        transitions = instance_checks.transitions(transitions)
        n = len(transitions)
        directed = checks.switch("directed", directed)
        edges = instance_checks.edges(edges, n, directed)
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
            streaks=instance_checks.streaks(streaks),
            start=None if start is None else instance_checks.chances("start", start, n),
            directed=directed,
            hops=instance_checks.hops(hops),
            spreads=str(checks.one_of("spreads", spreads, instance_checks.SPREADS)),
        )
        instance_checks.check_ranges(vars(self))
        if is_news and (harm := describe_harm(self)):
            warnings.warn(harm, HarmWarning, stacklevel=2)

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.values)

    def edge_probs(self, round: int) -> Floats:
        """(m,) each edge's chance of being live in a round, counted from 0."""
        return self.cascade_probs if self.schedule is None else self.schedule[round % len(self.schedule)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the instance to one versioned file, which is accepted wherever a graph is."""
        write_atomically(path, to_bytes(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Instance":
        """Read a file that `save` wrote."""
        return cls(**instance_file.read(path, ROLES))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        return self._digest == other._digest and tuple(self.labels) == tuple(other.labels)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        kind = "directed edges" if self.directed else "edges"
        facts = [f"{self.n:,} nodes", f"{len(self.edges):,} {kind}", f"budget {self.budget:,}"]
        if self.groups is not None:
            facts.append(f"{len(set(self.groups)):,} groups")
        if self.schedule is not None:
            facts.append(f"period {len(self.schedule):,}")
        if self.streaks is not None:
            facts.append(f"streaks to {len(self.streaks):,}")
        if self.hops is not None:
            facts.append(f"hops {self.hops:,}")
        if self.spreads == "inactive":
            facts.append("inactivity spreads")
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
            # A field at its default is left out, so that adding one changes no fingerprint.
            is_default = not isinstance(value, np.ndarray) and value == each.default
            if is_default or each.name in ("budget", "discount") or not ROLES[each.name].decides_results:
                continue
            if each.default is not MISSING:  # Optional fields could otherwise be taken for one another.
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


ROLES: dict[str, Role] = {each.name: each.metadata["role"] for each in fields(Instance)}


def arguments(instance: Instance) -> dict[str, Any]:
    """Every field by name: `Instance(**arguments(instance))` is a copy."""
    return {each.name: getattr(instance, each.name) for each in fields(instance)}


def structure(instance: Instance) -> dict[str, Any]:
    """The fields that are no part of the model, by name."""
    return {name: value for name, value in arguments(instance).items() if ROLES[name].part == "structure"}


def derived(instance: Instance, **changes: Any) -> Instance:
    """`dataclasses.replace` for our own working copies, which never warns that treatment harms."""
    return replace(instance, **changes, _quiet=True)  # type: ignore[call-arg]


def without_model(instance: Instance, edge_prob: float = PLACEHOLDER) -> Instance:
    """The stand-in for a hidden model: its arrays keep their shapes, and hold only a placeholder.

    Two models with one structure give equal stand-ins.
    """
    placeholders: dict[str, Any] = {
        name: np.full_like(value, edge_prob if ROLES[name].per == "edge" else ROLES[name].blank)
        for name, value in arguments(instance).items()
        if ROLES[name].part == "model" and isinstance(value, np.ndarray)
    }
    return Instance(**structure(instance), **placeholders)


def restricted(instance: Instance, nodes: Flags, edges: Flags | bool = True) -> Instance:
    """The instance of the chosen `nodes` (n,) alone, with those of the chosen `edges` (m,) that join two of them."""
    kept = nodes[instance.edges].all(axis=1) & edges
    changes = {"edges": (np.cumsum(nodes) - 1)[instance.edges[kept]], "budget": min(instance.budget, nodes.sum())}
    for name, value in arguments(instance).items():
        if value is None or name in changes:
            continue
        if ROLES[name].per == "edge":
            changes[name] = value[..., kept]
        elif ROLES[name].per == "node":
            changes[name] = value[nodes] if isinstance(value, np.ndarray) else tuple(compress(value, nodes))
    return derived(instance, **changes, attachments=None)


def to_bytes(instance: Instance) -> bytes:
    """The content of the instance's file."""
    return instance_file.encode(arguments(instance))


def from_bytes(content: bytes, name: str) -> Instance:
    """The instance in a file's content. Messages call the file `name`."""
    return Instance(**instance_file.decode(content, name, ROLES))


def describe_harm(instance: Instance) -> str:
    """A warning if treatment lowers anyone's chance of being active, or else an empty string."""
    hurt = np.flatnonzero((instance.transitions[:, :, 1] < instance.transitions[:, :, 0]).any(axis=1))
    if not hurt.size:
        return ""
    return (
        f"Treatment lowers the chance of being active for {hurt.size} node(s), first "
        f"{instance_checks.node_name(instance.labels, hurt[0])}. The model runs, but the paper's assumption, and the "
        "guarantee of hill-climbing, do not hold. Check that transitions is indexed [node, state, action]."
    )


def fingerprint(instance: Instance) -> str:
    """A hash of all that decides an instance's results, which leaves out its labels and attachments."""
    return instance._digest


def group_codes(instance: Instance) -> tuple[tuple[Hashable, ...], NDArray[np.int64]]:
    """The groups' names, sorted if they can be, and (n,) each node's index into them. No groups give one, "all"."""
    return instance._group_codes
