import copy
import dataclasses
import pickle
import random

import numpy as np
import pytest
from oracles import all_states, random_instance

from nrmab_agents import Task, View, load
from nrmab_envs import InputError, make_instance

torch = pytest.importorskip("torch")

PRESENT = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
GPUS = [
    pytest.param(gpu, marks=pytest.mark.skipif(not present, reason=f"needs a GPU ({gpu})"))
    for gpu, present in PRESENT.items()
]
neural = pytest.mark.parametrize("name", ["dqn", "gnn", "ppo"])
q_learners = pytest.mark.parametrize("name", ["dqn", "gnn"])
pytestmark = pytest.mark.filterwarnings("ignore:You are trying to run PPO on the GPU")
STATES = all_states(5)


@pytest.mark.parametrize(
    "given", ["cuda:0", "cuda:12", "mps:0", torch.device("cuda", 1), torch.device("cpu")], ids=repr
)
def test_a_task_takes_torchs_names(given):
    assert Task(random_instance(0), device=given).device == str(given)


@pytest.mark.parametrize("given", ["gpu", "cuda:", "cuda:-1", "cuda:01", "cuda:0,1", "auto:0", "cuda\n", 0, None])
def test_other_names_are_refused(given):
    with pytest.raises(InputError, match=r"Unknown device.*'cuda:1'"):
        Task(random_instance(0), device=given)


@pytest.mark.parametrize("absent", ["cuda:2", "cuda:256"])  # torch itself would take the last for cuda:0.
def test_an_absent_index_is_refused_with_those_that_there_are(gpus, absent):
    from nrmab_agents.learners.devices import find_device

    with gpus.plugged_in():
        assert [str(find_device(name)) for name in ("auto", "cpu:0", "cuda:1")] == ["cpu", "cpu", "cuda:1"]
        with pytest.raises(InputError, match=f"'{absent}' is not available.*only 'cuda:0', 'cuda:1'. Use one of"):
            find_device(absent)
    assert not gpus.touched


def test_it_runs_on_the_gpu_that_is_named_and_learns_as_on_the_cpu(name, brief, gpus, tmp_path):
    streaks = np.random.default_rng(0).normal(size=(3, 2, 2))
    instance, on_cpu, agent = dataclasses.replace(random_instance(0), streaks=streaks), brief(), brief()
    if name == "tabular":
        instance = random_instance(0)
    on_cpu.fit(Task(instance, device="cpu"))
    expected = "cpu" if name == "tabular" else "cuda:1"
    with gpus.plugged_in():
        agent.fit(Task(instance, device="cuda:1"))
        agent.save(tmp_path / "file")
        loaded = load(tmp_path / "file", torch.device("cuda:1"))
        assert (on_cpu.ran_on, agent.ran_on, loaded.ran_on) == ("cpu", expected, expected)
        view = View(0, STATES, streaks=1 + STATES)
        np.testing.assert_array_equal(loaded.decide(view), on_cpu.decide(view))
    assert gpus.touched == {expected} - {"cpu"}
    torch.testing.assert_close(agent.weights, on_cpu.weights)


@neural
def test_auto_leaves_the_gpus_alone_where_the_work_is_small(brief, gpus, recwarn):
    agent = brief(steps=1)
    with gpus.plugged_in():
        agent.fit(Task(make_instance("NRMAB-Relapse-v0")))
    assert (agent.ran_on, gpus.touched) == ("cpu", set())
    assert not [each for each in recwarn if "GPU" in str(each.message)]


@pytest.mark.parametrize(
    ("name", "width", "expected"),
    [("dqn", 128, "cpu"), ("dqn", 512, "cuda:0"), ("gnn", 128, "cpu"), ("gnn", 256, "cuda:0"), ("ppo", 512, "cpu")],
)
def test_auto_trains_on_a_gpu_where_the_work_is_large_and_acts_on_the_cpu(brief, gpus, width, expected):
    agent = brief(steps=1, width=width, learning_rate=0)
    with gpus.plugged_in():
        agent.fit(Task(make_instance("NRMAB-Relapse-v0")))
        crossings = gpus.crossings.total()
        agent.act(np.zeros((1, 500)))
    assert (agent.ran_on, gpus.crossings.total()) == (expected, crossings)


@neural
def test_what_was_on_a_gpu_opens_without_one(brief, gpus, tmp_path):
    agent, task = brief(), Task(random_instance(0), device="cuda:1")
    with gpus.plugged_in():
        agent.fit(task)
        agent.save(tmp_path / "file")
        masks, originals = agent.act(STATES), [agent, load(tmp_path / "file", "cuda"), load(tmp_path / "file")]
        originals[-1].fit(task)
        assert [copy.deepcopy(each).ran_on for each in originals] == ["cuda:1", "cuda:0", "cuda:1"]
        pickles = [pickle.dumps(each) for each in originals]
    for opened in [*map(pickle.loads, pickles), *map(copy.deepcopy, originals), load(tmp_path / "file")]:
        np.testing.assert_array_equal(opened.act(STATES), masks)
        assert opened.ran_on == "cpu"
        opened.fit(Task(task.instance))
        with pytest.raises(InputError, match="not available"):  # Asking for it afresh is still an error.
            opened.fit(task)


