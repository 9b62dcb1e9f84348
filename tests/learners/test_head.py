"""The learned Q as a set function, against brute force over all sets."""

import itertools
import math

import numpy as np
import pytest
from oracles import all_states, random_instance

torch = pytest.importorskip("torch")
pytest.importorskip("torch_geometric")

from nrmab_agents.learners.devices import initialising  # noqa: E402
from nrmab_agents.learners.graph import Graph  # noqa: E402
from nrmab_agents.learners.graph_network import GraphNetwork  # noqa: E402
from nrmab_agents.learners.networks import DenseNetwork  # noqa: E402
from nrmab_agents.learners.q_learning import FrozenQ, twin_loss  # noqa: E402

N, BUDGET = 7, 3
SETS = all_states(N)
ROUNDING = 1e-4


def dense_edges(instance):
    matrix = np.zeros((instance.n, instance.n))
    for (u, v), chance in zip(instance.edges, instance.cascade_probs, strict=True):
        matrix[u, v] = matrix[v, u] = chance
    return matrix


@pytest.fixture(params=itertools.product(["dense", "graph"], range(6)), ids=str)
def case(request):
    """A network with arbitrary weights, its instance, a state, and Q of that state with every set."""
    kind, seed = request.param
    instance = random_instance(seed, n=N, m=10, budget=BUDGET)
    with initialising(seed), torch.no_grad():
        network = DenseNetwork(N, 8) if kind == "dense" else GraphNetwork(8, 2)
        for parameter in network.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    q = FrozenQ(network, Graph(instance, torch.device("cpu")))
    state = SETS[[17 * seed]]
    return q, instance, state, q.terms(state.repeat(len(SETS), axis=0)).q(q.graph, SETS).numpy()


def test_q_is_the_coverage_formula(case):
    q, instance, state, table = case
    level, direct, strength, weights = (term[0].numpy() for term in q.terms(state))
    chances = strength[:, None] * (dense_edges(instance) + np.eye(N))
    expected = [level + direct @ mask + weights @ (1 - (1 - chances[mask == 1]).prod(axis=0)) for mask in SETS]
    np.testing.assert_allclose(table, expected, atol=ROUNDING)


def test_q_is_monotone_and_submodular(case):
    *_, table = case
    sets, shrinkage = np.arange(2**N), []
    for v, u in itertools.permutations(range(N), 2):
        without = sets[(SETS[:, v] == 0) & (SETS[:, u] == 0)]
        gain = table[without | 1 << v] - table[without]
        later_gain = table[without | 1 << u | 1 << v] - table[without | 1 << u]
        assert min(gain.min(), later_gain.min()) >= -ROUNDING
        shrinkage.extend(gain - later_gain)
    assert min(shrinkage) >= -ROUNDING
    assert max(shrinkage) > 10 * ROUNDING, "a gain must depend on the nodes already picked"


def test_acting_and_the_target_climb_as_the_paper_does_and_keep_its_guarantee(case):
    q, _, state, table = case
    chosen = 0
    for _ in range(BUDGET):
        chosen = max((chosen | 1 << v for v in range(N) if not chosen >> v & 1), key=table.__getitem__)
    np.testing.assert_array_equal(q(state)[0], SETS[chosen])
    assert q.values(state).item() == pytest.approx(table[chosen], abs=ROUNDING)
    assert table[chosen] - table[0] >= (1 - 1 / math.e) * (table[SETS.sum(axis=1) <= BUDGET].max() - table[0])


def test_the_neighbour_sum_and_its_gradient_are_a_dense_product():
    instance, rng = random_instance(1, n=9, m=7), np.random.default_rng(0)
    graph, matrix = Graph(instance, torch.device("cpu")), dense_edges(instance)
    amounts, upstream = rng.random((2, 4, 9))
    tensor = graph.floats(amounts).requires_grad_()
    sums = graph.neighbour_sum(tensor)
    sums.backward(graph.floats(upstream))
    np.testing.assert_allclose(sums.detach(), amounts @ matrix, atol=1e-6)
    np.testing.assert_allclose(tensor.grad, upstream @ matrix.T, atol=1e-6)


def test_the_loss_sees_neither_shared_noise_nor_luck():
    rng = np.random.default_rng(0)
    shared, luck = torch.tensor(100 * rng.normal(size=(500, 1))), torch.tensor(rng.normal(size=(500, 4)))
    assert twin_loss(shared + 3 * luck, luck) == pytest.approx(0, abs=1e-9)
    assert twin_loss(shared + 3 * luck + torch.tensor([0, 2, 2, 2]), luck) == pytest.approx(4, rel=0.02)
