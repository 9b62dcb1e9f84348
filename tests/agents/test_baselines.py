import dataclasses

import markovianbandit
import networkx as nx
import numpy as np
import pytest
from oracles import WAYS, all_states, each_way, random_instance, with_way

import nrmab_agents
from nrmab_agents import Task, View
from nrmab_agents.planners.whittle import two_state_indices
from nrmab_envs import InputError, Instance, Rules, make_instance

QUICK = ["none", "random", "degree", "lrie", "whittle", "onehop", "lookahead", "planner", "greedy-vi", "optimal"]


def fitted(name, instance, **rules):
    agent = nrmab_agents.make(name)
    agent.fit(Task(instance, rules=Rules(**rules)))
    return agent


@pytest.mark.parametrize("discount", [0.3, 0.8, 0.95])
def test_whittle_indices_match_markovianbandit(discount):
    rng = np.random.default_rng(0)
    # Half of the nodes are arbitrary, so that treatment sometimes hurts them.
    transitions = np.concatenate([make_instance(nodes=30).transitions, rng.random((30, 2, 2))])
    values = 1 + rng.random(60)
    for p, value, ours in zip(transitions, values, two_state_indices(transitions, values, discount), strict=True):
        kernels = [np.column_stack([1 - p[:, action], p[:, action]]) for action in (0, 1)]
        bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(*kernels, value * p[:, 0], value * p[:, 1])
        np.testing.assert_allclose(ours, bandit.whittle_indices(discount=discount), atol=1e-6)


def test_whittle_treats_the_highest_indices_of_the_current_states():
    instance = make_instance()
    states = np.random.default_rng(0).integers(2, size=(4, instance.n))
    indices = two_state_indices(instance.transitions, instance.values, instance.discount)[np.arange(instance.n), states]
    for mask, row in zip(fitted("whittle", instance).act(states), indices, strict=True):
        assert set(np.flatnonzero(mask)) == set(np.argsort(row)[-30:])


def test_degree_prefers_the_inactive():
    instance = Instance([(0, 1), (0, 2), (0, 3), (1, 2)], 0.1, [[[0, 1], [0, 1]]] * 5, np.ones(5), budget=2)
    states = [[0, 0, 0, 0, 0], [1, 0, 1, 0, 0], [1, 1, 1, 1, 0]]
    assert fitted("degree", instance).act(states).tolist() == [[1, 1, 0, 0, 0], [0, 1, 0, 1, 0], [1, 0, 0, 0, 1]]


def test_degree_counts_edges_out():
    edges = [(1, 0), (2, 0), (3, 0), (3, 1)]
    instance = Instance(edges, 0.1, [[[0, 1], [0, 1]]] * 4, np.ones(4), budget=1, directed=True)
    assert fitted("degree", instance).act([[0, 0, 0, 0], [0, 1, 0, 1]]).argmax(axis=1).tolist() == [3, 2]


@each_way([way for way in WAYS if way["hops"] == 1])
def test_lrie_treats_the_nodes_whose_cure_changes_the_infectious_edges_most(way):
    instance = with_way(random_instance(0, n=14, m=35, budget=3), way)
    graph = (nx.DiGraph if instance.directed else nx.Graph)(instance.edges.tolist()).to_directed()

    def merit(state):
        """Edges that can pass the state on are bad in an infection, and otherwise good."""
        if instance.spreads == "inactive":
            return -sum(not state[u] and state[v] for u, v in graph.edges)
        return sum(state[u] and not state[v] for u, v in graph.edges)

    states = np.random.default_rng(0).random((40, 14)) < np.linspace(0, 1, 40)[:, None]
    for state, mask in zip(states, fitted("lrie", instance).act(states), strict=True):
        cured = {v: merit((state | (np.arange(14) == v)).tolist()) for v in np.flatnonzero(~state)}
        assert sorted(cured[v] for v in cured if mask[v]) == sorted(cured.values())[-3:]


