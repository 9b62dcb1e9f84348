"""Rules and schedules, as a policy meets them through Gymnasium and PettingZoo."""

import dataclasses

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from oracles import random_instance
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.test.state_test import state_test

from nrmab_envs import InputError, Instance, Rules, aec_env, parallel_env
from nrmab_envs.beliefs import BeliefFilter

ENCODINGS = ["mask", "scores", "sequential"]
OBSERVATIONS = ["states", "beliefs", "graph"]

PLAIN = random_instance(0, n=8, m=10)
SCHEDULED = dataclasses.replace(PLAIN, schedule=np.random.default_rng(0).random((3, 10)).round(1))
ALL = {"instance": SCHEDULED, "report_prob": 0.3, "rest": 2}
SETTINGS = {
    "hidden states": {"instance": PLAIN, "report_prob": 0.3},
    "rest": {"instance": PLAIN, "rest": 2},
    "hidden model": {"instance": PLAIN, "hidden_model": True},
    "schedule": {"instance": SCHEDULED},
    "all": {**ALL, "hidden_model": True},
}
each_setting = pytest.mark.parametrize("options", SETTINGS.values(), ids=SETTINGS)


def make(**options):
    return gymnasium.make("NRMAB-v0", **options)


def untreated_episode(kind, seed, rounds=4, **options):
    """All that a policy is shown when it treats nobody, and the rewards."""
    if kind == "pettingzoo":
        env = parallel_env(reward="team", **options)
        nobody = dict.fromkeys(env.possible_agents, 0)
        shown = [env.reset(seed=seed), env.state()]
        steps = [(*env.step(nobody), env.state()) for _ in range(rounds)]
    else:
        env = make(observations=kind, **options)
        shown = [env.reset(seed=seed)]
        steps = [env.step(np.zeros(8, int)) for _ in range(rounds)]
    return (*shown, *((step[0], *step[2:]) for step in steps)), [step[1] for step in steps]


@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped version", "ignore:An action asks for")
@pytest.mark.parametrize("observations", OBSERVATIONS)
@pytest.mark.parametrize("actions", ENCODINGS)
@each_setting
def test_gymnasium_checker(options, actions, observations):
    check_env(make(actions=actions, observations=observations, **options), skip_render_check=True)