@neural
@pytest.mark.parametrize("device", ["cpu", "cuda:1"])
def test_global_settings_are_left_alone_even_between_steps(brief, gpus, device, monkeypatch):
    def settings():
        generators = random.getstate(), pickle.dumps(np.random.get_state()), torch.get_rng_state().tolist()  # noqa: NPY002
        flags = torch.backends.cudnn.benchmark, torch.backends.cudnn.deterministic, torch.is_grad_enabled()
        return generators, flags, torch.distributions.Distribution._validate_args, torch.get_default_dtype()

    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    agent, before, seen = brief(), settings(), []
    with gpus.plugged_in():
        agent.fit(Task(random_instance(0), device=device), lambda *_: seen.append(settings()))
    assert [*seen, settings()] == [before] * (agent.steps + 1)
    assert gpus.touched == {device} - {"cpu"}


@neural
@pytest.mark.parametrize("device", PRESENT)
def test_an_absent_device_is_a_clear_error(fitted, device, monkeypatch, tmp_path):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    fitted.save(tmp_path / "file")
    for call in (lambda: fitted.fit(Task(random_instance(0), device=device)), lambda: load(tmp_path / "file", device)):
        with pytest.raises(InputError, match=f"'{device}' is not available.*Use 'cpu'"):
            call()


@q_learners
def test_no_tensor_is_left_to_the_default_device(brief, fitted):
    agent = brief()
    with torch.device("meta"):  # A tensor made with no device now holds no data, and spoils whatever it touches.
        agent.fit(fitted.task)
        masks = agent.act(all_states(5))
    np.testing.assert_array_equal(masks, fitted.act(all_states(5)))


@q_learners
def test_a_step_crosses_to_the_gpu_and_back_only_for_the_networks_outputs(name, brief, gpus):
    so_far = []
    with gpus.plugged_in():
        task = Task(random_instance(0), device="cuda")
        brief(steps=6, target_period=3).fit(task, lambda *_: so_far.append(gpus.crossings.copy()))
    # Outputs come down and their gradient goes up. dqn also reads states: to play, for the targets, and to learn.
    uploads, downloads = {"gnn": (1, 1), "dqn": (4, 3)}[name]
    # In each target period, the new target's traits come down once.
    assert so_far[5] - so_far[2] == {"uploads": 3 * uploads, "downloads": 3 * downloads + 1}


@q_learners
def test_mps_is_refused_with_a_torch_that_lacks_embedding_bag_there(fitted, monkeypatch, tmp_path):
    from nrmab_agents.learners.devices import find_device

    fitted.save(tmp_path / "file")
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(torch, "__version__", "2.8.0")
    for call in (lambda: fitted.fit(Task(random_instance(0), device="mps")), lambda: load(tmp_path / "file", "mps")):
        with pytest.raises(InputError, match=r"torch 2\.9 or later.*2\.8\.0.*use 'cpu'"):
            call()
    assert find_device("mps").type == "mps"  # ppo passes no messages.
    for version in ("2.9.0", "2.10.1+cpu"):
        monkeypatch.setattr(torch, "__version__", version)
        assert find_device("mps", sparse=True).type == "mps"


@neural
@pytest.mark.parametrize(("variable", "expected"), [("", 1), ("2", 2)])
def test_it_trains_on_one_thread_and_restores_the_callers_setting(brief, monkeypatch, variable, expected):
    def interrupt(step, measurements):
        raise KeyboardInterrupt

    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    before, during = torch.get_num_threads(), set()
    torch.set_num_threads(3)
    try:
        brief().fit(Task(random_instance(0)), lambda *_: during.add(torch.get_num_threads()))
        assert (during, torch.get_num_threads()) == ({expected}, 3)
        with pytest.raises(KeyboardInterrupt):
            brief().fit(Task(random_instance(0)), interrupt)
        assert torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(before)


@neural
@pytest.mark.parametrize("gpu", GPUS)
def test_what_is_trained_on_a_gpu_acts_alike_on_the_cpu(brief, gpu, tmp_path):
    agent = brief()
    agent.fit(Task(random_instance(0), device=gpu))
    agent.save(tmp_path / "file")
    assert (load(tmp_path / "file", "cpu").act(all_states(5)) == agent.act(all_states(5))).mean() > 0.95
