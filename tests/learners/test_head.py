"""The learned Q as a set function, against brute force over all sets."""

import copy
import dataclasses
import itertools
import math

import numpy as np
import pytest
from oracles import all_states, random_instance

torch = pytest.importorskip("torch")

from nrmab_agents.learners.devices import initialising, to_host  # noqa: E402
from nrmab_agents.learners.graph import RoundGraph  # noqa: E402
from nrmab_agents.learners.head import DIRECT, TRAITS, Head, States, Twins  # noqa: E402
from nrmab_agents.learners.networks import DenseNetwork, GraphConvolution, GraphNetwork  # noqa: E402
from nrmab_agents.learners.q_learning import Adam, FrozenQ, twin_loss  # noqa: E402

N, BUDGET = 7, 3
SETS = all_states(N).astype(np.int8)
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
    head = Head(
        graph, States.of(state), *to_host([network.traits(graph), *network.corrections(graph, States.of(state))])
    )
    return q, graph, instance, state, head.q(SETS, np.zeros(len(SETS), int))


def test_q_is_the_coverage_formula(case):
    q, graph, instance, state, table = case
    level, direct, strength, weights = (term[0] for term in q.terms(graph, States.of(state)))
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
    """(3, 4, 9, ...) three groups of four rows. Two differ from their first at a few nodes, and one at none."""
    array = draw((3, 1, 9)).repeat(4, axis=1)
    differs = rng.random((3, 4, 9)) < 0.2
    array[differs] = draw((3, 4, 9))[differs]
    array[:, 2] = array[:, 0]
    return array


@pytest.mark.parametrize("is_corrected", [False, True])
@pytest.mark.parametrize("streak_shape", [None, ()], ids=["no streaks", "streaks"])
def test_the_compiled_head_and_its_gradient_are_the_dense_formula(streak_shape, is_corrected):
    head, q, expected, inputs = head_and_formula(streak_shape, is_corrected)
    np.testing.assert_allclose(q, expected.detach(), atol=1e-5)
    upstream = np.random.default_rng(0).normal(size=12)
    gradients = torch.autograd.grad(expected @ torch.tensor(upstream), inputs)
    for ours, theirs in zip(head.gradient(upstream), gradients, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_the_compiled_head_is_the_dense_formula_with_a_streak_for_either_state():
    _, q, expected, _ = head_and_formula((2,), False)
    np.testing.assert_allclose(q, expected.detach(), atol=1e-5)


def head_and_formula(streak_shape, is_corrected):
    """A head, its Q of twelve beliefs and masks, the same in plain torch, and the tensors that this follows from."""
    instance, rng = random_instance(1, n=9, m=14), np.random.default_rng(0)
    graph, edges = RoundGraph(instance, CPU), torch.tensor(dense_edges(instance))
    states, streaks, places = alike(rng, rng.random).astype(np.float32), None, np.zeros((12, 9, 2), int)
    if streak_shape is not None:
        streaks = alike(rng, lambda shape: rng.integers(1, 4, shape + streak_shape, np.int16))
        places += streaks.reshape(12, 9, -1) - 1
    twins = Twins(states, streaks if streak_shape == () else None)
    rows, kept = twins.rows.ravel(), len(twins.states.chances)
    assert kept <= 9
    distinct = twins.states
    if streak_shape == (2,):
        rows, distinct = np.arange(12), States.of(states.reshape(12, 9), streaks.reshape(12, 9, 2), np.arange(0, 13, 4))
    shapes = [(TRAITS, 2, places.max() + 1, 9), *([(kept, 1), (kept, 9), (kept, 9)] if is_corrected else [])]
    inputs = [torch.tensor(rng.random(shape), dtype=torch.float32, requires_grad=True) for shape in shapes]
    masks, (traits, *corrections) = rng.integers(2, size=(12, 9), dtype=np.int8), inputs
    more, on_direct, on_weights = [each[rows] for each in corrections] or (0, 1, 1)

    chances, treated = torch.tensor(states.reshape(12, 9)).double(), torch.tensor(masks)
    low, high = (traits.double()[:, state, places[..., state], np.arange(9)] for state in (0, 1))
    level, direct, strength, worth, message = low + chances * (high - low)
    unreached = torch.exp(-message @ edges)
    missed = (1 - (treated * strength * unreached)[:, :, None] * (edges + torch.eye(9))).prod(dim=1)
    gains = treated * direct * on_direct + worth * on_weights * (1 - missed)
    expected = (level - traits[0, 0, 0] + more / 9 + unreached * (gains - worth)).sum(dim=1)

    head = Head(graph, distinct, *to_host(inputs))
    return head, head.q(masks, rows), expected, inputs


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


@pytest.mark.parametrize("spreads", ["active", "inactive"])
def test_a_twin_that_repeats_its_reference_has_its_value_unless_other_nodes_are_eligible(spreads):
    instance = dataclasses.replace(random_instance(2, n=N, m=10, budget=BUDGET), spreads=spreads)
    with initialising(0):
        q, graph = FrozenQ(DenseNetwork(N, 8)), RoundGraph(instance, CPU)
    states, eligible = SETS[[[5, 5, 5, 7], [9, 8, 9, 9]]], np.ones((2, 4, N), bool)
    eligible[0, 2, 1:] = False
    terms = q.terms(graph, States.of(states.reshape(-1, N)))
    expected = terms.level + terms.climb(graph, BUDGET, eligible.reshape(-1, N)).gains.sum(axis=1)
    np.testing.assert_allclose(q.values(graph, states, eligible).ravel(), expected, atol=ROUNDING)
    assert expected[2] < expected[1] - 10 * ROUNDING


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
        adam.descend(torch.autograd.grad(ours(inputs).square().sum(), adam.parameters), 0.05)
        reference.zero_grad()
        theirs(inputs).square().sum().backward()
        torch.nn.utils.clip_grad_norm_(theirs.parameters(), 10)
        reference.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())


def test_the_loss_sees_neither_shared_noise_nor_luck():
    rng = np.random.default_rng(0)
    shared, luck = 100 * rng.normal(size=(500, 1)), rng.normal(size=(500, 4))
    assert twin_loss(shared + 3 * luck, luck)[0] == pytest.approx(0, abs=1e-9)
    assert twin_loss(shared + 3 * luck + [0, 2, 2, 2], luck)[0] == pytest.approx(4, rel=0.02)


def test_the_gradient_of_the_loss_is_its_slope():
    errors, luck, direction = np.random.default_rng(0).normal(size=(3, 6, 4))
    above, below = (twin_loss(errors + step * direction, luck)[0] for step in (1e-4, -1e-4))
    assert np.vdot(twin_loss(errors, luck)[1], direction) == pytest.approx((above - below) / 2e-4, rel=1e-5)