@each_way(WAYS)
def test_onehop_ranks_by_its_formula(way):
    instance = with_way(random_instance(0, n=14, m=35, budget=3), way)
    p, values, graph = instance.transitions, instance.values, (nx.DiGraph if instance.directed else nx.Graph)()
    graph.add_nodes_from(range(14))
    graph.add_weighted_edges_from((u, v, w) for (u, v), w in zip(instance.edges, instance.cascade_probs, strict=True))
    worth = values / (1 - instance.discount * (p[:, 1, 0] - p[:, 0, 0]))
    states = np.random.default_rng(0).integers(2, size=(20, 14))
    for state, mask in zip(states, fitted("onehop", instance).act(states), strict=True):
        open_to_it = state == (instance.spreads == "inactive")
        others = [sum(edge["weight"] * worth[u] for u, edge in graph[v].items() if open_to_it[u]) for v in range(14)]
        scores = np.diff(p[np.arange(14), state])[:, 0] * worth * (1 + np.array(others) / values)
        assert set(np.flatnonzero(mask)) == {v for v in np.argsort(-scores)[:3] if scores[v] >= 0}


def test_onehop_uses_the_rounds_own_edges_and_each_streak():
    same = np.tile([[0, 1], [0, 1]], (4, 1, 1))
    meetings = fitted("onehop", Instance([(0, 1), (2, 3)], 0.5, same, [1.1, 1, 1, 1.1], 1, schedule=[[1, 0], [0, 1]]))
    assert [meetings.decide(View(t, np.zeros((1, 4)))).argmax() // 2 for t in range(3)] == [0, 1, 0]
    gone = Instance(
        [], 0, np.tile([[0.3, 0.6], [0.5, 0.5]], (2, 1, 1)), [1, 1], 1, streaks=[[[0, 0]] * 2, [[-4, -4]] * 2]
    )
    assert fitted("onehop", gone).decide(View(0, np.zeros((2, 2)), streaks=[[1, 2], [2, 1]])).tolist() == [
        [1, 0],
        [0, 1],
    ]


@pytest.mark.parametrize("scenario", ["NRMAB-Relapse-v0", "NRMAB-Dropout-v0"])
def test_the_public_indices_are_those_that_whittle_ranks_by(scenario):
    instance, rng = make_instance(scenario), np.random.default_rng(0)
    indices, states = nrmab_agents.whittle_indices(instance), rng.integers(2, size=(1, instance.n))
    streaks = None if instance.streaks is None else rng.integers(1, 13, states.shape)
    assert indices.shape == ((instance.n, 2) if streaks is None else (instance.n, 2, 12))
    own = indices[np.arange(instance.n), states[0], *([] if streaks is None else streaks - 1)]
    mask = fitted("whittle", instance).decide(View(0, states, streaks=streaks))[0]
    assert set(np.flatnonzero(mask)) == set(np.argsort(-own)[: instance.budget])


@pytest.mark.parametrize("name", ["none", "random", "degree", "lrie", "whittle", "onehop"])
@pytest.mark.parametrize("report_prob", [None, 1])
def test_decide_is_act_when_all_is_seen(name, report_prob):
    instance = make_instance()
    acting, deciding = fitted(name, instance), fitted(name, instance, report_prob=report_prob)
    for t, states in enumerate(np.random.default_rng(0).integers(2, size=(3, 4, instance.n))):
        np.testing.assert_array_equal(deciding.decide(View(t, states)), acting.act(states))


@pytest.mark.parametrize("name", ["random", "degree", "lrie", "whittle", "onehop"])
def test_the_budget_goes_to_eligible_nodes(name):
    eligible = np.array([[1, 0, 1, 1, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 0]])
    masks = fitted(name, random_instance(0), rest=2).decide(View(0, np.zeros((3, 5)), eligible))
    assert masks.sum(axis=1).tolist() == [2, 1, 0]
    assert (masks <= eligible).all()


def treated_unseen(agent, start, rounds):
    """The node that an agent with a budget of 1 treats in each round, if none reports and each is found inactive."""
    masks = [agent.decide(View(0, [start]))]
    for t in range(1, rounds):
        masks.append(agent.decide(View(t, np.full_like(masks[-1], -1), None, masks[-1], masks[-1] - 1)))
    return [int(mask.argmax()) for mask in masks]


def test_whittle_follows_beliefs():
    # Treatment always works. Node 0 is worth most but stays active for a while, so it can wait while the others cannot.
    transitions = [[[0, 1], [0.9, 1]], [[0, 1], [0, 1]]]
    picks = treated_unseen(fitted("whittle", Instance([], 0, transitions, [1, 1.2], 1), report_prob=0), [0, 0], 12)

    # Treating node 0 every `gap` rounds earns sum(0.9^t, t < gap) + 1.2 (gap - 1) in them.
    gap = max(range(1, 30), key=lambda gap: (sum(0.9**t for t in range(gap)) + 1.2 * (gap - 1)) / gap)
    assert np.flatnonzero(np.equal(picks, 0))[:2].tolist() == [0, gap]


def test_degree_follows_beliefs():
    star = Instance([(0, 1), (0, 2), (0, 3)], 0, [[[0, 1], [0.9, 1]]] + [[[0, 1], [0, 1]]] * 3, np.ones(4), budget=1)
    picks = treated_unseen(fitted("degree", star, report_prob=0), [0, 0, 0, 0], 9)
    # The hub's belief falls by a tenth in each round, until 4 (1 - b) + 0.75 b is above an inactive leaf's 2.
    assert picks == [0, 1, 2, 1, 2, 1, 0, 1, 2]


def test_degree_uses_no_probabilities_when_the_model_is_hidden():
    instances = [dataclasses.replace(random_instance(0, budget=1), transitions=np.full((5, 2, 2), p)) for p in (0, 0.9)]
    one, other = (treated_unseen(fitted("degree", i, report_prob=0, hidden_model=True), [0] * 5, 8) for i in instances)
    assert one == other
    assert len(set(one)) > 1


def test_random_is_uniform():
    masks = fitted("random", random_instance(0)).act(np.zeros((20_000, 5)))
    assert (masks.sum(axis=1) == 2).all()
    np.testing.assert_allclose(masks.mean(axis=0), 0.4, atol=0.012)


@pytest.mark.parametrize("name", ["whittle", "lookahead", "planner", "optimal", "greedy-vi"])
def test_nobody_is_treated_whom_it_would_harm(name):
    instance = random_instance(0, budget=5)
    transitions = np.sort(instance.transitions, axis=1)  # Being active helps, so harm now is harm later too.
    transitions[0] = transitions[0, :, ::-1]
    with pytest.warns(UserWarning, match="Treatment lowers"):
        instance = dataclasses.replace(instance, transitions=transitions)
    assert not fitted(name, instance).act(all_states(5))[:, 0].any()


@pytest.mark.parametrize("name", QUICK)
def test_states_are_checked(name):
    with pytest.raises(InputError, match="fit"):
        nrmab_agents.make(name).act(np.zeros((1, 5)))
    agent = fitted(name, random_instance(0))
    with pytest.raises(InputError, match=r"shape \(batch, 5\)"):
        agent.act(np.zeros(5))
    with pytest.raises(InputError, match="node 3"):
        agent.act([[0, 0, 0, 7, 0]])
    assert agent.act(np.zeros((0, 5))).shape == (0, 5)


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize("cascade", [0, 1])
@pytest.mark.filterwarnings("error")
def test_certain_coins_and_worthless_nodes(name, cascade):
    transitions = [[[0, 1], [0, 1]], [[0, 0], [0, 0]], [[1, 1], [1, 1]], [[0, 1], [1, 1]]]
    masks = fitted(name, Instance([(0, 1)], cascade, transitions, [0, 1, 0, 0], budget=1)).act(all_states(4))
    assert masks.sum(axis=1).max() <= 1
    if cascade and name in ("lookahead", "planner", "optimal"):
        assert masks[:, 0].all()  # Worth nothing itself, but the only way to reach node 1.


def test_misspelt_names_and_options():
    with pytest.raises(InputError, match="Did you mean 'whittle'"):
        nrmab_agents.make("whitle")
    with pytest.raises(InputError, match="Did you mean 'depth'"):
        nrmab_agents.make("lookahead", dept=2)
    with pytest.raises(InputError, match="depth must be"):
        nrmab_agents.make("lookahead", depth=0)
