"""What a node sees of itself and its neighbours."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrmab_envs.checks import Bits, Floats
from nrmab_envs.instance import Instance

FEATURES = ("active", "p00", "p01", "p10", "p11", "value", "degree", "active_neighbours", "exposure", "influence")


class Observer:
    """Turns a state into a row of `FEATURES` for each node. All lie in 0..1, so every instance has the same space."""

    def __init__(self, instance: Instance) -> None:
        self._neighbours = _symmetric(instance, np.ones(len(instance.edges)))
        # Summed over edges, these give the log of the chance that none is live. The cap keeps them finite.
        self._log_dead = _symmetric(instance, np.log1p(-np.minimum(instance.cascade_probs, 1 - 1e-12)))
        degrees = self._neighbours.sum(axis=1)
        self._divisors = np.maximum(degrees, 1)
        self._fixed = np.column_stack([instance.transitions.reshape(-1, 4), _scaled(instance.values), _scaled(degrees)])

    def __call__(self, state: Bits) -> NDArray[np.float32]:
        """(n, 10), for a state (n,)."""
        active_neighbours = self._neighbours @ state / self._divisors
        exposure, influence = (1 - np.exp(self._log_dead @ ends) for ends in (state, 1 - state))
        return np.column_stack([state, self._fixed, active_neighbours, exposure, influence]).astype(np.float32)


def _symmetric(instance: Instance, weights: Floats) -> sparse.csr_array:
    half = sparse.csr_array((weights, tuple(instance.edges.T)), shape=(instance.n, instance.n))
    return half + half.T


def _scaled(amounts: Floats) -> Floats:
    return amounts / (amounts.max() or 1)
