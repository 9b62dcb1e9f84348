"""The `make` of each built-in scenario: a network, a profile of node dynamics, and a few numbers."""

import dataclasses
import os
import pkgutil
from dataclasses import dataclass, field
from inspect import Parameter, Signature
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nrmab_envs import checks
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.networks.network import Network, redirected
from nrmab_envs.profiles import draw_nodes

_RECIPE_OPTIONS = ("budget", "discount", "cascade_prob", "profile", "directed")
NULLABLE_OPTIONS = ("streaks", "start", "hops")
"""The options whose None has a meaning of its own, and so does not stand for the scenario's setting."""

COMMON_OPTIONS = (*_RECIPE_OPTIONS, *NULLABLE_OPTIONS, "spreads")
"""What users may change in any scenario."""

GRAPH_ARGUMENTS = ("graph", "instance")
READING_OPTIONS = ("reverse", "probability")
"""Beside `directed`, the options that say how to read the user's own graph."""


@dataclass(frozen=True)
class Recipe:
    """A function from an instance seed and options to an `Instance`.

    Attributes:
        network: "module:function" under nrmab_envs.networks, named so that registering imports nothing heavy.
        profile: where node dynamics are drawn from.
        budget: None for 15% of the nodes.
        cascade_prob: None if the network brings its own.
        size: the network's arguments, which users may change.
        shuffled: whether the nodes are put in random order, so that a node's index says nothing about it.
        fields: further fields of the instance, which users may change.
    """

    network: str
    profile: str
    budget: int | None
    cascade_prob: float | None
    size: dict[str, int] = field(default_factory=dict)
    shuffled: bool = False
    fields: dict[str, Any] = field(default_factory=dict)

    graph_options: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        # A scenario's options are read from the signature of its `make`.
        names = ("instance_seed", *_RECIPE_OPTIONS, *self.size, *self.graph_options)
        parameters = [Parameter(name, Parameter.POSITIONAL_OR_KEYWORD, default=None) for name in names]
        vars(self)["__signature__"] = Signature(parameters)

    def __call__(self, instance_seed: int, **options: Any) -> Instance:
        graph_rng, node_rng, order_rng = _generators(instance_seed)
        network = self._network(options, graph_rng)
        if isinstance(network, Instance):
            if "profile" in options:
                raise InputError("profile draws node dynamics, but this instance has its own. Leave profile out.")
            return with_options(network, instance_seed, options)
        if not (n := len(network.labels)):
            raise InputError("graph has no nodes. Give it at least one.")
        if self.shuffled:
            network = network.reordered(np.argsort(order_rng.random(n), kind="stable"))

        fields = vars(network) | self.fields
        if "cascade_prob" in options:
            fields |= {"cascade_probs": checks.probability("cascade_prob", options["cascade_prob"]), "schedule": None}
        elif network.cascade_probs is None:
            fields["cascade_probs"] = self.cascade_prob
        fields |= draw_nodes(options.get("profile", self.profile), n, node_rng)
        fields["budget"] = max(1, round(0.15 * n)) if self.budget is None else min(self.budget, n)
        instance = Instance(**fields | {name: options[name] for name in ("budget", "discount") if name in options})
        return with_options(instance, instance_seed, {"directed": options["directed"]} if "directed" in options else {})

    def _network(self, options: dict[str, Any], rng: np.random.Generator) -> Network | Instance:
        """The graph. The arguments that describe it are taken out of `options`."""
        keep_mean_degree = "nodes" in options and "edges" in self.size.keys() - options.keys()
        size = {name: options.pop(name, default) for name, default in self.size.items()}
        if keep_mean_degree:
            n = checks.whole_number("nodes", size["nodes"], 1)
            size["edges"] = min(round(size["edges"] * n / self.size["nodes"]), n * (n - 1) // 2)
        return pkgutil.resolve_name(f"nrmab_envs.networks.{self.network}")(rng, **size)


class OwnGraphRecipe(Recipe):
    """A recipe that also takes the user's own graph or instance."""

    graph_options = (*GRAPH_ARGUMENTS, *READING_OPTIONS)

    def _network(self, options: dict[str, Any], rng: np.random.Generator) -> Network | Instance:
        if not options.keys() & GRAPH_ARGUMENTS:
            if strays := [name for name in READING_OPTIONS if options.pop(name, None)]:
                raise InputError(f"{strays[0]} says how to read your own network. Pass one as graph=, or leave it out.")
            return super()._network(options, rng)
        name, *others = (name for name in (*GRAPH_ARGUMENTS, *self.size) if name in options)
        if others:
            raise InputError(f"{name} and {others[0]} both describe the graph. Pass only one of them.")
        return take_graph(name, options).content


class ReadGraph(NamedTuple):
    """A user's graph that has been read. It can stand for that graph in any number of instances, with no warning."""

    content: Network | Instance


def take_graph(name: str, options: dict[str, Any]) -> ReadGraph:
    """Read the graph `options[name]`. It is taken out of `options`, with those that only say how to read it."""
    if isinstance(source := options.pop(name), ReadGraph):
        return source

    from nrmab_envs.reading import ReadOptions, oriented, oriented_instance, read_graph

    chosen = ReadOptions(directed=options.get("directed"), **{key: options.pop(key, None) for key in READING_OPTIONS})
    if isinstance(source, Instance):
        if chosen.probability:
            raise InputError(f"{name} is an Instance, with its own probabilities. Leave probability out.")
        return ReadGraph(oriented_instance(source, chosen))
    if isinstance(source, Network):  # Our own, whose direction has been settled.
        return ReadGraph(source if chosen.directed is None else oriented(source, chosen))
    if chosen.probability is None and (given := options.get("cascade_prob")) is not None:
        chosen = dataclasses.replace(chosen, probability=options.pop("cascade_prob") if isinstance(given, str) else "")
    if isinstance(source, str | os.PathLike):
        return ReadGraph(read_graph(source, chosen).content)

    import networkx as nx

    if not isinstance(source, nx.Graph):
        raise InputError(f"{name} must be a networkx graph, a path or an Instance, not {type(source).__name__}.")
    attribute, is_bare = str(chosen.probability or "") or None, options.get("cascade_prob") is not None
    return ReadGraph(oriented(Network.from_networkx(source, attribute, is_bare), chosen))


def with_options(instance: Instance, instance_seed: int, options: dict[str, Any]) -> Instance:
    """The instance with any of `COMMON_OPTIONS` applied. One `cascade_prob` for all edges replaces a schedule."""
    fields = dict(options)
    if "profile" in fields:
        _, node_rng, _ = _generators(instance_seed)
        fields = draw_nodes(fields.pop("profile"), instance.n, node_rng) | fields
    if "cascade_prob" in fields:
        fields["cascade_probs"] = checks.probability("cascade_prob", fields.pop("cascade_prob"))
    if "directed" in fields:
        instance = redirected(instance, checks.switch("directed", fields.pop("directed")))
    return dataclasses.replace(instance, **fields) if fields else instance


def _generators(instance_seed: int) -> list[np.random.Generator]:
    """Independent streams for the graph, the nodes' dynamics and the nodes' order."""
    return [np.random.Generator(np.random.PCG64(seed)) for seed in np.random.SeedSequence(instance_seed).spawn(3)]
