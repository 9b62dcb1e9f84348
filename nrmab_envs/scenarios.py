"""The registry of scenarios. A scenario is a family of instances, one for each instance seed, under an env id."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass

import gymnasium
import pettingzoo

from nrmab_envs import checks
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.portable_spec import PortableSpec
from nrmab_envs.rules import NO_RULES, Rules

HORIZON = 30
DEFAULT_ID = "NRMAB-v0"
TIES = ("lottery", "first")
OBSERVATIONS = ("states", "streaks", "beliefs", "graph")

_ID = re.compile(r"([A-Za-z0-9_][\w-]*/)?[A-Za-z0-9_][\w.-]*-v(0|[1-9][0-9]*)", re.ASCII)


@dataclass(frozen=True)
class Scenario:
    """What `register_scenario` was given."""

    make: Callable[..., Instance]
    about: str
    rules: Rules
    horizon: int
    ties: str
    observations: str


SCENARIOS: dict[str, Scenario] = {}


def register_scenario(
    id: str,
    make: Callable[..., Instance],
    about: str = "",
    rules: Rules | None = None,
    horizon: int = HORIZON,
    ties: str = "lottery",
    observations: str = "states",
) -> None:
    """Add an env id for `gymnasium.make`, `gymnasium.make_vec`, PettingZoo, `make_instance` and the leaderboard.

    Args:
        id: a name that ends in a version, such as "Ring-v0".
        make: `make(instance_seed, **options) -> Instance`, which must give the same instance for the same arguments.
            Its options become arguments of the id. `budget`, `discount`, `cascade_prob`, `profile`, `streaks`, `start`,
            `directed`, `hops` and `spreads` work on every id: unless `make` has such a parameter, they are applied to
            what it returns.
        about: one line for `nrmab envs`.
        rules: the default `Rules`.
        horizon: the default number of rounds in an episode.
        ties: who wins between equal scores by default: "lottery" or "first".
        observations: the default of that argument of the Gymnasium envs.
    """
    if not isinstance(id, str) or not _ID.fullmatch(id):
        raise InputError(
            f"{id!r} cannot be a scenario's id. Use letters, digits, '_', '.' and '-', and end with a version, "
            "as in 'Ring-v0'."
        )
    if id in SCENARIOS or id in gymnasium.registry:
        raise InputError(f"The id {id!r} is taken. Choose another name, or a higher version.")
    try:
        inspect.signature(make).bind_partial(0)
    except (TypeError, ValueError):
        raise InputError(
            f"The make of {id} must be a function that takes an instance seed and returns an Instance, not {make!r}."
        ) from None
    if not isinstance(about, str):
        raise InputError(f"about must be a line of text, not {about!r}.")
    if not isinstance(rules, Rules | None):
        raise InputError(f"rules must be an nrmab_envs.Rules, such as Rules(rest=2), not {rules!r}.")
    horizon, ties = checks.whole_number("horizon", horizon, 1), checks.one_of("ties", ties, TIES)
    observations = checks.one_of("observations", observations, OBSERVATIONS)
    scenario = Scenario(make, about, rules or NO_RULES, horizon, ties, observations)
    _register_with_clients(id)
    SCENARIOS[id] = scenario


def _register_with_clients(id: str) -> None:
    # Entry points are given by name, so that registering imports nothing heavy.
    try:
        gymnasium.register(
            id,
            entry_point="nrmab_envs.gym.factories:make_env",
            vector_entry_point="nrmab_envs.gym.factories:make_vector_env",
            kwargs={"scenario": id},
            # The env does both jobs itself, which leaves BudgetK outermost and `action_masks` within reach.
            order_enforce=False,
            disable_env_checker=True,
        )
    except gymnasium.error.Error as error:
        raise InputError(f"Gymnasium refuses the id {id!r}: {error}") from None
    # Gymnasium's own sync and async vector envs get a copy of the registered spec, and pass through no code of ours.
    if spec := gymnasium.registry.get(id):  # Inside `gymnasium.namespace`, it has another id.
        gymnasium.registry[id] = PortableSpec.of(spec)
    pettingzoo.register("parallel", id, "nrmab_envs.multiagent:parallel_env", kwargs={"scenario": id})
    pettingzoo.register("aec", id, "nrmab_envs.multiagent:aec_env", kwargs={"scenario": id})
