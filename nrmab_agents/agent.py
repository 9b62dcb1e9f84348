"""What an agent is, and what it is given."""

import re
import warnings
from abc import ABC
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_envs import InputError, Instance, NRMABError, Rules, checks
from nrmab_envs.checks import Bits, Streaks
from nrmab_envs.errors import unknown
from nrmab_envs.rules import NO_RULES, limits_treatment, shows_every_state
from nrmab_envs.scenarios import DEFAULT_ID, HORIZON

if TYPE_CHECKING:
    from nrmab_envs.simulation.episodes import Episodes

DEVICES = ("auto", "cpu", "cuda", "mps")


class UnsupportedError(NRMABError):
    """The agent cannot run here: the instance is too large for it, say. The leaderboard shows it as skipped."""


class StreaksWarning(UserWarning):
    """The instance has streaks, but they are not used."""


@dataclass(frozen=True)
class Task:
    """All that an agent may know before it acts.

    Attributes:
        instance: the model.
        seed: the source of all the agent's randomness. An agent's own episodes never share coins with those it is
            scored on. But the scoring coins are no secret from an agent that sets out to rebuild them, so the
            leaderboard flags any score that is significantly above the upper bound.
        horizon: the rounds in an episode.
        device: for agents that use torch: "auto", "cpu", "cuda", "mps", or one GPU of several, such as "cuda:1". A
            `torch.device` is kept as its name.
        rules: what the agent may see and do.
    """

    instance: Instance
    seed: int = 0
    horizon: int = HORIZON
    device: str = "auto"
    rules: Rules = NO_RULES

    def __post_init__(self) -> None:
        if not isinstance(self.instance, Instance):
            raise InputError(f"This needs an Instance, such as env.unwrapped.instance, not {self.instance!r}.")
        if not isinstance(self.rules, Rules):
            raise InputError(f"rules must be an nrmab_envs.Rules, such as env.unwrapped.rules, not {self.rules!r}.")
        object.__setattr__(self, "seed", checks.whole_number("seed", self.seed))
        object.__setattr__(self, "horizon", checks.whole_number("horizon", self.horizon, 1))
        object.__setattr__(self, "device", checked_device(self.device))

    def make_env(self, **options: Any) -> gymnasium.Env[Any, Any]:
        """A training env under the task's rules, already reset. `options` go to `gymnasium.make`.

        Each env of a task has coins of its own. They follow from the task's seed and the order in which envs are made.
        """
        return self._seeded(gymnasium.make(DEFAULT_ID, **self._env_options() | options))

    def make_vec(self, num_envs: int, **options: Any) -> gymnasium.vector.VectorEnv:
        """As `make_env`, for a vector of envs. `options` go to `gymnasium.make_vec`."""
        return self._seeded(gymnasium.make_vec(DEFAULT_ID, num_envs, **self._env_options() | options))

    def _env_options(self) -> dict[str, Any]:
        return {"instance": self.instance, "horizon": self.horizon, **self.rules.in_force}

    def _seeded(self, env: Any) -> Any:
        vars(self)["_envs_made"] = count = vars(self).get("_envs_made", 0) + 1
        seed = self.seed
        if count > 1 or hasattr(env, "num_envs"):  # Rows count up from their seed, so seeds must lie far apart.
            seed = int(np.random.default_rng([self.seed, count]).integers(2**62))
        env.reset(seed=seed)
        env.action_space.seed(seed)
        return env


