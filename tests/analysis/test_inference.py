import itertools

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from nrmab_agents.inference import ABSENT, Chain
from nrmab_agents.inference.population import draw_chances, redraw_populations
from nrmab_agents.inference.state import GibbsState

NO_EDGES = np.zeros((0, 2), np.int64)


def expected_tally(edges, active, treated, transitions, cascade_prob, habits):
    """The exact mean of a tally, from every outcome of every coin and edge, by forward-backward."""
    rounds, n = active.shape
    nodes, states = np.arange(n), np.array(list(itertools.product([0, 1], repeat=n)))
    number = 1 << nodes[::-1]
    # [coins, state after] -> their chance, and its products with the live and dead edges that touch an active node.
    spread = np.zeros((3, 2**n, 2**n))
    for live in map(np.array, itertools.product([False, True], repeat=len(edges))):
        graph, after = nx.empty_graph(n), states.copy()
        graph.add_edges_from(edges[live].tolist())
        for component in map(list, nx.connected_components(graph)):
            after[:, component] = states[:, component].max(axis=1, keepdims=True)
        touched, chance = after[:, edges].any(axis=2), np.where(live, cascade_prob, 1 - cascade_prob).prod()
        for layer, amount in zip(spread, (1, (touched & live).sum(1), (touched & ~live).sum(1)), strict=True):
            layer[np.arange(2**n), after @ number] += chance * amount

    def fits(row):
        return ((states == row) | (row < 0)).all(axis=1)

    s, a, z = states[:, None, None], states[None, :, None], states[None, None]
    moves = np.where(a, habits[nodes, s], 1 - habits[nodes, s])
    moves = (moves * np.where(z, transitions[nodes, s, a], 1 - transitions[nodes, s, a])).prod(axis=3)
    at_first = ((active[0] == 1).sum() + 1) / ((active[0] >= 0).sum() + 2)
    forward = [np.where(states, at_first, 1 - at_first).prod(axis=1) * fits(active[0])]
    for t in range(1, rounds):
        forward.append(np.einsum("s,a,saz->z", forward[-1], fits(treated[t - 1]), moves) @ spread[0] * fits(active[t]))

    coins, edge_counts, backward = np.zeros((n, 2, 2, 2)), np.zeros(2), fits(active[-1]) / forward[-1].sum()
    for t in reversed(range(rounds - 1)):
        ahead = np.einsum("a,saz,kz->ksaz", fits(treated[t]), moves, spread @ backward)
        joint = ahead * forward[t][:, None, None]
        edge_counts += joint[1:].sum(axis=(1, 2, 3))
        np.add.at(coins, (nodes, s, a, z), joint[0][..., None])
        backward = ahead[0].sum(axis=(1, 2)) * fits(active[t])
    return coins, edge_counts


@pytest.mark.parametrize(
    ("active", "treated"),
    [
        (["01000", "11111", "11011", "01110"], ["10000", "00010", "00100", "00000"]),
        (["0?0?1", "1??11", "?????", "1?10?"], ["1?000", "0?0?0", "?????", "00000"]),
    ],
    ids=["complete", "with gaps"],
)
def test_sampled_coins_and_edges_match_enumeration(active, treated):
    active, treated = (np.array([["?01".index(c) - 1 for c in r] for r in rows], np.int8) for rows in (active, treated))
    rng = np.random.default_rng(0)
    edges = np.array([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (1, 3)])
    parameters = np.sort(rng.uniform(0.03, 0.6, (5, 2, 2)), axis=2), 0.35, rng.uniform(0.1, 0.6, (5, 2))
    state = GibbsState(edges, 5)
    state.append(active, np.roll(treated, 1, axis=0))
    coins, live, dead = zip(*(state.redraw(*parameters, rng) for _ in range(20_000)), strict=True)

    expected_coins, expected_edges = expected_tally(edges, active, treated, *parameters)
    np.testing.assert_allclose(np.mean(coins, axis=0), expected_coins, atol=0.03)
    np.testing.assert_allclose([np.mean(live), np.mean(dead)], expected_edges, rtol=0.01)


def test_shrinkage_matches_quadrature():
    successes, trials = np.array([0, 1, 9, 4, 12, 0]), np.array([1, 1, 30, 20, 25, 0])
    mean, spread = np.meshgrid(*[np.linspace(0.005, 0.995, 100)] * 2)
    alpha, beta = (mean / spread**2)[..., None], ((1 - mean) / spread**2)[..., None]
    weights = stats.betabinom.pmf(successes, trials, alpha, beta).prod(axis=2, keepdims=True)
    expected = (weights * (alpha + successes) / (alpha + beta + trials)).sum(axis=(0, 1)) / weights.sum()

    copies, rng = np.full((50, 2), 0.5), np.random.default_rng(0)
    counts = np.tile(np.column_stack([successes, trials - successes])[:, None], (1, 50, 1)).astype(np.int32)
    draws = [draw_chances(redraw_populations(copies, counts, key), rng) for key in rng.bit_generator.random_raw(600)]
    np.testing.assert_allclose(np.mean(draws[100:], axis=(0, 2)), expected, atol=0.01)


