"""What a node sees of itself and its neighbours."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.checks import Floats
from nrmab_envs.instance import Instance

FEATURES = ("active", "p00", "p01", "p10", "p11", "value", "degree", "active_neighbours", "exposure", "influence")


class NodeFeatures:
    """Makes a row of `FEATURES` for each node. All lie in 0..1, so every instance has the same space."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._nodes, self._neighbours = np.concatenate([instance.edges, instance.edges[:, ::-1]]).T.copy()
        degrees = np.bincount(self._nodes, minlength=instance.n)
        self._divisors = np.maximum(degrees, 1)
        self._fixed = np.column_stack([instance.transitions.reshape(-1, 4), _scaled(instance.values), _scaled(degrees)])

    def __call__(self, active: NDArray[np.floating], round_number: int) -> NDArray[np.float32]:
        """(n, 10) before a round, given each node's state or chance of being active, (n,)."""
        # The cap keeps the logarithms finite.
        live = np.tile(np.minimum(self._instance.edge_probs(round_number), 1 - 1e-12), 2)
        others = active[self._neighbours].astype(np.float64)
        exposure, influence = (1 - np.exp(self._sums(np.log1p(-live * ends))) for ends in (others, 1 - others))
        columns = [active, self._fixed, self._sums(others) / self._divisors, exposure, influence]
        return np.column_stack(columns).astype(np.float32)

    def _sums(self, amounts: Floats) -> NDArray[Any]:
        """(n,) the total over each node's edges."""
        return np.bincount(self._nodes, amounts, self._instance.n)


def _scaled(amounts: NDArray[Any]) -> Floats:
    return amounts / (amounts.max() or 1)
