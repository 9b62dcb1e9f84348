import dataclasses

import numpy as np
import pytest
from oracles import WAYS, best_reward_per_step, each_way, full_model, random_instance, with_way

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


@each_way([way for way in WAYS[1:] if way["spreads"] == "active"])
@pytest.mark.parametrize("seed", range(4))
def test_never_below_the_exact_optimum_with_direction_or_hops(way, seed):
    instance = with_way(random_instance(seed, m=5, budget=1 + seed % 2, most_cascade=[1, 0.3][seed // 2]), way)
    instance = dataclasses.replace(instance, transitions=instance.transitions * [[0.02, 1], [0.6, 1]])
    horizon = [1, 6, 3, 2][seed]
    best = best_reward_per_step(instance, horizon)
    assert best - 1e-9 <= upper_bound(instance, horizon, seed) < best + 0.15 * instance.values.sum()


@pytest.mark.parametrize(
    ("way", "best"), [({}, 5), ({"hops": 1}, 3), ({"directed": True}, 4), ({"directed": True, "hops": 1}, 2)], ids=str
)
def test_it_is_as_tight_as_direction_and_hops_make_it(way, best):
    # Treatment wakes only node 1 of a path of five.
    transitions = np.outer(np.arange(5) == 1, [0, 1, 0, 1]).reshape(5, 2, 2)
    path = Instance([(0, 1), (1, 2), (2, 3), (3, 4)], 1, transitions, np.ones(5), 1, **way)
    assert best - 1e-9 <= upper_bound(path, 3) < best + 0.05


def test_an_infection_is_declined():
    with pytest.raises(UnsupportedError, match='spreads="inactive"'):
        upper_bound(make_instance("NRMAB-Tiny-v0", spreads="inactive"))


@pytest.mark.parametrize("budget", [0, 5])
def test_exact_when_nothing_ties_the_nodes_together(budget):
    instance = random_instance(0, m=0, budget=budget)
    assert upper_bound(instance, 10) == pytest.approx(best_reward_per_step(instance, 10), rel=1e-4)


def test_the_budget_limits_the_cascade():
    # Only one node at a time can be active, so it can reach only its own partner, and not all 20 pairs at once.
    instance = Instance(np.arange(40).reshape(20, 2), 0.5, [[[0, 1], [0, 1]]] * 40, np.ones(40), budget=1)
    assert 1.5 <= upper_bound(instance, 5) < 1.6


def best_with_a_schedule(instance, horizon):
    models = [full_model(dataclasses.replace(instance, schedule=None, cascade_probs=row)) for row in instance.schedule]
    to_go = 0
    for t in reversed(range(horizon)):
        _, kernel, rewards = models[t % len(models)]
        to_go = (kernel @ (rewards + to_go)).max(axis=1)
    return to_go[0] / horizon


@pytest.mark.parametrize("seed", range(12))
def test_never_below_the_exact_optimum_with_a_schedule(seed):
    rng = np.random.default_rng(seed)
    instance = random_instance(seed, n=4, m=4, budget=1 + seed % 2)
    schedule = rng.random((3, 4)) * (rng.random((3, 1)) < 0.6)
    instance = Instance(instance.edges, schedule.mean(axis=0), instance.transitions * [[0.02, 1], [0.6, 1]],
                        instance.values, instance.budget, schedule=schedule)  # fmt: skip
    horizon = [1, 2, 4, 8][seed % 4]
    best = best_with_a_schedule(instance, horizon)
    assert best - 1e-9 <= upper_bound(instance, horizon, seed) < best + 0.25 * instance.values.sum()


@pytest.mark.parametrize(("horizon", "best"), [(1, 2), (2, 1.5), (4, 1.5)])
def test_each_round_has_its_own_edges(horizon, best):
    # The one node that is treated reaches its partner in rounds 0 and 3 only. The mean edges would give 4/3 throughout.
    schedule = np.repeat([[1], [0], [0]], 20, axis=1)
    pairs = Instance(np.arange(40).reshape(20, 2), 1 / 3, [[[0, 1], [0, 1]]] * 40, np.ones(40), 1, schedule=schedule)
    assert best - 1e-9 <= upper_bound(pairs, horizon) < best + 0.1


def test_it_scales_with_the_values():
    instance = make_instance("NRMAB-Tiny-v0")
    for factor in (0, 1e-6, 1e6):
        scaled = dataclasses.replace(instance, values=instance.values * factor)
        assert upper_bound(scaled) == pytest.approx(factor * upper_bound(instance), rel=1e-3)


def test_a_huge_problem_is_refused():
    with pytest.raises(UnsupportedError, match="Shorten the horizon"):
        upper_bound(make_instance(), horizon=10**6)
