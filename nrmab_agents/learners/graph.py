"""An instance as the Q-networks see it: sparse, on one device, and in units that do not depend on its size."""

from typing import Any

import numpy as np
import scipy.sparse
import torch
from numpy.typing import NDArray
from torch import Tensor

from nrmab_agents.planners.hill_climbing import Coverage
from nrmab_envs import Instance

FEATURES = 8


class Graph:
    """The tensors of one instance.

    Attributes:
        unit: the mean value of a node. Q is measured in it.
        features: (n, FEATURES) each node's transitions, lifts, value and expected live edges, each of order 1.
        edge_index: (2, 2m) every edge in both directions, as (sources, targets) in order of target.
        edge_shares: (2m,) edge probabilities, scaled to sum to less than 1 at a target however many neighbours it has.
        reach: (n, n) sparse. A node covers itself for certain, and a neighbour with the edge's probability.
        coverage: `reach`, as hill-climbing takes it.
    """

    def __init__(self, instance: Instance, device: torch.device) -> None:
        self.n, self.budget, self.device = instance.n, instance.budget, device
        self.unit = float(instance.values.mean()) or 1.0
        one_way = scipy.sparse.coo_array((instance.cascade_probs, instance.edges.T), shape=(self.n, self.n))
        adjacency = (one_way + one_way.T).tocsr().astype(np.float32)
        live_edges = adjacency.sum(axis=1)
        targets, sources = adjacency.tocoo().coords

        lifts = instance.transitions[:, :, 1] - instance.transitions[:, :, 0]
        chances = np.column_stack([instance.transitions.reshape(-1, 4), lifts])
        logs = np.log1p([instance.values / self.unit, live_edges]).T
        self.features = self.floats(3 * np.column_stack([chances, logs]) - 1.5)
        self.edge_index = self.indices(np.stack([sources, targets]))
        self.edge_shares = self.floats(adjacency.data / (1 + live_edges[targets]))
        self._edge_starts, self._edge_probs = self.indices(adjacency.indptr[:-1]), self.floats(adjacency.data)

        self.reach = (adjacency + scipy.sparse.eye_array(self.n, dtype=np.float32)).tocsr()
        starts, items = self.reach.indptr.astype(np.int64), self.reach.indices.astype(np.uint32)
        self.coverage = Coverage(starts, items, self.reach.data)

    def floats(self, array: NDArray[Any]) -> Tensor:
        """`array` as float32 on the device."""
        return torch.as_tensor(array.astype(np.float32), device=self.device)

    def indices(self, array: NDArray[Any]) -> Tensor:
        """`array` as int64 on the device."""
        return torch.as_tensor(array.astype(np.int64), device=self.device)

    def neighbour_sum(self, amounts: Tensor) -> Tensor:
        """(batch, n) for each node, its neighbours' `amounts` (batch, n) times their edges' probabilities, summed."""
        return _SymmetricProduct.apply(amounts, self.edge_index[0], self._edge_starts, self._edge_probs)


class _SymmetricProduct(torch.autograd.Function):
    """A product with a symmetric sparse matrix. It is its own gradient, and needs no (batch, edges) array."""

    @staticmethod
    def forward(ctx: Any, rows: Tensor, columns: Tensor, starts: Tensor, entries: Tensor) -> Tensor:
        ctx.matrix = columns, starts, entries
        sums = torch.nn.functional.embedding_bag(
            columns, rows.detach().T.contiguous(), starts, mode="sum", per_sample_weights=entries
        )
        return sums.T.contiguous()

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None, None]:
        return _SymmetricProduct.apply(*gradients, *ctx.matrix), None, None, None
