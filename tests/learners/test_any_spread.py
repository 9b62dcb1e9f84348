"""The learners where the cascade has a direction, or spreads inactivity."""

import dataclasses
import itertools

import numpy as np
import pytest
from oracles import all_states, each_way, random_instance, with_way

import nrmab_agents
from nrmab_agents import Task, UnsupportedError
from nrmab_envs import InputError, Instance, make_instance

torch = pytest.importorskip("torch")

from nrmab_agents.learners.graph import RoundGraph  # noqa: E402
from nrmab_agents.learners.head import TRAITS, Head, States  # noqa: E402
from nrmab_agents.learners.networks import bounded  # noqa: E402

N = 6
SETS = all_states(N)


@each_way([{"directed": True}, {"directed": True, "spreads": "inactive"}])
def test_q_and_its_gradient_match_plain_torch(way):
    instance = with_way(random_instance(0, n=N, m=8), way)
    graph, arcs = RoundGraph(instance, torch.device("cpu")), torch.zeros(N, N)
    arcs[*instance.edges.T.tolist()] = torch.tensor(instance.cascade_probs, dtype=torch.float32)
    outputs = torch.randn(TRAITS, 2, 1, N, generator=torch.Generator().manual_seed(0), requires_grad=True)
    states, masks = SETS[[5, 7, 37]], SETS[[3, 26, 49]]
    emitted = bounded(outputs, graph.sign)
    head = Head(graph, States.of(states, starts=np.array([0, 3])), emitted.detach().numpy())
    ours = head.q(masks.astype(np.int8), np.arange(3))

    traits, expected = bounded(outputs, graph.sign)[:, :, 0], []
    for state, mask in zip(states, torch.tensor(masks, dtype=torch.float32), strict=True):
        level, direct, strength, weights, message = traits[:, state, range(N)]
        unreached = torch.exp(-message @ arcs)
        missed = (1 - (mask * strength * unreached)[:, None] * (arcs + torch.eye(N))).prod(dim=0)
        expected.append((level - traits[0, 0]).sum() + mask @ (direct * unreached) - (weights * unreached) @ missed)
    np.testing.assert_allclose(ours, torch.stack(expected).detach(), atol=1e-4, rtol=1e-4)
    gradient = torch.autograd.grad(emitted, outputs, torch.tensor(*head.gradient(2 * ours.astype(float))))
    plain = torch.autograd.grad(torch.stack(expected).square().sum(), outputs)
    torch.testing.assert_close(gradient, plain, atol=1e-2, rtol=1e-3)

    rows = torch.randn(N, 3, requires_grad=True)
    means = graph.neighbour_mean(rows), arcs @ rows / (1 + arcs.sum(dim=1, keepdim=True))
    torch.testing.assert_close(*(torch.autograd.grad(each.square().sum(), rows)[0] for each in means))


def test_q_of_an_infection_is_supermodular_and_climbed_as_such():
    graph = RoundGraph(dataclasses.replace(random_instance(0, n=N, m=8), spreads="inactive"), torch.device("cpu"))
    traits = bounded(torch.randn(TRAITS, 2, 1, N, generator=torch.Generator().manual_seed(0)), graph.sign)
    head = Head(graph, States.of(np.zeros((1, N))), traits.numpy())
    table, sets = head.q(SETS.astype(np.int8), np.zeros(len(SETS), int)), np.arange(2**N)
    for u, v in itertools.combinations(range(N), 2):
        rest = sets[(SETS[:, u] == 0) & (SETS[:, v] == 0)]
        assert (table[rest | 1 << u | 1 << v] - table[rest | 1 << u] - table[rest | 1 << v] + table[rest]).min() > -1e-3
    picks = head.terms.climb(graph, 3)
    assert picks.gains[0].sum() == pytest.approx(table[picks.masks[0] @ (1 << np.arange(N))] - table[0], rel=1e-4)


@pytest.mark.parametrize("name", ["dqn", "gnn"])
@pytest.mark.parametrize("spreads", ["active", "inactive"])
def test_it_learns_to_treat_the_node_whose_edges_lead_out(name, spreads):
    edges = [(0, v) for v in range(2, 6)] + [(v, 1) for v in range(2, 8)]
    others = [[0.9, 0.9], [1, 1]] if spreads == "inactive" else [[0, 0], [0, 0]]
    transitions = [[[0, 1], [0, 1]]] * 2 + [others] * 6
    instance = Instance(edges, 0.5, transitions, np.ones(8), 1, directed=True, hops=1, spreads=spreads)
    agent = nrmab_agents.make(name, steps=300)
    agent.fit(Task(instance))
    assert agent.act(np.array([[0, 0] + [spreads == "inactive"] * 6])).argmax() == 0


def test_weights_serve_only_the_state_that_they_saw_spread(tmp_path):
    outbreak, plain = make_instance("NRMAB-Outbreak-v0", nodes=20), make_instance("NRMAB-Tiny-v0")
    agent = nrmab_agents.make("gnn", steps=2)
    agent.fit(Task(outbreak))
    agent.save(tmp_path / "gnn.safetensors")
    loaded, states = nrmab_agents.load(tmp_path / "gnn.safetensors"), np.eye(20, dtype=np.int8)
    np.testing.assert_array_equal(loaded.act(states), agent.act(states))
    with pytest.raises(UnsupportedError, match='trained with spreads="inactive"'):
        loaded.fit(Task(plain))
    with pytest.raises(InputError, match="Train one for each"):
        agent.fit([Task(outbreak), Task(plain)])
