"""What being active is worth in the long run, by value iteration on weighted sets of nodes.

If each node were treated with fixed chances, the future reward would be exactly a weighted coverage of today's state,
and each step back in time a `grow` and a `thin`. The chances are those of the policy itself, and a treatment costs
the gain of the pick that it displaces. So fitting takes turns: play a round, update the chances, and back the worth up.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nrmab_agents.agent import Task
from nrmab_agents.planners.fairness import GroupWeights
from nrmab_agents.planners.node_sets import joined, merged, thin
from nrmab_agents.planners.objective import FINAL_REPEATS, LEAST_MISS, SHORT_RUN_REPEATS, Cascades, Objective, Worth
from nrmab_agents.planners.streak_worth import StreakChains, Surroundings
from nrmab_envs.beliefs import Belief
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.rules import treatment_rules
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import transitions_at

STEPS, FEWEST_STEPS = 60, 20
ROWS = 8  # Episodes that are played side by side.
MOST_WORK = 160_000_000  # Steps × rows × entries, beyond which a large instance takes fewer steps.
EARLY_RATE, LATE_RATE = 0.25, 0.08  # Of the habits' averages: quick while the policy is changing, then less noisy.
# A node that stays active would always be worth waking late in an episode, when it no longer needs it. Such rounds
# count for little, or the node would seem sure of treatment early on.
ACTIVE_WEIGHT = 0.05


class Habits(NamedTuple):
    """How the policy treats each node: moving averages E[·], each (n,), over the rounds played. In one round:

    stake     the expected earnings that hang on the node's own coin
    gain[s]   stake × what treatment adds to the chance of that coin in state s
    price     the gain of the pick that treating the node would displace, plus the cost of its rest
    pays[s]   1 if the node is eligible and gain[s] > price, or else 0
    r         1 / the mean stake. Otherwise a first round, in which one node can wake all, would drown the others.
    w         r, times `ACTIVE_WEIGHT` if the node is active
    """

    weight: Floats  # E[w]
    stake: Floats  # E[w × stake]
    gain_if_inactive: Floats  # E[w × gain[0] × pays[0]]. Over `stake`, it is the policy's usual lift to the coin.
    gain_if_active: Floats  # E[w × gain[1] × pays[1]], likewise.
    saving: Floats  # E[w × price × (pays[0] − pays[1])]. Over `weight`, it is the price saved by being active.
    round_weight: Floats  # E[r]
    surplus: Floats  # E[r × max(gain[its real state] − price, 0)]. Over `round_weight`, it is a round of rest's cost.
    miss: Floats  # E[the chance that its coin misses]


class LongRun:
    """Fits the worth of a state to the policy that hill-climbs on it.

    Attributes:
        values: (n,) the nodes' values, times their groups' weights if there is `fairness`.
        worth: of ending a round in a state, over an endless future.
        rest_cost: (n,) what is lost for each round in which a node cannot be treated.
    """

    def __init__(
        self, task: Task, cascades: Cascades, rng: np.random.Generator, fairness: float = 0, effort: float = 1
    ) -> None:
        self._task, self._cascades, self._rng, self._spread = task, cascades, rng, Spread.of(task.instance)
        instance = task.instance
        self.values, self.rest_cost = instance.values, np.zeros(instance.n)
        objective = cascades.objective(Worth(self.values), rng)
        # Groups' shares are noisier than habits, and take more episodes and rounds to settle.
        most_rows, most_steps = (3 * ROWS, 2 * STEPS) if fairness else (ROWS, STEPS)
        rows = int(np.clip(objective.rows_at_once() // 8, 1, most_rows * min(effort, 1) ** 0.5 + 0.5))
        size = rows * (len(objective.sets.nodes) + instance.n)
        steps = int(max(min(most_steps * effort**0.5, MOST_WORK / size), FEWEST_STEPS))
        seeds = rng.integers(2**63, size=rows).tolist()
        self._episodes, self._played = Episodes(Simulator(instance), seeds, treatment_rules(task.rules)), 0
        self._group_weights = GroupWeights(instance, fairness) if fairness else None
        self._weights, self._usual = np.ones(instance.n), instance.transitions
        self._surroundings = np.zeros((len(Surroundings._fields), instance.n))
        # A group's active share counts every round alike. Discounting would slight groups whose activity lasts.
        self._discount = max(instance.discount, 0.99) if fairness else instance.discount

        self._iterate(objective, steps)
        if fairness:
            self._balance(steps)

    def short_runs(self) -> Iterator[Worth]:
        """The worth of ending a round in a state when no more rounds follow, then one, two and so on."""
        worth, total = Worth(self.values), self.worth.own.sum() or 1
        chains = self._new_chains()
        while True:
            yield worth
            objective = self._cascades.objective(worth, self._rng, SHORT_RUN_REPEATS)
            price_level = min(worth.own.sum() / total, 1)  # Prices are lower when less is at stake.
            worth = self._back_up(objective, chains, price_level, SHORT_RUN_REPEATS)

    def _iterate(self, objective: Objective, steps: int) -> None:
        """Value iteration. One step's sample is noisy, so the result is the mean of the later half."""
        kept, averages = [], np.zeros((len(Habits._fields), len(self.values)))
        chains, worth = self._new_chains(), Worth(self.values)
        by_streak: Floats | None = None  # Too large to keep for every step, so it is averaged on the way.
        for step in range(steps):
            belief = Belief.of(self._episodes.states, self._episodes.streaks)
            masks, latest, prices, stakes = self._choose(objective, belief)
            rate = max(EARLY_RATE if step < steps / 4 else LATE_RATE, 1 / (step + 1))
            averages += rate * (latest - averages)
            if chains:
                self._follow_streaks(objective, worth, belief, masks, prices, stakes, rate)
            self._habits = Habits(*averages)
            self.rest_cost = self._habits.surplus / self._habits.round_weight
            self._play(masks)
            self.values = self._task.instance.values * self._weights
            worth = self._back_up(objective, chains)
            if step >= steps // 2:
                kept.append((self._weights, worth._replace(by_streak=None)))
                if worth.by_streak is not None:
                    earlier = worth.by_streak if by_streak is None else by_streak
                    by_streak = earlier + (worth.by_streak - earlier) / len(kept)
            objective = self._cascades.objective(worth, self._rng)
        self._weights = np.mean([weights for weights, _ in kept], axis=0)
        shared = merged(joined([worth.shared for _, worth in kept])).scaled(1 / len(kept))
        self.worth = Worth(np.mean([worth.own for _, worth in kept], axis=0), shared, by_streak)

    def _balance(self, steps: int) -> None:
        """Settle the groups' weights again on the final worth, as each step's noise favours groups on the margin."""
        objective, fitted, factors = self._cascades.objective(self.worth, self._rng, FINAL_REPEATS), self._weights, []
        for _ in range(steps):
            factors.append(self._weights / fitted)
            weighted, episodes = objective.reweighted(factors[-1]), self._episodes
            belief, budget = Belief.of(episodes.states, episodes.streaks), self._task.instance.budget
            self._play(weighted.climb(belief, budget, episodes.eligible, charges=self._charges).masks)
        mean = np.mean(factors[steps // 3 :], axis=0)
        self.values = self._task.instance.values * fitted * mean
        own, shared, by_streak = self.worth
        by_streak = None if by_streak is None else by_streak * mean[:, None, None]
        self.worth = Worth(own * mean, shared.scaled_by_members(mean), by_streak)

    @property
    def _charges(self) -> Floats:
        return self._task.rules.rest * self.rest_cost

    def _play(self, masks: Bits) -> None:
        """Play a round. Episodes end in turn, so that every step sees early and late rounds alike."""
        episodes, horizon = self._episodes, self._task.horizon
        episodes.step(masks)
        if self._group_weights:
            self._weights = self._group_weights.update(episodes.states)
        self._played += 1
        episodes.restart((self._played + np.arange(len(masks)) * horizon // len(masks)) % horizon == 0)

    def _choose(self, objective: Objective, belief: Belief) -> tuple[Bits, Floats, Floats, Floats]:
        """The policy's masks, this round's `Habits` as one array, and the prices and stakes (rows, n) behind them."""
        instance, states, eligible = self._task.instance, self._episodes.states, self._episodes.eligible
        budget, charges = instance.budget, self._charges
        masks, order, gains = objective.climb(belief, budget + 1, eligible, charges=charges)
        has_runner_up = order[:, budget] >= 0
        masks[has_runner_up, order[has_runner_up, budget]] = 0
        # A place in the budget costs the best other use of it. With no budget, no gain can pay for one.
        price = charges + np.where(masks, gains[:, budget, None], gains[:, budget - 1, None] if budget else 1e200)
        misses = objective.misses(belief, masks)
        stakes = objective.stakes(belief, misses)
        lifts = np.diff(transitions_at(instance, belief.streaks))[..., 0]
        inactive, active = (lifts[..., state] * stakes for state in (0, 1))
        treats_inactive, treats_active = ((gain > price) & eligible for gain in (inactive, active))
        round_weight = 1 / np.maximum(stakes.mean(axis=1, keepdims=True), 1e-30 * self.values.max() + 1e-200)
        weight = round_weight * np.where(states, ACTIVE_WEIGHT, 1)
        latest = Habits(
            weight=weight,
            stake=weight * stakes,
            gain_if_inactive=weight * inactive * treats_inactive,
            gain_if_active=weight * active * treats_active,
            saving=weight * (price * treats_inactive - price * treats_active),
            round_weight=np.broadcast_to(round_weight, stakes.shape),
            surplus=round_weight * np.maximum(np.where(states, active, inactive) - price, 0),
            miss=misses,
        )
        return masks, np.array([amounts.mean(axis=0) for amounts in latest]), price, stakes

    def _new_chains(self) -> StreakChains | None:
        return None if self._task.instance.streaks is None else StreakChains(self._task.instance)

    def _follow_streaks(
        self,
        objective: Objective,
        worth: Worth,
        belief: Belief,
        masks: Bits,
        prices: Floats,
        stakes: Floats,
        rate: float,
    ) -> None:
        """Move the nodes' usual chances and their `Surroundings` towards this round's, which ends in `worth`."""
        self._usual = self._usual + rate * (
            transitions_at(self._task.instance, belief.streaks).mean(axis=0) - self._usual
        )
        unreached = self._cascades.reach.unreached(objective.misses(belief, masks))
        added = objective.added_worth(belief)
        for_others = np.maximum(stakes - unreached * (worth.own if added is None else worth.own + added), 0)
        latest = np.array([each.mean(axis=0) for each in (prices, unreached, for_others)])
        self._surroundings += rate * (latest - self._surroundings)

    def _back_up(
        self, objective: Objective, chains: StreakChains | None, price_level: float = 1, repeats: int = 1
    ) -> Worth:
        """The worth of ending a round in a state, given the next round's objective."""
        habits = self._habits
        usual_lifts = np.array([habits.gain_if_inactive, habits.gain_if_active]) / np.maximum(habits.stake, 1e-300)
        by_state = np.maximum(self._spread.carrying(1 - self._usual[:, :, 0] - usual_lifts.T), LEAST_MISS)
        misses = by_state[:, :: self._spread.sign]  # If it is no carrier, and if it is one.
        own, shared = thin(objective.sets, misses, habits.miss, repeats * self._cascades.entries, self._rng)
        own += objective.alone * (misses[:, 0] - misses[:, 1]) + price_level * habits.saving / habits.weight
        own, by_streak = np.maximum(self.values + self._discount * own, 0), None
        if chains:
            price, unreached, for_others = self._surroundings
            surroundings = Surroundings(price_level * price, unreached, price_level * for_others)
            by_streak = np.maximum(
                chains.back_up(self._usual, self.values, surroundings, self._discount), -own[:, None, None]
            )
        return Worth(own, shared.scaled(self._discount), by_streak)
