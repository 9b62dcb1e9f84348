"""Equal scores."""

import gymnasium
import numpy as np
import pytest
from scipy import stats

from nrmab_envs import BudgetK

TINY = "NRMAB-Tiny-v0"


def treated(env, scores, seed=0, rounds=10):
    env.reset(seed=seed)
    return np.array([env.step(scores)[4]["treated"] for _ in range(rounds)])


def test_the_lottery_gives_each_tied_node_the_same_chance_of_the_places_left():
    envs = gymnasium.make_vec(TINY, 500, actions="scores", ties="lottery", budget=3)
    masks = treated(envs, np.tile([0, 1, 0, 0, -1, 0, 0, 0, 0, -1], (500, 1))).reshape(-1, 10)
    counts = masks.sum(axis=0)
    assert (masks.sum(axis=1) == 3).all() and counts[[1, 4, 9]].tolist() == [5000, 0, 0]
    pairs = np.unique(masks, axis=0, return_counts=True)[1]
    assert len(pairs) == 21 and stats.chisquare(pairs).pvalue > 0.01


def test_the_lottery_follows_from_the_seed_and_leaves_the_coins_alone():
    env, by_mask = gymnasium.make(TINY, actions="scores", ties="lottery"), gymnasium.make(TINY)
    masks = treated(env, np.zeros(10))
    assert np.array_equal(masks, treated(env, np.zeros(10))) and not np.array_equal(
        masks, treated(env, np.zeros(10), 1)
    )
    env.reset(seed=0)
    by_mask.reset(seed=0)
    assert [env.step(np.zeros(10))[1] for _ in masks] == [by_mask.step(mask)[1] for mask in masks]


@pytest.mark.parametrize("maker", [gymnasium.make, gymnasium.make_vec])
def test_a_released_id_gives_ties_to_the_first_and_warns_once(maker):
    env = maker(TINY, actions="scores")
    with pytest.warns(UserWarning, match='ties="lottery"') as warned:
        masks = treated(env, np.zeros(env.action_space.shape))
    assert len(warned) == 1 and masks[..., :2].all()


@pytest.mark.filterwarnings("error")
def test_no_warning_unless_ties_decide_under_the_default():
    treated(gymnasium.make(TINY, actions="scores"), [1, 1] + [0] * 8)
    treated(gymnasium.make(TINY, actions="scores", ties="first"), np.zeros(10))
    envs = gymnasium.make_vec(TINY, 2, actions="scores", horizon=2)
    envs.reset(seed=0)
    envs.step(np.tile(np.arange(10), (2, 1)))
    envs.reset(options={"reset_mask": np.array([True, False])})
    assert [envs.step(np.tile(np.arange(10), (2, 1)))[4]["round"].tolist() for _ in range(2)] == [[1, 2], [2, 0]]


@pytest.mark.filterwarnings("error")
def test_new_ids_and_rewrapped_envs_use_the_lottery():
    for env in (
        gymnasium.make("NRMAB-Households-v0", actions="scores"),
        BudgetK(gymnasium.make("NRMAB-Households-v0").unwrapped, "scores"),
        BudgetK(gymnasium.make(TINY, ties="lottery"), "scores"),
    ):
        assert np.count_nonzero(treated(env, np.zeros(env.action_space.shape)).any(axis=0)) > 5
