"""The vector environments: the native one, and that for `instance_seed=range(...)`."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NoReturn

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space

from nrmab_envs import checks
from nrmab_envs.checks import Bits, Flags, Floats, Integers
from nrmab_envs.errors import InputError
from nrmab_envs.gym.actions import allow
from nrmab_envs.gym.encodings import REFUSALS, make_encoding
from nrmab_envs.gym.env import METADATA, RunsEpisodes, make_viewer
from nrmab_envs.gym.observations import Info, make_observer, node_info
from nrmab_envs.gym.setting import INSTANCE_OPTIONS, Setting, checked_options
from nrmab_envs.gym.spec import KeepsPortableSpec
from nrmab_envs.rules import Rules, limits_treatment
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

_ALL = slice(None)


class NRMABVectorEnv(RunsEpisodes, KeepsPortableSpec, VectorEnv):
    """`num_envs` episodes of one instance, stepped together by one call of the kernel.

    It gives what `SyncVectorEnv` over single envs would, for the same seeds and actions. While no node can rest,
    `info["action_mask"]` is one read-only array of ones, which saves writing it at every step.

    Args:
        autoreset_mode: any of Gymnasium's three. In next-step, the step after a truncation ignores its action, pays 0
            and is not a transition to learn from.
        threads: how many threads share the batch. The results do not depend on it.
    """

    _viewer: Any = None  # Older Gymnasium closes even an env whose `__init__` has raised.

    def __init__(
        self,
        setting: Setting,
        num_envs: int,
        autoreset_mode: AutoresetMode,
        threads: int,
        *,
        actions: str,
        over_budget: str,
        ties: str | None,
        observations: str,
        render_mode: str | None,
    ) -> None:
        self.num_envs, self.horizon, self.render_mode = num_envs, setting.horizon, render_mode
        self.autoreset_mode = autoreset_mode
        self.metadata = {**METADATA, "autoreset_mode": autoreset_mode}
        self._episodes = Episodes(Simulator(setting.instance, threads), range(num_envs), setting.rules)
        self._observer = make_observer(observations, self.instance, self.rules)
        self._encoding, self.single_action_space = make_encoding(
            actions, self._episodes, True, over_budget, ties, setting.ties
        )
        self.single_observation_space = self._encoding.observation_space(self._observer.space)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._viewer = make_viewer(render_mode)
        self._every_row = np.ones(num_envs, bool)
        self._ones = None if self._episodes.limits_treatment else np.ones(self._episodes.states.shape, np.int8)
        self._finished = np.zeros(num_envs, bool)
        self._started = False

    def reset(self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """Begin episodes. Row i gets the seed `seed + i`, or `seed[i]`.

        `options["state"]`, (n,) or (num_envs, n), sets the start. `options["reset_mask"]` resets only some rows.
        """
        options, shape = checked_options(options), self._episodes.states.shape
        for name in INSTANCE_OPTIONS:
            if options.get(name) is not None:
                raise InputError(
                    f'options["{name}"] cannot change the one instance that these rows share. Make the env with '
                    'instance_seed=range(...) or vectorization_mode="sync".'
                )
        rows = checks.bits("reset_mask", options.get("reset_mask", self._every_row), shape[:1]) == 1
        start: Bits | None = None
        if (state := options.get("state")) is not None:
            state = checks.numbers('options["state"]', state)
            state = checks.bits('options["state"]', state, shape if state.ndim > 1 else shape[1:])
            start = np.broadcast_to(state, shape)[rows]
        seeds = self._seeds(seed)
        if not self._started:
            self._episodes.reseed(self._every_row, self.np_random.integers(2**63, size=self.num_envs).tolist())
            self._started = True
        seeded = rows & [seed is not None for seed in seeds]
        self._episodes.reseed(seeded, compress(seeds, seeded))
        self._restart(rows, start)
        observations, info = self._present()
        if self.render_mode == "human":
            self.render()
        return observations, _only(rows, info)

    def step(self, actions: Any) -> tuple[Any, Floats, Flags, Flags, Info]:
        """Step every row. A refused action changes nothing."""
        if not self._started:
            raise ResetNeeded("Call reset() before step().")
        idle = self._finished.copy() if np.count_nonzero(self._finished) else None
        if idle is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded('Some episodes have ended: call reset(options={"reset_mask": truncated}) first.')

        rewards, dropped, waiting = self._play(actions, idle)
        if idle is not None:
            rewards[idle] = 0
            self._restart(idle)
        truncated = self._episodes.rounds >= self.horizon
        self._finished = truncated.copy()
        observations, info = self._present(dropped, waiting)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and np.count_nonzero(truncated):
            final = _final(truncated, observations, info)
            self._restart(truncated)
            observations, info = self._present(info["dropped"] * ~truncated, waiting)
            info |= final
        if self.render_mode == "human":
            self.render()
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, info

    def action_masks(self) -> Flags:
        """(num_envs, n) the nodes that are neither resting nor picked already in this round."""
        return self._encoding.action_masks()

    def render(self) -> Any:
        """A frame for each row. In the mode "human", the window shows the first row alone."""
        if self._viewer is None:
            return None
        if self.render_mode == "human":
            return self._viewer.render(self._episodes, 0)
        return tuple(self._viewer.render(self._episodes, row) for row in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()

    def _seeds(self, seed: Any) -> Sequence[Any]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = checks.whole_number("seed", seed)
            super().reset(seed=first)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"seed must be one number, or one for each of the {self.num_envs} envs, not {len(seed)}.")
        return [None if each is None else checks.whole_number("seed", each) for each in seed]

    def _play(self, actions: Any, idle: Flags | None) -> tuple[Floats, Integers | None, Flags | None]:
        """The rewards, and `Move`'s dropped and waiting. The `idle` rows are about to restart, and ignore actions."""
        if idle is not None:
            if idle.all():
                return np.zeros(self.num_envs), None, None
            actions = checks.numbers("action", actions, self.action_space.shape).copy()
            actions[idle] = 0
        masks, waiting, dropped = self._encoding.decode(actions, idle)
        if waiting is not None:
            rewards = np.zeros(self.num_envs) if waiting.all() else self._episodes.step_rows(~waiting, masks)
            return rewards, dropped, waiting
        try:
            return self._episodes.step(masks if self._viewer is None else masks.copy()), dropped, None
        except REFUSALS as refusal:
            masks, dropped = self._encoding.trim(masks, refusal)
            return self._episodes.step(masks), dropped, None

    def _restart(self, rows: Flags, states: Bits | None = None) -> None:
        self._episodes.restart(rows, states)
        self._encoding.restart(rows)
        self._finished[rows] = False

    def _present(self, dropped: Integers | None = None, waiting: Flags | None = None) -> tuple[Any, Info]:
        """The observations, and the info with Gymnasium's `_name` flags for the rows that have each entry."""
        if self._ones is not None:
            self._ones.flags.writeable = False  # Here, because a copy or pickle of the env has it writeable.
        info = node_info(self._episodes, _ALL, self._ones)
        info["round"] = self._episodes.rounds.copy()
        info["dropped"] = np.zeros(self.num_envs, np.int64) if dropped is None else dropped
        observations, info = self._encoding.present(self._observer.observe(self._episodes), info, waiting)
        if self._ones is None:
            allow(self.action_space, info["action_mask"])
        return observations, info | {f"_{name}": self._every_row.copy() for name in info}


