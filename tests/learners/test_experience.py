from types import SimpleNamespace

import numpy as np
from oracles import all_states, cascade_matrix, next_state_distribution, random_instance

from nrmab_agents import Task
from nrmab_agents.learners.experience import GREEDY, REFERENCE, ReplayBuffer, TwinEpisodes
from nrmab_envs import Instance, Rules


def twin_episodes(instance, batch_size=50, repeats=3, horizon=30, rest=0):
    options = SimpleNamespace(batch_size=batch_size, twins=5, repeats=repeats, exploration=0.5)
    return TwinEpisodes(Task(instance, horizon=horizon, rules=Rules(rest=rest)), options, np.random.default_rng(0))


def test_twins_differ_at_one_node_and_share_their_coins():
    episodes = twin_episodes(random_instance(0, n=8, m=0))
    for _ in range(5):
        _, states, masks, _, _, next_states, *_ = episodes.step(np.tile([4, 2, 7, -1], (50, 1)))
        changed = (states != states[:, [REFERENCE]]) | (masks != masks[:, [REFERENCE]])
        assert (changed[:, GREEDY:].sum(axis=2) == 1).all()
        assert (masks[:, GREEDY] == [0, 0, 1, 0, 1, 0, 0, 0]).all()
        moved = next_states != next_states[:, [REFERENCE]]
        assert moved.any()
        assert not (moved & ~changed).any()  # With no edges, nothing else can differ.


def test_a_reward_less_its_luck_is_the_expected_reward():
    instance = random_instance(0)
    played = twin_episodes(instance, batch_size=2, repeats=3000).step(np.array([[0, 1, 2], [3, 4, 0]]))
    rewards, cascade = all_states(5) @ instance.values, cascade_matrix(instance)
    pairs = zip(played.states.reshape(-1, 5), played.masks.reshape(-1, 5), strict=True)
    expected = [next_state_distribution(instance, state, mask, cascade) @ rewards for state, mask in pairs]
    np.testing.assert_allclose((played.rewards - played.luck).ravel(), expected, atol=0.2)


def test_episodes_restart_but_the_last_round_keeps_its_true_next_state():
    episodes = twin_episodes(random_instance(0), horizon=1)
    assert episodes.step(np.tile([0, 1], (50, 1))).next_states.any()
    assert not episodes.episodes.states.any()


def test_each_twins_own_picks_rest_beside_those_of_earlier_rounds():
    episodes, earlier = twin_episodes(random_instance(0, n=8), rest=2), []
    for picks in ([0, 1], [2, 3], [4, 5], [0, 1]):
        played = episodes.step(np.tile(picks, (50, 1)))
        resting = played.masks == 1
        resting[:, :, earlier] = True
        np.testing.assert_array_equal(played.next_eligible, ~resting)
        earlier = picks


def test_twins_meet_the_rounds_own_edges():
    transitions = [[[1, 1], [1, 1]], [[0, 0], [0, 0]]]  # Node 1 is active only if node 0 reaches it.
    episodes = twin_episodes(Instance([(0, 1)], None, transitions, [1, 1], 1, schedule=[[1], [0], [0]]))
    played = [episodes.step(np.zeros((50, 1), int)) for _ in range(4)]
    assert [(batch.round, batch.next_states[:, :, 1].mean()) for batch in played] == [(0, 1), (1, 0), (2, 0), (3, 1)]


def test_twins_vary_a_streak_and_are_played_on_it():
    # Whatever is done, a node changes its state just when its streak is 3.
    streaks = np.array([[-1, 1], [-1, 1], [1, -1]])[:, :, None].repeat(2, axis=2) * 30
    episodes = twin_episodes(Instance([], 0, np.full((4, 2, 2), 0.5), np.ones(4), 1, streaks=streaks))
    for round in range(5):
        played = episodes.step(np.zeros((50, 1), int))
        varied = played.states != played.states[:, [REFERENCE]]
        assert (played.streaks[~varied] == round % 3 + 1).all()
        assert set(played.streaks[varied]) == {1, 2, 3}
        np.testing.assert_array_equal(played.next_states, played.states ^ (played.streaks == 3))
        np.testing.assert_array_equal(played.next_streaks, played.streaks % 3 + 1)
        assert not played.luck.any()


def test_a_full_buffer_replays_everything_once_in_random_order():
    buffer = ReplayBuffer(5, np.random.default_rng(0))
    replayed = [buffer.exchange(item) for item in range(200)][5:]
    assert len(set(replayed)) == len(replayed)
    assert set(replayed) >= set(range(150))
    assert replayed != sorted(replayed)
