"""A window of our own. pyplot never hears of it, so the user's figures and backend stay as they are."""

import contextlib
import os
import warnings
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureManagerBase
from matplotlib.backends import backend_registry
from matplotlib.figure import Figure
from numpy.typing import NDArray

_BACKENDS = ("macosx", "qtagg", "tkagg", "gtk4agg", "gtk3agg", "wxagg")


class Window:
    """Shows frames one after another. With no display, or once the user has closed it, it shows nothing."""

    def __init__(self, frame: NDArray[np.uint8]) -> None:
        figure = Figure(figsize=(frame.shape[1] / 100, frame.shape[0] / 100), dpi=100)
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(frame, origin="upper")
        self._manager = _open(figure)
        figure.canvas.mpl_connect("close_event", self._forget)
        if self._manager is None:
            warnings.warn(
                'render_mode="human" cannot open a window here, so nothing is shown. It needs a display and a GUI '
                'toolkit such as Tk or Qt. Use render_mode="rgb_array" or "ansi" instead.',
                stacklevel=2,
            )

    @property
    def is_open(self) -> bool:
        """Whether anyone can see it."""
        return self._manager is not None

    def show(self, frame: NDArray[np.uint8], seconds: float) -> None:
        """Put the frame up, and keep the window responsive for that long."""
        if self._manager is not None:
            self._image.set_data(frame)
            self._manager.canvas.draw_idle()
            self._manager.canvas.start_event_loop(seconds)

    def close(self) -> None:
        """Take the window down."""
        if self._manager is not None:
            self._manager.destroy()
        self._forget()

    def _forget(self, event: Any = None) -> None:
        self._manager = None


def _open(figure: Figure) -> FigureManagerBase | None:
    chosen = os.environ.get("MPLBACKEND")
    for backend in [chosen] if chosen else _BACKENDS:
        with contextlib.suppress(Exception):  # Each toolkit has its own errors for being absent or having no display.
            canvas = backend_registry.load_backend_module(backend).FigureCanvas
            if canvas.required_interactive_framework:
                manager = canvas.new_manager(figure, 0)
                manager.set_window_title("NRMAB")
                manager.show()
                return manager
    return None
