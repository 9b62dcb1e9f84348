"""The native vector env, against Gymnasium's own over single envs."""

import copy
import dataclasses
import multiprocessing
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from oracles import with_streaks

from nrmab_envs import InputError, make_instance

ENCODINGS = ["mask", "scores", "sequential"]
TINY = "nrmab_envs:NRMAB-Tiny-v0"
ROWS = 5

needs_fork = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
pytestmark = pytest.mark.filterwarnings(
    "ignore:A mask asks for more", "ignore:An action asks for", "ignore:.*use of fork"
)


def plain(value):
    """Nested lists and dicts, so that a difference is easy to read. Info that no row has is left out."""
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items() if value[f"_{key.lstrip('_')}"].any()}
    if isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.dtype == object):
        return [plain(entry) for entry in value]
    return (value.tolist(), value.dtype) if isinstance(value, np.ndarray) else value


def rollout(envs, steps=8):
    envs.action_space.seed(0)
    return [envs.step(envs.action_space.sample()) for _ in range(steps)]


SCHEDULE = np.random.default_rng(0).random((3, 20)) / 2
SCHEDULED = dataclasses.replace(make_instance("NRMAB-Tiny-v0"), schedule=SCHEDULE)


@pytest.mark.parametrize(
    ("changes", "threads"),
    [
        ({"budget": 3}, 1),
        ({"budget": 3}, 2),
        ({"budget": 0}, 1),
        ({"report_prob": 0.3, "instance": SCHEDULED, "observations": "beliefs"}, 1),
        ({"report_prob": 0.3, "rest": 2, "budget": 4}, 2),
        ({"report_prob": 0.3, "rest": 1, "hidden_model": True, "observations": "graph"}, 1),
        ({"rest": 1, "instance": with_streaks(SCHEDULED, 3), "observations": "streaks"}, 2),
        ({"report_prob": 0.3, "instance": with_streaks(SCHEDULED, 3), "observations": "graph"}, 1),
    ],
    ids=str,
)
@pytest.mark.parametrize("actions", ENCODINGS)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_native_equals_sync(mode, actions, changes, threads):
    options = {"actions": actions, "horizon": 3, "ties": "lottery", "render_mode": "ansi", **changes}
    scenario = "NRMAB-v0" if "instance" in changes else TINY
    native = gymnasium.make_vec(scenario, ROWS, autoreset_mode=mode, threads=threads, **options)
    sync = gymnasium.make_vec(scenario, ROWS, "sync", {"autoreset_mode": mode}, **options)
    assert native.metadata["autoreset_mode"] is native.autoreset_mode is mode
    assert (native.action_space, native.observation_space) == (sync.action_space, sync.observation_space)

    def reset(seed=None, **options):
        assert plain(native.reset(seed=seed, options={**options})) == plain(sync.reset(seed=seed, options={**options}))

    rng = np.random.default_rng(0)
    native.action_space.seed(0)
    reset(seed=7)
    for step in range(35 if "report_prob" in changes else 60):
        action = native.action_space.sample()
        if actions == "mask":
            action[rng.integers(ROWS)] = rng.integers(2, size=10)  # Often over the budget.
        elif actions == "scores":
            action = action.round()  # Often tied.
        else:
            action[rng.integers(ROWS)] = rng.integers(10)  # Often resting, or picked already.
        result = native.step(action)
        assert plain(result) == plain(sync.step(action))
        assert native.render() == sync.render()
        assert np.array_equal(native.action_masks(), sync.call("action_masks"))
        if mode is AutoresetMode.DISABLED and result[3].any():
            reset(reset_mask=result[3])
        if step % 13 == 12:
            reset(reset_mask=np.arange(ROWS) % 3 == step % 3)
        if step == 30:
            reset([4, None, 9, 9, None], reset_mask=np.arange(ROWS) < 3, state=rng.integers(2, size=10))


@pytest.mark.parametrize("context", [pytest.param("fork", marks=needs_fork), "spawn"])
def test_async_equals_native(context):
    native = gymnasium.make_vec(TINY, 2, horizon=3)
    expected = [native.reset(seed=1), *rollout(native)]
    envs = gymnasium.make_vec(TINY, 2, "async", {"context": context}, horizon=3)
    try:
        assert plain([envs.reset(seed=1), *rollout(envs)]) == plain(expected)
    finally:
        envs.close()


