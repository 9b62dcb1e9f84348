"""The examples that train a policy really learn."""

import runpy
import sys
from pathlib import Path

import pytest


def scores(capsys, monkeypatch, example, *arguments):
    monkeypatch.setattr(sys, "argv", [example, *arguments])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / example), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()[1:]
    return {name: float(score) for name, score in (line.split(": ") for line in lines)}


@pytest.mark.slow
def test_a_shared_policy_beats_random(capsys, monkeypatch):
    found = scores(capsys, monkeypatch, "shared_policy.py")
    assert found["shared policy"] > 1.2 * found["random"]


def test_a_graph_policy_improves_on_instances_that_it_never_met(capsys, monkeypatch):
    pytest.importorskip("torch_geometric")
    found = scores(capsys, monkeypatch, "graph_policy.py", "30")
    assert found["trained"] > 1.3 * found["untrained"]
