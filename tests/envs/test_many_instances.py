"""A new instance at each reset, and choosing one."""

import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from nrmab_envs import InputError, make_instance, parallel_env

TINY = "nrmab_envs:NRMAB-Tiny-v0"
NOBODY = np.zeros(10, np.int8)


def tiny(seed=0, **changes):
    return make_instance("NRMAB-Tiny-v0", instance_seed=seed, **changes)


def drawn(env, seed, resets=12):
    env.reset(seed=seed)
    return [(env.reset(), env.unwrapped.instance_seed)[1] for _ in range(resets)]


@pytest.mark.parametrize("seeds", [range(100, 106, 2), [100, 102, 104], np.array([100, 102, 104])], ids=repr)
def test_each_reset_draws_from_the_seeds_repeatably(seeds):
    env = gymnasium.make(TINY, instance_seed=seeds)
    assert drawn(env, 0) == drawn(env, 0) != drawn(env, 1)
    assert set(drawn(env, 0)) == {100, 102, 104}
    assert drawn(parallel_env("NRMAB-Tiny-v0", instance_seed=seeds), 0) == drawn(env, 0)


@pytest.mark.parametrize("observations", ["beliefs", "graph"])
def test_an_episode_is_that_of_an_env_made_for_the_drawn_instance(observations):
    options = {"observations": observations, "report_prob": 0.5, "render_mode": "ansi"}
    env = gymnasium.make(TINY, instance_seed=range(10**12), **options)
    for seed in range(3):
        start = env.reset(seed=seed)
        fixed = gymnasium.make(TINY, instance_seed=env.unwrapped.instance_seed, **options)
        assert env.unwrapped.instance == fixed.unwrapped.instance
        assert data_equivalence(start, fixed.reset(seed=seed), exact=True)
        for _ in range(3):
            assert data_equivalence(env.step(NOBODY), fixed.step(NOBODY), exact=True) and env.render() == fixed.render()


@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped version")
def test_the_checker_passes_and_a_pickle_draws_alike():
    env = gymnasium.make(TINY, instance_seed=range(50))
    check_env(env, skip_render_check=True)
    assert drawn(pickle.loads(pickle.dumps(env)), None) == drawn(env, None)


def test_reset_options_choose_the_instance_of_one_episode():
    env = gymnasium.make(TINY, instance_seed=1, budget=3)
    env.reset(options={"instance_seed": 7})
    assert (env.unwrapped.instance, env.unwrapped.instance_seed) == (tiny(7, budget=3), 7)
    env.reset(options={"instance": dataclasses.replace(tiny(budget=3), transitions=np.ones((10, 2, 2)))})
    assert env.step(NOBODY)[0].all() and env.unwrapped.instance_seed is None
    env.reset()
    assert env.unwrapped.instance == tiny(1, budget=3)


@pytest.mark.parametrize("mode", [None, "async"])
def test_vector_envs_draw_as_single_envs_do(mode):
    options = {"instance_seed": range(100), "horizon": 2, "rest": 1}
    envs, sync = (gymnasium.make_vec(TINY, 2, each, **options) for each in (mode, "sync"))
    try:
        assert data_equivalence(envs.reset(seed=0), sync.reset(seed=0))
        seeds = set()
        for _ in range(7):
            assert data_equivalence(envs.step(np.zeros((2, 10), int)), sync.step(np.zeros((2, 10), int)))
            seeds.update(envs.get_attr("instance_seed"))
        assert len(seeds) > 4
        envs.reset(options={"instance_seed": 7})
        assert envs.get_attr("instance") == (tiny(7), tiny(7))
    finally:
        envs.close()


@pytest.mark.parametrize("maker", [gymnasium.make, gymnasium.make_vec, parallel_env])
def test_an_instance_cannot_be_assigned(maker):
    with pytest.raises(AttributeError, match="cannot be assigned"):
        maker("NRMAB-Tiny-v0").unwrapped.instance = tiny(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instance": tiny(nodes=11)}, "has 11 nodes"),
        ({"instance": tiny(budget=3)}, "budget of 3"),
        ({"instance": "file.nrmab"}, "must be an Instance"),
        ({"instance": tiny(), "instance_seed": 1}, "Pass one"),
        ({"instance_seed": -1}, "whole number"),
        ({"instance_sed": 1}, "Did you mean 'instance_seed'"),
    ],
)
def test_bad_choices(options, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(TINY).reset(options=options)


def test_a_choice_that_would_change_nothing_is_refused():
    with pytest.raises(InputError, match="whole Instance"):
        gymnasium.make("NRMAB-v0", instance=tiny(), instance_seed=range(5))
    with pytest.raises(InputError, match="whole Instance"):
        gymnasium.make("NRMAB-v0", instance=tiny()).reset(options={"instance_seed": 1})
    with pytest.raises(InputError, match="rows share"):
        gymnasium.make_vec(TINY, 2).reset(options={"instance": tiny(1)})


def test_seeds_that_all_give_a_saved_instance_get_a_warning(tmp_path):
    tiny().save(tmp_path / "tiny.nrmab")
    with pytest.warns(UserWarning, match="seeds 3 and 4 give the same instance"):
        gymnasium.make("NRMAB-v0", graph=tmp_path / "tiny.nrmab", instance_seed=range(3, 9))


@pytest.mark.parametrize("seeds", [range(0), [], range(-1, 5), [1, 2.5], [[1]], range(2**70)], ids=repr)
def test_bad_seeds(seeds):
    with pytest.raises(InputError, match="instance_seed"):
        gymnasium.make(TINY, instance_seed=seeds)
