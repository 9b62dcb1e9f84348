import dataclasses

import numpy as np
import pytest
from oracles import best_reward_per_step, random_instance

from nrmab_agents import UnsupportedError, upper_bound
from nrmab_envs import Instance, make_instance


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.filterwarnings("ignore:Treatment lowers")
def test_never_below_the_exact_optimum(seed):
    rng = np.random.default_rng(seed)
    instance = random_instance(seed, m=int(rng.integers(8)), budget=seed % 4, most_cascade=rng.choice([0.05, 0.4, 1]))
    kinds = [instance.transitions, instance.transitions * [[0.02, 1], [0.6, 1]], rng.random((5, 2, 2))]
    instance = dataclasses.replace(instance, transitions=kinds[seed % 3])  # Ordinary, seldom active, or arbitrary.
    horizon = int(rng.choice([1, 3, 12]))
    best, bound = best_reward_per_step(instance, horizon), upper_bound(instance, horizon, seed)
    assert best - 1e-9 <= bound
    assert bound < best + 0.25 * instance.values.sum()


@pytest.mark.parametrize("budget", [0, 5])
def test_exact_when_nothing_ties_the_nodes_together(budget):
    instance = random_instance(0, m=0, budget=budget)
    assert upper_bound(instance, 10) == pytest.approx(best_reward_per_step(instance, 10), rel=1e-4)


def test_the_budget_limits_the_cascade():
    # Only one node at a time can be active, so it can reach only its own partner, and not all 20 pairs at once.
    instance = Instance(np.arange(40).reshape(20, 2), 0.5, [[[0, 1], [0, 1]]] * 40, np.ones(40), budget=1)
    assert 1.5 <= upper_bound(instance, 5) < 1.6


def test_it_scales_with_the_values():
    instance = make_instance("NRMAB-Tiny-v0")
    for factor in (0, 1e-6, 1e6):
        scaled = dataclasses.replace(instance, values=instance.values * factor)
        assert upper_bound(scaled) == pytest.approx(factor * upper_bound(instance), rel=1e-3)


def test_a_huge_problem_is_refused():
    with pytest.raises(UnsupportedError, match="Shorten the horizon"):
        upper_bound(make_instance(), horizon=10**6)
