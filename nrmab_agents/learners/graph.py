"""An instance as the Q-networks see it: sparse, and in units that do not depend on its size."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import torch
from numpy.typing import NDArray
from torch import Tensor

from nrmab_agents.planners.hill_climbing import Coverage
from nrmab_envs import Instance
from nrmab_envs.checks import Floats
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import streak_odds, with_odds_times

FEATURES = 9
STREAK_FEATURES = 9


class RoundGraph:
    """An instance with one round's edge probabilities, or with their mean over the schedule if `round` is None.

    Attributes:
        unit: the mean value of a node. Q is measured in it.
        features: (n, FEATURES), each of order 1: a node's four transitions, what treatment adds in either state, its
            value, its expected live out-edges, and how that number compares with its mean over the schedule.
        receivers, senders: the nodes that each can pass a state to, and get one from, with the edges' probabilities.
        coverage: `receivers`, but that each node also reaches itself for certain.
        coverers: its transpose, where inactivity spreads, and otherwise None. See `hill_climb`.
        sign: that of the `Spread`.
    """

    def __init__(self, instance: Instance, device: torch.device, round: int | None = None) -> None:
        self._instance = instance
        self.n, self.budget, self.device = instance.n, instance.budget, device
        self.unit = float(instance.values.mean()) or 1.0
        spread = Spread.of(instance)
        usual = spread.matrix(instance.cascade_probs).astype(np.float32)
        adjacency = usual if round is None else spread.matrix(instance.edge_probs(round)).astype(np.float32)
        self.receivers, self.senders = Coverage.of(adjacency), Coverage.of(adjacency.T.tocsr())
        reach = adjacency + scipy.sparse.eye_array(self.n, dtype=np.float32)
        self.coverage, self.sign = Coverage.of(reach), spread.sign
        self.coverers = Coverage.of(reach.T.tocsr()) if spread.is_mirrored else None

        live_edges = adjacency.sum(axis=1)
        lifts = instance.transitions[:, :, 1] - instance.transitions[:, :, 0]
        logs = np.log1p([instance.values / self.unit, live_edges]).T
        own = 3 * np.column_stack([instance.transitions.reshape(-1, 4), lifts, logs]) - 1.5
        self.features = self.floats(np.column_stack([own, 3 * (np.log1p(usual.sum(axis=1)) - logs[:, 1])]))
        self._matrices = [
            (self.indices(items), self.indices(starts[:-1]), self.floats(probs))
            for starts, items, probs in (self.receivers, self.senders)
        ]
        self._shares = self.floats(1 / (1 + live_edges[:, None]))

    @cached_property
    def streak_features(self) -> Tensor:
        """(2, L, n, STREAK_FEATURES) how a node's chances in each state and streak differ from its typical ones.

        Three features each are about this round, the rounds to come if it keeps its state, and those if it changes.
        All are 0 on an instance without streaks.
        """
        now = np.log(streak_odds(self._instance)).swapaxes(0, 1)
        onwards, longest = _onwards(now), now.shape[1]
        if_kept = onwards[:, np.minimum(np.arange(1, longest + 1), longest - 1)]
        if_changed = onwards[::-1, :1].repeat(longest, axis=1)
        typical = self._instance.transitions.swapaxes(0, 1)
        parts = _changes(typical, now), _changes(typical, if_kept), _changes(typical[::-1], if_changed)
        return self.floats(np.concatenate(parts, axis=-1))

    def floats(self, array: NDArray[Any]) -> Tensor:
        """`array` as float32 on the device."""
        return torch.as_tensor(array.astype(np.float32, copy=False), device=self.device)

    def indices(self, array: NDArray[Any]) -> Tensor:
        """`array` as int64 on the device."""
        return torch.as_tensor(array.astype(np.int64), device=self.device)

    def neighbour_mean(self, rows: Tensor) -> Tensor:
        """(n, width) the receivers' `rows` (n, width), weighted by edge probability, over 1 + the weights' sum."""
        return _SparseProduct.apply(rows, *self._matrices) * self._shares


class RoundGraphs:
    """The `RoundGraph` of each round of an instance. Each is built when it is first needed."""

    def __init__(self, instance: Instance, device: torch.device) -> None:
        self._instance, self._device = instance, device
        self._built: dict[int | None, RoundGraph] = {}

    def __getitem__(self, round: int | None) -> RoundGraph:
        schedule = self._instance.schedule
        row = None if round is None or schedule is None else round % len(schedule)
        if row not in self._built:
            self._built[row] = RoundGraph(self._instance, self._device, row)
        return self._built[row]


def _onwards(shifts: Floats) -> Floats:
    """(2, L, 2) the mean of the `shifts` (2, L, 2) from each streak on, where each counts half as much as the last."""
    means = shifts.copy()
    for streak in reversed(range(shifts.shape[1] - 1)):
        means[:, streak] = (shifts[:, streak] + means[:, streak + 1]) / 2
    return means


def _changes(typical: Floats, shifts: Floats) -> Floats:
    """(2, L, n, 3) what `shifts` (2, L, 2) of the log odds do to the chances `typical` (2, n, 2).

    That is the shift when untreated, the change in that chance, and the change in what treatment adds, each of order 1.
    """
    typical, shifts = typical[:, None], shifts[:, :, None]
    untreated, treated = np.moveaxis(with_odds_times(typical, np.exp(shifts)) - typical, -1, 0)
    shift = np.broadcast_to(np.arcsinh(shifts[..., 0]), untreated.shape)
    return np.stack([shift, 3 * untreated, 10 * (treated - untreated)], axis=-1)


class _SparseProduct(torch.autograd.Function):
    """A product with a sparse matrix. Its gradient is one with the transpose, and needs no (edges, width) array."""

    @staticmethod
    def forward(ctx: Any, rows: Tensor, matrix: tuple[Tensor, ...], transpose: tuple[Tensor, ...]) -> Tensor:
        ctx.matrices, (columns, starts, entries) = (transpose, matrix), matrix
        return torch.nn.functional.embedding_bag(
            columns, rows.detach().contiguous(), starts, mode="sum", per_sample_weights=entries
        )

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _SparseProduct.apply(*gradients, *ctx.matrices), None, None
