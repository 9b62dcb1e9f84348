"""A batch of episodes in progress. This is the one place where `Rules` are applied."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from nrmab_envs import checks
from nrmab_envs.checks import Bits, Flags, Floats, Streaks
from nrmab_envs.errors import InputError
from nrmab_envs.rules import NO_RULES, Rules, hides_states, limits_treatment
from nrmab_envs.simulation import coins, simd
from nrmab_envs.simulation.coins import REPORTS, START, Keys, counters, node_coins, rule_stream, uniform
from nrmab_envs.simulation.jit import jit
from nrmab_envs.simulation.simulator import Simulator, next_streaks
from nrmab_envs.streaks import longest_streak


class IneligibleError(InputError):
    """A mask treats a node that is not eligible."""


class Episodes:
    """One episode for each seed. Rows with equal seeds meet equal coins.

    A policy may be shown `seen`, `seen_streaks`, `eligible`, `treated` and `revealed`. Do not write to any array.
    Every change makes new ones, so earlier ones stay as they were.

    Attributes:
        states: (batch, n) the true states.
        streaks: (batch, n) the true streaks, capped at L, or None if the instance has none.
        eligible: (batch, n) true for the nodes that may be treated now.
        rounds: (batch,) the rounds played so far.
        keys: (batch,) what each row's coins follow from.
        last_move: the states and masks that went into the latest round. The masks are the caller's array, not a copy.
        last_streaks: the streaks that went into it.
        hides_states, limits_treatment: whether `seen` may ever differ from `states`, and `eligible` ever be false.
    """

    def __init__(self, simulator: Simulator, seeds: Iterable[int], rules: Rules = NO_RULES) -> None:
        self.simulator = simulator
        self.rules, self.hides_states, self.limits_treatment = rules, hides_states(rules), limits_treatment(rules)
        self._streams = coins.seed_streams(seeds)
        self._episode_numbers = np.zeros(len(self._streams), np.int64)
        self.keys = coins.words(self._streams, self._episode_numbers)
        self.rounds = np.zeros(len(self.keys), np.int64)
        self.states: Bits = np.zeros((len(self.keys), simulator.instance.n), np.int8)
        self.last_move = self.states, self.states
        self._seen: Bits | None = None
        self.streaks: Streaks | None = None
        self.last_streaks: Streaks | None = None
        self._begin(np.ones(len(self.keys), bool), None, 1)
        self._set_eligible(np.zeros(self.states.shape, np.min_scalar_type(rules.rest)))

    @property
    def seen(self) -> Bits:
        """(batch, n) the states, with -1 for each node that has not reported since the latest round."""
        if self.rules.report_prob is None:
            return self.states
        if self._seen is None:
            self._seen = reported(self.states, self.keys, self.rounds, self.rules.report_prob)
        return self._seen

    @property
    def seen_streaks(self) -> Streaks:
        """(batch, n) the streaks, with -1 for each node that is not `seen`. A node that reports tells its streak."""
        streaks = np.ones(self.states.shape, np.int16) if self.streaks is None else self.streaks
        return np.where(self.seen < 0, np.int16(-1), streaks) if self.hides_states else streaks

    @property
    def treated(self) -> Bits:
        """(batch, n) the latest round's masks, and zeros in a row that has played no round."""
        return self.last_move[1]

    @property
    def revealed(self) -> Bits:
        """(batch, n) the states that the `treated` nodes were in when they were treated, and -1 elsewhere."""
        states, masks = self.last_move
        return states | (masks - 1)

    def step(self, masks: Bits, shifts: Floats | None = None) -> Floats:
        """Play one round with C-ordered int8 masks (batch, n), and return the rewards. An error changes nothing.

        `shifts` are as in `Simulator.step`.
        """
        if self.limits_treatment:
            self._refuse_ineligible(masks)
        states, rewards = self.simulator.step(self.states, masks, self.keys, self.rounds, self.streaks, shifts)
        if self.streaks is not None:
            self.last_streaks, self.streaks = self.streaks, self._streaks_after(self.streaks, states)
        self.last_move, self.states, self._seen = (self.states, masks), states, None
        if len(states) == 1:  # A sixth of a single env's step goes on adding arrays otherwise.
            self.rounds[0] += 1
        else:
            self.rounds += 1
        if self.limits_treatment:
            self._set_eligible(self._rest_after(masks))
        return rewards

    def step_rows(self, rows: Flags, masks: Bits) -> Floats:
        """As `step`, but only for the (batch,) chosen rows. The others wait, and earn 0."""
        before, chosen = self.states, rows[:, None]
        if self.limits_treatment:
            self._refuse_ineligible(masks * chosen)
        states, rewards = self.simulator.step(before, masks, self.keys, self.rounds, self.streaks)
        if self.streaks is not None:
            self.last_streaks = np.where(chosen, self.streaks, 1 if self.last_streaks is None else self.last_streaks)
            self.streaks = np.where(chosen, self._streaks_after(self.streaks, states), self.streaks)
        self.last_move = np.where(chosen, before, self.last_move[0]), np.where(chosen, masks, self.last_move[1])
        self.states, self._seen = np.where(chosen, states, before), None
        self.rounds += rows
        if self.limits_treatment:
            self._set_eligible(np.where(chosen, self._rest_after(masks), self._rest_left))
        return rewards * rows

    def restart(self, rows: Flags, states: Bits | int | None = None, streaks: Streaks | int = 1) -> None:
        """Move the (batch,) chosen rows on to their seeds' next episodes, from `states` or the instance's start."""
        self._episode_numbers += rows
        self.keys = coins.words(self._streams, self._episode_numbers)
        self.rounds[rows] = 0
        self._begin(rows, states, streaks)
        self.last_move = self.last_move[0], _with_rows(self.treated, rows, 0)
        if self.limits_treatment:
            self._set_eligible(_with_rows(self._rest_left, rows, 0))

    def reseed(self, rows: Flags, seeds: Iterable[int]) -> None:
        """Give the (batch,) chosen rows new seeds, whose first episodes begin at their next `restart`."""
        self._streams[rows] = coins.seed_streams(seeds)
        self._episode_numbers[rows] = -1

    def _begin(self, rows: Flags, states: Bits | int | None, streaks: Streaks | int) -> None:
        instance = self.simulator.instance
        if states is None:
            states = 0 if instance.start is None else _starting_states(instance.start, self.keys[rows])
        self.states, self._seen = _with_rows(self.states, rows, states), None
        if instance.streaks is None:
            self.streaks = None
            return
        earlier = np.ones(self.states.shape, np.int16) if self.streaks is None else self.streaks
        self.streaks = _with_rows(earlier, rows, np.clip(streaks, 1, len(instance.streaks)))

    def _streaks_after(self, streaks: Streaks, states: Bits) -> Streaks:
        return next_streaks(streaks, self.states, states, longest_streak(self.simulator.instance))

    def _refuse_ineligible(self, masks: Bits) -> None:
        # The simulator names what is wrong with a mask of another shape.
        if masks.shape == self.eligible.shape and (refused := np.greater(masks, self.eligible)).any():
            checks.bits("action", masks, masks.shape)
            at = checks.first(refused)
            why = f"may not be treated now under {self.rules}"
            if self._rest_left[at]:
                why = f"must rest for {self._rest_left[at]} more round(s) under rest={self.rules.rest}"
            node = checks.node_at(at if len(masks) > 1 else at[1:])
            raise IneligibleError(f"action treats {node}, which {why}. Choose among the eligible nodes.")

    def _rest_after(self, masks: Bits) -> NDArray[np.unsignedinteger]:
        return self._rest_left - (self._rest_left > 0) + masks.view(bool) * self._rest_left.dtype.type(self.rules.rest)

    def _set_eligible(self, rest_left: NDArray[np.unsignedinteger]) -> None:
        """Work out who may be treated in the coming round. Every rule about that is applied here."""
        self._rest_left = rest_left
        self.eligible: Flags = rest_left == 0


