"""Streaks and the start, in the kernel and in every kind of env."""

import dataclasses
from collections import Counter

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from oracles import IDS, WAYS, StreakChain, at_streaks, each_way, random_instance, with_schedule, with_streaks, with_way
from scipy import stats
from scipy.special import logit

from nrmab_agents import Agent, Task
from nrmab_agents.evaluation.jobs.job import episode_seeds
from nrmab_agents.evaluation.running.scoring import score
from nrmab_envs import InputError, Instance, Rules, make_instance, parallel_env
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

DROPOUT = "NRMAB-Dropout-v0"
PLAIN = random_instance(0, n=7, m=8, most_cascade=0.3)
STREAKY = with_streaks(PLAIN, 3)
THREE = random_instance(1, n=3, m=2, most_cascade=0.5)
SURE = dataclasses.replace(THREE, transitions=[[[0, 1], [0.5, 1]], [[0.3, 0.6], [0, 0]], [[0, 0.5], [1, 1]]])
CHAINS = {
    "capped": with_streaks(THREE, 3),
    "one streak": with_streaks(THREE, 1),
    "never capped": with_streaks(THREE, 9),
    "sure things": with_streaks(SURE, 2, start=[1, 0.5, 0]),
    "schedule": with_streaks(with_schedule(THREE, 2), 2),
}


def make(instance=STREAKY, **options):
    return gymnasium.make("NRMAB-v0", instance=instance, **options)


def random_masks(rng, rows, instance):
    return (rng.random((rows, instance.n)).argsort() < instance.budget).astype(np.int8)


def fit_to_the_joint_chain(instance, rows):
    """The p-value of the states and streaks after four rounds."""
    masks = np.array([[1, 0, 0], [0, 1, 1], [0, 0, 0], [1, 0, 1]], np.int8)
    episodes = Episodes(Simulator(instance), range(rows))
    for mask in masks:
        episodes.step(np.tile(mask, (rows, 1)))
    counts = Counter(map(bytes, np.dstack([episodes.states, episodes.streaks]).astype(np.int8)))
    chances = {bytes(np.int8(each)): p for each, p in StreakChain(instance).after(masks).items() if p}
    assert counts.keys() <= chances.keys()
    seen, expected = np.array([(counts[each], rows * p) for each, p in chances.items()]).T
    pooled = np.unique(np.where(expected < 10, -1, np.arange(len(seen))), return_inverse=True)[1]
    return stats.chisquare(np.bincount(pooled, seen), np.bincount(pooled, expected)).pvalue


@pytest.mark.parametrize("instance", CHAINS.values(), ids=CHAINS)
def test_episodes_follow_the_joint_chain(instance):
    assert fit_to_the_joint_chain(instance, 100_000) > 1e-4


@each_way(WAYS[1:])
def test_they_do_so_however_the_cascade_runs(way):
    assert fit_to_the_joint_chain(with_streaks(with_schedule(with_way(THREE, way), 2, seed=1), 2), 20_000) > 1e-4


