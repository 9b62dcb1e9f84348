"""An env's arguments, sorted into its instances, its rules and its horizon."""

import difflib
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from nrmab_envs import checks
from nrmab_envs.build import find_scenario, make_instance, resolve
from nrmab_envs.errors import InputError, unknown
from nrmab_envs.gym.spec import from_json_form
from nrmab_envs.instance import Instance

Options = dict[str, Any]

INSTANCE_OPTIONS = ("instance", "instance_seed")
_RESET_OPTIONS = ("state", *INSTANCE_OPTIONS)


class Setting:
    """What the single, vector and PettingZoo envs are made from.

    Attributes:
        instance, instance_seed: the env's own instance. With several seeds, that of the first.
        seeds: the instance seeds that each reset draws from, or None if the env has one instance.
        ties: the scenario's way of breaking ties between scores.
    """

    def __init__(self, scenario: str, arguments: Options) -> None:
        self.scenario, self.ties = scenario, find_scenario(scenario).ties
        self.rules, self.horizon, self._arguments = resolve(scenario, **from_json_form(arguments))
        given = self._arguments.pop("instance_seed", None)
        self.seeds = _checked_seeds(given) if isinstance(given, range | list | tuple | np.ndarray) else None
        if self.seeds is not None:
            self._refuse_seed_without_effect()
            given = self.seeds[0]
        self.instance = self._make(given)
        self.instance_seed = int(given or 0)
        others = [seed for seed in (self.seeds or [])[1:2] if seed != given]
        if any(self._make(seed) == self.instance for seed in others):
            warnings.warn(
                f"The instance seeds {given} and {others[0]} give the same instance, so resets may bring no new one. "
                "A saved instance has its own node dynamics: to have them drawn, pass only a network as graph=.",
                stacklevel=2,
            )

    def choose(self, options: Options, rng: np.random.Generator) -> tuple[Instance, int | None]:
        """The instance for an episode and its seed: the one that reset's options name, a draw, or the env's own."""
        instance, seed = options.get("instance"), options.get("instance_seed")
        if instance is not None and seed is not None:
            raise InputError('options["instance"] and options["instance_seed"] both choose an instance. Pass one.')
        if instance is not None:
            if not isinstance(instance, Instance):
                raise InputError(f'options["instance"] must be an Instance, not {type(instance).__name__}.')
            return self._fitting(instance, 'options["instance"]'), None
        if seed is not None:
            self._refuse_seed_without_effect()
            seed = checks.whole_number('options["instance_seed"]', seed)
        else:
            seed = self.instance_seed if self.seeds is None else self.seeds[int(rng.integers(len(self.seeds)))]
        if seed == self.instance_seed:
            return self.instance, seed
        return self._fitting(self._make(seed), f"The instance of seed {seed}"), seed

    def _make(self, seed: int | None) -> Instance:
        return make_instance(self.scenario, instance_seed=seed, **self._arguments)

    def _fitting(self, instance: Instance, name: str) -> Instance:
        if (instance.n, instance.budget) != (self.instance.n, self.instance.budget):
            raise InputError(
                f"{name} has {instance.n:,} nodes and a budget of {instance.budget:,}, but this env's spaces are for "
                f"{self.instance.n:,} and {self.instance.budget:,}. Make another env for it."
            )
        return instance

    def _refuse_seed_without_effect(self) -> None:
        if any(isinstance(self._arguments.get(name), Instance) for name in ("graph", "instance")):
            raise InputError(
                "instance_seed draws instances, but this env was given a whole Instance. Leave instance_seed out, or "
                "pass only a network as graph=."
            )


def checked_options(options: Options | None) -> Options:
    """The options of a reset. Unknown keys may be meant for wrappers, so only near misses of ours are refused."""
    if not options:
        return {}
    others = [str(key) for key in options if key not in _RESET_OPTIONS]
    for name in _RESET_OPTIONS:
        if name not in options and (near := difflib.get_close_matches(name, others, cutoff=0.79)):
            raise unknown("reset option", near[0], _RESET_OPTIONS)
    return options


def _checked_seeds(given: Any) -> Sequence[int]:
    if isinstance(given, range):  # It may be far too long to list.
        seeds: Sequence[int] = given
        for seed in (*given[:1], *given[-1:]):
            checks.whole_number("instance_seed", seed, 0, 2**63 - 2)
    else:
        seeds = [checks.whole_number("instance_seed", seed) for seed in np.atleast_1d(np.array(given, object))]
    if not seeds:
        raise InputError(f"instance_seed must be a seed, or a range or list with at least one, not {given!r}.")
    return seeds
