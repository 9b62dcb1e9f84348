"""From a scenario id and the user's arguments to an `Instance`, its `Rules` and its horizon."""

import dataclasses
import difflib
import inspect
from collections.abc import Collection
from typing import Any

from nrmab_envs import checks, plugins
from nrmab_envs.errors import InputError, UnknownArgumentError, unknown_argument
from nrmab_envs.instance import Instance
from nrmab_envs.recipes import (
    COMMON_OPTIONS,
    GRAPH_ARGUMENTS,
    NULLABLE_OPTIONS,
    READING_OPTIONS,
    OwnGraphRecipe,
    take_graph,
    with_options,
)
from nrmab_envs.rules import RULES, Rules
from nrmab_envs.scenarios import DEFAULT_ID, SCENARIOS, Scenario

_VECTOR_ARGUMENTS = ("autoreset_mode", "threads")
# The envs take these before an instance is made. They are named here to catch their misspellings.
_ENV_ARGUMENTS = ("horizon", "actions", "observations", "ties", "over_budget", "render_mode", "reward", *RULES)


def find_scenario(id: str) -> Scenario:
    """The scenario with this id. The error for an unknown one suggests the nearest."""
    if isinstance(id, str) and id not in SCENARIOS:
        plugins.load_scenarios()
    return SCENARIOS[checks.one_of("scenario", id, SCENARIOS)]


def make_instance(scenario: str = DEFAULT_ID, **changes: Any) -> Instance:
    """The instance that `gymnasium.make(scenario, **changes)` would run on.

    Args:
        scenario: an id such as "NRMAB-India-v0".
        **changes: any of the following, or an option of a registered scenario. None means the scenario's own setting,
            except for streaks, start and hops, where it means what it does in `Instance`.

            - instance_seed: which instance to draw; 0 by default.
            - budget, discount, streaks, start, hops, spreads: as in `Instance`.
            - directed: whether each edge passes only from its first node to its second. With True, a `graph` keeps
              its direction, and a tie that has none gives an arc each way. False makes every edge pass both ways.
            - cascade_prob: one probability for all edges in all rounds, or the name of the graph's edge attribute that
              holds the probabilities.
            - profile: where node dynamics are drawn from: "paper", "spillover", "relapse", "dropout", "outbreak", or
              a function `profile(n, rng)` that returns transitions (n, 2, 2) and values (n,).
            - nodes, edges: the size of a synthetic graph.
            - graph: for NRMAB-v0, a networkx graph, or the path of a network file or saved instance.
            - instance: for NRMAB-v0, a whole `Instance`.
            - reverse, probability: how to read `graph`, as in `read_network`.
    """
    make = find_scenario(scenario).make
    signature = inspect.signature(make)
    _, *parameters = signature.parameters.values()
    named = [each.name for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    known = dict.fromkeys(["instance_seed", *COMMON_OPTIONS, *named])
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    for name in changes:
        if name not in known and not takes_any:
            raise _refusal(scenario, name, known)

    options = {name: value for name, value in changes.items() if value is not None}
    seed = checks.whole_number("instance_seed", options.pop("instance_seed", 0))
    afterwards = {name: options.pop(name) for name in COMMON_OPTIONS if name in options and name not in named}
    afterwards |= {name: changes[name] for name in NULLABLE_OPTIONS if name in changes and name not in named}
    try:
        signature.bind(seed, **options)
    except TypeError as error:
        raise InputError(f"{scenario} cannot be made: {error}.") from None
    instance = make(seed, **options)
    if not isinstance(instance, Instance):
        raise InputError(
            f"The function of scenario {scenario} must return an nrmab_envs.Instance, not {type(instance).__name__}."
        )
    return with_options(instance, seed, afterwards)


def resolve(scenario: str, /, **arguments: Any) -> tuple[Rules, int, dict[str, Any]]:
    """Split an env's arguments into its rules, its horizon, and the rest, which are for `make_instance`.

    What is absent or None is the scenario's own, except that `report_prob=None` shows every state. The user's own graph
    is read here, so that it is read once however many instances are drawn on it.
    """
    found = find_scenario(scenario)
    given = {name: arguments.pop(name) for name in RULES if name in arguments}
    rules = {name: value for name, value in given.items() if value is not None or name == "report_prob"}
    horizon = arguments.pop("horizon", None)
    horizon = found.horizon if horizon is None else checks.whole_number("horizon", horizon, 1)
    for name in GRAPH_ARGUMENTS if isinstance(found.make, OwnGraphRecipe) else ():
        if not isinstance(arguments.get(name), Instance | None):
            arguments[name] = take_graph(name, arguments)
    return dataclasses.replace(found.rules, **rules), horizon, arguments


def _refusal(scenario: str, name: str, known: Collection[str]) -> UnknownArgumentError:
    if name in READING_OPTIONS:
        return UnknownArgumentError(f"{name} says how to read your own network. Pass it to {DEFAULT_ID}, with graph=.")
    if name in GRAPH_ARGUMENTS:
        return UnknownArgumentError(
            f"{scenario} always stands for its own graph. Pass {name}= to {DEFAULT_ID} instead."
        )
    if name in _VECTOR_ARGUMENTS:
        return UnknownArgumentError(f"{name} is for the native vector env. Use make_vec without a vectorization_mode.")
    if name in RULES:
        return UnknownArgumentError(f"{name} is a rule, and no part of an instance. Pass it to the env, or to Rules.")
    if name in _ENV_ARGUMENTS:
        refusal = unknown_argument(scenario, name, known)
        return UnknownArgumentError(f"{refusal} Some kinds of env take {name}, but it is no part of an instance.")
    also_meant = difflib.get_close_matches(name, (*_ENV_ARGUMENTS, *_VECTOR_ARGUMENTS), n=1)
    refusal = unknown_argument(scenario, name, (*known, *also_meant))
    return UnknownArgumentError(f"{refusal} An env also takes horizon, the rules ({', '.join(RULES)}), and more.")
