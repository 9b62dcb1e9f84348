import gymnasium
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from oracles import random_instance
from scipy import stats
from unruly import First, UsesGlobalState, scores

import nrmab_agents
from nrmab_agents import Task, evaluate
from nrmab_agents.evaluation.presenting import statistics
from nrmab_agents.evaluation.running import scoring
from nrmab_envs import InputError, make_instance

TINY = "NRMAB-Tiny-v0"
AGENTS = ["none", "random", "whittle", "planner", UsesGlobalState]


@pytest.fixture(scope="module")
def results():
    return evaluate(TINY, AGENTS, seeds=[3, 8], episodes=6, horizon=12, workers=1)


def test_every_measure_matches_a_replay_in_the_gymnasium_env(results):
    episodes, activity = results.episodes().query("agent == 'whittle'"), []
    assert len(episodes) == 12
    for row in episodes.itertuples():
        env, agent = gymnasium.make(TINY, instance_seed=row.seed), nrmab_agents.make("whittle")
        agent.fit(Task(env.unwrapped.instance))
        (state, _), rewards, active = env.reset(seed=row.episode_seed), [], []
        for _ in range(12):
            state, reward, *_ = env.step(agent.act(state[None])[0])
            rewards.append(reward)
            active.append(state.mean())
        activity.append(active)
        assert (row.reward_per_step, row.cumulative_reward) == pytest.approx((np.mean(rewards), sum(rewards)))
        assert row.discounted_reward == pytest.approx(np.polyval(rewards[::-1], 0.8))
        assert (row.active_fraction, row.final_active_fraction) == pytest.approx((np.mean(active), np.mean(active[2:])))
    curve = results.curves().query("agent == 'whittle'")
    np.testing.assert_allclose(curve[["mean", "sd"]].T, [np.mean(activity, axis=0), np.std(activity, axis=0)])


def test_the_summary_follows_from_the_episodes(results):
    means = results.episodes().groupby("agent")["reward_per_step"].mean()
    summary = results.summary().set_index("agent")
    gains = (means - means["none"]) / (means["whittle"] - means["none"])
    np.testing.assert_allclose(summary["relative_gain"], gains[summary.index], atol=1e-12)
    assert summary["reward_per_step"].is_monotonic_decreasing
    bounds = [nrmab_agents.upper_bound(make_instance(TINY, instance_seed=seed), 12, seed) for seed in (3, 8)]
    np.testing.assert_allclose(summary["upper_bound"], np.mean(bounds))


def test_scores_do_not_depend_on_the_workers_or_the_order(results):
    again = evaluate(TINY, AGENTS[::-1], seeds=[3, 8], episodes=6, horizon=12, workers=3)
    pd.testing.assert_frame_equal(scores(again.summary()), scores(results.summary()), check_exact=True)


def test_scores_do_not_depend_on_the_batch_size(monkeypatch):
    task = Task(make_instance(TINY))
    whole = scoring.score(First(), task, 7)
    monkeypatch.setattr(scoring, "CELLS_IN_A_BATCH", 30)
    batches = []

    class Counts(First):
        def act(self, states):
            batches.append(len(states))
            return super().act(states)

    assert scoring.score(Counts(), task, 7).episodes == whole.episodes
    assert set(batches) == {3, 1}


def test_training_envs_do_not_meet_the_evaluation_coins():
    task = Task(make_instance(), seed=0)
    envs, idle = task.make_vec(20), np.zeros((20, task.instance.n), np.int8)
    training = sum(envs.step(idle)[1] for _ in range(30))
    evaluation = scoring.score(nrmab_agents.make("none"), task, 20).episodes["cumulative_reward"]
    assert np.abs(training[:, None] - evaluation).min() > 1e-6


def test_every_way_to_name_an_env_or_an_agent():
    class Local(First):
        pass

    agents = {"a": "unruly:First", "b": Local, "c": First(), "deep\udcff": nrmab_agents.make("lookahead", depth=2)}
    instance = random_instance(0)
    envs = {
        "own": instance,
        "made": gymnasium.make("NRMAB-v0", instance=instance, actions="scores"),
        "graph": nx.path_graph("abcdefg"),
    }
    with pytest.warns(UserWarning, match="made up"):
        summary = evaluate(envs, agents, 1, 4, workers=1).summary()
    rewards = summary.pivot(index="env", columns="agent", values="reward_per_step")
    assert rewards.notna().all(axis=None) and rewards.shape == (3, 4)
    assert rewards["a"].tolist() == rewards["b"].tolist() == rewards["c"].tolist()
    assert rewards.loc["own"].tolist() == rewards.loc["made"].tolist()