@dataclass(frozen=True, init=False, eq=False)
class View:
    """What an agent sees before it chooses. Arrays are (batch, n), and a row is the same episode from call to call.

    `View.of(env)` gives the whole of it. After round 0, the built-in agents refuse a view that leaves out an array
    which they need under the task's rules.

    Attributes:
        round: the rounds played so far. 0 begins new episodes.
        states: 1 for active, 0 for inactive, and -1 where the state is not seen.
        eligible: true for the nodes that may be treated now. By default all.
        treated: the last round's masks. Zeros in round 0, and by default.
        revealed: the states that those nodes were in when they were treated, and -1 elsewhere.
        streaks: the rounds in a row that each node has been in its state, capped at the instance's L, which is 1 if it
            has no streaks. -1 where the state is not seen, and by default.
    """

    round: int
    states: Bits
    eligible: NDArray[np.bool_]
    treated: Bits
    revealed: Bits
    streaks: Streaks

    def __init__(
        self,
        round: int,
        states: ArrayLike,
        eligible: ArrayLike | None = None,
        treated: ArrayLike | None = None,
        revealed: ArrayLike | None = None,
        streaks: ArrayLike | None = None,
    ) -> None:
        shape = checks.numbers("states", states).shape
        if len(shape) != 2:
            raise InputError(f"states must have shape (batch, n), not {shape}. For one state, pass state[None].")
        optional = {"eligible": eligible, "treated": treated, "revealed": revealed, "streaks": streaks}
        vars(self).update(
            _left_out=[name for name, array in optional.items() if array is None],
            round=checks.whole_number("round", round),
            states=_seen_or_not("states", states, shape),
            eligible=np.ones(shape, bool) if eligible is None else checks.bits("eligible", eligible, shape).view(bool),
            treated=np.zeros(shape, np.int8) if treated is None else checks.bits("treated", treated, shape),
            revealed=np.full(shape, -1, np.int8) if revealed is None else _seen_or_not("revealed", revealed, shape),
            streaks=np.full(shape, -1, np.int16) if streaks is None else checks.streaks("streaks", streaks, shape),
        )

    @classmethod
    def of(cls, env: gymnasium.Env[Any, Any] | gymnasium.vector.VectorEnv) -> "View":
        """What the leaderboard would show an agent of an env, as one row, or of a native vector env."""
        episodes = getattr(getattr(env, "unwrapped", None), "_episodes", None)
        if episodes is None:
            raise InputError(
                f"View.of takes an NRMAB env, or a native vector env on one instance, not {type(env).__name__}. For "
                "any other, pass the arrays to View."
            )
        if (episodes.rounds != episodes.rounds[0]).any():
            raise InputError("A view's episodes must all be in the same round. Reset the rows together.")
        return view_of(episodes)


class Agent(ABC):  # Either of two methods will do, so neither is abstract.
    """A policy. Its options are keyword arguments of `__init__`, and its docstring's first line describes it.

    Write `act` if the states are all that it needs, and `decide` if it needs the round, a memory or the rules.

    Attributes:
        handles: the fields of `Rules` that it takes into account, such as `{"report_prob", "rest"}`. The leaderboard
            skips it under any other, except that under `hidden_model` it is told the model and listed as a reference.
    """

    handles: ClassVar[Collection[str]] = frozenset()

    task: Task

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if vars(cls).keys() & {"act", "decide", "handles"} == {"act"} and cls.handles is not Agent.handles:
            # What the parent handles, this `act` may not, and the parent's `decide` might never call it.
            cls.decide, cls.handles = Agent.decide, Agent.handles  # type: ignore[method-assign]

    def fit(self, task: Task) -> None:
        """Plan or train for a task. This default only keeps it, as `self.task`."""
        self.task = task

    def act(self, states: NDArray[np.int8]) -> NDArray[Any]:
        """For 0/1 states (batch, n), the 0/1 masks (batch, n) of nodes to treat, at most `budget` in a row."""
        if type(self).decide is Agent.decide:
            raise InputError(f"Agent {type(self).__name__} must define act or decide.")
        raise InputError(f"{type(self).__name__} needs more than the states. Call decide(View.of(env)) in each round.")

    def decide(self, view: View) -> NDArray[Any]:
        """The 0/1 masks (batch, n) of eligible nodes to treat, at most `budget` in a row. By default, `act`'s."""
        return self.act(view.states)


def view_of(episodes: "Episodes") -> View:
    """What the rules let an agent see of episodes that are all in the same round. Its arrays are copies."""
    arrays = episodes.seen, episodes.eligible, episodes.treated, episodes.revealed, episodes.seen_streaks
    return View(int(episodes.rounds[0]), *arrays)


def checked_device(device: object) -> str:
    """The name of a device, given as torch writes it or as a `torch.device`. It need not be on this machine."""
    name = str(device) if (type(device).__module__, type(device).__name__) == ("torch", "device") else device
    if not isinstance(name, str) or not re.fullmatch(r"auto|(cpu|cuda|mps)(:(0|[1-9][0-9]{0,8}))?", name):
        raise InputError(f"{unknown('device', name, DEVICES)} One GPU of several is 'cuda:0', 'cuda:1' and so on.")
    return "cpu" if name.startswith("cpu") else name


