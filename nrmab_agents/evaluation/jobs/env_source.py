"""Envs as the harness takes them: a label, an instance for each seed, and the rules."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium

from nrmab_agents.specs import format_spec, parse_spec
from nrmab_envs import InputError, Instance, NetworkUnavailableError, NRMABError, Rules, make_instance, plugins
from nrmab_envs.build import resolve
from nrmab_envs.errors import in_words
from nrmab_envs.rules import NO_RULES
from nrmab_envs.scenarios import DEFAULT_ID, HORIZON, SCENARIOS

DEFAULT_ENVS = ("NRMAB-India-v0", "NRMAB-Relapse-v0", "NRMAB-Households-v0", "NRMAB-Hidden-v0")


@dataclass(frozen=True)
class EnvSource:
    """Where agents are scored.

    Attributes:
        label: its name in the results.
        instance: gives the instance of a seed.
        horizon: a number of rounds that was set for this env alone, and so overrides the run's.
        flags: how the command line names it, if it can.
        cautions: what in it is made up. They are given as warnings, and shown in the report.
        rules: what agents may see and do.
        default_horizon: the number of rounds if neither it nor the run sets one.
        keep_policies: whether to ask each agent what it does in every state, for an exact evaluation.
        remade: makes it anew with further arguments, if its instances come from an id or a graph.
    """

    label: str
    instance: Callable[[int], Instance]
    horizon: int | None = None
    flags: tuple[str, ...] | None = None
    cautions: Sequence[str] = ()
    rules: Rules = NO_RULES
    default_horizon: int = HORIZON
    keep_policies: bool = False
    remade: Callable[[dict[str, Any]], "EnvSource"] | None = None

    def changed(self, arguments: dict[str, Any]) -> "EnvSource":
        """The same env with further arguments, as `gymnasium.make` would take them."""
        if not arguments:
            return self
        if self.remade:
            return self.remade(arguments)
        if about_file := [name for name in arguments if name in ("directed", "reverse", "probability")]:
            raise InputError(f"{about_file[0]} cannot be swept once {self.label} has been read. Run once with each.")
        source = _from_id(self.label, DEFAULT_ID, self.rules.in_force | arguments, self.instance)
        horizon = source.horizon or self.horizon
        return replace(self, instance=source.instance, rules=source.rules, horizon=horizon)


def env_source(given: Any, **reading: Any) -> EnvSource:
    """For an id with options, a network file, a networkx graph, an `Instance`, or an env made by `gymnasium.make`.

    `reading` may hold directed, reverse and probability, as `make_instance` takes them.
    """
    if isinstance(given, EnvSource):
        return given
    if isinstance(given, os.PathLike) or (isinstance(given, str) and os.path.isfile(given)):  # noqa: PTH113
        from nrmab_envs.reading import ReadOptions, read_graph

        source = _from_graph(Path(given).name, read_graph(given, ReadOptions(**reading)).content)
        return replace(source, flags=("--graph", os.fspath(given), *as_flags(reading)), remade=_remaker(given, reading))
    if isinstance(given, str):
        return _from_spec(with_settings([given], reading)[0])
    if isinstance(given, gymnasium.Env) and hasattr(given.unwrapped, "instance"):
        return _from_env(given, reading)
    return replace(_from_graph(DEFAULT_ID, given, **reading), remade=_remaker(given, reading))


def _remaker(graph: Any, reading: Mapping[str, Any]) -> Callable[[dict[str, Any]], EnvSource]:
    def remade(arguments: dict[str, Any]) -> EnvSource:
        return _from_id(DEFAULT_ID, DEFAULT_ID, {"graph": graph, **reading}).changed(arguments)

    return remade


def as_flags(options: Mapping[str, Any]) -> Iterator[str]:
    """The words that give `options` on the command line."""
    for name, value in options.items():
        word = name.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{word}" if value else f"--no-{word}"
        else:
            yield from (f"--{word}", str(value))


def default_envs() -> list[str]:
    """`DEFAULT_ENVS`, with the synthetic twin of India, under its own name, if India cannot be had."""
    return [name if _available(name, f"{DEFAULT_ID} runs instead") else DEFAULT_ID for name in DEFAULT_ENVS]


def all_envs() -> list[str]:
    """Every registered scenario that can be made without options."""
    plugins.load_scenarios()
    return [name for name in list(SCENARIOS) if _available(name, f"{name} is left out")]


def with_settings(specs: Iterable[str], settings: Mapping[str, Any]) -> list[str]:
    """Ids with options, or "all", each with `settings` added. An id's own options stay as they are."""
    if not settings:
        return list(specs)
    named = [parse_spec(each) for spec in specs for each in (all_envs() if spec == "all" else [spec])]
    return [format_spec(name, {**settings, **own}) for name, own in named]


