"""The window of `render_mode="human"`, on whichever toolkit matplotlib finds."""

from time import monotonic
from typing import Any

import numpy as np
from matplotlib import pyplot
from numpy.typing import NDArray


class PictureWindow:
    """Shows pictures, at most `fps` per second.

    Attributes:
        has_display: False where no window can be opened, as on a server.
        is_open: False without a display, and once the user has closed the window.
    """

    def __init__(self, fps: float) -> None:
        self._interval = 1 / fps
        self._due = 0.0
        self._image: Any = None
        self._figure = pyplot.figure()
        self.has_display = self.is_open = self._figure.canvas.required_interactive_framework is not None
        self._figure.canvas.mpl_connect("close_event", self._closed)
        if not self.has_display:
            self.close()

    def show(self, picture: NDArray[np.uint8]) -> None:
        """Draw a picture, then attend to the window until the next one is due."""
        figure = self._figure
        if self._image is None:
            axes = figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._image = axes.imshow(picture)
            figure.set_size_inches(picture.shape[1] / 100, picture.shape[0] / 100)
            figure.show()
        self._image.set_data(picture)
        figure.canvas.draw()  # draw_idle would drop pictures on a busy machine
        figure.canvas.flush_events()
        figure.canvas.start_event_loop(max(self._due - monotonic(), 1e-3))
        self._due = monotonic() + self._interval

    def close(self) -> None:
        pyplot.close(self._figure)

    def _closed(self, _: object) -> None:
        self.is_open = False
        self._figure.canvas.stop_event_loop()
