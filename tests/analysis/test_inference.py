import itertools

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from nrmab_agents.inference import regression
from nrmab_agents.inference.beta_chances import BetaChances
from nrmab_agents.inference.chain import Chain
from nrmab_agents.inference.coins import ABSENT, LONGEST, Odds, signed_streaks
from nrmab_agents.inference.newton import newton_step
from nrmab_agents.inference.population import draw_chances, redraw_populations
from nrmab_agents.inference.regression import Regression
from nrmab_agents.inference.rounds import RoundEffects
from nrmab_agents.inference.state import GibbsState
from nrmab_envs.simulation.spread import Spread

NO_EDGES = np.zeros((0, 2), np.int64)


def odds_of(transitions, shifts):
    return Odds((transitions / (1 - transitions)).reshape(-1, 4).astype("f"), np.ones((1 + LONGEST, 4)), np.exp(shifts))


def coin_counts(cells):
    return np.array([np.bincount(row[row > 0] & 7, minlength=8) for row in cells]).reshape(-1, 2, 2, 2)


def expected_tally(way, active, treated, transitions, shifts, cascade_prob, habits):
    """The exact mean of a tally, from every outcome of every coin and edge, by forward-backward."""
    (rounds, n), edges = active.shape, way.edges
    nodes, states = np.arange(n), np.array(list(itertools.product([0, 1], repeat=n)))
    number = 1 << nodes[::-1]
    # [coins, state after] -> their chance, and its products with the live edges and the dead.
    spread = np.zeros((3, 2**n, 2**n))
    for live in map(np.array, itertools.product([False, True], repeat=len(edges))):
        graph, after = nx.empty_graph(n, nx.DiGraph if way.directed else nx.Graph), states.copy()
        graph.add_edges_from(edges[live, ::-1].tolist())
        for v in nodes:
            sources = states[:, list(nx.single_source_shortest_path_length(graph, v, way.hops))]
            after[:, v] = sources.max(axis=1) if way.spreads == "active" else sources.min(axis=1)
        chance = np.where(live, cascade_prob, 1 - cascade_prob).prod()
        for layer, amount in zip(spread, (1, live.sum(), (~live).sum()), strict=True):
            layer[np.arange(2**n), after @ number] += chance * amount

    def fits(row):
        return ((states == row) | (row < 0)).all(axis=1)

    s, a, z = states[:, None, None], states[None, :, None], states[None, None]
    chosen = np.where(a, habits[nodes, s], 1 - habits[nodes, s])
    chances = [expit(logit(transitions[nodes, s, a]) + shift) for shift in shifts]
    moves = [(chosen * np.where(z, each, 1 - each)).prod(axis=3) for each in chances]
    at_first = ((active[0] == 1).sum() + 1) / ((active[0] >= 0).sum() + 2)
    forward = [np.where(states, at_first, 1 - at_first).prod(axis=1) * fits(active[0])]
    for t in range(1, rounds):
        forward.append(
            np.einsum("s,a,saz->z", forward[-1], fits(treated[t - 1]), moves[t]) @ spread[0] * fits(active[t])
        )

    coins, edge_counts, backward = np.zeros((n, 2, 2, 2)), np.zeros(2), fits(active[-1]) / forward[-1].sum()
    for t in reversed(range(rounds - 1)):
        ahead = np.einsum("a,saz,kz->ksaz", fits(treated[t]), moves[t + 1], spread @ backward)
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
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"spreads": "inactive"},
        {"directed": True},
        {"hops": 2},
        {"directed": True, "hops": 1, "spreads": "inactive"},
    ],
    ids=str,
)
def test_sampled_coins_and_edges_match_enumeration(active, treated, fields):
    active, treated = (np.array([["?01".index(c) - 1 for c in r] for r in rows], np.int8) for rows in (active, treated))
    rng = np.random.default_rng(0)
    way = Spread(
        5, np.array([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (1, 0) if "directed" in fields else (1, 3)]), **fields
    )
    if way.is_mirrored:
        active = np.where(active < 0, active, 1 - active)
    transitions, shifts = np.sort(rng.uniform(0.03, 0.6, (5, 2, 2)), axis=2), np.array([0, 1, -1, 0.5])
    odds, parameters = odds_of(transitions, shifts), (0.35, rng.uniform(0.1, 0.6, (5, 2)))
    state = GibbsState(way)
    state.append(active, np.roll(treated, 1, axis=0))
    cells, _, live, dead = zip(*(state.redraw(odds, *parameters, rng) for _ in range(12_000)), strict=True)

    expected_coins, expected_edges = expected_tally(way, active, treated, transitions, shifts, *parameters)
    np.testing.assert_allclose(coin_counts(np.hstack(cells)) / 12_000, expected_coins, atol=0.03)
    # An edge that says nothing may be counted or not. It adds 0 to this, the log likelihood's slope, on average.
    slope = np.array([1 / 0.35, -1 / 0.65])
    assert slope @ [np.mean(live), np.mean(dead)] == pytest.approx(slope @ expected_edges, abs=0.2)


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


