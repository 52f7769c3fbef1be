"""What an environment with a render mode holds."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation

if TYPE_CHECKING:
    from mec_gym._render.painter import Painter
    from mec_gym._render.window import PictureWindow


class Viewer:
    """Follows an episode and draws its latest slot. In mode "rgb_array" nothing is drawn until `render` asks."""

    def __init__(self, network: Network, mode: str | None, fps: float) -> None:
        self._network = network
        self._mode = mode
        self._fps = fps
        self._before: Observation = {}
        self._after: Observation = {}
        self._info: Mapping[str, Any] | None = None
        self._queue: list[float] = []
        self._painter: Painter | None = None
        self._window: PictureWindow | None = None
        self._said_no_display = False

    def __getstate__(self) -> dict[str, Any]:
        """A copy opens a window of its own."""
        return {**vars(self), "_painter": None, "_window": None}

    def update(self, obs: Observation, nodes: NDArray[np.int64], info: Mapping[str, Any] | None) -> None:
        """Take a step's observation, the action as played and its info; or a reset's observation, with no info."""
        if info is None:
            self._before, self._info, self._queue = obs, None, []
        else:
            self._before, self._info = self._after, dict(info)
            self._queue.append(info["queue"])
        self._after, self._nodes = obs, obs["placement"] if info is None else nodes
        if self._mode == "human":
            self._show()

    def render(self) -> NDArray[np.uint8] | None:
        """Return the picture; None in mode "human", where `update` has already shown it."""
        return None if self._mode == "human" else self._picture()

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def _picture(self) -> NDArray[np.uint8]:
        # Imported late: Stable-Baselines3 asks for "rgb_array" whether or not anything is ever drawn.
        from mec_gym._render.frame import capture
        from mec_gym._render.painter import Painter, Panel

        network = self._network
        self._painter = self._painter or Painter(network)
        frame = capture(network, self._before, self._nodes, float(self._after["queue"][0]), self._info)
        queue = np.array(self._queue)
        # The chart's axis doubles as it fills, or the first slots of a long episode would be a speck.
        slots = min(network.slots, 50 << (max(len(queue) - 1, 0) // 50).bit_length())
        title = f"{network.users:,} users on {network.nodes:,} nodes"
        return np.array(self._painter.picture([Panel(title, frame, queue, slots, queue.max(initial=0.0))]))

    def _show(self) -> None:
        if self._window is None:
            from mec_gym._render.window import PictureWindow

            self._window = PictureWindow(self._fps)
        if self._window.is_open:
            self._window.show(self._picture())
        elif not self._window.has_display and self._info is not None and not self._said_no_display:
            # Said at the first step, not at the reset, which is all that check_env does in this mode.
            self._said_no_display = True
            message = 'There is no display for render_mode="human". Use "rgb_array", or `mec-eval watch`.'
            logging.getLogger("mec_gym").warning(message)
