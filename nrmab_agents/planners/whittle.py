"""The Whittle index policy, which treats nodes as if they had no edges."""

from typing import Any

import numpy as np

from nrmab_agents.agent import Agent, Task, View, checked_states, checked_view, known_streaks
from nrmab_agents.planners.belief_index import belief_indices
from nrmab_envs import InputError, Instance
from nrmab_envs.beliefs import Belief, BeliefFilter
from nrmab_envs.checks import Bits, Flags, Floats, Integers
from nrmab_envs.gym.actions import top_k
from nrmab_envs.rules import shows_every_state
from nrmab_envs.simulation.jit import inlined, jit
from nrmab_envs.streaks import streak_index, streak_odds


class Whittle(Agent):
    """Treats the nodes with the highest exact Whittle indices, ignoring the network: the unit of relative gain.

    With streaks, the index is that of the state and the streak. Where states are hidden, it uses the index of each
    node's belief, which counts what a treatment would reveal. With both, it averages the indices of the two states, at
    the streaks that are expected in them.
    """

    handles = frozenset({"report_prob", "rest"})

    def fit(self, task: Task) -> None:
        super().fit(task)
        self._index, self._filter = WhittleIndex(task.instance, task.rules.report_prob), BeliefFilter(task.instance)

    def act(self, states: Bits) -> Bits:
        belief = Belief.of(checked_states(self, states), known_streaks(self))
        return self._index.choose(belief, True, all_seen=True)

    def decide(self, view: View) -> Bits:
        view, all_seen = checked_view(self, view), shows_every_state(self.task.rules)
        streaks = known_streaks(self, view)
        if all_seen:
            belief = Belief.of(checked_states(self, view.states), streaks)
        else:
            belief = self._filter.update(view.round, view.states, view.treated, view.revealed, streaks)
        return self._index.choose(belief, view.eligible, all_seen)


class WhittleIndex:
    """An instance's indices, for any belief."""

    def __init__(self, instance: Instance, report_prob: float | None) -> None:
        self._instance, self._report_prob = instance, report_prob
        self._typical = two_state_indices(instance.transitions, instance.values, instance.discount)
        self._by_streak = None if instance.streaks is None else streak_indices(instance)

    def choose(self, belief: Belief, eligible: Flags | bool, all_seen: bool | np.bool_) -> Bits:
        """The masks (batch, n). `all_seen` is whether states are known, now and in the rounds to come."""
        instance, chances = self._instance, belief.chances
        if belief.streaks is not None and self._by_streak is not None:
            both = self._by_streak[np.arange(instance.n)[:, None], [0, 1], streak_index(instance, belief.streaks)]
            indices = (1 - chances) * both[..., 0] + chances * both[..., 1]
        elif all_seen:
            indices = np.where(chances, self._typical[:, 1], self._typical[:, 0])
        else:
            indices = belief_indices(instance.transitions, instance.discount, self._report_prob or 0.0, chances)
            indices *= instance.values
        return top_k(indices, instance.budget, eligible & (indices >= 0))  # Below 0, treatment harms.


def whittle_indices(instance: Instance) -> Floats:
    """The exact Whittle index of each node: the price of a treatment at which it is just worth paying.

    It ignores the network. The `whittle` agent treats the nodes whose indices are highest, unless they are below 0.

    Returns:
        (n, 2) [node, state], or with streaks (n, 2, L) [node, state, streak − 1].
    """
    if not isinstance(instance, Instance):
        raise InputError(
            f"whittle_indices takes an Instance, such as env.unwrapped.instance, not {type(instance).__name__}."
        )
    if instance.streaks is None:
        return two_state_indices(instance.transitions, instance.values, instance.discount)
    return streak_indices(instance)


def two_state_indices(transitions: Floats, values: Floats, discount: float) -> Floats:
    """(n, 2) for each node and state, the price of treatment at which it is just worth paying.

    Let lift[s] be what treatment adds to the chance of being active from state s, and worth what ending a round active
    is worth over ending it inactive. Treatment in s pays if lift[s] × worth exceeds the price. At the index of s the
    node is indifferent there, and is treated in the other state just if the lift there is larger. Substituting that
    price leaves one linear equation: worth = value + discount × persistence × worth.
    """
    lift = transitions[:, :, 1] - transitions[:, :, 0]
    persistence = transitions[:, 1, :1] - transitions[:, 0, :1]
    persistence = persistence + np.maximum(lift[:, 1:] - lift, 0) - np.maximum(lift[:, :1] - lift, 0)
    return lift * values[:, None] / (1 - discount * persistence)


