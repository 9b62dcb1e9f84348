import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nrmab_agents import Agent, Task, make
from nrmab_agents.evaluation.running.scoring import score, whole_policy
from nrmab_agents.experiments.config import QUICK_NOTICE, ExperimentConfig
from nrmab_agents.experiments.india import india
from nrmab_envs import make_instance


@pytest.fixture
def bare(monkeypatch, tmp_path):
    """An installation with no real networks and no learn extra, in the workers too."""
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['torch'] = None\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "torch", None)
    for variable in ("NRMAB_DATA_DIR", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(variable, str(tmp_path))


@pytest.mark.slow
def test_a_quick_run_carries_on_without_india_or_torch(bare, nrmab):
    finished = nrmab("reproduce", "--quick", "--workers", 1)
    assert finished.code == 0
    assert QUICK_NOTICE in finished.out
    assert "NRMAB-v0 runs instead" in finished.err
    assert "gnn skipped" in finished.out and ".[learn]" in finished.out

    folder = Path("results/paper/quick")
    names = {"synthetic", "optimality", "run-time"}
    assert {path.stem for path in folder.glob("*.png")} == names
    activation, optimality, times = (
        pd.read_csv(folder / f"{name}.csv", index_col="agent") for name in ("synthetic", "optimality", "run-time")
    )
    assert set(activation["env"]) == {"NRMAB-v0"}
    assert activation["paper"].isna().all()

    shares = optimality["share_of_optimal_gain"]
    assert (shares["none"], shares["optimal"]) == (0, 1)
    assert 0 < shares["tabular"] < 0.99 < shares["planner"] <= 1 + 1e-9
    assert np.isnan(shares["dqn"])
    solved = [make("optimal") for _ in range(2)]
    for seed, agent in enumerate(solved):
        agent.fit(Task(make_instance("NRMAB-Tiny-v0", instance_seed=seed)))
    assert optimality["exact_value"]["optimal"] == pytest.approx(np.mean([agent.values[0] for agent in solved]))

    assert times.loc["tabular", ["nodes", "status"]].to_numpy().tolist() == [[6, "ok"], [25, "skipped"]]
    assert (times.loc["planner", "fit_seconds"] > 0).all()


@pytest.mark.real_network
@pytest.mark.slow
def test_india_stands_beside_the_papers_figures(tmp_path):
    pytest.importorskip("torch_geometric")
    result = india(ExperimentConfig(tmp_path, quick=True, workers=1))
    table = result.table.set_index("agent")
    assert set(table["status"]) == {"ok"}
    assert table["paper"]["gnn"] == 0.818
    assert table["final_active_fraction"]["none"] == pytest.approx(table["paper"]["none"], abs=0.02)
    assert table["final_active_fraction"]["whittle"] > table["paper"]["whittle"]


class FirstIfInactive(Agent):
    def act(self, states):
        return (1 - states) * (np.arange(states.shape[1]) == 0)


class NeedsTheRound(Agent):
    def decide(self, view):
        return 0 * view.states


def test_a_whole_policy_is_kept_only_on_request_and_only_if_the_agent_has_one():
    assert score(FirstIfInactive(), Task(make_instance(nodes=3)), episodes=2).policy == []
    assert whole_policy(FirstIfInactive(), 3) == [1, 0] * 4
    assert whole_policy(NeedsTheRound(), 3) == []
