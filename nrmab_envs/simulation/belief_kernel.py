"""The belief filter's compiled steps."""

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.components import Components
from nrmab_envs.simulation.jit import inlined, jit

_ROWS_AT_ONCE = 32


def after_cascade(own: Floats, sample: Components) -> Floats:
    """(batch, n) the chances of being active after the cascade, given independent chances before it."""
    result = own.copy()
    for first in range(0, len(own), _ROWS_AT_ONCE):
        rows = result[first : first + _ROWS_AT_ONCE]
        misses = np.ascontiguousarray(1 - rows.T)  # Rows go last, so that the innermost loops run in vector registers.
        reached = np.zeros_like(misses)
        _add_reach(misses, sample.members.indptr, sample.members.indices, sample.shares, reached, np.empty(len(rows)))
        rows += reached.T
    return result


@jit
def _add_reach(
    misses: Floats, starts: NDArray, members: NDArray, shares: Floats, reached: Floats, none: Floats
) -> None:
    """Add to `reached` (n, rows) the chance that a node's own coin fails and another's in its component does not."""
    for c in range(len(shares)):
        for row in range(len(none)):
            none[row] = 1
        for i in range(starts[c], starts[c + 1]):
            v = np.uint32(members[i])
            for row in range(len(none)):
                none[row] *= misses[v, row]
        for i in range(starts[c], starts[c + 1]):
            v, share = np.uint32(members[i]), shares[c]
            for row in range(len(none)):
                reached[v, row] += share * (misses[v, row] - none[row])


@jit
def after_observing(chances: Floats, seen: Bits, edges: NDArray[np.int64], edge_probs: Floats) -> Floats:
    """(batch, n) the chances given `seen`, which is -1 for a node that is not seen.

    An unseen node's odds are multiplied by a likelihood ratio for each of its seen neighbours.
    """
    result = np.ones(chances.shape)
    for row in range(len(chances)):
        prior, state, ratios = chances[row], seen[row], result[row]
        for e in range(len(edges)):
            u, v = edges[e, 0], edges[e, 1]
            if (state[u] < 0) != (state[v] < 0):
                if state[u] < 0:
                    u, v = v, u
                if 0 < prior[u] < 1 and 0 < prior[v] < 1:
                    ratios[v] = min(ratios[v] * _likelihood_ratio(prior[u], prior[v], edge_probs[e], state[u]), 1e100)
        for v in range(len(prior)):
            active = prior[v] * ratios[v]
            result[row, v] = state[v] if state[v] >= 0 else active / (active + (1 - prior[v]))
    return result


@inlined
def _likelihood_ratio(seen_prior: float, other_prior: float, p: float, state: int) -> float:
    """How much likelier a node's `state` is if its neighbour is active than if not.

    Take the edge, live with chance p, as all that the two have in common. Without it they would be inactive with
    chances x and y. With it, both are with chance xy, the first with a = (1 - p) x + p xy, and the second
    with b = (1 - p) y + p xy. That gives a quadratic in xy.
    """
    a, b = 1 - seen_prior, 1 - other_prior
    middle = p * (a + b) + (1 - p) ** 2
    neither = 2 * a * b / (middle + np.sqrt(max(middle**2 - 4 * p * p * a * b, 0.0)))
    if_active, if_inactive = (a - neither) / other_prior, neither / b
    if state:
        if_active, if_inactive = 1 - if_active, 1 - if_inactive
    return _clipped(if_active) / _clipped(if_inactive)


@inlined
def _clipped(chance: float) -> float:
    return min(max(chance, 1e-9), 1.0)  # Beliefs are approximate, so no observation may count as impossible.
