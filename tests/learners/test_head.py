"""The learned Q as a set function, against brute force over all sets."""

import copy
import itertools
import math

import numpy as np
import pytest
from oracles import all_states, random_instance

torch = pytest.importorskip("torch")

from nrmab_agents.learners.devices import initialising  # noqa: E402
from nrmab_agents.learners.graph import RoundGraph  # noqa: E402
from nrmab_agents.learners.head import DIRECT, TRAITS, local_terms  # noqa: E402
from nrmab_agents.learners.networks import DenseNetwork, GraphConvolution, GraphNetwork  # noqa: E402
from nrmab_agents.learners.q_learning import Adam, FrozenQ, twin_loss  # noqa: E402

N, BUDGET = 7, 3
SETS = all_states(N)
ROUNDING = 1e-4
CPU = torch.device("cpu")


def dense_edges(instance):
    matrix = np.zeros((instance.n, instance.n))
    for (u, v), chance in zip(instance.edges, instance.cascade_probs, strict=True):
        matrix[u, v] = matrix[v, u] = chance
    return matrix


@pytest.fixture(params=itertools.product(["dense", "graph"], range(6)), ids=str)
def case(request):
    """A network with arbitrary weights, its graph and instance, a state, and Q of that state with every set."""
    kind, seed = request.param
    instance = random_instance(seed, n=N, m=10, budget=BUDGET)
    with initialising(seed), torch.no_grad():
        network = DenseNetwork(N, 8) if kind == "dense" else GraphNetwork(8, 2)
        for parameter in network.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    q, graph, state = FrozenQ(network), RoundGraph(instance, CPU), SETS[[17 * seed]]
    return q, graph, instance, state, q.terms(graph, state.repeat(len(SETS), axis=0)[None]).q(graph, SETS).numpy()


def test_q_is_the_coverage_formula(case):
    q, graph, instance, state, table = case
    level, direct, strength, weights = (term[0].numpy() for term in q.terms(graph, state[None]))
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
    q, graph, _, state, table = case
    chosen = 0
    for _ in range(BUDGET):
        chosen = max((chosen | 1 << v for v in range(N) if not chosen >> v & 1), key=table.__getitem__)
    np.testing.assert_array_equal(q.climb(graph, state, BUDGET).masks[0], SETS[chosen])
    value = q.values(graph, state[None], np.ones((1, 1, N), bool)).item()
    assert value == pytest.approx(table[chosen], abs=ROUNDING)
    assert table[chosen] - table[0] >= (1 - 1 / math.e) * (table[SETS.sum(axis=1) <= BUDGET].max() - table[0])


def alike(rng, draw):
    """(3, 4, 9, ...) three groups of four rows, which differ from their first at a few nodes."""
    array = draw((3, 1, 9)).repeat(4, axis=1)
    differs = rng.random((3, 4, 9)) < 0.2
    array[differs] = draw((3, 4, 9))[differs]
    return array


@pytest.mark.parametrize("streak_shape", [None, (), (2,)], ids=["no streaks", "one a node", "one for either state"])
def test_the_compiled_head_and_its_gradient_are_the_dense_formula(streak_shape):
    instance, rng = random_instance(1, n=9, m=14), np.random.default_rng(0)
    graph, edges = RoundGraph(instance, CPU), torch.tensor(dense_edges(instance))
    states, streaks, places = alike(rng, rng.random).astype(np.float32), None, np.zeros((12, 9, 2), int)
    if streak_shape is not None:
        streaks = alike(rng, lambda shape: rng.integers(1, 4, shape + streak_shape, np.int16))
        places += streaks.reshape(12, 9, -1) - 1
    masks, upstream = rng.integers(2, size=(12, 9), dtype=np.int8), torch.tensor(rng.normal(size=12))
    traits = torch.tensor(rng.random((TRAITS, 2, places.max() + 1, 9)), dtype=torch.float32)
    traits.requires_grad_(streak_shape != (2,))

    chances, treated = torch.tensor(states.reshape(12, 9)).double(), torch.tensor(masks)
    low, high = (traits.double()[:, state, places[..., state], np.arange(9)] for state in (0, 1))
    level, direct, strength, worth, message = low + chances * (high - low)
    unreached = torch.exp(-message @ edges)
    missed = (1 - (treated * strength * unreached)[:, :, None] * (edges + torch.eye(9))).prod(dim=1)
    expected = (level - traits[0, 0, 0] + unreached * (treated * direct - worth * missed)).sum(dim=1)

    q = local_terms(graph, traits, states, streaks).q(graph, masks)
    np.testing.assert_allclose(q.detach(), expected.detach(), atol=1e-5)
    if traits.requires_grad:
        gradients = (torch.autograd.grad(each.double() @ upstream, traits)[0] for each in (q, expected))
        np.testing.assert_allclose(*gradients, atol=1e-5)


