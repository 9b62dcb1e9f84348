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
def test_q_and_its_gradients_stay_on_the_chosen_device(brief):
    from nrmab_agents.learners.graph import Graph

    graph, network = Graph(random_instance(0), torch.device("meta")), brief()._network(5).to("meta")
    q = network(graph, network.traits(graph), graph.floats(all_states(5))).q(graph, all_states(5))
    q.sum().backward()
    tensors = [value for value in vars(graph).values() if torch.is_tensor(value)]
    assert all(tensor.is_meta for tensor in [q, *tensors, *(weight.grad for weight in network.parameters())])


@neural
@pytest.mark.parametrize("gpu", GPUS)
def test_what_is_trained_on_a_gpu_acts_alike_on_the_cpu(brief, gpu, tmp_path):
    agent = brief()
    agent.fit(Task(random_instance(0), device=gpu))
    agent.save(tmp_path / "file")
    assert (load(tmp_path / "file", "cpu").act(all_states(5)) == agent.act(all_states(5))).mean() > 0.95