@pytest.mark.filterwarnings("ignore:Treatment lowers")
@pytest.mark.parametrize(("n", "threads"), [(1, 1), (7, 2), (32, 1), (33, 3), (101, 1)])
@each_way([{}, {"directed": True, "hops": 2, "spreads": "inactive"}])
def test_each_row_is_the_plain_round_at_its_own_chances(n, threads, way):
    rng, rows = np.random.default_rng(n), 19  # More than a block.
    plain = with_schedule(with_way(random_instance(n, n, m=n - 1, budget=n // 2), way), 3)
    instance = with_streaks(plain, 4)
    states, streaks = rng.integers(2, size=(rows, n), dtype=np.int8), rng.integers(1, 5, (rows, n), np.int16)
    move = states, random_masks(rng, rows, plain), rng.integers(2**63, size=rows, dtype=np.uint64), np.arange(rows)
    shifts = rng.normal(size=rows)
    found = Simulator(instance, threads).step(*move, streaks, shifts)
    for row in range(rows):
        own = dataclasses.replace(plain, transitions=at_streaks(instance, streaks[row], shifts[row]))
        expected = Simulator(own).step(*(array[[row]] for array in move))
        assert data_equivalence(tuple(array[[row]] for array in found), expected, exact=True)


@pytest.mark.parametrize("log_odds", [-80, 80])
def test_sure_things_stay_sure_and_bad_masks_are_refused(log_odds):
    instance = Instance(
        [], 0, [[[0, 0]] * 2, [[1, 1]] * 2, [[0.5, 0.5]] * 2], [1] * 3, 1, streaks=[[[log_odds] * 2] * 2]
    )
    episodes = Episodes(Simulator(instance), range(1000))
    episodes.step(np.zeros((1000, 3), np.int8))
    assert (episodes.states == [0, 1, log_odds > 0]).all()
    for mask, message in [([1, 1, 0], "budget is 1"), ([0, 0, 2], "0 or 1")]:
        with pytest.raises(InputError, match=message):
            episodes.step(np.tile(np.int8(mask), (1000, 1)))


def test_neither_a_zero_table_nor_a_start_touches_the_coins():
    plain, rng, rules = make_instance(nodes=45), np.random.default_rng(0), Rules(report_prob=0.5)
    changed = dataclasses.replace(plain, streaks=np.zeros((4, 2, 2)), start=0.4)
    one, other = (Episodes(Simulator(each), range(50), rules) for each in (plain, changed))
    for _ in range(2):
        other.restart(np.ones(50, bool))
        one.restart(np.ones(50, bool), other.states)
        for masks in random_masks(rng, 400, plain).reshape(8, 50, -1):
            assert np.array_equal(one.step(masks), other.step(masks)) and np.array_equal(one.seen, other.seen)


def test_the_start_has_its_chances_and_is_independent_of_all_else():
    instance = Instance([], 0, np.full((4, 2, 2), 0.5), [1] * 4, 0, start=[0, 1, 0.2, 0.5])
    episodes = Episodes(Simulator(instance), range(40_000), Rules(report_prob=0.5))
    first = episodes.states
    episodes.step(0 * first)
    coins = [first[:, 2:], episodes.states, episodes.seen < 0]
    episodes.restart(np.ones(40_000, bool))
    assert (first[:, :2] == [0, 1]).all() and first.mean(axis=0) == pytest.approx(instance.start, abs=0.01)
    assert np.abs(np.corrcoef(np.hstack([*coins, episodes.states[:, 2:]]).T) - np.eye(12)).max() < 0.02


class Records(Agent):
    handles = frozenset({"report_prob", "rest", "hidden_model"})

    def decide(self, view):
        masks = view.eligible * (np.cumsum(view.eligible, axis=1) <= 2)
        vars(self).setdefault("played", []).append((view, masks.astype(np.int8)))
        return masks


@pytest.mark.parametrize("actions", ["mask", "scores", "sequential"])
@pytest.mark.parametrize("rules", [{}, {"report_prob": 0.5}, {"rest": 2}, {"hidden_model": True}], ids=str)
def test_the_harness_and_every_env_show_the_streaks_of_the_true_states(rules, actions):
    score(agent := Records(), Task(STREAKY, horizon=8, rules=Rules(**rules)), 1)
    options = {"instance": STREAKY, "observations": "streaks", "actions": actions, **rules}
    truth, agents = make(), parallel_env(instance=STREAKY, **rules)
    single, vector = make(**options), gymnasium.make_vec("NRMAB-v0", 1, **options)
    (state, _), *shown = (env.reset(seed=episode_seeds(0, 1)[0]) for env in (truth, single, vector, agents))
    streaks = np.ones(7, int)
    for view, (mask,) in agent.played:
        (observation, info), (observations, infos), (_, own_infos) = ((step[0], step[-1]) for step in shown)
        unseen, by_node = view.states[0] < 0, [own["streaks"] for own in own_infos.values()]
        for found in (view.streaks[0], info["streaks"], infos["streaks"][0], by_node):
            assert list(found) == np.where(unseen, -1, streaks).tolist()
        for found in (observation, observations[0]):
            assert found[:7] == pytest.approx(np.where(unseen, 0, (2 * state - 1) * streaks / 3))
        for action in np.flatnonzero(mask) if actions == "sequential" else [mask]:
            shown = [single.step(action), vector.step(np.array([action]))]
        shown.append(agents.step(dict(zip(agents.agents, mask, strict=True))))
        before, state = state, truth.step(mask)[0]
        streaks = np.where(state == before, np.minimum(streaks + 1, 3), 1)


def test_graphs_and_pettingzoo_show_the_chances_at_the_present_streak():
    env, agents = make(observations="graph"), parallel_env(instance=STREAKY)
    env.reset(seed=0), agents.reset(seed=0)
    for _ in range(5):
        graph, *_, info = env.step(np.zeros(7))
        features = np.array([*agents.step(dict.fromkeys(agents.agents, 0))[0].values()])
        is_present = (graph.nodes[:, :1] == [0, 1])[..., None]  # In its other state a node would have just arrived.
        expected = np.where(is_present, at_streaks(STREAKY, info["streaks"]), at_streaks(STREAKY, [1] * 7))
        for found in (graph.nodes, features):
            assert found[:, 1:5] == pytest.approx(expected.reshape(7, 4))


def untreated(env, **reset):
    """All but the rewards of a short episode."""
    shown = [env.reset(**reset)]
    for _ in range(5):
        agents = getattr(env, "agents", None)
        observation, _, *rest = env.step(dict.fromkeys(agents, 0) if agents else np.zeros(env.action_space.shape))
        shown.append((observation, *rest, env.render() if env.render_mode else None))
    return tuple(shown)


def env_of(kind, instance=STREAKY, **options):
    return parallel_env(instance=instance, **options) if kind == "zoo" else make(instance, observations=kind, **options)


each_kind = pytest.mark.parametrize("kind", ["states", "streaks", "beliefs", "graph", "zoo"])


@each_kind
@pytest.mark.parametrize("report_prob", [None, 0.5])
def test_a_reset_can_switch_to_other_streaks_or_none(kind, report_prob):
    options = {"report_prob": report_prob, "render_mode": "ansi" if report_prob else None}
    env = env_of(kind, PLAIN, **options)
    for instance in (with_streaks(PLAIN, 6, 1), STREAKY, PLAIN, STREAKY):
        found = untreated(env, seed=3, options={"instance": instance})
        assert data_equivalence(found, untreated(env_of(kind, instance, **options), seed=3), exact=True)
    assert "streaks" not in make(PLAIN).reset()[1]


@each_kind
def test_nothing_shows_an_unseen_streak_or_a_hidden_table(kind):
    def alike(instance, seed, **rules):
        envs = (env_of(kind, each, report_prob=0, **rules) for each in (STREAKY, instance))
        shown = (untreated(env, seed=s, options={"state": [1] * 7}) for env, s in zip(envs, (0, seed), strict=True))
        return data_equivalence(*shown, exact=True)

    other = with_streaks(PLAIN, 3, seed=1)
    assert alike(STREAKY, 1) and alike(other, 0, hidden_model=True)
    assert alike(other, 0) == (kind in ("states", "streaks"))


@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped version", "ignore:An action asks for")
@pytest.mark.parametrize("actions", ["mask", "scores", "sequential"])
def test_the_checkers_pass_dropout_under_rules(actions):
    env = gymnasium.make(DROPOUT, nodes=20, budget=3, actions=actions, report_prob=0.3, rest=2, hidden_model=True)
    check_env(env, skip_render_check=True)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(env)


def test_dropout_is_as_described():
    instance = make_instance(DROPOUT, nodes=20_000)
    log_odds, rounds = logit(instance.transitions).reshape(-1, 4), np.arange(1, 13)
    assert stats.kstest(log_odds[:, 0], "norm", (-1, 1.45)).pvalue > 1e-3
    np.testing.assert_allclose(log_odds - log_odds[:, :1] - [0, 0.6, -0.08, 0.52], 0, atol=1e-6)
    np.testing.assert_allclose(instance.streaks.reshape(12, 4), np.outer(np.log(rounds), [-1, -1, 0.28, 0.28]))
    assert (gymnasium.make(DROPOUT).reset(seed=0)[0] == np.float32(1 / 12)).all()
    assert make_instance(DROPOUT, profile="relapse").streaks is None
    assert np.array_equal(make_instance(profile="dropout").streaks, instance.streaks)


@pytest.mark.parametrize("scenario", IDS)
def test_every_id_takes_both_and_its_spec_keeps_them(scenario):
    plain = make_instance(scenario)
    fields = {"streaks": STREAKY.streaks, "start": np.linspace(0, 1, plain.n)}
    env = gymnasium.make(scenario, **fields)
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert env.unwrapped.instance == again.unwrapped.instance == dataclasses.replace(plain, **fields) != plain
    assert again.observation_space == env.observation_space


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"streaks": 3}, r"streaks must have shape \(L, 2, 2\).*not \(\)"),
        ({"streaks": np.zeros((2, 2))}, r"\[streak − 1, state, action\].*not \(2, 2\)"),
        ({"streaks": np.zeros((0, 2, 2))}, "L from 1"),
        (
            {"streaks": [[[0, 0], [np.nan, 0]]]},
            "from -80 to 80, but has nan for a streak of 1 in state 1 under action 0",
        ),
        ({"streaks": [[[0, -np.inf], [0, 0]]]}, "from -80 to 80, but has -inf"),
        ({"streaks": "long"}, "streaks must hold only numbers"),
        ({"start": 1.5}, "start must be.*0 to 1.*1.5"),
        ({"start": [0.5] * 9}, r"start must have shape \(10,\)"),
        ({"start": [0] * 9 + [np.nan]}, "start must be probabilities from 0 to 1, but node 9 has nan"),
        ({"start": "all"}, "start must hold only numbers"),
    ],
)
def test_bad_values_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make("NRMAB-Tiny-v0", **changes)


def test_renderings_mark_the_long_inactive_and_nothing_is_cut_off():
    options = {"nodes": 50, "rest": 1, "report_prob": 0.5, "cascade_prob": 0}
    text, picture = (gymnasium.make(DROPOUT, render_mode=mode, **options) for mode in ("ansi", "rgb_array"))
    signed = untreated(gymnasium.make(DROPOUT, nodes=50, cascade_prob=0), seed=0)[-1][0]
    grid = "".join(line[4:] for line in untreated(text, seed=0)[-1][-1].split("\n")[1:3]).split()
    assert grid == np.where(signed > 0, "o", np.where(signed < -3.5 / 12, "x", ".")).tolist()  # None is "reached".
    assert (untreated(picture, seed=0)[-1][-1][:, np.r_[:8, -8:0]] == 255).all()
