"""The compiled round against slow models that share no code with it."""

import dataclasses

import gymnasium
import networkx as nx
import numpy as np
import pytest
from cynetdiff.utils import networkx_to_ic_model
from oracles import (
    WAYS,
    all_states,
    cascade_matrix,
    cascaded,
    each_way,
    in_round,
    next_state_distribution,
    random_instance,
    reach_matrices,
    state_number,
    with_schedule,
    with_way,
)
from scipy import stats

from nrmab_envs import Instance, make_instance
from nrmab_envs.simulation.cascade import MOST_SCANS
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.lottery import lottery
from nrmab_envs.simulation.simulator import Simulator

SAMPLES = 200_000
IMPLAUSIBLE = 1e-4
KEEP_STATE = [[0.0, 0.0], [1.0, 1.0]]


def episodes_from(instance, state, samples):
    episodes = Episodes(Simulator(instance), range(samples))
    episodes.restart(np.ones(samples, bool), np.array(state, np.int8))
    return episodes


def sample(instance, state, mask, samples=SAMPLES, rounds=1):
    episodes = episodes_from(instance, state, samples)
    for _ in range(rounds):
        episodes.step(np.tile(np.array(mask, np.int8), (samples, 1)))
    return episodes.states


def p_value(states, distribution):
    """Of a chi-squared test, with rare states pooled. One impossible state makes it 0."""
    seen, expected = np.bincount(state_number(states), minlength=len(distribution)), distribution * len(states)
    if seen[expected == 0].any():
        return 0.0
    rare = expected < 10
    seen, expected = (np.append(counts[~rare], counts[rare].sum()) for counts in (seen, expected))
    return stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue


def small(edges, cascade_probs):
    """Few nodes become active unaided, so most of what happens is the cascade."""
    n = np.max(edges) + 1
    transitions = np.tile([[0.04, 0.7], [0.6, 0.9]], (n, 1, 1)) * np.linspace(1, 0.8, n)[:, None, None]
    return Instance(edges, cascade_probs, transitions, np.ones(n), 2)


PATH = [(3, 4), (0, 1), (4, 5), (2, 3), (1, 2)]  # Out of order, so one pass over the edges is not enough.
CASES = {
    "long path, unlikely edges": small(PATH, [0.5, 0.45, 0.4, 0.49, 0.3]),
    "long path, likely edges": small(PATH, [0.51, 0.9, 0.6, 0.99, 0.75]),
    "either side of a half": small(PATH, [0.5, np.nextafter(0.5, 1), np.nextafter(0.5, 0), 0.8, 0.2]),
    "sure and dead edges": small(PATH, [1, 0.4, 0, 1, 0.7]),
    "one edge": small([(0, 4)], 0.3),
    "very unequal star": small([(0, v) for v in range(1, 7)], [0.001, 0.01, 0.05, 0.2, 0.5, 0.95]),
    "complete": small(list(nx.complete_graph(5).edges), 0.25),
    **{f"random {seed}": random_instance(seed, n=6, m=8, most_cascade=1) for seed in range(3)},
}


def move(instance):
    state, mask = np.zeros((2, instance.n), int)
    state[0] = mask[0] = mask[-1] = state[1] = 1
    return state, mask


@pytest.mark.parametrize("instance", CASES.values(), ids=CASES)
def test_next_states_match_enumeration(instance):
    state, mask = move(instance)
    assert p_value(sample(instance, state, mask), next_state_distribution(instance, state, mask)) > IMPLAUSIBLE


def with_few_carriers(instance):
    """The instance, a state and a mask. Where inactivity spreads, the nodes' chances are mirrored to keep it rare."""
    state, mask = move(instance)
    if instance.spreads == "active":
        return instance, state, mask
    return dataclasses.replace(instance, transitions=1 - instance.transitions[:, ::-1, ::-1]), 1 - state, mask


@each_way()
@pytest.mark.parametrize("case", ["long path, unlikely edges", "sure and dead edges", "random 0"])
def test_every_way_to_spread_matches_enumeration(case, way):
    instance, state, mask = with_few_carriers(with_way(CASES[case], way))
    states = sample(instance, state, mask, 50_000)
    assert p_value(states, next_state_distribution(instance, state, mask)) > IMPLAUSIBLE


@each_way()
def test_the_comparison_rejects_every_other_way(way):
    instance, state, mask = with_few_carriers(dataclasses.replace(small(PATH, [0.8, 0.45, 0.7, 0.49, 0.6]), **way))
    states = sample(instance, state, mask, 50_000)
    fits = [p_value(states, next_state_distribution(dataclasses.replace(instance, **w), state, mask)) for w in WAYS]
    assert [other for other, fit in zip(WAYS, fits, strict=True) if fit > 1e-6] == [way]


