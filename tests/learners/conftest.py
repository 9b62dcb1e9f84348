import functools

import pytest
from oracles import random_instance

from nrmab_agents import Task, UnsupportedError, make

BRIEF = {"dqn": {"steps": 3}, "gnn": {"steps": 3}, "ppo": {"steps": 2, "num_envs": 8}, "tabular": {"steps": 3}}


def _made(name, **options):
    try:
        return make(name, **options)
    except UnsupportedError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def learner():
    """As `make`, but the test is skipped without the learn extra."""
    return _made


@pytest.fixture
def gpus(monkeypatch):
    """A machine with two pretend GPUs."""
    pytest.importorskip("torch")
    from pretend_gpus import PretendGPUs

    return PretendGPUs(2, monkeypatch)


@pytest.fixture(params=BRIEF)
def name(request):
    return request.param


@pytest.fixture
def brief(name):
    """Makes each learner in turn, with a training too short to learn from."""
    return functools.partial(_made, name, **BRIEF[name])


@pytest.fixture
def fitted(brief):
    agent = brief()
    agent.fit(Task(random_instance(0), seed=1, device="cpu"))
    return agent
