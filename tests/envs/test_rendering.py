"""Pictures, text and the window."""

import copy
import pickle
import runpy
import sys
import types
from pathlib import Path

import gymnasium
import matplotlib
import networkx as nx
import numpy as np
import pytest
from matplotlib.backend_bases import CloseEvent, FigureManagerBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.text import Text
from PIL import Image

from nrmab_envs import Instance, make_instance
from nrmab_envs.rendering import drawing
from nrmab_envs.rendering.layout import ASPECT, MOST_EDGES, MOST_NODES, lay_out

TINY = "NRMAB-Tiny-v0"
OBEYS, IGNORES = [[0, 1], [0, 1]], [[0, 0], [0, 0]]
AWKWARD_LABELS = [r"$\broken{$", "\x1b[31mred", "two\nlines", "\u202eright", "long" * 1000]


def chain(mode, labels="abcde", **rules):
    """After one round: a is treated and active, b and c are reached, d is treated in vain, and e is left alone."""
    instance = Instance([(0, 1), (1, 2)], 1, [OBEYS] + [IGNORES] * 4, np.ones(5), 2, labels=labels)
    env = gymnasium.make("NRMAB-v0", instance=instance, render_mode=mode, **rules)
    env.reset(seed=0)
    env.step([1, 0, 0, 1, 0])
    return env


def area(frame, colour):
    """How many pixels between the title and the legend have the colour."""
    return (frame[60:580] == np.round(255 * np.array(to_rgb(colour)))).all(axis=2).sum()


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


def test_text_tells_the_kinds_of_node_apart():
    assert chain("ansi").render().splitlines() == [
        "Round 1: 3 of 5 nodes active",
        "  0 [o] *  * [.] .",
        ". inactive   o active   * reached by the cascade   [ ] treated",
        "Treated: a, d",
        "Reached: b, c",
    ]


def outbreak(mode, **options):
    """After one round: a is infected and has infected b, though b was cured. c is cured, and d and e were well."""
    stays = [[0, 1], [1, 1]]
    instance = Instance([(0, 1), (1, 2), (3, 0)], 1, [stays] * 5, np.ones(5), 2, labels="abcde", directed=True)
    env = gymnasium.make("NRMAB-v0", instance=instance, hops=1, spreads="inactive", render_mode=mode, **options)
    env.reset(seed=0, options={"state": [0, 0, 0, 1, 1]})
    env.step([0, 1, 1, 0, 0])
    return env


def test_an_infection_is_told_in_its_own_words():
    assert outbreak("ansi").render().splitlines() == [
        "Round 1: 2 of 5 nodes infected",
        "  0  o [*][.] .  .",
        "o infected   . well   * infected by a contact   [ ] treated",
        "Treated: b, c",
        "Infected by a contact: b",
    ]
    title, grid, legend, *_ = outbreak("ansi", streaks=np.zeros((2, 2, 2))).render().splitlines()
    assert title.endswith("2 infected for 2+ rounds") and grid == "  0  x [*][.] .  ." and "x long infected" in legend


def test_an_infection_has_its_own_colours_and_legend():
    env = outbreak("rgb_array")
    frame = env.render()
    assert all(area(frame, style.fill) > 100 for style in (drawing.INFECTED, drawing.CAUGHT, drawing.WELL))
    assert area(frame, drawing.ACTIVE.fill) == area(frame, drawing.REACHED.fill) == 0
    assert texts(drawing.draw_network(env.unwrapped.instance, [0] * 5, [0] * 5)) == ["infected", "well", "treated"]


def test_arrows_point_at_their_receivers_and_mutual_ones_lie_apart():
    instance = Instance([(0, 1), (1, 0), (2, 1)], 0.5, [OBEYS] * 3, np.ones(3), 1, directed=True)
    layout = lay_out(instance)
    lines, heads = drawing.draw_network(instance, [0] * 3, [0] * 3, layout=layout).axes[0].collections
    tails, tips = np.array(lines.get_segments())[:, 0], np.array([path.vertices[0] for path in heads.get_paths()])
    gaps = np.linalg.norm(np.stack([tails, tips], axis=1)[:, :, None] - layout.positions, axis=3)
    np.testing.assert_array_equal(gaps.argmin(axis=2), layout.edges)
    assert (gaps[:, 1].min(axis=1) > 0.015).all()  # No marker hides a tip.
    np.testing.assert_array_equal(gaps[:, 0].min(axis=1) > 0.005, layout.edges[:, 0] != 2)
    assert len(drawing.draw_network(make_instance(TINY), [0] * 10, [0] * 10).axes[0].collections) == 1


