"""An upper bound on any policy's expected reward, by Lagrangian relaxation.

Let each node choose its own treatment, and also how often a cascade reaches it, up to the chance it would have if all
others were as likely to be active as they can be. Two limits tie the nodes together, and hold on average under every
policy:

- a round treats at most `budget` nodes;
- a node ends a round active no more often than the own coin of one of its sources came up, and that chance is at
  most min(1, the sum of their chances). This is what keeps the bound close where few nodes are active.

Put a price on each limit, and the nodes part into small problems whose total bounds the optimum, whatever the
prices. Good prices come from gradient descent on one sample of live edges. The total is convex in what is sampled, so
on fresh samples it errs upwards on average, and a margin covers the rest.

With a schedule, each round's limits use that round's own edges. Rules only take policies away, so the bound holds
under them too. Where inactivity spreads, a node would choose never to be reached, and the bound would say nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from nrmab_agents.agent import Task, UnsupportedError
from nrmab_agents.planners.whittle import chance_at, next_rows
from nrmab_envs import Instance
from nrmab_envs.checks import Floats
from nrmab_envs.scenarios import HORIZON
from nrmab_envs.simulation.jit import inlined, jit
from nrmab_envs.simulation.reach import Reach, affordable_samples
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import streak_odds, with_odds_times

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
    """A reward per step that no policy beats on average over `horizon` rounds from the instance's start.

    It holds with 99.9% confidence over its own sampling, which follows `seed`. It takes up to 5 million nodes × rounds.
    """
    task, spread = Task(instance, seed, horizon), Spread.of(instance)
    if spread.is_mirrored:
        raise UnsupportedError('The bound does not cover spreads="inactive". Compare with planner instead.')
    if instance.n * task.horizon > MOST_NODE_ROUNDS:
        raise UnsupportedError(f"The bound takes at most {MOST_NODE_ROUNDS:,} nodes × rounds. Shorten the horizon.")
    if not instance.values.any():
        return 0.0
    rng = np.random.default_rng(task.seed)

    def sampled(live_edges: int) -> Relaxation:
        samples = affordable_samples(instance, live_edges, 16, 8192)
        rows = [instance.cascade_probs] if instance.schedule is None else instance.schedule[: task.horizon]
        return Relaxation(instance, [spread.sample(row, samples, rng) for row in rows], task.horizon)

    prices = _descend(sampled(8_000))
    # An integer softness would compile the solver a second time.
    totals = [sampled(40_000).solve(prices, softness=0.0)[0] for _ in range(BATCHES)]
    margin = stdtrit(BATCHES - 1, CONFIDENCE) * np.std(totals, ddof=1) / np.sqrt(BATCHES)
    return float(min((np.mean(totals) + margin) / task.horizon, instance.values.sum()))


class Relaxation:
    """The relaxed problem on one sample of live edges. Round t has the sample `period[t mod len(period)]`."""

    def __init__(self, instance: Instance, period: list[Reach], horizon: int) -> None:
        if any(sample.is_cut for sample in period):
            raise UnsupportedError("The bound cannot follow directed or hop-limited cascades that reach so many nodes.")
        self.instance, self.horizon = instance, horizon
        self._phases = [(np.s_[:, first :: len(period)], sample) for first, sample in enumerate(period)]
        odds = streak_odds(instance)[:horizon]  # No longer streak is ever played from.
        start = np.zeros(instance.n) if instance.start is None else instance.start.copy()
        self._model = instance.transitions, odds, start, instance.values
        highest, at_first = (
            with_odds_times(instance.transitions, each).max(axis=2) for each in (odds.max(axis=0), odds[0])
        )
        self._most_reach = np.empty((instance.n, horizon))
        for rounds, sample in self._phases:
            self._most_reach[rounds] = _reached(sample, highest.max(axis=1))[:, None]
        self._most_reach[:, 0] = _reached(period[0], (at_first * np.column_stack([start < 1, start > 0])).max(axis=1))

    def solve(self, prices: Prices, softness: float) -> tuple[float, Floats, Floats, Floats]:
        """The bound on the total reward; the slack in the budget and cascade limits; and chances of own activation.

        With `softness` above 0, close choices are mixed, which smooths the slacks. The total is a bound either way.
        """
        bonus, allowed = np.empty((2, *prices.cascade.shape))
        income, fulls = self.instance.budget * prices.treatment.sum(), []
        for rounds, sample in self._phases:
            full = sample.members @ prices.reference[rounds] > 1
            paid = sample.shares[:, None] * (sample.targets @ prices.cascade[rounds])
            bonus[rounds] = sample.of_nodes @ np.where(full, 0, paid) - _own_part(sample, prices.cascade[rounds])
            income += paid[full].sum()
            fulls.append(full)
        total, treated, own, reached = _solve_nodes(
            self._model, self._most_reach, prices.treatment, prices.cascade, bonus, softness
        )
        for (rounds, sample), full in zip(self._phases, fulls, strict=True):
            supply = sample.shares[:, None] * np.where(full, 1, sample.members @ own[rounds])
            allowed[rounds] = sample.of_targets @ supply - _own_part(sample, own[rounds])
        return total + income, self.instance.budget - treated, allowed - reached, own


def _reached(sample: Reach, chances: Floats) -> Floats:
    """(n,) the chance that another node reaches each, if their coins come up independently with these `chances`."""
    return 1 - sample.unreached(np.maximum(1 - chances, 1e-12))


def _own_part(sample: Reach, amounts: Floats) -> Floats:
    """(n, rounds) what each node adds to the sums of `amounts` over its own sets of sources."""
    return (1 - sample.alone[:, None]) * amounts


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
    model: tuple[Floats, Floats, Floats, Floats],
    most_reach: Floats,
    treatment_price: Floats,
    cascade_price: Floats,
    bonus: Floats,
    softness: float,
) -> tuple[float, Floats, Floats, Floats]:
    """Each node's problem backwards, then its policy forwards: the total, and who is treated, active and reached."""
    transitions, odds, start, values = model
    (n, horizon), longest = bonus.shape, len(odds)
    total, treated, own, reached = 0.0, np.zeros(horizon), np.zeros((n, horizon)), np.zeros((n, horizon))
    # Arrays that end in (2, L) have an entry for each state and streak.
    p, (treats, reach) = np.empty((2, 2, longest)), np.empty((2, horizon, 2, longest))
    now, later = np.empty((2, 2, longest))
    for v in range(n):
        for a, s, d in np.ndindex(2, 2, longest):
            p[a, s, d] = chance_at(transitions[v, s, a], odds[d, s, a])
        later[:] = 0
        for t in range(horizon - 1, -1, -1):
            for s in range(2):
                for d in range(longest):
                    up, down = next_rows(s, d, longest)
                    worth = values[v] + later[1, up] - later[0, down]
                    reach[t, s, d] = most_reach[v, t] * _choice(worth - cascade_price[v, t], softness)
                    if_coin_fails = most_reach[v, t] * max(worth - cascade_price[v, t], 0.0)
                    stake = worth + bonus[v, t] - if_coin_fails
                    gain = (p[1, s, d] - p[0, s, d]) * stake - treatment_price[t]
                    treats[t, s, d] = _choice(gain, softness)
                    now[s, d] = later[0, down] + if_coin_fails + p[0, s, d] * stake + max(gain, 0.0)
            for s in range(2):
                for d in range(longest):
                    later[s, d] = now[s, d]
        total += (1 - start[v]) * now[0, 0] + start[v] * now[1, 0]

        later[:] = 0  # From here on, the arrays hold the chances of each state and streak.
        later[0, 0], later[1, 0] = 1 - start[v], start[v]
        for t in range(horizon):
            for s in range(2):
                for d in range(longest):
                    now[s, d], later[s, d] = later[s, d], 0
            for s in range(2):
                for d in range(longest):
                    up, down = next_rows(s, d, longest)
                    by_itself = now[s, d] * (p[0, s, d] + treats[t, s, d] * (p[1, s, d] - p[0, s, d]))
                    by_others = (now[s, d] - by_itself) * reach[t, s, d]
                    treated[t] += now[s, d] * treats[t, s, d]
                    own[v, t], reached[v, t] = own[v, t] + by_itself, reached[v, t] + by_others
                    later[1, up] += by_itself + by_others
                    later[0, down] += now[s, d] - by_itself - by_others
    return total, treated, own, reached


@inlined
def _choice(gain: float, softness: float) -> float:
    """How much of an option with this gain to take: a ramp from 0 to 1."""
    return min(max(0.5 + gain / (2 * softness + 1e-300), 0.0), 1.0)
