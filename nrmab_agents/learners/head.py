"""Q(s, ·) as a weighted-coverage function, which is monotone and submodular whatever the network's weights.

    Q(s, A) = level + sum over v in A of direct[v]
                    + sum over nodes j of weights[j] × (1 − product over v in A of (1 − strength[v] × reach[v, j]))

A network runs once a state and emits these terms. Hill-climbing then needs no network at all.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from nrmab_agents.learners.graph import Graph
from nrmab_agents.planners.hill_climbing import Picks, hill_climb
from nrmab_envs.checks import Bits

TRAITS = 5
"""How many numbers describe a node in one of its two states."""


class Terms(NamedTuple):
    """Q(s, ·) for a batch of states."""

    level: Tensor  # (batch,): Q of treating nobody.
    direct: Tensor  # (batch, n), at least 0.
    strength: Tensor  # (batch, n), from 0 to below 1.
    weights: Tensor  # (batch, n), at least 0.

    def climb(self, graph: Graph, budget: int) -> Picks:
        """Each state's hill-climbing picks."""
        direct, strength, weights = (term.numpy(force=True) for term in self[1:])
        return hill_climb(graph.coverage, direct, strength, weights, budget)

    def q(self, graph: Graph, masks: Bits) -> Tensor:
        """(batch,) Q of each state and its mask (batch, n). Only the treated nodes' edges are visited."""
        treated = np.flatnonzero(masks == 1)  # Positions in the flattened (batch, n).
        nodes = treated % graph.n
        entries = graph.reach[nodes].tocoo()
        coverers = graph.indices(treated[entries.row])
        covered = graph.indices((treated - nodes)[entries.row] + entries.col)
        chances = self.strength.flatten().index_select(0, coverers) * graph.floats(entries.data)
        log_missed = chances.new_zeros(masks.size).index_add(0, covered, torch.log1p(-chances)).view(masks.shape)
        return self.level + (self.direct * graph.floats(masks) + self.weights * (1 - log_missed.exp())).sum(dim=1)


def local_terms(graph: Graph, traits: Tensor, states: Tensor) -> Terms:
    """The terms for states (batch, n), from each node's unbounded traits (TRAITS, 2, n) in either state.

    One message crosses each edge: how much the sender, in its present state, spreads untreated. The more a node
    receives, the likelier it is to be reached anyway, and the less there is to gain by treating or covering it.
    """

    def now(trait: Tensor) -> Tensor:
        return torch.addcmul(trait[0], states, trait[1] - trait[0])

    level, direct, strength, worth, spread = traits
    unreached = graph.neighbour_sum(now(-softplus(spread - 1))).exp()
    weights = now(2 * softplus(worth)) * unreached
    return Terms(
        level=states @ (4 * (level[1] - level[0])) - weights.sum(dim=1),
        direct=now(softplus(direct)) * unreached,
        strength=now(0.999 * torch.sigmoid(strength)) * unreached,
        weights=weights,
    )