@pytest.mark.filterwarnings("error")
def test_a_round_without_arrows_can_be_drawn():
    instance = Instance([(0, 1)], None, [OBEYS] * 2, np.ones(2), 1, schedule=[[0], [1]], directed=True)
    env = gymnasium.make("NRMAB-v0", instance=instance, render_mode="rgb_array")
    env.reset(seed=0)
    assert area(env.render(), drawing.INACTIVE.fill) > 100


def test_pictures_tell_the_kinds_of_node_apart():
    env = chain("rgb_array")
    colours = drawing.ACTIVE.fill, drawing.REACHED.fill, drawing.INACTIVE.fill
    frame = env.render()
    active, reached, inactive = (area(frame, colour) for colour in colours)
    assert (frame.shape, frame.dtype) == ((640, 800, 3), np.uint8)
    assert reached > 2 * active > inactive > 100

    env.reset()
    start = env.render()
    assert [area(start, colour) > 0 for colour in colours] == [False, False, True]
    assert area(frame, drawing.TREATED.outline) > area(start, drawing.TREATED.outline) + 100


def test_reached_nodes_are_those_that_are_inactive_without_the_cascade():
    # Nodes that forget their state let the two envs be compared in every round.
    nodes = {"transitions": [[[0.2, 0.8], [0.2, 0.8]]] * 25, "values": np.ones(25), "budget": 3}
    instance = Instance(list(nx.cycle_graph(25).edges), 0.7, **nodes)
    env = gymnasium.make("NRMAB-v0", instance=instance, render_mode="ansi")
    alone = gymnasium.make("NRMAB-v0", instance=instance, cascade_prob=0)
    env.action_space.seed(0)
    for seed in (3, None):
        env.reset(seed=seed)
        alone.reset(seed=seed)
        for _ in range(4):
            mask = env.action_space.sample()
            reached = env.step(mask)[0] > alone.step(mask)[0]
            mask[:] = 0  # The caller may reuse its array before it renders.
            cells = env.render().splitlines()[1][4:]
            assert [glyph == "*" for glyph in cells[1::3]] == reached.tolist()
            assert reached.any() and cells.count("[") == 3


def test_what_the_rules_hide_or_forbid_is_marked():
    text = chain("ansi", report_prob=0, rest=2).render().splitlines()
    assert text[0] == "Round 1: 3 of 5 nodes active, 5 not seen, 2 resting"
    assert text[-2:] == ["Seen: none", "Resting: a, d"]
    assert area(chain("rgb_array", report_prob=0).render(), drawing.ACTIVE.fill) == 0

    env = chain("rgb_array", rest=2)
    assert area(env.render(), drawing.RESTING.outline) == 0
    env.step(np.zeros(5))
    assert area(env.render(), drawing.RESTING.outline) > 50


def test_a_picture_has_the_edges_of_the_round_that_it_shows(monkeypatch):
    instance = Instance([(0, 1), (1, 2)], None, [OBEYS] * 3, np.ones(3), 1, schedule=[[1, 0], [0.25, 0.5]])
    env = gymnasium.make("NRMAB-v0", instance=instance, render_mode="rgb_array")
    monkeypatch.setattr(drawing, "pixels", lambda figure: figure.axes[0].collections[0])
    env.reset(seed=0)
    lines = [(env.step([0, 0, 0]), env.render())[1] for _ in range(3)]
    assert [len(each.get_segments()) for each in lines] == [1, 2, 1]
    assert lines[1].get_colors()[:, 3].max() < lines[0].get_colors()[0, 3]


@pytest.mark.filterwarnings("error")
def test_labels_stay_text():
    text = chain("ansi", AWKWARD_LABELS).render()
    assert all(line.isprintable() and len(line) < 100 for line in text.splitlines())
    assert r"Reached: \x1b[31mred, two\nlines" in text
    with matplotlib.rc_context({"text.parse_math": True}):
        assert chain("rgb_array", AWKWARD_LABELS).render().shape == (640, 800, 3)