@each_way()
def test_sure_edges_give_exactly_the_oracles_states_in_any_block_and_thread(way):
    rng, n, rows = np.random.default_rng(0), 70, 53
    instance = with_way(dataclasses.replace(random_instance(0, n, 110), transitions=[KEEP_STATE] * n), way)
    instance = dataclasses.replace(instance, schedule=rng.integers(2, size=(3, len(instance.edges))))
    states = ((rng.random((rows, n)) < 0.06) == (instance.spreads == "active")).astype(np.int8)
    reaches = [reach for t in range(3) for _, reach in reach_matrices(in_round(instance, t))]
    expected = np.array([cascaded(instance, state, reaches[row % 3]) for row, state in enumerate(states)])
    for threads in (1, 3):
        found, rewards = Simulator(instance, threads).step(
            states, 0 * states, np.zeros(rows, np.uint64), np.arange(rows)
        )
        np.testing.assert_array_equal(found, expected)
        assert rewards == pytest.approx(expected @ instance.values)


def test_the_comparison_rejects_nearly_right_models():
    instance = CASES["long path, unlikely edges"]
    state, mask = move(instance)
    states = sample(instance, state, mask)
    for change in (
        {"cascade_probs": instance.cascade_probs * 0.96},
        {"cascade_probs": instance.cascade_probs[[3, 1, 2, 0, 4]] * [1, 1, 1, 1, 1.1]},
        {"transitions": instance.transitions * 0.98},
    ):
        assert p_value(states, next_state_distribution(dataclasses.replace(instance, **change), state, mask)) < 1e-9


def test_each_round_has_fresh_coins():
    instance, mask = random_instance(0, n=4, m=4), [1, 0, 0, 1]
    kernel = np.array([next_state_distribution(instance, state, mask) for state in all_states(4)])
    states = sample(instance, np.zeros(4), mask, rounds=3)
    assert p_value(states, np.linalg.matrix_power(kernel, 3)[0]) > IMPLAUSIBLE


@each_way()
def test_a_schedule_matches_enumeration(way):
    instance, mask = with_schedule(with_way(random_instance(1, n=4, m=5), way), period=3), [1, 0, 0, 0]
    cascades = [cascade_matrix(in_round(instance, row)) for row in range(3)]
    kernels = [np.array([next_state_distribution(instance, s, mask, each) for s in all_states(4)]) for each in cascades]
    states = sample(instance, np.zeros(4), mask, 50_000, rounds=4)
    right, late = (np.linalg.multi_dot([kernels[row] for row in rows])[0] for rows in ([0, 1, 2, 0], [1, 2, 0, 1]))
    assert p_value(states, right) > IMPLAUSIBLE
    assert p_value(states, late) < 1e-9


@pytest.mark.parametrize(("n", "rows"), [(1, 3), (31, 17), (32, 16), (33, 40), (65, 1), (700, 25)])
@each_way([{}, {"directed": True}, {"hops": 2, "spreads": "inactive"}])
def test_each_row_plays_its_own_round_as_it_would_alone(n, rows, way):
    """The sizes fall on either side of a vector's length and of a block of rows."""
    rng = np.random.default_rng(n)
    profile, share = ("outbreak", 0.9) if "spreads" in way else ("spillover", 0.1)
    instance = with_schedule(with_way(make_instance(nodes=n, edges=n - 1, profile=profile, budget=n), way), period=3)
    states, masks = (rng.random((2, rows, n)) < share).astype(np.int8)
    keys, rounds = rng.integers(2**64, size=rows, dtype=np.uint64), rng.integers(9, size=rows)
    together, rewards = Simulator(instance).step(states, masks, keys, rounds)
    for row in range(rows):
        alone = Simulator(in_round(instance, rounds[row])).step(*(a[[row]] for a in (states, masks, keys, rounds)))
        np.testing.assert_array_equal(together[row], alone[0][0])
    assert rewards == pytest.approx(together @ instance.values)


def test_many_edges_are_live_independently_at_their_own_rates():
    m, samples = 300, 10_000
    chances = np.linspace(0.01, 0.99, m)
    instance = Instance(np.arange(2 * m).reshape(m, 2), chances, [KEEP_STATE] * 2 * m, np.ones(2 * m), 0)
    live = sample(instance, [1, 0] * m, np.zeros(2 * m), samples)[:, 1::2]
    variances = chances * (1 - chances)

    assert stats.chi2.sf(((live.mean(axis=0) - chances) ** 2 / variances * samples).sum(), m) > IMPLAUSIBLE
    assert live.sum(axis=1).var() == pytest.approx(variances.sum(), rel=0.06)


