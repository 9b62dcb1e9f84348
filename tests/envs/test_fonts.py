"""Names in any script are drawn properly, or not at all."""

import warnings

import numpy as np
import pytest
from matplotlib import ft2font
from matplotlib.text import Text

from nrmab_envs import make_instance
from nrmab_envs.rendering import can_draw, draw_network, fonts
from nrmab_envs.rendering.drawing import pixels
from nrmab_envs.rendering.scene import label_text

NAMES = ["王芳", "やまだ\u3000はな", "박서준", "प्रिया", "கொடி"]


def drawn(name):
    """The texts in a picture that has this name beside node 4. matplotlib's own warning of a box is an error."""
    figure = draw_network(make_instance("NRMAB-Tiny-v0"), np.zeros(10), np.zeros(10), labels={4: name})
    with warnings.catch_warnings(action="error"):
        pixels(figure)
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.fixture
def no_system_fonts(monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)
    monkeypatch.setattr(fonts, "_best_font", fonts._best_font.__wrapped__)


@pytest.mark.parametrize("name", NAMES)
def test_a_name_is_drawn_with_an_installed_font(name):
    if not can_draw(name):
        pytest.skip("no font for this script is installed")
    assert f"#1: {name}".replace("\u3000", " ") in drawn(f"#1: {name}")


@pytest.mark.parametrize("name", [NAMES[0], NAMES[-1]])
def test_without_a_font_a_name_gives_way_to_its_number(name, no_system_fonts):
    assert can_draw("Zoë") and not can_draw(name)
    with pytest.warns(UserWarning, match="node 4, cannot be drawn"):
        texts = drawn(name)
    assert "4" in texts and name not in texts


def test_a_matplotlib_that_cannot_shape_draws_no_script_that_needs_it(monkeypatch):
    monkeypatch.delattr(ft2font, "__libraqm_version__", raising=False)
    assert [can_draw(name) for name in ("प्रिया", "கொடி", "ليلى", "Zoe\u0308")] == [False, False, False, True]


def test_joiners_stay_in_a_name():
    assert label_text("क्\u200dष") == "क्\u200dष"