@pytest.mark.parametrize("may_harm", [False, True])
def test_the_posterior_matches_weighted_draws_from_the_prior(may_harm):
    rng, size = np.random.default_rng(0), 200_000
    states = np.array([[0, 1, 1, 0, 0, 1, 1, 1, 0, 0, 0, 1], [1, 1, 0, 1, 1, 1, 0, 0, 1, 0, 1, 1]]).T
    treated = np.array([[0, 1, 0, 1, 0, 1, 0, 0, 1, 0, 0, 1], [0, 0, 1, 1, 0, 0, 1, 0, 0, 1, 1, 0]]).T
    mean, spread = rng.random((2, 2, size, 1, 2))
    first, second = rng.beta(mean / spread**2, (1 - mean) / spread**2, (2, size, 2, 2))
    directions = rng.choice([-1, 0, 1], (size, 1, 2), p=[0.4, 0.2, 0.4] if may_harm else [0, 0, 1])
    if_treated = np.choose(directions + 1, [first * (1 - second), first, first + (1 - first) * second])
    prior = np.stack([first, if_treated], axis=3)
    chances = prior[:, np.arange(2), states[:-1], treated[1:]]
    weights = np.where(states[1:], chances, 1 - chances).prod(axis=(1, 2))
    weights *= np.where(directions[:, 0, 0] == directions[:, 0, 1], 4, 1)
    expected = np.average(prior, axis=0, weights=weights)

    chain = Chain(NO_EDGES, 2, rng, may_harm=may_harm)
    chain.append(states, treated)
    summary = chain.run(5000)
    np.testing.assert_allclose(summary.transitions, expected, atol=0.02)
    np.testing.assert_allclose(summary.deviations**2, np.average((prior - expected) ** 2, 0, weights), atol=0.006)


def random_rounds(n, rounds, rng):
    edges = np.array(nx.gnm_random_graph(n, 2 * n, seed=0).edges)
    return edges, *rng.choice([-1, 0, 1], (2, rounds, n), p=[0.2, 0.4, 0.4])


def test_draws_depend_neither_on_threads_nor_on_how_rounds_were_appended():
    edges, states, treated = random_rounds(4000, 51, np.random.default_rng(0))
    states[:7, :50] = states[40:, 50:90] = ABSENT
    whole, by_round = (Chain(edges, 4000, np.random.default_rng(1), threads=threads) for threads in (1, 3))
    whole.append(states, treated)
    for row in zip(states, treated, strict=True):
        by_round.append(*row)
    for one, other in zip(whole.run(3), by_round.run(3), strict=True):
        np.testing.assert_array_equal(one, other)


def test_an_absent_node_and_its_edges_are_no_evidence():
    state, rng = GibbsState(np.array([(0, 1), (1, 2)]), 3), np.random.default_rng(0)
    rounds = [[ABSENT, 0, 0], [1, 0, 0], [1, 0, 0], [ABSENT, 1, 0]]
    state.append(np.array(rounds, np.int8), np.zeros((4, 3), np.int8))
    coins, live, dead = state.redraw(np.full((3, 2, 2), 0.01), 0.9, np.full((3, 2), 0.5), rng)
    assert coins.sum(axis=(1, 2, 3)).tolist() == [1, 3, 3]
    assert coins[1, 0, 0, 1] == 1  # Node 0 had left, so only its own coin can have made node 1 active.
    assert (live, dead) == (0, 2)


def test_a_revealed_state_counts_as_one_that_was_seen():
    rng = np.random.default_rng(0)
    edges, states, treated = random_rounds(6, 8, rng)
    states[-1] = [1, 1, 0, 1, 0, -1]
    seen, revealed = Chain(edges, 6, rng), Chain(edges, 6, rng)
    seen.append(states, treated)
    revealed.append(np.vstack([states[:-1], np.full(6, -1)]), treated)
    revealed.run(5)
    revealed.reveal(states[-1])
    expected, summary = seen.run(3000), revealed.run(3000)
    assert summary.beliefs[:5].tolist() == [1, 1, 0, 1, 0]
    np.testing.assert_allclose(summary.transitions, expected.transitions, atol=0.08)
