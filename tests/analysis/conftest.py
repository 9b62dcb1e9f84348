import functools

import pytest

from nrmab_agents.analysis.plan import recommendation
from nrmab_agents.analysis.report import figures


@pytest.fixture
def quick(monkeypatch):
    """Plans roughly, and writes each figure's own texts in place of its picture."""
    monkeypatch.setattr(recommendation, "Planner", functools.partial(recommendation.Planner, effort=0.05))
    monkeypatch.setattr(figures, "png", lambda figure: " ".join(text.get_text() for text in figure.texts).encode())
