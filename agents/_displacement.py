"""How far each user has moved since the last observation."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.state import Observation


class Displacement:
    """Remembers one observation's positions. A user who is absent from either of two slots has not moved."""

    def __init__(self) -> None:
        self._x = self._y = np.zeros(1)
        self._active = np.zeros(1, dtype=np.bool_)

    def update(self, obs: Observation) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the metres east and north that each user has gone."""
        x, y, active = obs["x"].astype(np.float64), obs["y"].astype(np.float64), obs["active"] != 0
        both = active & self._active
        moved = (x - self._x) * both, (y - self._y) * both
        self._x, self._y, self._active = x, y, active
        return moved