def streak_indices(instance: Instance) -> Floats:
    """(n, 2, L) the index of each node's state and streak, by Niño-Mora's adaptive greedy algorithm.

    At a high price nothing is treated. As the price falls, the next pair to be worth treating is the one with the
    highest ratio of what treating it once adds in reward to what it adds in treatments. That ratio is its index.
    """
    for_a_value_of_1 = _adaptive_greedy(instance.transitions, streak_odds(instance), instance.discount)
    return for_a_value_of_1 * instance.values[:, None, None]


@inlined
def next_rows(state: int, row: int, longest: int) -> tuple[int, int]:
    """The row of `streaks` that a node has next if it ends the round active, and if it ends it inactive."""
    longer = min(row + 1, longest - 1)
    return (longer, 0) if state else (0, longer)


@inlined
def chance_at(chance: Any, factor: Any) -> float:
    """`with_odds_times`, for compiled code."""
    return chance * factor / (chance * factor + (1 - chance))


@jit
def _adaptive_greedy(transitions: Floats, odds: Floats, discount: float) -> Floats:
    n, longest = len(transitions), len(odds)
    indices, chances = np.empty((n, 2, longest)), np.empty((2, longest, 2))
    treats, totals, weights = np.empty((2, longest), np.int64), np.empty((2, 2, longest)), np.empty((2, longest))
    for v in range(n):
        for s, d, a in np.ndindex(2, longest, 2):
            chances[s, d, a] = chance_at(transitions[v, s, a], odds[d, s, a])
        treats[:] = 0
        for _ in range(2 * longest):
            _evaluate(chances, treats, discount, totals, weights)
            best, best_s, best_d = -np.inf, -1, -1
            for s, d in np.ndindex(2, longest):
                if not treats[s, d]:
                    (up, down), lift = next_rows(s, d, longest), chances[s, d, 1] - chances[s, d, 0]
                    reward = lift * (1 + discount * (totals[0, 1, up] - totals[0, 0, down]))
                    work = 1 + lift * discount * (totals[1, 1, up] - totals[1, 0, down])
                    ratio = reward / work if work > 0 else -np.inf  # Then a lower price does not bring it in.
                    if best_s < 0 or ratio > best:
                        best, best_s, best_d = ratio, s, d
            treats[best_s, best_d], indices[v, best_s, best_d] = 1, best
    return indices


@inlined
def _evaluate(chances: Floats, treats: Integers, discount: float, totals: Floats, weights: Floats) -> None:
    """Fill `totals` (2, 2, L): a policy's discounted active rounds, and its treatments, from each state and streak.

    A streak only grows or ends. So each total is a part that is earned until it ends, plus `weights` (2, L) times the
    total of the other state at a streak of 1. That leaves two equations for those two.
    """
    longest = treats.shape[1]
    for s in range(2):
        reward = work = weight = 0.0
        for d in range(longest - 1, -1, -1):
            chance = chances[s, d, treats[s, d]]
            stays = discount * (chance if s else 1 - chance)
            repeats = 1 / (1 - stays) if d == longest - 1 else 1.0
            reward, work = repeats * (chance + stays * reward), repeats * (treats[s, d] + stays * work)
            weight = repeats * (discount - stays + stays * weight)
            totals[0, s, d], totals[1, s, d], weights[s, d] = reward, work, weight
    for kind in range(2):
        inactive = (totals[kind, 0, 0] + weights[0, 0] * totals[kind, 1, 0]) / (1 - weights[0, 0] * weights[1, 0])
        active = totals[kind, 1, 0] + weights[1, 0] * inactive
        for d in range(longest):
            totals[kind, 0, d] += weights[0, d] * active
            totals[kind, 1, d] += weights[1, d] * inactive
