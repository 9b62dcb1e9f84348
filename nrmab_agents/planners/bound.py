"""An upper bound on any policy's expected reward, by Lagrangian relaxation.

Let each node choose its own treatment, and also how often a cascade reaches it, up to the chance it would have if all
others were as likely to be active as they can be. Two limits tie the nodes together, and hold on average under every
policy:

- a round treats at most `budget` nodes;
- a node ends a round active no more often than its live component holds a node whose own coin came up, and that chance
  is at most min(1, the sum of their chances). This is what keeps the bound close where few nodes are active.

Put a price on each limit, and the nodes part into two-state problems whose total bounds the optimum, whatever the
prices. Good prices come from gradient descent on one sample of live edges. The total is convex in what is sampled, so
on fresh samples it errs upwards on average, and a margin covers the rest.

With a schedule, each round's limits use that round's own edges. Rules only take policies away, so the bound holds
under them too.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from nrmab_agents.agent import Task, UnsupportedError
from nrmab_envs import Instance
from nrmab_envs.checks import Floats
from nrmab_envs.scenarios import HORIZON
from nrmab_envs.simulation.components import Components, affordable_samples, sample_components
from nrmab_envs.simulation.jit import inlined, jit

MOST_NODE_ROUNDS = 5_000_000
STEPS = 120
BATCHES = 8
CONFIDENCE = 0.999


@dataclass
class Prices:
    """The multipliers, for each round."""

    treatment: Floats  # (rounds,)
    cascade: Floats  # (n, rounds): what a node pays for being reached.
    reference: Floats  # (n, rounds): chances of own activation, which say where to use the sum and where the 1.


def upper_bound(instance: Instance, horizon: int = HORIZON, seed: int = 0) -> float:
    """A reward per step that no policy beats on average over `horizon` rounds from the all-inactive state.

    It holds with 99.9% confidence over its own sampling, which follows `seed`. It takes up to 5 million nodes × rounds.
    """
    task = Task(instance, seed, horizon)
    if instance.n * task.horizon > MOST_NODE_ROUNDS:
        raise UnsupportedError(f"The bound takes at most {MOST_NODE_ROUNDS:,} nodes × rounds. Shorten the horizon.")
    if not instance.values.any():
        return 0.0
    rng = np.random.default_rng(task.seed)

    def sampled(live_edges: int) -> Relaxation:
        samples = affordable_samples(instance, live_edges, 16, 8192)
        rows = [instance.cascade_probs] if instance.schedule is None else instance.schedule[: task.horizon]
        return Relaxation(instance, [sample_components(instance, samples, rng, row) for row in rows], task.horizon)

    prices = _descend(sampled(8_000))
    totals = [sampled(40_000).solve(prices, softness=0)[0] for _ in range(BATCHES)]
    margin = stdtrit(BATCHES - 1, CONFIDENCE) * np.std(totals, ddof=1) / np.sqrt(BATCHES)
    return float(min((np.mean(totals) + margin) / task.horizon, instance.values.sum()))


class Relaxation:
    """The relaxed problem on one sample of live edges. Round t has the components `period[t mod len(period)]`."""

    def __init__(self, instance: Instance, period: list[Components], horizon: int) -> None:
        self.instance, self.horizon = instance, horizon
        self._phases = [(np.s_[:, first :: len(period)], components) for first, components in enumerate(period)]
        highest = instance.transitions.max(axis=2)
        self._most_reach = np.empty((instance.n, horizon))
        for rounds, components in self._phases:
            self._most_reach[rounds] = components.reach_chances(highest.max(axis=1))[:, None]
        self._most_reach[:, 0] = period[0].reach_chances(highest[:, 0])

    def solve(self, prices: Prices, softness: float) -> tuple[float, Floats, Floats, Floats]:
        """The bound on the total reward; the slack in the budget and cascade limits; and chances of own activation.

        With `softness` above 0, close choices are mixed, which smooths the slacks. The total is a bound either way.
        """
        bonus, allowed = np.empty((2, *prices.cascade.shape))
        income, fulls = self.instance.budget * prices.treatment.sum(), []
        for rounds, components in self._phases:
            full = components.members @ prices.reference[rounds] > 1
            paid = components.shares[:, None] * (components.members @ prices.cascade[rounds])
            bonus[rounds] = _from_others(components, np.where(full, 0, paid), prices.cascade[rounds])
            income += paid[full].sum()
            fulls.append(full)
        total, treated, own, reached = _solve_nodes(
            self.instance.transitions, self.instance.values, self._most_reach, prices.treatment, prices.cascade, bonus,
            softness,
        )  # fmt: skip
        for (rounds, components), full in zip(self._phases, fulls, strict=True):
            supply = components.shares[:, None] * np.where(full, 1, components.members @ own[rounds])
            allowed[rounds] = _from_others(components, supply, own[rounds])
        return total + income, self.instance.budget - treated, allowed - reached, own


def _from_others(components: Components, totals: Floats, own_part: Floats) -> Floats:
    """(n, rounds) the sum of `totals` (components, rounds) over each node's components, less the node's own part."""
    return components.of_nodes @ totals - (1 - components.alone[:, None]) * own_part


def _descend(relaxation: Relaxation) -> Prices:
    """Adam on the prices, with steps and softness that shrink together."""
    instance, horizon = relaxation.instance, relaxation.horizon
    unit = instance.values.mean()
    prices = Prices(np.full(horizon, unit), np.zeros((instance.n, horizon)), np.zeros((instance.n, horizon)))
    moments = [np.zeros((2, *price.shape)) for price in (prices.treatment, prices.cascade)]
    for step in range(1, STEPS + 1):
        pace = 0.01 ** (step / STEPS)
        _, *slacks, own = relaxation.solve(prices, softness=0.3 * unit * pace)
        prices.reference += 0.2 * (own - prices.reference)
        for price, slack, (mean, square) in zip((prices.treatment, prices.cascade), slacks, moments, strict=True):
            mean += 0.5 * (slack - mean)
            square += 0.1 * (slack**2 - square)
            direction = mean / (np.sqrt(square / (1 - 0.9**step)) + 1e-9)
            np.maximum(price - 0.3 * pace * (unit + price) * direction, 0, out=price)
    return prices


@jit
def _solve_nodes(
    transitions: Floats,
    values: Floats,
    most_reach: Floats,
    treatment_price: Floats,
    cascade_price: Floats,
    bonus: Floats,
    softness: float,
) -> tuple[float, Floats, Floats, Floats]:
    """Each node's problem backwards, then its policy forwards: the total, and who is treated, active and reached."""
    n, horizon = bonus.shape
    total, treated, own, reached = 0.0, np.zeros(horizon), np.empty((n, horizon)), np.empty((n, horizon))
    treats, reach, best = np.empty((horizon, 2)), np.empty(horizon), np.empty(2)
    for v in range(n):
        p, advantage = transitions[v], 0.0
        for t in range(horizon - 1, -1, -1):
            worth = values[v] + advantage
            reach[t] = most_reach[v, t] * _choice(worth - cascade_price[v, t], softness)
            if_coin_fails = most_reach[v, t] * max(worth - cascade_price[v, t], 0.0)
            stake = worth + bonus[v, t] - if_coin_fails
            for s in range(2):
                gain = (p[s, 1] - p[s, 0]) * stake - treatment_price[t]
                treats[t, s] = _choice(gain, softness)
                best[s] = if_coin_fails + p[s, 0] * stake + max(gain, 0.0)
            total += best[0]
            advantage = best[1] - best[0]

        active = 0.0
        for t in range(horizon):
            treated[t] += (1 - active) * treats[t, 0] + active * treats[t, 1]
            own[v, t] = (1 - active) * (p[0, 0] + treats[t, 0] * (p[0, 1] - p[0, 0]))
            own[v, t] += active * (p[1, 0] + treats[t, 1] * (p[1, 1] - p[1, 0]))
            reached[v, t] = (1 - own[v, t]) * reach[t]
            active = own[v, t] + reached[v, t]
    return total, treated, own, reached


@inlined
def _choice(gain: float, softness: float) -> float:
    """How much of an option with this gain to take: a ramp from 0 to 1."""
    return min(max(0.5 + gain / (2 * softness + 1e-300), 0.0), 1.0)
