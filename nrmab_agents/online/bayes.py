"""Bayesian learning of the whole model, network included, feeding the planner."""

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Task
from nrmab_agents.inference.beta_chances import BetaChances
from nrmab_agents.inference.chain import Chain
from nrmab_agents.inference.population import NEARLY_NEVER
from nrmab_agents.online.base import EpisodeLearner, OnlineAgent, Row
from nrmab_agents.planners.objective import Cascades, Objective, Worth
from nrmab_envs import Instance, checks
from nrmab_envs.beliefs import Belief, BeliefFilter
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.gym.actions import top_k
from nrmab_envs.instance import structure
from nrmab_envs.simulation.spread import Spread

EFFORT = 0.1  # The model's own error is far larger than that of so small a sample.
RATE = 0.4  # The share of the way to its new estimate that a node's worth moves in a round.


class RunningPlanner:
    """The planner's hill-climbing, with one step of value iteration in each round, at the episode's real state.

    That costs a small share of fitting `planner` anew. It seeks the episode's total reward, by which regret is
    measured, and so it does not discount.

    Attributes:
        future: (n,) what ending a round active is worth in later rounds, beyond the node's own value in this one.
    """

    def __init__(self, n: int) -> None:
        self.future = np.zeros(n)

    def sample_cascades(self, model: Instance, rng: np.random.Generator) -> None:
        """Draw the live edges that later choices average over."""
        self._cascades = Cascades(model, model.cascade_probs, rng, EFFORT)

    def choose(
        self, model: Instance, belief: Belief, eligible: NDArray[np.bool_], rounds_left: int, rng: np.random.Generator
    ) -> Bits:
        """The mask (n,) for a belief of one row. If `rounds_left` is below 0, no end is in sight."""
        # The future counts for nothing in the last round, for half in the one before, and so on up to all of it.
        worth = model.values + self.future * (1 - 0.5**rounds_left if rounds_left >= 0 else 1)
        sampled = self._cascades.objective(Worth(worth), rng)
        objective, budget = Objective(model, sampled.alone, sampled.sets), model.budget
        (mask,), (order,), (gains,) = objective.climb(belief, budget + 1, eligible[None])
        if order[budget] >= 0:
            mask[order[budget]] = 0  # The runner-up is there only for its gain.

        # In either state a node may be treated, at the price of the best other use of that place in the budget.
        prices = np.where(mask, gains[budget], gains[budget - 1])
        (stakes,) = objective.stakes(belief, objective.misses(belief, mask))
        untreated, treated = model.transitions.T * stakes
        inactive, active = np.maximum(untreated, treated - prices)
        self.future += RATE * (np.maximum(active - inactive, -model.values) - self.future)
        return mask


EARLY_ROUNDS = 10  # In these, a round moves the posterior far, and a sweep is cheap.
LONG_EPISODE = 100  # A sweep visits every round so far. Past this many, sweeps are spaced out to keep their cost level.
RESAMPLE_AT = 1.15  # The factor by which the cascade probability must move for live edges to be drawn again.


class Bayes(OnlineAgent):
    """Learns on the job with a hierarchical model of the whole network, and plans on its posterior mean.

    What one node shows informs its guess at all the others, and it tells a node's own recovery from a neighbour's
    doing. It takes treatment never to harm, and learns one cascade probability for all edges and rounds.

    Attributes:
        optimism: how many posterior standard deviations it adds to each node's response to treatment when inactive,
            so that it tries nodes that it knows little of. This shrinks to 0 by the episode's end.
        sweeps: the Gibbs sweeps in each round. The time of an episode is nearly in proportion.
    """

    handles = OnlineAgent.handles | {"report_prob"}

    def __init__(self, optimism: float = 2.0, sweeps: int = 2) -> None:
        self.optimism = checks.number("optimism", optimism, 0, 100)
        self.sweeps = checks.whole_number("sweeps", sweeps, 1, 10_000)

    def new_learner(self) -> EpisodeLearner:
        return BayesLearner(self.task, self.optimism, self.sweeps)


class BayesLearner(EpisodeLearner):
    """One episode's Markov chain, beliefs and plan.

    Attributes:
        transitions: (n, 2, 2) posterior means, from round 1 on.
        deviations: (n, 2, 2) their posterior standard deviations.
        cascade_prob: its posterior mean.
    """

    def __init__(self, task: Task, optimism: float, sweeps: int) -> None:
        self._known, self._horizon, self._optimism, self._sweeps = task.instance, task.horizon, optimism, sweeps
        self._planner = RunningPlanner(task.instance.n)
        self.transitions, self.deviations = np.zeros((2, task.instance.n, 2, 2))
        self.cascade_prob = self._sampled_prob = 0.0
        self._belief = Belief(np.zeros((1, task.instance.n)))

    def step(self, row: Row, rng: np.random.Generator) -> Bits:
        if row.round == 0:
            return self._begin(row)
        self._update_posterior(row, rng)
        model = self._model(self.transitions)
        if not 1 / RESAMPLE_AT < self._sampled_prob / self.cascade_prob < RESAMPLE_AT:
            self._sampled_prob, self._filter = self.cascade_prob, BeliefFilter(model)
            self._planner.sample_cascades(model, rng)
        self._filter.instance = model  # It keeps its sample of live edges.
        self._belief = self._filter.advance(
            self._belief, row.round, row.states[None], row.treated[None], row.revealed[None]
        )
        hopeful, rounds_left = self.transitions.copy(), self._horizon - 1 - row.round
        hopeful[:, 0, 1] += self._optimism * max(rounds_left, 0) / self._horizon * self.deviations[:, 0, 1]
        return self._planner.choose(self._model(hopeful), self._belief, row.eligible, rounds_left, rng)

    def _begin(self, row: Row) -> Bits:
        """With no evidence yet, treat hubs: they are the best guess, and show the most about cascades."""
        known, self._first_states = self._known, row.states.copy()
        self._belief = Belief(np.where(row.states < 0, 0.5, row.states)[None])
        reach = known.values * (1 + Spread.of(known).out_degrees())
        return top_k(reach * (1 - self._belief.chances[0]), known.budget, row.eligible)

    def _update_posterior(self, row: Row, rng: np.random.Generator) -> None:
        if row.round == 1:
            self._chances = BetaChances(self._known.n, rng)
            self._chain = Chain(Spread.of(self._known), self._chances, rng)
            self._chain.append(self._first_states, np.zeros_like(row.treated))
        self._chain.reveal(row.revealed)
        self._chain.append(row.states, row.treated)
        if row.round % (1 + row.round // LONG_EPISODE):
            return
        early = row.round < EARLY_ROUNDS
        moments, cascade_probs = [], []
        for _ in range(self._sweeps * (4 if early else 1)):
            self._chain.sweep()
            moments.append(self._chances.moments())
            cascade_probs.append(self._chain.cascade_mean)
        means, squares = np.mean(moments, axis=0)
        rate = 1 if early else 0.5  # Later posteriors differ by less than the noise of a few sweeps.
        self.transitions += rate * (means - self.transitions)
        self.deviations += rate * (np.sqrt(np.maximum(squares - means**2, 0)) - self.deviations)
        self.cascade_prob += rate * (max(float(np.mean(cascade_probs)), NEARLY_NEVER) - self.cascade_prob)

    def _model(self, transitions: Floats) -> Instance:
        helpful = np.maximum.accumulate(transitions.clip(0, 1), axis=2)  # Rounding must not look like harm.
        return Instance(**structure(self._known), cascade_probs=self.cascade_prob, transitions=helpful)
