"""What holds on every instance, under every seed."""

import dataclasses
import itertools

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from nrmab_envs import Instance
from nrmab_envs.gym.actions import top_k
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

examples = settings(max_examples=80, deadline=None, derandomize=True, database=None)
probabilities = st.sampled_from([0.0, 0.5, 1.0]) | st.floats(0, 1)
ROWS = 32


@st.composite
def moves(draw):
    """An instance in which treatment never hurts and the budget is n, with a state, two masks and a seed."""
    n = draw(st.integers(1, 8))
    pairs = np.array(list(itertools.combinations(range(n), 2))).reshape(-1, 2)
    edges = pairs[draw(arrays(bool, len(pairs)))]
    instance = Instance(
        edges,
        draw(arrays(float, len(edges), elements=probabilities)),
        np.sort(draw(arrays(float, (n, 2, 2), elements=probabilities)), axis=2),
        draw(arrays(float, n, elements=st.floats(0, 1e6))),
        budget=n,
    )
    state, mask, other_mask = draw(arrays(bool, (3, n))).astype(np.int8)
    return instance, state, mask, other_mask, draw(st.integers(0, 2**70))


def play(instance, state, mask, seed, rows=ROWS):
    episodes = Episodes(Simulator(instance), range(seed, seed + rows))
    episodes.restart(np.ones(rows, bool), state)
    rewards = episodes.step(np.tile(mask, (rows, 1)))
    return episodes.states, rewards


@examples
@given(moves())
def test_treating_more_nodes_never_activates_fewer(move):
    instance, state, mask, more, seed = move
    assert (play(instance, state, mask | more, seed)[0] >= play(instance, state, mask, seed)[0]).all()


@examples
@given(moves())
def test_the_reward_is_the_value_of_the_active_nodes(move):
    instance, state, mask, _, seed = move
    states, rewards = play(instance, state, mask, seed)
    assert np.isin(states, [0, 1]).all()
    assert rewards == pytest.approx(states @ instance.values, rel=1e-12, abs=1e-10)


@examples
@given(moves())
def test_the_cascade_only_adds_nodes_and_only_over_edges(move):
    instance, state, mask, _, seed = move
    before, _ = play(dataclasses.replace(instance, cascade_probs=0), state, mask, seed)
    after, _ = play(instance, state, mask, seed)
    chances = instance.transitions[np.arange(instance.n), state, mask]
    joined = np.eye(instance.n)
    u, v = instance.edges[instance.cascade_probs > 0].T
    joined[u, v] = joined[v, u] = 1
    u, v = instance.edges[instance.cascade_probs == 1].T

    assert before[:, chances == 1].all() and not before[:, chances == 0].any()
    assert (before <= after).all()
    assert (after <= (before @ np.linalg.matrix_power(joined, instance.n) > 0)).all()
    assert (after[:, u] == after[:, v]).all()


@examples
@given(moves(), st.integers(0, ROWS - 1))
def test_an_episode_is_the_same_alone_and_in_a_batch(move, row):
    instance, state, mask, _, seed = move
    states, rewards = play(instance, state, mask, seed)
    alone, reward = play(instance, state, mask, seed + row, rows=1)
    assert (alone[0] == states[row]).all() and reward[0] == rewards[row]


@examples
@given(moves())
def test_coins_do_not_depend_on_earlier_actions(move):
    instance, state, mask, other_mask, seed = move
    forgetful = dataclasses.replace(instance, transitions=instance.transitions[:, [0, 0]])
    env = gymnasium.make("NRMAB-v0", instance=forgetful)
    outcomes = []
    for first in (mask, other_mask):
        env.reset(seed=seed, options={"state": state})
        env.step(first)
        outcomes.append([env.step(mask)[0].tolist() for _ in range(3)])
    assert outcomes[0] == outcomes[1]


@examples
@given(arrays(float, (3, 7), elements=st.sampled_from([-np.inf, -1, 0, 0.5, np.inf])), st.integers(0, 7))
def test_top_k_agrees_with_a_stable_sort(scores, k):
    ranks = np.argsort(-scores, axis=1, kind="stable").argsort(axis=1)
    assert (top_k(scores, k) == (ranks < k)).all()
