"""What a round is expected to earn, as a function of who is treated: the function that the planners hill-climb.

A set of nodes ends the round with no carrier only if every coin misses among all that can reach it, and that chance is
a product. So the edges are sampled but the nodes' coins are not, and the expectation is a weighted coverage. To *miss*
is not to come up with the state that spreads. Where that is inactivity, treatment makes a miss likelier.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nrmab_agents.planners.hill_climbing import Coverage, Floors, Picks, hill_climb
from nrmab_agents.planners.node_sets import NO_SETS, NodeSets, grow, joined, merged, trimmed, trimmed_weights
from nrmab_envs import Instance
from nrmab_envs.beliefs import Belief
from nrmab_envs.checks import Floats
from nrmab_envs.simulation.reach import affordable_samples
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import streak_index, transitions_at

CELLS_AT_ONCE = 1 << 22
LEAST_MISS = 1e-12  # No chance of failing is quite 0, so that one node's can be divided out of a product again.
# Samples of sets, as multiples of one fitting step's. The final worth serves most rounds, and a short run's only one.
FINAL_REPEATS, SHORT_RUN_REPEATS = 30, 4


class Worth(NamedTuple):
    """A value function: what the state at the end of a round earns, in that round and in any later ones that count."""

    own: Floats  # (n,) earned by each node that is active.
    shared: NodeSets = NO_SETS  # Earned by each set with any active node, or with no inactive one if that spreads.
    by_streak: Floats | None = None  # (n, 2, L) added to `own`, for each state and streak in which the round began.


class StreakWorth(NamedTuple):
    """What an `Objective` needs to weigh each row by its own streaks. The sets of sources are the first of its sets."""

    added: Floats  # `Worth.by_streak`.
    alone: Floats  # (n,) the chance that no other node can reach it.
    sources: sparse.csr_array  # (sets, n) each one's chance, for each of its targets.


class Objective:
    """A `Worth`, carried back through the round's cascade to the nodes' own coins.

    Attributes:
        alone: (n,) what each node's coin earns whatever the others do.
        sets: each earns its weight if any member's coin succeeds, or where inactivity spreads, if all do.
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
        self._spread, self._coverage = Spread.of(instance), Coverage.of(of_nodes)
        self._coverers = Coverage.of(self._members) if self._spread.is_mirrored else None

    def reweighted(self, factors: Floats) -> "Objective":
        """Nearly the objective that it would be if the nodes' values were multiplied by `factors` (n,) close to 1."""
        changed = copy.copy(self)
        changed.alone, changed.sets = self.alone * factors, self.sets.scaled_by_members(factors)
        if self._by_streak:
            changed._by_streak = self._by_streak._replace(added=self._by_streak.added * factors[:, None, None])
        return changed

    def misses(self, belief: Belief, masks: NDArray[Any] | int) -> Floats:
        """(batch, n) the chance that each node's coin misses."""
        return self._misses(transitions_at(self._instance, belief.streaks), belief.chances, masks)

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
        untreated, sign = self._misses(transitions, belief.chances, 0), self._spread.sign
        lift = sign * (untreated - self._misses(transitions, belief.chances, 1))
        alone, at_stake = self._at_stake(belief, untreated)
        terms = lift * alone - charges, np.maximum(lift, 0) / untreated, np.ascontiguousarray(at_stake.T)
        return hill_climb(self._coverage, *terms, budget, eligible, floors, self._coverers)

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
        """`alone` for these rows, and (sets, batch) each set's weight times the chance that all its coins miss."""
        at_stake = np.exp(self._members @ np.log(misses).T)
        if self._by_streak is None or (added := self.added_worth(belief)) is None:
            at_stake *= self.sets.weights[:, None]
            return self.alone, at_stake
        weights = np.repeat(self.sets.weights[:, None], len(misses), axis=1)
        weights[: self._by_streak.sources.shape[0]] += self._by_streak.sources @ added.T
        return self.alone + self._by_streak.alone * added, at_stake * np.maximum(weights, 0)

    def _misses(self, transitions: Floats, chances: NDArray[Any], masks: NDArray[Any] | int) -> Floats:
        inactive, active = (np.where(masks, transitions[..., s, 1], transitions[..., s, 0]) for s in (0, 1))
        return np.maximum(self._spread.carrying(1 - (1 - chances) * inactive - chances * active), LEAST_MISS)


class Cascades:
    """A sample of one round's cascades, which turns a `Worth` into an `Objective`.

    Attributes:
        reach: the sample.
        entries: a size for samples of sets that suits the instance and the `effort`.
    """

    def __init__(self, instance: Instance, edge_probs: Floats, rng: np.random.Generator, effort: float = 1) -> None:
        self._instance = instance
        self.entries = int(1200 * effort * instance.n**0.5) + 64
        # Where a giant component is the rule, all that treatment can win is in the rare samples that leave a node out
        # of it. So take many samples, and keep few of their large components.
        fewest = affordable_samples(instance, int(1_000_000 * effort), 64, max(64, int(2048 * effort)))
        samples = affordable_samples(instance, int(30_000 * effort), fewest, max(fewest, int(4096 * effort)))
        spread = Spread.of(instance)
        reach, entries = spread.sample(edge_probs, samples, rng), max(4 * self.entries, int(64 * effort * instance.n))
        self.reach = reach.with_shares(trimmed_weights(reach.shares, np.diff(reach.members.indptr), entries, rng))
        members = self.reach.members
        self._sources = NodeSets(members.indptr.astype(np.int64), members.indices.astype(np.int32), self.reach.shares)
        self._hazards = spread.hazards(edge_probs)

    def objective(self, worth: Worth, rng: np.random.Generator, repeats: int = 1) -> Objective:
        """The objective for a round that ends in `worth`. More `repeats` sample its shared sets more closely."""
        sets = self._sources.scaled(self.reach.targets @ worth.own)
        shared = grow(worth.shared, self._hazards, min(repeats * self.entries, 12_000_000), rng)
        alone, n = self.reach.alone * worth.own, self._instance.n
        by_streak = None
        if worth.by_streak is not None:
            chances = sparse.diags_array(self.reach.shares) @ self.reach.targets
            by_streak = StreakWorth(worth.by_streak, self.reach.alone, chances)
        if repeats > 1:
            shared = trimmed(shared, max(5 * self.entries, 40 * n), rng)
            if by_streak is None:
                return Objective(self._instance, alone, merged(joined([sets, shared])))
        # Transposing is slow, and the sets of sources are the same every time.
        of_nodes = sparse.hstack([self.reach.of_nodes, shared.matrix(n).T.tocsr()], format="csr")
        return Objective(self._instance, alone, joined([sets, shared]), of_nodes, by_streak)