@pytest.mark.real_network
@pytest.mark.slow
def test_india_matches_the_known_figures():
    summary = evaluate("NRMAB-India-v0", ["none", "whittle", "lookahead", "planner"], 3, workers=1).summary()
    rows = summary.set_index("agent")
    assert 0.69 < rows.loc["none", "final_active_fraction"] < 0.71
    assert rows.loc[["whittle", "lookahead"], "final_active_fraction"].min() >= 0.82
    assert rows.loc["planner", "relative_gain"] >= 1
    assert rows.loc["planner", "max_percent_below_optimal"] < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"envs": "NRMAB-Tinny-v0"}, "Did you mean 'NRMAB-Tiny-v0'"),
        ({"envs": f"{TINY}:budgte=1"}, "Did you mean 'budget'"),
        ({"envs": f"{TINY}:instance_seed=1"}, "seeds"),
        ({"envs": 7}, "must be a networkx graph"),
        ({"envs": f"{TINY}:rest=-1"}, "rest must be"),
        ({"envs": gymnasium.make(TINY, max_episode_steps=5)}, "ignore this env's TimeLimit"),
        ({"envs": gymnasium.wrappers.TransformReward(gymnasium.make(TINY), abs)}, "ignore this env's TransformReward"),
        ({"horizon": 0}, "horizon must be"),
        ({"agents": "lookahead:dept=2"}, "Did you mean 'depth'"),
        ({"agents": "no_such_module:Agent"}, "cannot be imported"),
        ({"agents": [dict]}, "subclass of Agent"),
        ({"agents": []}, "no agent"),
        ({"agents": [First, First()]}, "its own name"),
        ({"agents": {"whittle": First}}, "reference"),
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": [1, 1]}, "distinct"),
        ({"episodes": 0}, "episodes must be"),
        ({"gpu_jobs": 0}, "gpu_jobs must be"),
        ({"timeout": float("nan")}, "timeout must be"),
        ({"device": "gpu"}, "Unknown device"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        evaluate(**{"envs": TINY, "agents": "none", **arguments}, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_intervals_cover_the_truth_95_times_in_100():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(2000):
        none = 100 + 10 * rng.normal(size=(5, 1)) + rng.normal(size=(5, 8))
        unit = 40 + 4 * rng.normal(size=(5, 1))  # Instances differ far more than episodes do.
        agent = none + 1.2 * unit + 2 * rng.normal(size=(5, 1)) + rng.normal(size=(5, 8))
        _, low, high = statistics.relative_gain(agent, none, none + unit)
        covered += low < 1.2 < high
    assert 0.935 < covered / 2000 < 0.965


@pytest.mark.parametrize("shape", [(6, 3), (1, 9)])
def test_is_better_is_the_paired_t_test(shape):
    rng = np.random.default_rng(0)
    for _ in range(200):
        one, other = rng.normal(0.7, size=shape), rng.normal(size=shape)
        pairs = (one[0], other[0]) if len(one) == 1 else (one.mean(axis=1), other.mean(axis=1))
        assert statistics.is_better(one, other) == (stats.ttest_rel(*pairs, alternative="greater").pvalue < 0.025)


def test_rows_that_cannot_be_told_apart_share_a_rank():
    base, noise = np.arange(8.0)[:, None] * 100, np.array([1, -1] * 4)[:, None]
    rewards = {"last": base - 5, "best": base + 0.1 + noise, "close": base, "twin": base}
    assert statistics.ranks(rewards) == {"best": 1, "close": 1, "twin": 1, "last": 4}


def test_rows_whose_intervals_are_apart_never_tie():
    rng, apart = np.random.default_rng(0), 0
    for _ in range(300):
        none, unit = np.zeros((3, 1)), rng.lognormal(size=(3, 1))
        one, other = (share * unit + 0.03 * rng.normal(size=(3, 1)) for share in (0.8, 0.5))
        if statistics.relative_gain(one, none, unit)[1] > statistics.relative_gain(other, none, unit)[2]:
            apart += 1
            assert statistics.is_better(one, other, unit)
    assert apart > 100


def test_a_noisy_leader_does_not_join_rows_that_differ():
    noise = np.array([[30.0], [-30.0]] * 2)
    rewards = {"noisy": 10 + noise, "good": 9 + noise / 1000, "bad": 1 + noise / 1000}
    assert statistics.ranks(rewards) == {"noisy": 1, "good": 1, "bad": 3}


@pytest.mark.parametrize("shape", [(3, 20), (30, 1)])
def test_an_agent_at_the_bound_is_rarely_flagged_and_one_clearly_above_it_always(shape):
    rng, bounds = np.random.default_rng(0), np.arange(1.0, shape[0] + 1) * 100
    flags = np.array(
        [
            [statistics.is_above(bounds, bounds[:, None] + rng.normal(lead, size=shape)) for lead in (0, 1.5)]
            for _ in range(2000)
        ]
    )
    assert flags[:, 0].sum() <= 6 and flags[:, 1].all()


def test_no_gain_is_reported_where_whittle_gains_nothing():
    same = np.ones((2, 2))
    assert np.isnan(statistics.relative_gain(same, same, same)).all()
