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
from nrmab_envs.beliefs import Belief
from nrmab_envs.checks import Floats
from nrmab_envs.simulation.components import affordable_samples, sample_components
from nrmab_envs.streaks import streak_index, transitions_at

CELLS_AT_ONCE = 1 << 22
LEAST_MISS = 1e-12  # No chance of failing is quite 0, so that one node's can be divided out of a product again.
# Samples of sets, as multiples of one fitting step's. The final worth serves most rounds, and a short run's only one.
FINAL_REPEATS, SHORT_RUN_REPEATS = 30, 4


class Worth(NamedTuple):
    """A value function: what the state at the end of a round earns, in that round and in any later ones that count."""

    own: Floats  # (n,) earned by each node that is active.
    shared: NodeSets = NO_SETS  # Earned by each set in which any node is active.
    by_streak: Floats | None = None  # (n, 2, L) added to `own`, for each state and streak in which the round began.


class StreakWorth(NamedTuple):
    """What an `Objective` needs to weigh each row by its own streaks. The components are the first of its sets."""

    added: Floats  # `Worth.by_streak`.
    alone: Floats  # (n,) the chance of having no live edge.
    components: sparse.csr_array  # (components, n) each one's chance, for each of its members.


class Objective:
    """A `Worth`, carried back through the round's cascade to the nodes' own coins.

    Attributes:
        alone: (n,) what each node's coin earns whatever the others do.
        sets: each earns its weight if any member's coin succeeds.
    """

    def __init__(
        self,
        instance: Instance,
        alone: Floats,
        sets: NodeSets,
        of_nodes: sparse.csr_array | None = None,
        by_streak: StreakWorth | None = None,
    ) -> None:
        """`of_nodes` is the transpose of the sets' matrix, for a caller that has it already."""
        self.alone, self.sets, self._instance, self._by_streak = alone, sets, instance, by_streak
        self._members = sets.matrix(instance.n)
        self._of_nodes = of_nodes = self._members.T.tocsr() if of_nodes is None else of_nodes
        self._coverage = Coverage(of_nodes.indptr.astype(np.int64), of_nodes.indices.view(np.uint32), of_nodes.data)

    def reweighted(self, factors: Floats) -> "Objective":
        """Nearly the objective that it would be if the nodes' values were multiplied by `factors` (n,) close to 1."""
        changed = copy.copy(self)
        changed.alone, changed.sets = self.alone * factors, self.sets.scaled_by_members(factors)
        if self._by_streak:
            changed._by_streak = self._by_streak._replace(added=self._by_streak.added * factors[:, None, None])
        return changed

    def misses(self, belief: Belief, masks: NDArray[Any] | int) -> Floats:
        """(batch, n) the chance that each node's coin fails."""
        return _misses(transitions_at(self._instance, belief.streaks), belief.chances, masks)

    def climb(
        self,
        belief: Belief,
        budget: int,
        eligible: NDArray[np.bool_] | None = None,
        floors: Floors | None = None,
        charges: Floats | float = 0.0,
    ) -> Picks:
        """The nodes that add most, less their `charges` (n,)."""
        transitions = transitions_at(self._instance, belief.streaks)
        untreated = _misses(transitions, belief.chances, 0)
        lift, (alone, at_stake) = untreated - _misses(transitions, belief.chances, 1), self._at_stake(belief, untreated)
        direct, strength = lift * alone - charges, np.maximum(lift, 0) / untreated
        return hill_climb(self._coverage, direct, strength, np.ascontiguousarray(at_stake.T), budget, eligible, floors)

    def stakes(self, belief: Belief, misses: Floats) -> Floats:
        """(batch, n) the expected earnings that hang on each node's own coin, given everybody's `misses`."""
        alone, at_stake = self._at_stake(belief, misses)
        return alone + (self._of_nodes @ at_stake).T / misses

    def added_worth(self, belief: Belief) -> Floats | None:
        """(batch, n) what each node's streak adds to its own worth, if streaks count and are known."""
        if self._by_streak is None or belief.streaks is None:
            return None
        nodes = np.arange(self._instance.n)[:, None]
        both = self._by_streak.added[nodes, [0, 1], streak_index(self._instance, belief.streaks)]
        return (1 - belief.chances) * both[..., 0] + belief.chances * both[..., 1]

    def rows_at_once(self) -> int:
        """How many states to work on together."""
        return max(1, CELLS_AT_ONCE // (len(self.alone) + len(self.sets.weights)))

    def _at_stake(self, belief: Belief, misses: Floats) -> tuple[Floats, Floats]:
        """`alone` for these rows, and (sets, batch) each set's weight times the chance that all its coins fail."""
        at_stake = np.exp(self._members @ np.log(misses).T)
        if self._by_streak is None or (added := self.added_worth(belief)) is None:
            at_stake *= self.sets.weights[:, None]
            return self.alone, at_stake
        weights = np.repeat(self.sets.weights[:, None], len(misses), axis=1)
        weights[: self._by_streak.components.shape[0]] += self._by_streak.components @ added.T
        return self.alone + self._by_streak.alone * added, at_stake * np.maximum(weights, 0)


def _misses(transitions: Floats, chances: NDArray[Any], masks: NDArray[Any] | int) -> Floats:
    inactive, active = (np.where(masks, transitions[..., state, 1], transitions[..., state, 0]) for state in (0, 1))
    return np.maximum(1 - (1 - chances) * inactive - chances * active, LEAST_MISS)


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
        by_streak = None
        if worth.by_streak is not None:
            chances = sparse.diags_array(self._components.weights) @ self._members
            by_streak = StreakWorth(worth.by_streak, self._alone, chances)
        if repeats > 1:
            shared = trimmed(shared, max(5 * self.entries, 40 * n), rng)
            if by_streak is None:
                return Objective(self._instance, alone, merged(joined([sets, shared])))
        # Transposing is slow, and the components are the same every time.
        of_nodes = sparse.hstack([self._of_nodes, shared.matrix(n).T.tocsr()], format="csr")
        return Objective(self._instance, alone, joined([sets, shared]), of_nodes, by_streak)

    def unreached(self, misses: Floats) -> Floats:
        """(batch, n) the chance that no other node's coin makes a node active, given everybody's `misses`."""
        all_miss = self._components.weights[:, None] * np.exp(self._members @ np.log(misses).T)
        return np.minimum(self._alone + (self._of_nodes @ all_miss).T / misses, 1)