@pytest.mark.filterwarnings("error")
@each_setting
def test_gymnasium_checker_on_the_bare_env(options):
    check_env(make(**options).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("observations", ["states", "beliefs"])
@pytest.mark.parametrize("actions", ENCODINGS)
@each_setting
def test_stable_baselines_checker(options, actions, observations, recwarn):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    recwarn.clear()
    checker.check_env(make(actions=actions, observations=observations, **options))
    assert not recwarn.list


@pytest.mark.filterwarnings("error", "ignore:State numpy array is all zeros")
@each_setting
def test_pettingzoo_checkers(options):
    options = {**options, "horizon": 5}
    parallel_api_test(parallel_env(**options), num_cycles=10)
    api_test(aec_env(**options), num_cycles=10)
    parallel_seed_test(lambda: parallel_env(**options))
    state_test(aec_env(**options), parallel_env(**options))


@pytest.mark.parametrize("maker", [gymnasium.make, gymnasium.make_vec, parallel_env, aec_env])
def test_an_id_brings_its_rules_and_horizon_and_arguments_change_them(maker):
    assert maker("NRMAB-Hidden-v0", rest=3).unwrapped.rules == Rules(report_prob=0.2, rest=3)
    assert maker("NRMAB-Hidden-v0", report_prob=None).unwrapped.rules == Rules()
    online = maker("NRMAB-Online-v0").unwrapped
    assert online.rules.hidden_model and (getattr(online, "horizon", None) or online.max_cycles) == 100
    with pytest.raises(AttributeError, match="rest=2"):
        online.rules = Rules()


@pytest.mark.parametrize("kind", [*OBSERVATIONS, "pettingzoo"])
def test_nothing_shows_an_unseen_state(kind):
    (one, its_rewards), (other, other_rewards) = (
        untreated_episode(kind, seed, **ALL | {"report_prob": 0}) for seed in (1, 2)
    )
    assert its_rewards != other_rewards and data_equivalence(one, other, exact=True)


@pytest.mark.parametrize("kind", [*OBSERVATIONS, "pettingzoo"])
def test_nothing_shows_a_hidden_model(kind):
    other = dataclasses.replace(PLAIN, transitions=PLAIN.transitions / 2, cascade_probs=0.9)

    def shown_alike(**rules):
        episodes = (untreated_episode(kind, 1, instance=each, report_prob=0, **rules)[0] for each in (SCHEDULED, other))
        return data_equivalence(*episodes, exact=True)

    assert shown_alike(hidden_model=True)
    assert shown_alike() == (kind == "states")


def test_every_observation_follows_from_the_reports_and_the_treated():
    truth = make(instance=SCHEDULED)
    envs = [make(observations=name, **ALL) for name in OBSERVATIONS]
    agents, belief_filter = parallel_env(**ALL), BeliefFilter(SCHEDULED)
    envs[0].action_space.seed(0)
    for seed in (3, None):
        before, _ = truth.reset(seed=seed)
        start, *_ = [env.reset(seed=seed)[0] for env in (*envs, agents)]
        belief_filter.update(0, start[None], 0 * start[None], 0 * start[None] - 1)
        for round_number in range(1, 6):
            mask = envs[0].action_space.sample()
            state, true_reward, *_ = truth.step(mask)
            (seen, reward, _, _, info), (beliefs, *_), (graph, *_) = (env.step(mask) for env in envs)
            features, _, _, _, infos = agents.step(dict(zip(agents.agents, mask, strict=True)))

            assert reward == true_reward and ((seen == state) | (seen == -1)).all()
            assert info["revealed"].tolist() == np.where(mask, before, -1).tolist()
            assert info["revealed"].tolist() == [own["revealed"] for own in infos.values()]
            assert seen.tolist() == graph.nodes[:, 0].tolist() == agents.state().tolist()
            expected = belief_filter.update(round_number, seen[None], mask[None], info["revealed"][None]).chances[0]
            for found in (beliefs, graph.nodes[:, 6], [own[0] for own in features.values()]):
                assert found == pytest.approx(expected, abs=1e-6)
            before = state


def test_when_every_node_reports_the_episode_is_the_plain_one():
    plain, reporting = (untreated_episode("states", 1, instance=PLAIN, report_prob=p) for p in (None, 1))
    assert [step[0].tolist() for step in plain[0]] == [step[0].tolist() for step in reporting[0]]
    assert plain[1] == reporting[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rest", [2, 5], ids=["enough nodes", "too few nodes"])
@pytest.mark.parametrize("actions", ENCODINGS)
@pytest.mark.parametrize("rows", [{}, {"num_envs": 3}, {"num_envs": 3, "instance_seed": range(5)}], ids=str)
def test_samples_and_action_masks_honour_rest(rows, actions, rest):
    maker = gymnasium.make_vec if rows else gymnasium.make
    env = maker("NRMAB-Tiny-v0", actions=actions, rest=rest, over_budget="raise", **rows)
    env.action_space.seed(0)
    _, info = env.reset(seed=0)
    history = []
    while len(history) < 12:
        info = env.step(env.action_space.sample())[4]
        assert np.array_equal(info["action_mask"], env.action_masks())
        if np.max(info["round"]) > len(history):
            resting = sum(history[-rest:], np.zeros_like(info["treated"]))
            assert not (resting * info["treated"]).any()
            assert (info["treated"].sum(axis=-1) == np.minimum(2, 10 - resting.sum(axis=-1))).all()
            history.append(info["treated"])
            assert np.array_equal(info["action_mask"], 1 - sum(history[-rest:]))


def echo(**options):
    """An env whose next state is whom it treated. Nodes 0 and 1 have just been treated, and are resting."""
    env = make(instance=Instance([], 0, [[[0, 1], [0, 1]]] * 5, np.ones(5), 2), rest=1, **options)
    env.reset(seed=0)
    env.unwrapped.step([1, 1, 0, 0, 0])
    return env


def test_scores_skip_resting_nodes_even_for_the_lowest_score():
    assert echo(actions="scores").step([9, 9, -np.inf, 0, -5])[0].tolist() == [0, 0, 0, 1, 1]
    lowest = [9, 9, -np.inf, -np.inf, 0]
    assert echo(actions="scores", ties="first").step(lowest)[0].tolist() == [0, 0, 1, 0, 1]


@pytest.mark.parametrize(("actions", "moves"), [("mask", [[1, 0, 0, 1, 0]]), ("sequential", [0, 3])])
def test_a_resting_node_is_dropped_with_a_warning_or_refused(actions, moves):
    env = echo(actions=actions)
    with pytest.warns(UserWarning, match="resting") as warned:
        infos = [env.step(move)[4] for move in moves]
    assert (len(warned), infos[0]["dropped"], infos[-1]["treated"].tolist()) == (1, 1, [0, 0, 0, 1, 0])
    with pytest.raises(InputError, match=r"node 0, which .*rest"):
        echo(actions=actions, over_budget="raise").step(moves[0])


def test_a_resting_agent_asks_in_vain_and_takes_no_place_in_the_lottery():
    env = parallel_env("NRMAB-Tiny-v0", rest=4)
    env.reset(seed=0)
    treatments = np.zeros(10, int)
    for _ in range(4):
        infos = env.step(dict.fromkeys(env.agents, 1))[4].values()
        treatments += [info["treated"] for info in infos]
        assert [info["action_mask"].tolist() for info in infos] == [[1, 1 - count] for count in treatments]
    assert sorted(treatments) == [0] * 2 + [1] * 8


def test_graphs_and_features_have_the_coming_rounds_edges():
    schedule = [[0.5, 0], [0, 0.25]]
    instance = Instance([(0, 1), (1, 2)], None, [[[1, 1]] * 2] * 3, [1, 2, 3], 1, schedule=schedule)
    env, agents = make(instance=instance, observations="graph"), parallel_env(instance=instance)
    (graph, _), (features, _) = (each.reset(options={"state": [1, 1, 1]}) for each in (env, agents))
    for a, b in [*schedule, schedule[0]]:
        chances = dict(zip(map(tuple, graph.edge_links.tolist()), graph.edges[:, 0], strict=True))
        assert chances == {(0, 1): a, (1, 0): a, (1, 2): b, (2, 1): b}
        assert [own[agents.features.index("exposure")] for own in features.values()] == pytest.approx([a, a + b, b])
        graph, features = env.step([0, 0, 0])[0], agents.step(dict.fromkeys(agents.agents, 0))[0]


def test_the_columns_of_a_graph():
    instance = Instance([], 0, [[[0.1, 0.2], [0.3, 0.4]]] * 2, [5, 7], 2)
    env = make(instance=instance, observations="graph", actions="sequential")
    env.reset(options={"state": [0, 1]})
    graph = env.step(1)[0]
    assert graph in env.observation_space
    assert graph.nodes[1] == pytest.approx([1, 0.1, 0.2, 0.3, 0.4, 7, 1, 1, 1])
    assert graph.nodes[0] == pytest.approx([0, 0.1, 0.2, 0.3, 0.4, 5, 0, 1, 0])
