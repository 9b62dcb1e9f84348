import numpy as np
import pytest
from oracles import all_states, random_instance

from nrmab_agents import Task, load
from nrmab_envs import InputError

torch = pytest.importorskip("torch")

PRESENT = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
GPUS = [
    pytest.param(gpu, marks=pytest.mark.skipif(not present, reason=f"needs a GPU ({gpu})"))
    for gpu, present in PRESENT.items()
]
neural = pytest.mark.parametrize("name", ["dqn", "gnn", "ppo"])


@neural
@pytest.mark.parametrize("device", PRESENT)
def test_an_absent_device_is_a_clear_error(fitted, device, monkeypatch, tmp_path):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    fitted.save(tmp_path / "file")
    for call in (lambda: fitted.fit(Task(random_instance(0), device=device)), lambda: load(tmp_path / "file", device)):
        with pytest.raises(InputError, match=f"'{device}' is not available.*Use 'cpu'"):
            call()


@pytest.mark.parametrize("name", ["dqn", "gnn"])
def test_no_tensor_is_left_to_the_default_device(brief, fitted):
    agent = brief()
    with torch.device("meta"):  # A tensor made with no device now holds no data, and spoils whatever it touches.
        agent.fit(fitted.task)
        masks = agent.act(all_states(5))
    np.testing.assert_array_equal(masks, fitted.act(all_states(5)))


@pytest.mark.parametrize("name", ["dqn", "gnn"])
def test_q_and_its_gradients_stay_on_the_chosen_device(brief, monkeypatch):
    from nrmab_agents.learners import head
    from nrmab_agents.learners.graph import RoundGraph

    # The head works on the host, and meta tensors have no numbers to send there.
    monkeypatch.setattr(head, "_on_host", lambda *tensors: [np.zeros(each.shape, np.float32) for each in tensors])
    graph, network = (
        RoundGraph(random_instance(0), torch.device("meta")),
        brief()._network(5, knows_streaks=True).to("meta"),
    )
    q = network(graph, network.traits(graph), all_states(5)[None].astype(np.float32)).q(graph, all_states(5))
    q.sum().backward()
    tensors = [value for value in vars(graph).values() if torch.is_tensor(value)]
    assert all(tensor.is_meta for tensor in [q, *tensors, *(weight.grad for weight in network.parameters())])


@pytest.mark.parametrize("name", ["dqn", "gnn"])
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