def test_a_twins_shortlist_finds_what_a_full_climb_does():
    instance, rng = random_instance(2, n=60, m=120, budget=4, most_cascade=0.2), np.random.default_rng(0)
    with initialising(0):
        q, graph = FrozenQ(GraphNetwork(8, 2)), RoundGraph(instance, CPU)
    states, eligible = ((rng.random((20, 1, 60)) < 0.7) ^ (rng.random((20, 5, 60)) < 0.02) for _ in range(2))
    one_by_one = q.values(graph, states.reshape(-1, 1, 60), eligible.reshape(-1, 1, 60))
    np.testing.assert_allclose(q.values(graph, states, eligible).ravel(), one_by_one.ravel(), atol=0.01)


def test_a_twins_shortlist_has_the_node_whose_streak_alone_differs():
    graph, traits = RoundGraph(random_instance(0, n=20, m=0, budget=1), CPU), torch.zeros(TRAITS, 2, 2, 20)
    traits[DIRECT, :, 0], traits[DIRECT, :, 1] = torch.linspace(1, 0, 20), 5
    network, streaks = GraphNetwork(8, 2), np.ones((1, 2, 20), np.int16)
    network.traits, streaks[0, 1, -1] = lambda graph: traits, 2
    values = FrozenQ(network).values(graph, np.zeros(streaks.shape), np.ones(streaks.shape, bool), streaks)
    assert values.tolist() == [[1, 5]]


def test_the_convolution_and_its_gradient_are_pytorch_geometrics():
    theirs = pytest.importorskip("torch_geometric.nn").GraphConv(4, 4)
    instance, ours = random_instance(1, n=9, m=7), GraphConvolution(4)
    theirs.load_state_dict(ours.state_dict())
    matrix = torch.tensor(dense_edges(instance), dtype=torch.float32)
    shares, edge_index = matrix / (1 + matrix.sum(dim=0)), matrix.nonzero().T
    hidden = torch.linspace(-2, 2, 36).view(9, 4).requires_grad_()
    results = ours(RoundGraph(instance, CPU), hidden), theirs(hidden, edge_index, shares[tuple(edge_index)])
    torch.testing.assert_close(*results)
    torch.testing.assert_close(*(torch.autograd.grad(each.square().sum(), hidden) for each in results))


def test_the_optimiser_is_torchs_adam_with_clipping():
    with initialising(0):
        ours, inputs = torch.nn.Linear(3, 2), 3 * torch.randn(8, 3)
    theirs = copy.deepcopy(ours)
    adam, reference = Adam(ours.parameters()), torch.optim.Adam(theirs.parameters(), 0.05)
    for _ in range(20):
        adam.descend(ours(inputs).square().sum(), 0.05)
        reference.zero_grad()
        theirs(inputs).square().sum().backward()
        torch.nn.utils.clip_grad_norm_(theirs.parameters(), 10)
        reference.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


def test_the_loss_sees_neither_shared_noise_nor_luck():
    rng = np.random.default_rng(0)
    shared, luck = torch.tensor(100 * rng.normal(size=(500, 1))), torch.tensor(rng.normal(size=(500, 4)))
    assert twin_loss(shared + 3 * luck, luck) == pytest.approx(0, abs=1e-9)
    assert twin_loss(shared + 3 * luck + torch.tensor([0, 2, 2, 2]), luck) == pytest.approx(4, rel=0.02)