def _only(rows: Flags, info: Info) -> Info:
    """The info with zeros for all other rows."""
    return {name: (column.T * rows).T for name, column in info.items()}


def _final(rows: Flags, observations: Any, info: Info) -> Info:
    """The entries in which same-step autoreset keeps the last observation and info of the rows that ended."""
    final_obs = np.full(len(rows), None, object)
    for row in np.flatnonzero(rows):
        final_obs[row] = observations[row]
    return {
        "final_obs": final_obs,
        "_final_obs": rows.copy(),
        "final_info": _only(rows, info),
        "_final_info": rows.copy(),
    }


class ManyInstancesVectorEnv(KeepsPortableSpec, SyncVectorEnv):
    """Single envs side by side, because each row draws its own instances and one kernel call serves only one.

    `get_attr("instance")` and `get_attr("instance_seed")` say what each row is running on.
    """

    @property
    def instance(self) -> NoReturn:
        """There is no one instance to read or assign."""
        raise AttributeError('Each row has an instance of its own. List them with get_attr("instance").')

    @property
    def rules(self) -> Rules:
        """What a policy may see and do."""
        return self.envs[0].get_wrapper_attr("rules")

    @property
    def horizon(self) -> int:
        """The rounds in an episode."""
        return self.envs[0].get_wrapper_attr("horizon")

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """Begin episodes, each on an instance of its own unless the options choose one."""
        seed = int(seed) if isinstance(seed, np.integer) else seed
        return self._with_space_updated(super().reset(seed=seed, options=options and dict(options)))

    def step(self, actions: Any) -> Any:
        """Step every row."""
        return self._with_space_updated(super().step(actions))

    def action_masks(self) -> Flags:
        """(num_envs, n) the nodes that are neither resting nor picked already in this round."""
        return np.array(self.call("action_masks"))

    def _with_space_updated(self, result: Any) -> Any:
        if limits_treatment(self.rules):
            allow(self.action_space, self.action_masks().view(np.int8))
        return result