def test_sure_edges_carry_activity_any_distance():
    n = 500
    edges = np.random.default_rng(0).permutation([(v, v + 1) for v in range(n - 1)])
    instance = Instance(edges, edges[:, 0] != 399, [KEEP_STATE] * n, np.ones(n), 0)
    assert (sample(instance, np.arange(n) == 0, np.zeros(n), 20) == (np.arange(n) < 400)).all()


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ("NRMAB-ScaleFree-v0", {}),
        pytest.param("NRMAB-Workplace-v0", {}, marks=pytest.mark.real_network),
        ("NRMAB-ScaleFree-v0", {"hops": 2}),
        *[("NRMAB-Followers-v0", {"nodes": 2000, "hops": hops}) for hops in (None, 2, MOST_SCANS + 1)],
    ],
    ids=str,
)
def test_spread_matches_cynetdiff(scenario, options):
    instance = make_instance(scenario, **options)
    samples, seeds = 20_000, [0, 5, 50]
    if instance.directed:  # Most of its nodes have few followers.
        samples, seeds = 8000, np.bincount(instance.edges[:, 0]).argsort()[-3:].tolist()
    chances = np.minimum(3 * instance.cascade_probs, 1)
    instance = dataclasses.replace(instance, cascade_probs=chances, transitions=np.array([KEEP_STATE] * instance.n))
    ours = sample(instance, np.isin(np.arange(instance.n), seeds), np.zeros(instance.n), samples).sum(axis=1)

    graph = nx.empty_graph(instance.n, nx.DiGraph if instance.directed else nx.Graph)
    graph.add_weighted_edges_from(zip(*instance.edges.T.tolist(), chances, strict=True), weight="activation_prob")
    model, index = networkx_to_ic_model(graph.to_directed(), rng=0)
    model.set_seeds([index[node] for node in seeds])
    theirs = []
    for _ in range(samples):
        model.reset_model()
        if instance.hops is None:
            model.advance_until_completion()
        for _ in range(instance.hops or 0):
            model.advance_model()
        theirs.append(model.get_num_activated_nodes())

    assert ours.mean() > 5 * len(seeds)
    assert stats.ttest_ind(ours, theirs).pvalue > IMPLAUSIBLE
    assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > IMPLAUSIBLE


def test_the_lottery_makes_every_allowed_subset_equally_likely():
    asking, states = np.array([1, 0, 1, 1, 1, 1], np.int8), all_states(6)
    episodes = episodes_from(random_instance(0, n=6), np.zeros(6), 50_000)
    allowed = (states.sum(axis=1) == 2) & (states <= asking).all(axis=1)
    kept = lottery(np.tile(asking, (50_000, 1)), 2, episodes.keys, episodes.rounds)
    assert p_value(kept, allowed / allowed.sum()) > IMPLAUSIBLE


@pytest.mark.parametrize("seed", range(5))
def test_long_paths_in_any_order_fill_their_components(seed):
    """These need more scans than the kernel makes, so its union-find has to finish them."""
    rng = np.random.default_rng(seed)
    path = np.column_stack([np.arange(299), np.arange(1, 300)])
    edges = rng.permutation(np.delete(path, np.arange(29, 299, 30), axis=0))  # Ten paths of 30 nodes.
    instance = Instance(edges, 1.0, [[[0, 1], [0, 1]]] * 300, np.ones(300), budget=4)
    envs = gymnasium.make_vec("NRMAB-v0", 50, instance=instance)
    envs.reset(seed=0)
    envs.action_space.seed(seed)
    masks = envs.action_space.sample()
    np.testing.assert_array_equal(envs.step(masks)[0], masks.reshape(50, 10, 30).max(axis=2).repeat(30, axis=1))


@pytest.mark.parametrize("spreads", ["active", "inactive"])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("hops", [None, MOST_SCANS - 1, MOST_SCANS, MOST_SCANS + 1, 25, 10**30])
def test_long_paths_carry_a_state_just_as_far_as_the_hops_allow(hops, directed, spreads):
    """Beyond its sweeps the kernel searches. The paths have short cuts, and edges that lead back."""
    rng, n, rows = np.random.default_rng(0), 150, 40
    steps = [(v, v + 1) for v in range(n - 1)] + [(10, 14), (40, 47), (70, 62), (120, 100)]
    edges = rng.permutation(n)[rng.permutation(steps)]
    instance = Instance(edges, 1, [KEEP_STATE] * n, np.ones(n), 0, directed=directed, hops=hops, spreads=spreads)
    states = ((rng.random((rows, n)) < 0.015) == (spreads == "active")).astype(np.int8)
    ((_, reach),) = reach_matrices(dataclasses.replace(instance, hops=hops and min(hops, n)))
    found, _ = Simulator(instance).step(states, 0 * states, np.zeros(rows, np.uint64), np.zeros(rows, int))
    np.testing.assert_array_equal(found, cascaded(instance, states, reach))


@pytest.mark.parametrize("directed", [False, True])
def test_a_long_path_of_chancy_edges_is_crossed_at_the_right_rate(directed):
    """Edges at most half likely are drawn as darts, which may hit one twice. All such repeats reach the search."""
    n, hops, chances = 20, 14, np.where(np.arange(19) % 5 == 4, 0.5, 0.97)
    path = [(v, v + 1) for v in range(n - 1)]
    instance = Instance(path[::-1], chances[::-1], [KEEP_STATE] * n, np.ones(n), 0, directed=directed, hops=hops)
    states = sample(instance, np.arange(n) == 0, np.zeros(n), 50_000)
    at_least = np.cumprod([1, *chances[:hops], 0])
    assert (np.diff(states) <= 0).all()
    assert stats.chisquare(np.bincount(states.sum(axis=1) - 1), -50_000 * np.diff(at_least)).pvalue > IMPLAUSIBLE