def _with_rows(array: NDArray[np.integer], rows: Flags, values: NDArray[np.integer] | int) -> NDArray:
    if isinstance(values, int) and not values and np.count_nonzero(rows) == len(rows):  # The usual case, made quick.
        return np.zeros(array.shape, array.dtype)
    changed = array.copy()
    changed[rows] = values
    return changed


@jit
def _starting_states(chances: Floats, keys: Keys) -> Bits:
    states = np.empty((len(keys), len(chances)), np.int8)
    for row in range(len(keys)):
        stream = rule_stream(keys[row], 0, START)
        for v in range(len(chances)):
            states[row, v] = uniform(stream, v) < chances[v]
    return states


@jit
def reported(states: Bits, keys: Keys, rounds: NDArray[np.int64], report_prob: float) -> Bits:
    """`states` (batch, n), with -1 for each node that does not report. In round 0, all do."""
    n, flat = states.shape[1], states.ravel()
    seen = np.empty_like(flat)
    for row in range(len(states)):
        threshold = int(np.rint(report_prob * 2.0**31)) if rounds[row] else 2**31
        at, start = counters(rule_stream(keys[row], rounds[row], REPORTS), 0), row * n
        for v in range(0, n, simd.LANES):  # The last step runs into the next row, which is written afterwards.
            coin, at = node_coins(at)
            state = simd.load(flat, start + v, len(flat))
            simd.store(seen, start + v, len(flat), simd.where(coin < threshold, state, -1))
    return seen.reshape(states.shape)
