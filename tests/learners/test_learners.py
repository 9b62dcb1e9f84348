"""What holds for every learner, however little it has learned."""

import dataclasses
import inspect
import pickle
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from oracles import all_states, random_instance

from nrmab_agents import Task, UnsupportedError, check_agent, make
from nrmab_agents.learners import learner as learner_module
from nrmab_envs import InputError, make_instance

ROOT = Path(__file__).parents[2]
STATES = all_states(5)


def test_it_keeps_the_contract(name, brief):
    check_agent(name, **dataclasses.asdict(brief()))


def test_the_weights_follow_from_the_seed_alone(brief):
    agent, runs = brief(), []
    for seed in (2**70, 2**70, 1):
        agent.fit(Task(random_instance(0), seed=seed, device="cpu"))
        runs.append(np.concatenate([array.ravel() for array in agent.weights.values()]))
    np.testing.assert_array_equal(runs[0], runs[1])
    assert not np.array_equal(runs[0], runs[2])


@pytest.mark.parametrize("name", ["gnn"])
def test_playing_ahead_of_the_updates_changes_nothing(brief, monkeypatch):
    runs = []
    for longest in (1, 3, 20):
        agent, reports = brief(steps=6, target_period=5, buffer_size=48), {}
        monkeypatch.setattr("nrmab_agents.learners.q_learning.LONGEST_STRETCH", longest)
        agent.fit([Task(random_instance(0)), Task(random_instance(1))], reports.__setitem__)
        runs.append((reports, [array.tolist() for array in agent.weights.values()]))
    assert runs[0] == runs[1] == runs[2]


def test_global_generators_are_left_alone(brief):
    torch = pytest.importorskip("torch")

    def generators():
        return random.getstate(), pickle.dumps(np.random.get_state()), torch.get_rng_state().tolist()  # noqa: NPY002

    before = generators()
    brief().fit(Task(random_instance(0)))
    assert generators() == before


def test_the_units_of_value_do_not_matter(brief, fitted):
    agent, instance = brief(), fitted.task.instance
    agent.fit(dataclasses.replace(fitted.task, instance=dataclasses.replace(instance, values=instance.values * 2**40)))
    np.testing.assert_array_equal(agent.act(STATES), fitted.act(STATES))


def test_worthless_nodes_leave_the_weights_finite(brief):
    agent = brief()
    agent.fit(Task(dataclasses.replace(random_instance(0), values=np.zeros(5))))
    assert all(np.isfinite(array).all() for array in agent.weights.values())


def test_divergence_is_an_error(brief, monkeypatch):
    agent = brief()
    monkeypatch.setattr(agent, "learn", lambda *_: {"weight": np.array([1, np.nan])})
    with pytest.raises(InputError, match="Lower its learning_rate"):
        agent.fit(Task(random_instance(0)))


def test_it_pickles_before_and_after_fitting(brief, fitted):
    assert repr(pickle.loads(pickle.dumps(brief()))) == repr(brief())
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).act(STATES), fitted.act(STATES))


def test_acting_in_chunks_changes_nothing(fitted, monkeypatch):
    whole = fitted.act(STATES)
    monkeypatch.setattr(learner_module, "_CELLS_AT_ONCE", 15)
    np.testing.assert_array_equal(fitted.act(STATES), whole)
    assert fitted.act(STATES[:0]).shape == (0, 5)


def test_every_step_is_reported(brief):
    agent, reports = brief(), {}
    agent.fit(Task(random_instance(0)), reports.__setitem__)
    assert list(reports) == list(range(1, agent.steps + 1))
    assert all(np.isfinite(measurements["loss"]) for measurements in reports.values())


@pytest.mark.parametrize("value", [-1, "many", float("nan"), None])
def test_every_option_is_checked(brief, value):
    for option in inspect.signature(type(brief())).parameters:
        with pytest.raises(InputError, match=option):
            brief(**{option: value})


def test_the_manual_has_every_option_and_default(brief):
    manual = (ROOT / "docs/learners.md").read_text(encoding="utf-8").splitlines()
    for option, parameter in inspect.signature(type(brief())).parameters.items():
        assert any(line.startswith(f"| `{option}` |") and f" {parameter.default}" in line for line in manual), option


def test_the_docstrings_explain_every_option(brief):
    docstrings = "".join(cls.__doc__ or "" for cls in type(brief()).__mro__)
    for option in inspect.signature(type(brief())).parameters:
        assert f"    {option}: " in docstrings


@pytest.mark.parametrize("given", [[], None, "NRMAB-v0", random_instance(0), [random_instance(0)]])
def test_fit_takes_only_tasks(given):
    with pytest.raises(InputError, match="fit takes a Task"):
        make("tabular").fit(given)


def test_only_gnn_learns_from_several_instances(name, brief):
    agent, reports = brief(), {}
    tasks = [Task(random_instance(0)), Task(random_instance(1, budget=0)), Task(random_instance(2, n=8, budget=3))]
    if name == "gnn":
        agent.fit(iter(tasks), reports.__setitem__)
        assert (agent.task, list(reports)) == (tasks[0], list(range(1, 10)))
    else:
        with pytest.raises(InputError, match=r"one instance, not 3\. Use gnn"):
            agent.fit(tasks)


def test_it_must_be_fitted_first(brief, tmp_path):
    for call in (lambda: brief().act(STATES), lambda: brief().save(tmp_path / "file")):
        with pytest.raises(InputError, match="Call fit"):
            call()


def test_a_huge_instance_is_refused(brief):
    with pytest.raises(UnsupportedError, match="at most"):
        brief().fit(Task(make_instance(nodes=20_001, edges=10)))


def test_tabular_counts_action_sets_too():
    with pytest.raises(UnsupportedError, match="500,000"):
        make("tabular").fit(Task(random_instance(0, n=12, budget=6)))


def test_without_the_extra_learners_say_what_to_install_and_tabular_works():
    script = """
import sys
sys.modules.update(dict.fromkeys(["torch", "torch_geometric", "stable_baselines3", "safetensors"]))
import nrmab_agents, nrmab_envs
tabular = nrmab_agents.make("tabular", steps=1)
tabular.fit(nrmab_agents.Task(nrmab_envs.make_instance("NRMAB-Tiny-v0")))
for call in [*(lambda n=n: nrmab_agents.make(n) for n in ("dqn", "gnn", "ppo")), lambda: tabular.save("unwritten")]:
    try:
        call()
    except nrmab_agents.UnsupportedError as error:
        print(error)
"""
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert out.count('pip install ".[learn]"') == 4
