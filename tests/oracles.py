"""Slow, plain versions of the model that share no code with the package, and small instances to try them on."""

import dataclasses
import itertools

import networkx as nx
import numpy as np
import pytest

from nrmab_envs import Instance
from nrmab_envs.recipes import Recipe
from nrmab_envs.scenarios import SCENARIOS

IDS = [
    pytest.param(name, marks=[pytest.mark.real_network] * scenario.make.network.startswith("real"))
    for name, scenario in SCENARIOS.items()
    if isinstance(scenario.make, Recipe)
]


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


def cascade_matrix(instance):
    """[state before the cascade, state after], by going through every set of live edges."""
    n, states = instance.n, all_states(instance.n)
    matrix = np.zeros((2**n, 2**n))
    for live in itertools.product([False, True], repeat=len(instance.edges)):
        graph = nx.empty_graph(n)
        graph.add_edges_from(instance.edges[np.array(live, bool)].tolist())
        after = states.copy()
        for component in map(list, nx.connected_components(graph)):
            after[:, component] = states[:, component].max(axis=1, keepdims=True)
        chance = np.where(live, instance.cascade_probs, 1 - instance.cascade_probs).prod()
        matrix[np.arange(2**n), state_number(after)] += chance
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
