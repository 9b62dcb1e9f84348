"""`nrmab check --device`, on pretend GPUs that work and that do not."""

import re

import pytest

torch = pytest.importorskip("torch")
pytest.importorskip("stable_baselines3")

from nrmab_agents.learners import device_check  # noqa: E402

TINY = ["--env", "NRMAB-Tiny-v0"]


@pytest.fixture(autouse=True)
def few_steps(monkeypatch):
    monkeypatch.setattr(device_check, "_Q_STEPS", 2)
    monkeypatch.setattr(device_check, "_PPO_STEPS", 2)


def test_a_sound_gpu_passes_for_each_learner(nrmab, gpus):
    with gpus.plugged_in():
        finished = nrmab("check", "--device", "cuda:1", *TINY)
    assert (finished.code, finished.err, gpus.touched) == (0, "", {"cuda:1"})
    assert re.findall(r"ok +(\w+): .* on cuda:1: a speed-up of \d", finished.out) == ["dqn", "gnn", "ppo"]


@pytest.mark.parametrize("spec", ["dqn", "gnn", "ppo:num_envs=8:rounds=2"])
@pytest.mark.parametrize("faulty", ["addmm", "sqrt"], ids=["layers", "optimiser"])
def test_a_gpu_that_miscalculates_fails(nrmab, gpus, spec, faulty):
    gpus.spoil = lambda name, result: faulty in name and result.mul_(2)
    with gpus.plugged_in():
        finished = nrmab("check", spec, "--device", "cuda", *TINY)
    values, update = map(
        float, re.search(r"failed .* differ by (\S+) and an update by (\S+)\. ", finished.out).groups()
    )
    assert finished.code == 1
    assert values > 0 if faulty == "addmm" else values == 0 < update


def test_a_gpu_that_raises_fails_without_a_traceback(nrmab, gpus):
    def run_out(name, result):
        raise torch.OutOfMemoryError("CUDA out of memory.")

    gpus.spoil = run_out
    with gpus.plugged_in():
        finished = nrmab("check", "gnn", "--device", "cuda", *TINY)
    assert finished.code == 1 and "CUDA out of memory" in finished.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name an agent"),
        (["gnn", *TINY], "add --device"),
        (["--device", "cuda:99"], "'cuda:99' is not available"),
        (["--device", "gpu"], "Unknown device"),
        (["--device", "auto"], "no one device"),
        (["whittle", "--device", "cpu", *TINY], "not whittle"),
        (["--device", "cpu", "--env", "NRMAB-Tiny-v0:budget=0"], "Raise the budget"),
    ],
)
def test_bad_input_is_a_clear_error(nrmab, arguments, message):
    finished = nrmab("check", *arguments)
    assert finished.code == 2 and message in finished.err