@needs_fork
def test_threads_work_after_a_fork():
    envs = gymnasium.make_vec(TINY, ROWS, threads=2)
    envs.reset(seed=0)
    rollout(envs)
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe()
    child = context.Process(target=lambda: sender.send(rollout(envs)))
    child.start()
    try:
        assert receiver.poll(60), "the forked process hung"
        assert plain(receiver.recv()) == plain(rollout(envs))
    finally:
        child.kill()
        child.join()


@pytest.mark.parametrize("actions", ENCODINGS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_clone_continues_identically(clone, actions):
    envs = gymnasium.make_vec(TINY, ROWS, actions=actions, horizon=2, threads=2)
    envs.reset(seed=0)
    rollout(envs, 3)
    twin = clone(envs)
    assert plain(rollout(twin)) == plain(rollout(envs))


@pytest.mark.parametrize("actions", ENCODINGS)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_earlier_results_and_actions_are_never_overwritten(mode, actions):
    envs = gymnasium.make_vec(TINY, ROWS, actions=actions, horizon=2, autoreset_mode=mode)
    kept = [envs.reset(seed=0)]
    copies = copy.deepcopy(kept)
    for step in range(12):
        action = envs.action_space.sample()
        copies.append(action.copy())
        kept += [action, envs.step(action)]
        copies.append(copy.deepcopy(kept[-1]))
        if step == 0:
            envs.reset(options={"reset_mask": np.arange(ROWS) == 1})
    assert plain(kept) == plain(copies)


def test_an_info_outlives_the_action_array_and_cannot_change_the_env():
    envs = copy.deepcopy(gymnasium.make_vec(TINY, ROWS))
    envs.reset(seed=0)
    action = envs.action_space.sample()
    info = envs.step(action)[4]
    action[:] = 0
    assert info["treated"].sum() == 2 * ROWS
    with pytest.raises(ValueError, match="read-only"):
        info["action_mask"][:] = 0


def test_each_row_can_start_from_its_own_state():
    states = np.eye(ROWS, 10, dtype=np.int8)
    assert data_equivalence(gymnasium.make_vec(TINY, ROWS).reset(options={"state": states})[0], states)


@pytest.mark.filterwarnings("ignore:.*counts picks")
@pytest.mark.parametrize(("actions", "steps"), [("mask", 5), ("sequential", 4)])
def test_max_episode_steps_shortens_episodes_to_whole_rounds(actions, steps):
    envs = gymnasium.make_vec(TINY, 1, actions=actions, max_episode_steps=5)
    envs.reset(seed=0)
    assert [result[3][0] for result in rollout(envs, steps)] == [False] * (steps - 1) + [True]


def test_stepping_needs_a_reset():
    envs = gymnasium.make_vec(TINY, 2, horizon=1, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        rollout(envs, 1)
    envs.reset()
    with pytest.raises(ResetNeeded, match="reset_mask"):
        rollout(envs, 2)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("last_row", "message"), [([1] * 10, "budget is 2"), ([0] * 9 + [2], "node 9 in row 4")])
def test_a_refused_action_changes_no_row(last_row, message, threads):
    envs, twin = (gymnasium.make_vec(TINY, ROWS, over_budget="raise", threads=threads) for _ in range(2))
    envs.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(InputError, match=message):
        envs.step(np.array([[0] * 10] * (ROWS - 1) + [last_row], np.int8))
    assert plain(rollout(envs)) == plain(rollout(twin))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seed": [1, 2, 3]}, "each of the 2 envs"),
        ({"seed": -1}, "seed"),
        ({"options": {"reset_mask": [True]}}, "reset_mask"),
        ({"options": {"state": np.zeros((3, 10))}}, "state"),
        ({"options": {"state": [[0], [0, 1]]}}, "state"),
    ],
)
def test_bad_resets(arguments, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make_vec(TINY, 2).reset(**arguments)