def checked_view(agent: Agent, view: View, *, remembers: bool = False) -> View:
    """`view`, if it is of the agent's instance and has all that its rules, or a memory of treatments, call for."""
    if not hasattr(agent, "task"):
        raise InputError("Call fit(Task(instance)) before decide().")
    if not isinstance(view, View):
        raise InputError(f"decide takes a View, not {type(view).__name__}. Pass View.of(env), or call act.")
    if view.states.shape[1] != (n := agent.task.instance.n):
        raise InputError(f"The view's arrays must have shape (batch, {n}), not {view.states.shape}.")
    if view.round and (left_out := vars(view)["_left_out"]):
        rules = agent.task.rules
        is_hidden = not shows_every_state(rules) or (view.states < 0).any()
        needs = {"eligible": limits_treatment(rules), "treated": is_hidden or remembers, "revealed": is_hidden}
        if lacking := [name for name in left_out if needs.get(name)]:
            raise InputError(
                f"This view lacks {' and '.join(lacking)}, which {type(agent).__name__} needs here. Pass View.of(env), "
                "or give View those arrays."
            )
    return view


def checked_states(agent: Agent, states: ArrayLike) -> Bits:
    """`states` as a new (batch, n) int8 array that a fitted agent can safely index with."""
    if not hasattr(agent, "task"):
        raise InputError("Call fit(Task(instance)) before act().")
    array, n = checks.numbers("states", states), agent.task.instance.n
    if array.shape[1:] != (n,):
        raise InputError(f"states must have shape (batch, {n}), not {array.shape}. For one state, pass state[None].")
    try:
        return checks.bits("states", array, array.shape)
    except InputError as error:
        raise InputError(f"{error} For any other observation of an env, call decide(View.of(env)).") from None


def known_streaks(agent: Agent, view: View | None = None) -> Streaks | None:
    """The view's streaks, if the agent's instance has any. Having none to give then draws a warning."""
    if agent.task.instance.streaks is None:
        return None
    # A copy of a view that was given no streaks has -1 for them, even where it has states.
    if view and "streaks" not in vars(view)["_left_out"] and ((view.streaks > 0).any() or (view.states < 0).all()):
        return view.streaks
    warn_of_unused_streaks(
        agent,
        f"This instance has streaks, but {type(agent).__name__} was given none, so it uses each node's typical "
        "chances. decide(View.of(env)) would do better.",
    )
    return None


def warn_if_streaks_are_ignored(agent: Agent, task: Task) -> None:
    """For the `fit` of a built-in whose method has no place for streaks."""
    if task.instance.streaks is not None:
        warn_of_unused_streaks(
            agent,
            f"{type(agent).__name__} cannot take streaks into account, and acts as if each node's chances went by its "
            "state alone. planner, whittle, dqn and gnn use them in decide(View.of(env)).",
        )


def warn_of_unused_streaks(owner: object, message: str) -> None:
    """Warn that streaks are not used, unless `owner` has done so already."""
    if not vars(owner).get("_has_warned"):
        vars(owner)["_has_warned"] = True
        warnings.warn(message, StreaksWarning, stacklevel=4)


def in_chunks(decide: Callable[..., Bits], rows: int, *batches: NDArray[Any]) -> Bits:
    """The masks `decide(*batches)`, taking `rows` rows of each (batch, n) array at a time to keep the memory small."""
    masks = np.empty(batches[0].shape, np.int8)
    for start in range(0, len(masks), rows):
        masks[start : start + rows] = decide(*(batch[start : start + rows] for batch in batches))
    return masks


def _seen_or_not(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Bits:
    array = checks.numbers(name, value, shape)
    if (wrong := (array != 0) & (np.abs(array) != 1)).any():
        at = checks.first(wrong)
        raise InputError(f"{name} must be 1, 0 or -1 (not seen), but is {array[at]} for {checks.node_at(at)}.")
    return array.astype(np.int8, order="C")