def test_the_beta_posterior_matches_weighted_draws_from_the_prior():
    rng, size = np.random.default_rng(0), 200_000
    states = np.array([[0, 1, 1, 0, 0, 1, 1, 1, 0, 0, 0, 1], [1, 1, 0, 1, 1, 1, 0, 0, 1, 0, 1, 1]]).T
    treated = np.array([[0, 1, 0, 1, 0, 1, 0, 0, 1, 0, 0, 1], [0, 0, 1, 1, 0, 0, 1, 0, 0, 1, 1, 0]]).T
    mean, spread = rng.random((2, 2, size, 1, 2))
    first, second = rng.beta(mean / spread**2, (1 - mean) / spread**2, (2, size, 2, 2))
    prior = np.stack([first, first + (1 - first) * second], axis=3)
    chances = prior[:, np.arange(2), states[:-1], treated[1:]]
    weights = np.where(states[1:], chances, 1 - chances).prod(axis=(1, 2))

    chain = Chain(Spread(2, NO_EDGES), model := BetaChances(2, rng), rng)
    chain.append(states, treated)
    means, squares = np.mean([chain.sweep() or model.moments() for _ in range(4000)], axis=0)
    np.testing.assert_allclose(means, np.average(prior, 0, weights), atol=0.02)
    np.testing.assert_allclose(squares, np.average(prior**2, 0, weights), atol=0.02)


def test_newton_steps_sample_a_skewed_target():
    def log_gamma(x):  # Of shape 1.5, in each of two mixed coordinates.
        y, mixing = x @ [[1, 0.5], [0, 1]], np.array([[1, 0.5], [0, 1]])
        return (1.5 * y - np.exp(y)).sum(1), (1.5 - np.exp(y)) @ mixing.T, mixing * np.exp(y)[:, None] @ mixing.T

    rng, points = np.random.default_rng(0), np.zeros((5000, 2))
    for _ in range(150):
        points = newton_step(points, log_gamma, rng)
    for column in np.exp(points @ [[1, 0.5], [0, 1]]).T:
        assert stats.kstest(column, stats.gamma(1.5).cdf).pvalue > 0.01


def test_the_regression_matches_weighted_draws_from_the_prior(monkeypatch):
    """With eight people, mean and loadings are drawn both ways. Rounds, whose step is approximate, stay 0."""
    monkeypatch.setattr(RoundEffects, "redraw", lambda *_: 0.0)
    rng, size, n = np.random.default_rng(0), 400_000, 8
    states = np.array([[0, 0, 0, 0, 1, 1, 1], [1, 1, 0, 1, 1, 1, 0], *[[-2] * 7] * 6]).T
    treated = np.array([[0, 0, 1, 0, 1, 0, 1], [0, 1, 0, 0, 0, 1, 0], *[[0] * 7] * 6]).T
    streaks = np.array([[1, 2, 3, 4, 1, 2], [1, 2, 1, 1, 2, 3]]).T

    drawn, loadings = rng.normal(size=(size, 17)) * regression._PRIOR_DEVIATIONS, np.zeros((size, 4, 4))
    loadings[:, *np.tril_indices(4)] = drawn[:, 4:14]
    a, b, c, d = (drawn[:, :4, None] + loadings @ rng.normal(size=(size, 4, 3))).transpose(1, 0, 2)
    people = np.stack([a + b + c, a + b, a, a + d], axis=2)  # The third is someone of whom nothing is seen.
    slopes = np.stack([drawn[:, 14], drawn[:, 14] + drawn[:, 16], drawn[:, 15], drawn[:, 15]], axis=1)
    situations, powers = 2 * states[:-1, :2] + treated[1:, :2], rng.normal(0, 0.3, (size, 2))[:, states[:-1, :2]]
    lengths = np.log(6) * (streaks**powers - 1) / (6**powers - 1)
    chances = expit(people[:, np.arange(2), situations] + slopes[:, situations] * lengths)
    weights = np.where(states[1:, :2], chances, 1 - chances).prod(axis=(1, 2))

    chain = Chain(Spread(n, NO_EDGES), model := Regression(n, rng), rng)
    chain.append(states, treated)
    model.has_streaks = True
    draws = [chain.sweep() or np.r_[model.log_odds()[:3].ravel(), model.slopes.ravel()] for _ in range(3000)]
    prior = np.hstack([people.reshape(size, 12), slopes])
    means = np.average(prior, 0, weights)
    deviations = np.sqrt(np.average((prior - means) ** 2, 0, weights))
    np.testing.assert_allclose((np.mean(draws, axis=0) - means) / deviations, 0, atol=0.2)
    np.testing.assert_allclose(np.std(draws, axis=0), deviations, rtol=0.12)