def _available(scenario: str, consequence: str) -> bool:
    try:
        make_instance(scenario)
    except Exception as error:  # One plug-in's faulty scenario must not stop the rest.
        cause = error if isinstance(error, NetworkUnavailableError | InputError) else f"{error!r}."
        warnings.warn(f"{cause} {consequence}.", stacklevel=4)
        return False
    return True


def _from_spec(spec: str) -> EnvSource:
    label = spec.removeprefix("nrmab_envs:")
    return replace(_from_id(label, *parse_spec(label)), flags=("--env", label))


def _from_id(
    label: str, scenario: str, options: dict[str, Any], graph_of: Callable[[int], Instance] | None = None
) -> EnvSource:
    """`graph_of` may give each seed an instance of its own to start from."""
    rules, horizon, changes = resolve(scenario, **options)
    if "instance_seed" in changes:
        raise InputError(
            "Each of the harness's seeds is an instance_seed. Choose them as in seeds=[5, 6, 7], or --seeds 5-7."
        )

    def instance(seed: int) -> Instance:
        try:
            own = {"graph": graph_of(seed)} if graph_of else {}
            return make_instance(scenario, instance_seed=seed, **changes, **own)
        except (NRMABError, MemoryError):
            raise
        except Exception as error:  # A plug-in's.
            raise InputError(f"Scenario {scenario} failed for seed {seed}: {in_words(error, located=True)}") from error

    def remade(arguments: dict[str, Any]) -> EnvSource:
        if twice := [name for name in arguments if name in options]:
            raise InputError(f"{twice[0]} is swept, but {label} also sets it. Give it in only one place.")
        return _from_id(label, scenario, options | arguments)

    return EnvSource(
        label,
        instance,
        horizon=None if options.get("horizon") is None else horizon,
        rules=rules,
        default_horizon=horizon,
        remade=remade,
    )


def _from_env(env: Any, reading: Mapping[str, Any]) -> EnvSource:
    core, layer, dropped = env.unwrapped, env, []
    while layer is not core:
        # NRMAB's own wrappers only encode actions, and these two only check calls. None of them can move a score.
        is_passive = type(layer) in (gymnasium.wrappers.OrderEnforcing, gymnasium.wrappers.PassiveEnvChecker)
        if not (is_passive or type(layer).__module__.startswith("nrmab_envs.")):
            dropped.append(type(layer).__name__)
        layer = layer.env
    if dropped:
        raise InputError(
            f"evaluate plays the env's model itself, so it would ignore this env's {' and '.join(dropped)}. Pass "
            "env.unwrapped to score the model without them. For shorter episodes, make the env with horizon=."
        )
    if core.spec and isinstance(core.spec.kwargs.get("instance_seed"), Iterable):
        raise InputError(
            "This env draws a new instance at each reset, but evaluate would score only its present one. Pass the id, "
            f"and the instance seeds as seeds: evaluate({core.spec.id!r}, seeds=range(100, 110)). Options follow the "
            "id, as in 'NRMAB-Relapse-v0:nodes=50'."
        )
    source = _from_graph(core.spec.id if core.spec else DEFAULT_ID, core.instance, **reading)
    return replace(source, horizon=getattr(core, "horizon", None), rules=getattr(core, "rules", NO_RULES))


def _from_graph(label: str, graph: Any, **reading: Any) -> EnvSource:
    _, _, changes = resolve(DEFAULT_ID, graph=graph, **reading)
    cautions = []
    if not isinstance(graph, Instance):
        cautions.append("The parameters of your graph's nodes are made up, drawn from the paper profile.")
        if (make_instance(**changes).cascade_probs == (default := make_instance().cascade_probs[0])).all():
            cautions[0] += f" The cascade probability is the default, {default}."
    return EnvSource(label, lambda seed: make_instance(instance_seed=seed, **changes), cautions=cautions)
