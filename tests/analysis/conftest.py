import functools

import pytest

from nrmab_agents.analysis.estimate import posterior
from nrmab_agents.analysis.plan import recommendation
from nrmab_agents.analysis.report import figures


@pytest.fixture
def quick(monkeypatch):
    """Plans roughly, and writes each figure's own texts in place of its picture."""
    monkeypatch.setattr(recommendation, "Planner", functools.partial(recommendation.Planner, effort=0.05))
    monkeypatch.setattr(figures, "png", lambda figure: " ".join(text.get_text() for text in figure.texts).encode())


@pytest.fixture
def short_chains(monkeypatch):
    for name, value in {"WARM_UP": 80, "DRAWS": 200, "_MOST_STRIDE": 1}.items():
        monkeypatch.setattr(posterior, name, value)
