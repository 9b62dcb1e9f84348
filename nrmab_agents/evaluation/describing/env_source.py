"""Environments as the harness takes them: a label, and an instance for each seed."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium

from nrmab_agents.specs import format_spec, parse_spec
from nrmab_envs import InputError, Instance, NetworkUnavailableError, checks, make_instance
from nrmab_envs.scenarios import DEFAULT_ID, SCENARIOS

DEFAULT_ENVS = ("NRMAB-India-v0", "NRMAB-Relapse-v0")


@dataclass(frozen=True)
class EnvSource:
    """Where agents are scored.

    Attributes:
        label: its name in the results.
        instance: gives the instance of a seed.
        horizon: its own number of rounds, if it has one.
        flags: how the command line names it, if it can.
        cautions: what in it is made up. They are given as warnings, and shown in the report.
    """

    label: str
    instance: Callable[[int], Instance]
    horizon: int | None = None
    flags: tuple[str, ...] | None = None
    cautions: Sequence[str] = ()


def env_source(given: Any) -> EnvSource:
    """For an id with options, a network file, a networkx graph, an `Instance`, or an env made by `gymnasium.make`."""
    if isinstance(given, EnvSource):
        return given
    if isinstance(given, os.PathLike) or (isinstance(given, str) and os.path.isfile(given)):  # noqa: PTH113
        from nrmab_envs.reading import read_graph

        return _custom(Path(given).name, read_graph(given).content, flags=("--graph", os.fspath(given)))
    if isinstance(given, str):
        return _from_spec(given)
    if isinstance(given, gymnasium.Env) and hasattr(core := given.unwrapped, "instance"):
        return _custom(core.spec.id if core.spec else DEFAULT_ID, core.instance, getattr(core, "horizon", None))
    return _custom(DEFAULT_ID, given)


def default_envs() -> list[str]:
    """India and Relapse, or the synthetic twin of India, under its own name, if India cannot be had."""
    return [name if _available(name, f"{DEFAULT_ID} runs instead") else DEFAULT_ID for name in DEFAULT_ENVS]


def all_envs() -> list[str]:
    """Every scenario whose network can be had."""
    return [name for name in SCENARIOS if _available(name, f"{name} is left out")]


def with_settings(specs: Iterable[str], settings: Mapping[str, Any]) -> list[str]:
    """Ids with options, or "all", each with `settings` added. An id's own options stay as they are."""
    if not settings:
        return list(specs)
    named = [parse_spec(each) for spec in specs for each in (all_envs() if spec == "all" else [spec])]
    return [format_spec(name, {**settings, **own}) for name, own in named]


def _available(scenario: str, consequence: str) -> bool:
    try:
        make_instance(scenario)
    except NetworkUnavailableError as error:
        warnings.warn(f"{error} {consequence}.", stacklevel=4)
        return False
    return True


def _from_spec(spec: str) -> EnvSource:
    label = spec.removeprefix("nrmab_envs:")
    scenario, changes = parse_spec(label)
    checks.one_of("scenario", scenario, SCENARIOS)
    if "instance_seed" in changes:
        raise InputError("Each of the harness's seeds is an instance_seed. Choose them with seeds=[...] or --seeds.")
    horizon = changes.pop("horizon", None)
    return EnvSource(
        label, lambda seed: make_instance(scenario, instance_seed=seed, **changes), horizon, ("--env", label)
    )


def _custom(label: str, graph: Any, horizon: int | None = None, flags: tuple[str, ...] | None = None) -> EnvSource:
    cautions = []
    if not isinstance(graph, Instance):
        cautions.append("The parameters of your graph's nodes are made up, drawn from the paper profile.")
        if (make_instance(graph=graph).cascade_probs == (default := SCENARIOS[DEFAULT_ID].cascade_prob)).all():
            cautions[0] += f" The cascade probability is the default, {default}."
    return EnvSource(label, lambda seed: make_instance(graph=graph, instance_seed=seed), horizon, flags, cautions)
