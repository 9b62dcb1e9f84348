"""The building blocks of the built-in agents, with their arguments checked, for use in agents of your own."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from nrmab_agents.agent import warn_of_unused_streaks
from nrmab_agents.planners import hill_climbing
from nrmab_agents.planners.hill_climbing import Coverage, Picks
from nrmab_envs import InputError, Instance, checks
from nrmab_envs.checks import Bits, Floats, Streaks
from nrmab_envs.gym import actions
from nrmab_envs.simulation import simulator
from nrmab_envs.streaks import longest_streak


def top_k(scores: ArrayLike, k: int, eligible: ArrayLike | None = None) -> Bits:
    """0/1 masks of the k highest scores, for scores (n,) or (batch, n). Ties go to the lower index.

    With `eligible`, of the same shape, only those nodes are chosen, even if they are fewer than k. Some scenarios
    number their hubs first, so where scores may be equal, add a little noise to them.
    """
    array = checks.numbers("scores", scores)
    if array.ndim not in (1, 2) or not array.shape[-1]:
        raise InputError(f"scores must have shape (n,) or (batch, n), not {array.shape}.")
    if (wrong := np.isnan(array)).any():
        raise InputError(f"scores must rank every node, but is NaN for {checks.node_at(checks.first(wrong))}.")
    k = min(checks.whole_number("k", k), array.shape[-1])
    return actions.top_k(array, k, _flags(eligible, array.shape))


def hill_climb(
    reach: Any,
    weights: ArrayLike,
    budget: int,
    *,
    strength: ArrayLike = 1.0,
    direct: ArrayLike = 0.0,
    eligible: ArrayLike | None = None,
) -> Picks:
    """Pick nodes one at a time, each adding most to a weighted coverage. Picking stops early if nothing is gained.

    A picked node v earns `direct[v]`, and covers item j with chance `strength[v] × reach[v, j]`. An item earns its
    weight once, however many nodes cover it.

    Args:
        reach: (n, items) chances, as an array or a SciPy sparse matrix.
        weights: (batch, items), at least 0.
        budget: the most picks in a row.
        strength: (batch, n) chances, or anything that broadcasts to that shape.
        direct: likewise, but any numbers.
        eligible: (batch, n) true for the nodes that may be picked.

    Returns:
        A named tuple: `masks` (batch, n); `order` (batch, budget), the nodes as picked and then -1; and their `gains`.
    """
    if not sparse.issparse(reach):
        reach = checks.numbers("reach", reach)
    weights = checks.numbers("weights", weights)
    if reach.ndim != 2 or weights.shape[1:] != reach.shape[1:]:
        raise InputError(f"reach must be (n, items) and weights (batch, items), not {reach.shape} and {weights.shape}.")
    matrix = sparse.csr_array(reach, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    chances = _within("reach", matrix.data, matrix.data.shape, 0, 1)
    shape = len(weights), matrix.shape[0]
    return hill_climbing.hill_climb(
        Coverage.of(matrix)._replace(reach=chances),
        _within("direct", direct, shape, -1e300, 1e300),
        _within("strength", strength, shape, 0, 1),
        _within("weights", weights, weights.shape, 0, 1e300),
        checks.whole_number("budget", budget, 0, shape[1]),
        _flags(eligible, shape),
    )


class Simulator:
    """Plays single rounds from any states, at the envs' speed and on coins of its own.

    Args:
        instance: the model, such as `task.instance`.
        seed: of the coins, such as `task.seed`.
    """

    def __init__(self, instance: Instance, seed: int = 0) -> None:
        if not isinstance(instance, Instance):
            raise InputError(f"Simulator needs an Instance, such as task.instance, not {type(instance).__name__}.")
        self._simulator = simulator.Simulator(instance)
        self._rng = np.random.default_rng(checks.whole_number("seed", seed))

    def step(
        self,
        states: ArrayLike,
        masks: ArrayLike,
        round: int = 0,
        coins: ArrayLike | None = None,
        streaks: ArrayLike | None = None,
    ) -> tuple[Bits, Floats]:
        """The next states (batch, n) and rewards (batch,), for 0/1 states and masks (batch, n), on new coins.

        Args:
            round: which row of the instance's schedule applies, if it has one.
            coins: (batch,) numbers. Rows with equal numbers meet the same coins, so that luck does not decide between
                them. By default every row has its own.
            streaks: (batch, n) as in `View`, if the instance has any. Without them, nodes have their typical chances.
        """
        shape = (*checks.numbers("states", states).shape[:1], self._simulator.instance.n)
        states, masks = checks.bits("states", states, shape), checks.bits("masks", masks, shape)
        keys = self._rng.integers(2**64, size=shape[0], dtype=np.uint64)
        if coins is not None:
            keys = keys[np.unique(checks.numbers("coins", coins, shape[:1]), return_inverse=True)[1]]
        rounds = np.full(shape[0], checks.whole_number("round", round))
        return self._simulator.step(states, masks, keys, rounds, self._capped(streaks, shape))

    def _capped(self, streaks: ArrayLike | None, shape: tuple[int, ...]) -> Streaks | None:
        instance = self._simulator.instance
        if streaks is None:
            if instance.streaks is not None:
                warn_of_unused_streaks(
                    self, "This instance has streaks, but step was given none. Pass streaks=view.streaks."
                )
            return None
        if ((known := checks.streaks("streaks", streaks, shape)) < 0).any():
            raise InputError("streaks must be at least 1 for every node. Put a guess in place of each -1.")
        return np.minimum(known, longest_streak(instance))


def _flags(eligible: ArrayLike | None, shape: tuple[int, ...]) -> NDArray[np.bool_] | None:
    return None if eligible is None else checks.bits("eligible", eligible, shape).view(bool)


def _within(name: str, value: ArrayLike, shape: tuple[int, ...], low: float, high: float) -> Floats:
    array = checks.numbers(name, value).astype(np.float64)
    if (wrong := ~((array >= low) & (array <= high))).any():
        raise InputError(f"{name} must hold numbers from {low:g} to {high:g}, not {array[wrong][0]}.")
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise InputError(f"{name} must have shape {shape}, or broadcast to it, not {array.shape}.") from None
