"""From a scenario id and the user's changes to an `Instance`."""

import dataclasses
import difflib
import os
import pkgutil
from typing import Any

import numpy as np

from nrmab_envs import checks
from nrmab_envs.errors import InputError, unknown
from nrmab_envs.instance import Instance
from nrmab_envs.networks.network import Network
from nrmab_envs.profiles import draw_nodes
from nrmab_envs.scenarios import DEFAULT_ID, SCENARIOS, Scenario

_ARGUMENTS = ("instance_seed", "budget", "cascade_prob", "discount", "profile")
# These never get this far. They are named to catch their misspellings.
_FACE_ARGUMENTS = ("horizon", "actions", "over_budget", "render_mode", "autoreset_mode", "threads", "reward")


def make_instance(scenario: str = DEFAULT_ID, **changes: Any) -> Instance:
    """The instance that `gymnasium.make(scenario, **changes)` would run on.

    Args:
        scenario: an id such as "NRMAB-India-v0".
        **changes: any of the following. None means the scenario's own setting.
            instance_seed: which instance to draw; 0 by default.
            budget, discount: as in `Instance`.
            cascade_prob: one probability for all edges, or the name of the graph's edge attribute that holds them.
            profile: "paper", "spillover" or "relapse": where node dynamics are drawn from.
            nodes, edges: the size of a synthetic graph.
            graph: for NRMAB-v0, a networkx graph, or the path of a network file or saved instance.
            instance: for NRMAB-v0, a whole `Instance`.
    """
    row = SCENARIOS[checks.one_of("scenario", scenario, SCENARIOS)]
    own = ("graph", "instance") if scenario == DEFAULT_ID else ()
    known = (*_ARGUMENTS, *row.size, *own)
    for name in changes:
        if name in ("graph", "instance") and not own:
            raise InputError(f"{scenario} always stands for its own graph. Pass {name}= to {DEFAULT_ID} instead.")
        if name in ("autoreset_mode", "threads"):
            raise InputError(f"{name} is for the native vector env. Use make_vec without a vectorization_mode.")
        if name not in known:
            also_meant = difflib.get_close_matches(name, set(_FACE_ARGUMENTS) - {name}, n=1)
            raise unknown(f"argument of {scenario}", name, (*known, *also_meant))
    given = {name: value for name, value in changes.items() if value is not None}

    seed = checks.whole_number("instance_seed", given.pop("instance_seed", 0))
    graph_rng, node_rng = (np.random.Generator(np.random.PCG64(s)) for s in np.random.SeedSequence(seed).spawn(2))
    source = _source(row, given, graph_rng)
    if isinstance(source, Instance):
        return _changed(source, given)

    if not (n := len(source.labels)):
        raise InputError("graph has no nodes. Give it at least one.")
    transitions, values = draw_nodes(given.get("profile", row.profile), n, node_rng)
    default_budget = max(1, round(0.15 * n)) if row.budget is None else min(row.budget, n)
    cascade_probs: Any = row.cascade_prob if source.cascade_probs is None else source.cascade_probs
    if "cascade_prob" in given:
        cascade_probs = checks.probability("cascade_prob", given["cascade_prob"])
    budget, discount = given.get("budget", default_budget), given.get("discount", row.discount)
    return Instance(source.edges, cascade_probs, transitions, values, budget, discount, source.labels)


def _source(row: Scenario, given: dict[str, Any], rng: np.random.Generator) -> Network | Instance:
    """The graph, taking the arguments that describe it out of `given`."""
    named = [name for name in ("graph", "instance", *row.size) if name in given]
    if not {"graph", "instance"} & set(named):
        size = {name: given.pop(name, default) for name, default in row.size.items()}
        if named == ["nodes"] and "edges" in size:  # Keep the mean degree.
            n = checks.whole_number("nodes", size["nodes"], 1)
            size["edges"] = min(round(size["edges"] * n / row.size["nodes"]), n * (n - 1) // 2)
        return pkgutil.resolve_name(f"nrmab_envs.networks.{row.network}")(rng, **size)
    if len(named) > 1:
        raise InputError(f"{named[0]} and {named[1]} both describe the graph. Pass only one of them.")

    source = given.pop(named[0])
    if isinstance(source, Instance | Network):
        return source
    attribute = given.pop("cascade_prob") if isinstance(given.get("cascade_prob"), str) else None
    if isinstance(source, str | os.PathLike):
        from nrmab_envs.reading import ReadOptions, read_graph

        return read_graph(source, ReadOptions(probability=attribute)).content

    import networkx as nx

    if not isinstance(source, nx.Graph):
        raise InputError(f"{named[0]} must be a networkx graph, a path or an Instance, not {type(source).__name__}.")
    return Network.from_networkx(source, attribute, bare="cascade_prob" in given)


def _changed(instance: Instance, given: dict[str, Any]) -> Instance:
    if "profile" in given:
        raise InputError("profile draws node dynamics, but this instance has its own. Leave profile out.")
    if "cascade_prob" in given:
        given["cascade_probs"] = checks.probability("cascade_prob", given.pop("cascade_prob"))
    return dataclasses.replace(instance, **given) if given else instance
