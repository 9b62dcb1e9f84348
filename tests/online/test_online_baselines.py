import itertools

import numpy as np
import pytest

from nrmab_agents import Task
from nrmab_agents.online.index_baselines import QTables, highest_index_transitions
from nrmab_agents.planners.whittle import two_state_indices
from nrmab_envs import Instance


def test_ucwhittle_finds_the_highest_index_in_the_intervals():
    rng = np.random.default_rng(0)
    low, high = np.sort(rng.random((2, 200, 2, 2)), axis=0)
    states, nodes = rng.integers(2, size=200), np.arange(200)

    def index(transitions):
        return two_state_indices(transitions, np.ones(200), 0.95)[nodes, states]

    grid = np.reshape(list(itertools.product(np.linspace(0, 1, 5), repeat=4)), (-1, 2, 2))
    best = np.max([index(low + share * (high - low)) for share in grid], axis=0)
    np.testing.assert_allclose(index(highest_index_transitions(low, high, states))[best > 0], best[best > 0])


def test_wiql_finds_the_q_values_of_value_iteration():
    p, discount, rng = np.array([[0.1, 0.6], [0.5, 0.9]]), 0.3, np.random.default_rng(0)
    q = np.zeros((2, 2))
    for _ in range(50):
        q = p * 2 + discount * (p * q[1].max() + (1 - p) * q[0].max())
    learner = QTables(Task(Instance([], 0, [p] * 100, [2] * 100, 1, discount)))
    for before, treated in rng.integers(2, size=(2000, 2, 100)):
        learner.learn(before, treated, rng.binomial(1, p[before, treated]))
    np.testing.assert_allclose(learner.q.mean(axis=0), q, atol=0.03)


@pytest.mark.parametrize("round", [0, 10, 90])
def test_wiql_explores_with_chance_n_over_n_plus_t(round):
    learner, rng = QTables(Task(Instance([], 0, np.zeros((10, 2, 2)), np.ones(10), 1))), np.random.default_rng(0)
    explored = [learner.indices(round, np.zeros(10, int), rng).any() for _ in range(2000)]
    assert np.mean(explored) == pytest.approx(10 / (10 + round), abs=0.025)