def test_round_effects_match_the_gaussian_posterior():
    rng, readings, information = (
        np.random.default_rng(0),
        np.array([0.1, 0.5, 0.2, 0.9, 1.0]),
        np.array([9, 20, 4, 9, 30]),
    )
    sizes, t = rng.gamma(0.5, [0.4, 0.2], (20_000, 2)), np.arange(5)
    walks = 4 + sizes[:, 1, None, None] ** 2 * np.minimum.outer(t, t)
    totals = walks + sizes[:, 0, None, None] ** 2 * np.eye(5) + np.diag(1 / information)
    solved = np.linalg.solve(totals, readings)
    weights = np.exp(-solved @ readings / 2) / np.sqrt(np.linalg.det(totals))
    expected = np.average(np.column_stack([sizes, (walks[:, -1] * solved).sum(axis=1)]), 0, weights)

    rounds, draws = RoundEffects(), []
    rounds.extend(5)
    for _ in range(5000):
        first = rounds.redraw(information * (readings - rounds.effects), information, (0.0, 4.0), rng)
        draws.append([*rounds.sizes, first + rounds.level])
    np.testing.assert_allclose(np.mean(draws, axis=0), expected, atol=0.015)


def test_streaks_run_through_gaps_and_end_with_an_absence():
    states = np.array([[-1, 0, 0, -1, 0, 0, 1, -1, 1, ABSENT, 1, 0]], np.int8).T
    assert signed_streaks(states, 4).ravel().tolist() == [0, -1, -2, -3, -4, -4, 1, 2, 3, 0, 1, -1]


def random_rounds(n, rounds, rng):
    edges = np.array(nx.gnm_random_graph(n, 2 * n, seed=0).edges)
    return edges, *rng.choice([-1, 0, 1], (2, rounds, n), p=[0.2, 0.4, 0.4])


def test_draws_depend_neither_on_threads_nor_on_how_rounds_were_appended():
    edges, states, treated = random_rounds(9000, 25, np.random.default_rng(0))
    states[:7, :50] = states[20:, 50:90] = ABSENT
    results = []
    for threads, parts in ((1, 1), (3, 25)):
        model = Regression(9000, rng := np.random.default_rng(1), threads)
        chain, model.has_streaks = Chain(Spread(9000, edges), model, rng, threads=threads), True
        for rows in zip(np.split(states, parts), np.split(treated, parts), strict=True):
            chain.append(*rows)
        chain.sweep(), chain.sweep()
        results.append((model.log_odds(), model.by_streak(), chain.cascade_prob))
    np.testing.assert_equal(*results)


def test_an_absent_node_and_its_edges_are_no_evidence():
    state, rng = GibbsState(Spread(3, np.array([(0, 1), (1, 2)]))), np.random.default_rng(0)
    rounds = [[ABSENT, 0, 0], [1, 0, 0], [1, 0, 0], [ABSENT, 1, 0]]
    state.append(np.array(rounds, np.int8), np.zeros((4, 3), np.int8))
    cells, _, live, dead = state.redraw(odds_of(np.full((3, 2, 2), 0.01), np.zeros(4)), 0.9, np.full((3, 2), 0.5), rng)
    assert np.count_nonzero(cells, axis=1).tolist() == [1, 3, 3]
    assert cells[1, 3] == 8 * 3 + 1  # Node 0 had left, so only its own coin can have made node 1 active.
    assert (live, dead) == (0, 2)


def test_a_revealed_state_counts_as_one_that_was_seen():
    rng = np.random.default_rng(0)
    edges, states, treated = random_rounds(6, 8, rng)
    states[-1] = [1, 1, 0, 1, 0, -1]
    models = BetaChances(6, rng), BetaChances(6, rng)
    seen, revealed = chains = [Chain(Spread(6, edges), model, rng) for model in models]
    seen.append(states, treated)
    revealed.append(np.vstack([states[:-1], np.full(6, -1)]), treated)
    revealed.sweep()
    revealed.reveal(states[-1])
    means = [
        np.mean([c.sweep() or m.moments()[0] for _ in range(3000)], 0) for c, m in zip(chains, models, strict=True)
    ]
    np.testing.assert_allclose(*means, atol=0.08)