def test_a_network_can_be_drawn_with_chosen_nodes_named():
    figure = drawing.draw_network(make_instance(TINY), np.zeros(10), np.arange(10) == 4, title="$^$", labels={4: "$_$"})
    assert {"$^$", "$_$", "inactive", "active", "treated"} <= set(texts(figure))
    assert drawing.REACHED.name not in texts(figure)
    assert area(drawing.pixels(figure), drawing.TREATED.outline) > 50


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_frames_are_repeatable_and_survive_cloning(clone):
    env = chain("rgb_array")
    frame = env.render()
    assert np.array_equal(frame, clone(env).render()) and np.array_equal(frame, chain("rgb_array").render())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("graph", [nx.empty_graph(1), nx.path_graph(2), nx.empty_graph(9), nx.complete_graph(120)])
@pytest.mark.parametrize("cascade_prob", [0, 0.5])
def test_any_graph_is_laid_out_inside_the_frame_with_its_nodes_apart(graph, cascade_prob):
    layout = lay_out(make_instance(graph=graph, cascade_prob=cascade_prob))
    assert (abs(layout.positions - [ASPECT / 2, 0.5]) <= [ASPECT / 2 + 1e-9, 0.5 + 1e-9]).all()
    assert len(np.unique(layout.positions.round(2), axis=0)) == len(graph)
    assert len(layout.edges) == min(len(graph.edges), MOST_EDGES)


def test_neighbours_are_drawn_close():
    layout = lay_out(make_instance("NRMAB-Communities-v0"))
    u, v = layout.positions[layout.edges.T]
    assert np.hypot(*(u - v).T).mean() < np.hypot(*(u - v[::-1]).T).mean() / 3


def test_a_huge_network_is_shown_in_part_around_the_treated():
    instance = make_instance("NRMAB-ScaleFree-v0", nodes=50_000)
    treated = np.arange(instance.n) >= 49_998
    figure = drawing.draw_network(instance, treated, treated, labels={49_999: "last"})
    assert "last" in texts(figure)
    assert any(text.startswith(f"Showing {MOST_NODES:,} of 50,000 nodes") for text in texts(figure))

    env = gymnasium.make("NRMAB-v0", instance=instance, budget=5000, render_mode="ansi")
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert "and 49,000 more nodes" in env.render() and len(env.render()) < 5000


def test_matplotlib_is_left_as_it_was():
    from matplotlib import pyplot

    before = dict(matplotlib.rcParams), pyplot.get_fignums()
    chain("rgb_array").render()
    with pytest.warns(UserWarning, match="cannot open a window"):
        chain("human").close()
    assert (dict(matplotlib.rcParams), pyplot.get_fignums()) == before


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_human_mode_warns_once_and_runs(monkeypatch):
    for name in ("MPLBACKEND", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    with pytest.warns(UserWarning, match="cannot open a window") as warned:
        assert chain("human").render() is None
    assert len(warned) == 1


@pytest.fixture
def screen(monkeypatch):
    """A matplotlib backend whose windows record what they show."""
    windows = []

    class Manager(FigureManagerBase):
        def show(self):
            self.frames, self.destroyed = [], False
            windows.append(self)

        def destroy(self):
            self.destroyed = True

    class Canvas(FigureCanvasAgg):
        required_interactive_framework, manager_class = "recorder", Manager

        def start_event_loop(self, timeout):
            self.manager.frames.append(np.array(self.buffer_rgba())[..., :3])

    monkeypatch.setitem(sys.modules, "recorder", types.SimpleNamespace(FigureCanvas=Canvas))
    monkeypatch.setenv("MPLBACKEND", "module://recorder")
    return windows


def test_the_window_shows_every_round_until_it_is_closed(screen):
    env = chain("human")
    (window,) = screen
    assert [area(frame, drawing.REACHED.fill) > 0 for frame in window.frames] == [False, True]
    pickle.loads(pickle.dumps(env)).close()
    assert not window.destroyed
    env.close()
    assert window.destroyed


def test_an_episode_goes_on_after_the_user_closes_the_window(screen):
    envs = gymnasium.make_vec(TINY, 3, render_mode="human")
    envs.reset(seed=0)
    (window,) = screen
    window.canvas.callbacks.process("close_event", CloseEvent("close_event", window.canvas))
    envs.step(envs.action_space.sample())
    assert len(screen) == len(window.frames) == 1


def test_the_example_writes_a_gif(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make_gif.py", str(tmp_path / "episode.gif"), "--rounds", "2"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "make_gif.py"), run_name="__main__")
    with Image.open(tmp_path / "episode.gif") as gif:
        assert (gif.n_frames, gif.size) == (3, (800, 640))
