"""Slow, plain versions of the model that share no code with the package, and small instances to try them on."""

import dataclasses
import functools
import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy.special import expit, logit

from nrmab_envs import Instance
from nrmab_envs.recipes import Recipe
from nrmab_envs.scenarios import SCENARIOS

IDS = [
    pytest.param(name, marks=[pytest.mark.real_network] * scenario.make.network.startswith("real"))
    for name, scenario in SCENARIOS.items()
    if isinstance(scenario.make, Recipe)
]
WAYS = [
    {"directed": directed, "hops": hops, "spreads": spreads}
    for directed, hops, spreads in itertools.product([False, True], [None, 1, 2], ["active", "inactive"])
]


def each_way(ways=WAYS):
    """Run a test for each `way`, which is a dict of the fields that say how the cascade runs."""
    return pytest.mark.parametrize("way", ways, ids=lambda way: "-".join(f"{k}={v}" for k, v in way.items()))


def with_way(instance, way):
    """If directed, every third edge is turned round, and the first two gain a way back at half their chance."""
    if way.get("directed"):
        edges = np.where(np.arange(len(instance.edges))[:, None] % 3 == 2, instance.edges[:, ::-1], instance.edges)
        chances = np.append(instance.cascade_probs, instance.cascade_probs[:2] / 2)
        way = way | {"edges": np.vstack([edges, edges[:2, ::-1]]), "cascade_probs": chances}
    return dataclasses.replace(instance, **way)


def random_instance(seed, n=5, m=6, budget=2, most_cascade=0.8, discount=0.9):
    """Unequal edges, and treatment that never hurts."""
    rng = np.random.default_rng(seed)
    edges = list(nx.gnm_random_graph(n, m, seed=seed).edges)
    transitions = np.sort(rng.random((n, 2, 2)), axis=2)
    return Instance(edges, most_cascade * rng.random(m), transitions, 1 + rng.random(n), budget, discount)


def with_schedule(instance, period, seed=0):
    """Edges that differ from round to round, and are at times dead or more often live than not."""
    chances = np.random.default_rng(seed).random((period, len(instance.edges)))
    return dataclasses.replace(instance, schedule=np.where(chances < 0.3, 0, chances**2))


def in_round(instance, round_number):
    """An instance that always has this round's edges."""
    return dataclasses.replace(instance, cascade_probs=instance.edge_probs(round_number), schedule=None)


def all_states(n):
    """(2^n, n). Row i holds the binary digits of i, with node 0 the lowest."""
    return ((np.arange(2**n)[:, None] >> np.arange(n)) & 1).astype(np.int8)


def state_number(states):
    return np.asarray(states) @ (1 << np.arange(np.shape(states)[-1]))


def all_masks(n, budget):
    return [mask for mask in all_states(n) if mask.sum() <= budget]


def reach_matrices(instance):
    """For every possible set of live edges, its chance and [u, v]: whether u's state reaches v."""
    for live in itertools.product(*({p == 1, p > 0} for p in instance.cascade_probs)):
        step = np.eye(instance.n, dtype=bool)
        step[*instance.edges[np.array(live, bool)].T] = True
        reach = np.linalg.matrix_power(step if instance.directed else step | step.T, instance.hops or instance.n)
        yield np.where(live, instance.cascade_probs, 1 - instance.cascade_probs).prod(), reach


def cascaded(instance, states, reach):
    """(batch, n) the states after the cascade."""
    spreading = int(instance.spreads == "active")
    return np.where((states == spreading) @ reach, spreading, states)


def cascade_matrix(instance):
    """[state before the cascade, state after], by going through every set of live edges."""
    states = all_states(instance.n)
    matrix = np.zeros((len(states), len(states)))
    for chance, reach in reach_matrices(instance):
        matrix[np.arange(len(states)), state_number(cascaded(instance, states, reach))] += chance
    return matrix


def next_state_distribution(instance, state, mask, cascade=None):
    chances = instance.transitions[np.arange(instance.n), state, mask]
    before_cascade = np.where(all_states(instance.n), chances, 1 - chances).prod(axis=1)
    return before_cascade @ (cascade_matrix(instance) if cascade is None else cascade)


def full_model(instance):
    """The masks, the kernel [state, mask, next state], and each state's reward."""
    states, masks, cascade = all_states(instance.n), all_masks(instance.n, instance.budget), cascade_matrix(instance)
    kernel = [[next_state_distribution(instance, state, mask, cascade) for mask in masks] for state in states]
    return np.array(masks), np.array(kernel), states @ instance.values


def best_reward_per_step(instance, horizon):
    """The finite-horizon optimum from the all-inactive state."""
    _, kernel, rewards = full_model(instance)
    to_go = np.zeros(len(rewards))
    for _ in range(horizon):
        to_go = (kernel @ (rewards + to_go)).max(axis=1)
    return to_go[0] / horizon


def with_streaks(instance, longest, seed=0, **changes):
    """Strong streaks that differ by state and action, and an unequal start."""
    rng = np.random.default_rng(seed)
    fields = {"streaks": rng.normal(size=(longest, 2, 2)), "start": rng.random(instance.n)}
    return dataclasses.replace(instance, **fields | changes)


def at_streaks(instance, streaks, shift=0):
    """(n, 2, 2) the transitions of nodes with these (n,) streaks."""
    return expit(logit(instance.transitions) + instance.streaks[np.subtract(streaks, 1)] + shift)


class StreakChain:
    """The joint chain of an instance with streaks and a start. A situation is a tuple of (state, streak) pairs."""

    def __init__(self, instance):
        self.instance, self.states, self.masks = (
            instance,
            all_states(instance.n),
            all_masks(instance.n, instance.budget),
        )
        period = 1 if instance.schedule is None else len(instance.schedule)
        self.cascades = [cascade_matrix(in_round(instance, t)) for t in range(period)]
        self.start = {
            tuple((s, 1) for s in state): np.where(state, instance.start, 1 - instance.start).prod()
            for state in self.states.tolist()
        }
        self.q_values = functools.cache(self._q_values)

    def following(self, situation, mask, t):
        """The chance of each next situation."""
        state, streaks = zip(*situation, strict=True)
        own = at_streaks(self.instance, streaks)[np.arange(len(state)), state, mask]
        chances = np.where(self.states, own, 1 - own).prod(axis=1) @ self.cascades[t % len(self.cascades)]
        longest = len(self.instance.streaks)
        return {
            tuple(
                (new, min(d + 1, longest) if new == s else 1) for new, (s, d) in zip(after, situation, strict=True)
            ): p
            for after, p in zip(self.states.tolist(), chances, strict=True)
        }

    def after(self, masks):
        """The chance of each situation once these masks have been played from the start."""
        now = self.start
        for t, mask in enumerate(masks):
            before, now = now, Counter()
            for situation, chance in before.items():
                now.update({each: chance * p for each, p in self.following(situation, mask, t).items()})
        return now

    def _q_values(self, situation, t, horizon):
        """For each mask, the most that can be earned from round t to the horizon."""

        def worth(after):
            later = max(self.q_values(after, t + 1, horizon)) if t + 1 < horizon else 0
            return sum(value * s for value, (s, _) in zip(self.instance.values, after, strict=True)) + later

        return [sum(p * worth(each) for each, p in self.following(situation, mask, t).items()) for mask in self.masks]

    def best_reward_per_step(self, horizon):
        return sum(p * max(self.q_values(each, 0, horizon)) for each, p in self.start.items()) / horizon
