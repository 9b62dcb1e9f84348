"""What a round is expected to earn, as a function of who is treated: the function that the planners hill-climb.

A set of nodes ends the round with nobody active only if every coin fails in all that live edges join to it, and that
chance is a product. So the edges are sampled but the nodes' coins are not, and the expectation is a weighted coverage.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrmab_agents.planners.hill_climbing import Coverage, Floors, Picks, hill_climb
from nrmab_agents.planners.node_sets import NO_SETS, NodeSets, grow, hazards_of, joined, merged, trimmed
from nrmab_envs import Instance
from nrmab_envs.checks import Floats
from nrmab_envs.simulation.components import affordable_samples, sample_components

CELLS_AT_ONCE = 1 << 22
LEAST_MISS = 1e-12  # No chance of failing is quite 0, so that one node's can be divided out of a product again.
# Samples of sets, as multiples of one fitting step's. The final worth serves most rounds, and a short run's only one.
FINAL_REPEATS, SHORT_RUN_REPEATS = 30, 4


class Worth(NamedTuple):
    """A value function: what the state at the end of a round earns, in that round and in any later ones that count."""

    own: Floats  # (n,) earned by each node that is active.
    shared: NodeSets = NO_SETS  # Earned by each set in which any node is active.


class Objective:
    """A `Worth`, carried back through the round's cascade to the nodes' own coins.

    Attributes:
        alone: (n,) what each node's coin earns whatever the others do.
        sets: each earns its weight if any member's coin succeeds.
    """

    def __init__(
        self, instance: Instance, alone: Floats, sets: NodeSets, of_nodes: sparse.csr_array | None = None
    ) -> None:
        """`of_nodes` is the transpose of the sets' matrix, for a caller that has it already."""
        self.alone, self.sets, self._transitions = alone, sets, instance.transitions
        self._members = sets.matrix(instance.n)
        self._of_nodes = of_nodes = self._members.T.tocsr() if of_nodes is None else of_nodes
        self._coverage = Coverage(of_nodes.indptr.astype(np.int64), of_nodes.indices.view(np.uint32), of_nodes.data)

    def reweighted(self, factors: Floats) -> "Objective":
        """Nearly the objective that it would be if the nodes' values were multiplied by `factors` (n,) close to 1."""
        changed = copy.copy(self)
        changed.alone, changed.sets = self.alone * factors, self.sets.scaled_by_members(factors)
        return changed

    def misses(self, chances: NDArray[Any], masks: NDArray[Any] | int) -> Floats:
        """(batch, n) the chance that each node's coin fails, given its state or its chance of being active."""
        inactive, active = (np.where(masks, *self._transitions[:, state, ::-1].T) for state in (0, 1))
        return np.maximum(1 - (1 - chances) * inactive - chances * active, LEAST_MISS)

    def climb(
        self,
        chances: NDArray[Any],
        budget: int,
        eligible: NDArray[np.bool_] | None = None,
        floors: Floors | None = None,
        charges: Floats | float = 0.0,
    ) -> Picks:
        """The nodes that add most, less their `charges` (n,), for states or chances of being active (batch, n)."""
        untreated = self.misses(chances, 0)
        lift = untreated - self.misses(chances, 1)
        direct, strength = lift * self.alone - charges, np.maximum(lift, 0) / untreated
        weights = np.ascontiguousarray(self._at_stake(untreated).T)
        return hill_climb(self._coverage, direct, strength, weights, budget, eligible, floors)

    def stakes(self, misses: Floats) -> Floats:
        """(batch, n) the expected earnings that hang on each node's own coin, given everybody's `misses`."""
        return self.alone + (self._of_nodes @ self._at_stake(misses)).T / misses

    def rows_at_once(self) -> int:
        """How many states to work on together."""
        return max(1, CELLS_AT_ONCE // (len(self.alone) + len(self.sets.weights)))

    def _at_stake(self, misses: Floats) -> Floats:
        """(sets, batch) each set's weight, times the chance that all its coins fail."""
        at_stake = np.exp(self._members @ np.log(misses).T)
        at_stake *= self.sets.weights[:, None]
        return at_stake


class Cascades:
    """A sample of one round's cascades, which turns a `Worth` into an `Objective`.

    Attributes:
        entries: a size for samples of sets that suits the instance and the `effort`.
    """

    def __init__(self, instance: Instance, edge_probs: Floats, rng: np.random.Generator, effort: float = 1) -> None:
        self._instance = instance
        self.entries = int(1200 * effort * instance.n**0.5) + 64
        # Where a giant component is the rule, all that treatment can win is in the rare samples that leave a node out
        # of it. So take many samples, and keep few of their large components.
        fewest = affordable_samples(instance, int(1_000_000 * effort), 64, max(64, int(2048 * effort)))
        samples = affordable_samples(instance, int(30_000 * effort), fewest, max(fewest, int(4096 * effort)))
        components = sample_components(instance, samples, rng, edge_probs)
        members = components.members
        sets = NodeSets(members.indptr.astype(np.int64), members.indices.astype(np.int32), components.shares)
        self._components = trimmed(sets, max(4 * self.entries, int(64 * effort * instance.n)), rng)
        self._members, self._alone = self._components.matrix(instance.n), components.alone
        self._of_nodes = self._members.T.tocsr()
        self._hazards = hazards_of(instance.n, instance.edges, edge_probs)

    def objective(self, worth: Worth, rng: np.random.Generator, repeats: int = 1) -> Objective:
        """The objective for a round that ends in `worth`. More `repeats` sample its shared sets more closely."""
        sets = self._components.scaled(self._members @ worth.own)
        shared = grow(worth.shared, self._hazards, min(repeats * self.entries, 12_000_000), rng)
        alone, n = self._alone * worth.own, self._instance.n
        if repeats > 1:
            shared = trimmed(shared, max(5 * self.entries, 40 * n), rng)
            return Objective(self._instance, alone, merged(joined([sets, shared])))
        # Transposing is slow, and the components are the same every time.
        of_nodes = sparse.hstack([self._of_nodes, shared.matrix(n).T.tocsr()], format="csr")
        return Objective(self._instance, alone, joined([sets, shared]), of_nodes)
