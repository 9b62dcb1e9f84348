"""Episodes in several worlds at once. A *world* is one model that fits the log, with rounds that differ as its did."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nrmab_envs import Instance, Rules
from nrmab_envs.checks import Bits, Streaks
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

_MOST_WORLDS = 40
_MOST_VISITS = 2_000_000  # To a node or an edge, in one round of all episodes.


class World(NamedTuple):
    """An instance, and the deviations, in log odds, of a round's shock and of a step of the drift.

    If either is above 0, the instance must have streaks, though they may all be 0.
    """

    instance: Instance
    shock: float = 0.0
    drift: float = 0.0


def affordable(instance: Instance) -> tuple[int, int]:
    """How many episodes to play, and between how many worlds to split them."""
    episodes = int(np.clip(_MOST_VISITS // (instance.n + len(instance.edges)), 40, 400))
    return episodes, min(_MOST_WORLDS, episodes // 2)


class Futures:
    """One batch of episodes, whose rows are split between the worlds in equal runs.

    Attributes:
        rows: how many there are, which is `episodes` rounded down to suit the worlds.
    """

    def __init__(self, worlds: Sequence[World], episodes: int, horizon: int, rng: np.random.Generator) -> None:
        each = episodes // len(worlds)
        self.rows, self._simulators = each * len(worlds), [Simulator(world.instance) for world in worlds]
        self._seeds = rng.integers(2**63, size=(len(worlds), each)).tolist()
        shocks, steps = rng.standard_normal((2, len(worlds), horizon, each))
        self._shifts = [w.shock * shocks[i] + w.drift * steps[i].cumsum(axis=0) for i, w in enumerate(worlds)]

    def begin(self, states: Bits, streaks: Streaks, rules: Rules) -> None:
        """Start from states and streaks (rows, n). Every start meets the same coins, shocks and drift."""
        self._runs = [
            Episodes(simulator, seeds, rules) for simulator, seeds in zip(self._simulators, self._seeds, strict=True)
        ]
        for run, *start in zip(self._runs, self._split(states), self._split(streaks), strict=True):
            run.restart(np.ones(len(run.states), bool), *start)

    def step(self, masks: NDArray[Any]) -> None:
        """Play a round with masks (rows, n)."""
        for run, own, shifts in zip(
            self._runs, self._split(np.ascontiguousarray(masks, np.int8)), self._shifts, strict=True
        ):
            run.step(own, shifts[run.rounds[0]])

    def stacked(self, name: str) -> NDArray[Any]:
        """(rows, n) an attribute of `Episodes`."""
        return np.concatenate([getattr(run, name) for run in self._runs])

    def _split(self, array: NDArray[Any]) -> list[NDArray[Any]]:
        return np.split(array, len(self._simulators))
