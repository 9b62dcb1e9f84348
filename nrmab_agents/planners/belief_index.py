"""The exact Whittle index of a node whose state is hidden, as a function of its belief: its chance of being active.

The index is the price of treatment at which treating and waiting are equally good. At any one price, four numbers
settle the node's whole problem: q[state, action], what a known state and an action are worth beyond never treating.
That is because the node's belief only drifts until a report or a treatment shows its state, so all that is left to
choose is how long to wait. Policy iteration finds q. For a fixed policy, q is linear in the price, so Newton's method
finds the index in a few steps.
"""

from typing import NamedTuple

import numpy as np

from nrmab_envs.checks import Floats
from nrmab_envs.simulation.jit import jit, jit_no_refcount

TOLERANCE = 1e-11
MOST_STEPS = 100

Endings = tuple[float, float, float, float]  # Discounted chances: reported as 0, reported as 1, treated in 0, in 1.


class Drift(NamedTuple):
    """How an untreated node's belief moves: from x to `rise + persistence × x`, until the node reports."""

    rise: float
    persistence: float
    reported: float  # The discount, times the chance of a report.
    silent: float  # The discount, times the chance of none.


@jit
def belief_indices(transitions: Floats, discount: float, report_prob: float, beliefs: Floats) -> Floats:
    """(batch, n) the indices of `beliefs` (batch, n), for nodes of value 1 with `transitions` (n, 2, 2)."""
    indices = np.empty(beliefs.shape)
    q, system = np.empty(4), np.empty((4, 6))
    for v in range(len(transitions)):
        p = transitions[v]
        drift = Drift(p[0, 0], p[1, 0] - p[0, 0], discount * report_prob, discount * (1 - report_prob))
        for row in range(len(beliefs)):
            indices[row, v] = _index(p, drift, beliefs[row, v], q, system)
    return indices


@jit_no_refcount
def _index(p: Floats, drift: Drift, belief: float, q: Floats, system: Floats) -> float:
    discount = drift.reported + drift.silent
    worth = 1 / (1 - discount * drift.persistence)  # Of ending a round active, if never treated again.
    gains = (p[0, 1] - p[0, 0]) * worth, (p[1, 1] - p[1, 0]) * worth
    high = 2 * max(abs(gains[0]), abs(gains[1])) / (1 - discount)
    low, price = -high, _mix(gains[0], gains[1], belief)
    q[0], q[1], q[2], q[3] = 0, gains[0] - price, 0, gains[1] - price
    for _ in range(MOST_STEPS):
        _optimise(p, drift, gains, price, q, system)
        # What treating now adds over waiting, in reward and in treatments.
        endings = _wait(drift, _drifted(drift, belief), q)
        reward = _mix(system[1, 4], system[3, 4], belief) - _weigh(endings, q, system, 4)
        work = _mix(system[1, 5], system[3, 5], belief) - _weigh(endings, q, system, 5)
        advantage = reward - price * work
        if abs(advantage) <= TOLERANCE * abs(reward) or high - low <= TOLERANCE * abs(price):
            break
        low, high = (price, high) if advantage > 0 else (low, price)
        price = reward / work if low < reward / work < high else (low + high) / 2  # Newton alone can cycle.
        for i in range(4):
            q[i] = system[i, 4] - price * system[i, 5]
    return price


@jit_no_refcount
def _optimise(p: Floats, drift: Drift, gains: tuple[float, float], price: float, q: Floats, system: Floats) -> None:
    """Policy iteration on `q` (4,), in place. The last two columns of `system` (4, 6) get its reward and treatments."""
    for _ in range(MOST_STEPS):
        for i in range(4):
            state, action = i >> 1, i & 1
            seen_0, seen_1, treated_0, treated_1 = _wait(drift, p[state, action], q)
            system[i, 0], system[i, 1], system[i, 2], system[i, 3] = 0, -treated_0, 0, -treated_1
            system[i, _best(q, 0)] -= seen_0
            system[i, _best(q, 1)] -= seen_1
            system[i, i] += 1
            system[i, 4], system[i, 5] = action * gains[state], action
        _eliminate(system)
        change = size = 0.0
        for i in range(4):
            value = system[i, 4] - price * system[i, 5]
            change, size, q[i] = change + abs(value - q[i]), size + abs(system[i, 4]), value
        if change <= TOLERANCE * size:
            return


@jit_no_refcount
def _wait(drift: Drift, chance: float, q: Floats) -> Endings:
    """What ends the best wait, for a node that has this chance of being active in the next round."""
    best_0, best_1 = q[_best(q, 0)], q[_best(q, 1)]
    reports = drift.reported / (1 - drift.silent)
    # What treating adds over waiting for a report is linear in the belief.
    at_0 = q[1] - reports * best_0 - _active_reports(drift, _drifted(drift, 0.0)) * (best_1 - best_0)
    at_1 = q[3] - reports * best_0 - _active_reports(drift, _drifted(drift, 1.0)) * (best_1 - best_0)
    belief, weight = chance, drift.silent
    gain, later = _mix(at_0, at_1, belief), _mix(at_0, at_1, _drifted(drift, belief))
    if later > 0 or _mix(at_0, at_1, drift.rise / (1 - drift.persistence)) > 0:
        while later > gain and drift.silent * later >= gain and weight > TOLERANCE:
            belief, weight = _drifted(drift, belief), weight * drift.silent
            gain, later = later, _mix(at_0, at_1, _drifted(drift, belief))
    if gain <= 0:
        weight = 0.0
    seen_1 = _active_reports(drift, chance) - weight * _active_reports(drift, _drifted(drift, belief))
    return reports * (1 - weight) - seen_1, seen_1, weight * (1 - belief), weight * belief


@jit_no_refcount
def _active_reports(drift: Drift, chance: float) -> float:
    """The discounted chance that a node's first report says active, if it is left untreated."""
    rises = drift.silent * drift.rise / (1 - drift.silent)
    return drift.reported * (chance + rises) / (1 - drift.silent * drift.persistence)


@jit_no_refcount
def _weigh(endings: Endings, q: Floats, system: Floats, column: int) -> float:
    seen = endings[0] * system[_best(q, 0), column] + endings[1] * system[_best(q, 1), column]
    return seen + endings[2] * system[1, column] + endings[3] * system[3, column]


@jit_no_refcount
def _eliminate(system: Floats) -> None:
    """Gauss-Jordan elimination. Discounting makes the diagonal dominant, so no pivots need choosing."""
    for i in range(4):
        scale = 1 / system[i, i]
        for column in range(i + 1, 6):
            system[i, column] *= scale
            for other in range(4):
                if other != i:
                    system[other, column] -= system[other, i] * system[i, column]


@jit_no_refcount
def _best(q: Floats, state: int) -> int:
    return 2 * state + (q[2 * state + 1] > q[2 * state])


@jit_no_refcount
def _drifted(drift: Drift, belief: float) -> float:
    return drift.rise + drift.persistence * belief


@jit_no_refcount
def _mix(if_inactive: float, if_active: float, belief: float) -> float:
    return if_inactive + belief * (if_active - if_inactive)
