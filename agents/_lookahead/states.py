"""A user's movement state: its cell, where in the cell it is, its heading and its speed, at several resolutions.

A saved model holds counts of these states, so a change to their meaning needs a new `STATES_VERSION`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._numba.jit import kernel
from mec_gym.agents._displacement import Displacement
from mec_gym.agents._planning.candidates import cell_positions

STATES_VERSION = 1
ABSENT = -1

# A speed band is the number of these speeds, in m/s, that the last displacement exceeds, or one of the two after them.
_SPEEDS = (0.02, 0.5, 0.75, 1.0, 1.25, 1.7, 3.0, 4.5, 6.5)
_WALKING = 5  # the highest band on foot
_TURNED = 10  # slow now but fast of late: most likely a car that has doubled back
_NEW = 11  # not seen in the last slot
_FAST_MEMORY = 4  # slots


class Resolution(NamedTuple):
    """One way to sort the users of a cell into states."""

    side: int  # the cell is cut into side x side squares
    headings: int
    speed_classes: tuple[int, ...]  # the class of each speed band
    shift: float = 0.0  # of the squares' and the headings' borders, as a share of their size

    @property
    def size(self) -> int:
        """States in a cell."""
        return (self.side + (self.shift > 0)) ** 2 * self.headings * (max(self.speed_classes) + 1)


COARSE = Resolution(1, 1, (0, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3))
PLANNING = Resolution(2, 8, (0, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3))  # splits the states of COARSE
FINE = (
    Resolution(4, 8, (0, 1, 1, 2, 2, 2, 3, 3, 4, 4, 5, 6)),
    Resolution(4, 8, (0, 1, 2, 2, 3, 3, 4, 5, 5, 6, 7, 8), 0.5),
)
RESOLUTIONS = (PLANNING, *FINE)
_SIZES = tuple(resolution.size for resolution in RESOLUTIONS)


class MovementStates:
    """Follows the users from one observation to the next."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._centres, self._spacing = cell_positions(network).T.copy(), _spacing(network).T.copy()
        self.reset()

    def reset(self) -> None:
        self._displacement = Displacement()
        self._was_active = np.zeros(self._network.users, dtype=np.bool_)
        self._fast_for = np.zeros(self._network.users, dtype=np.int64)

    def update(self, obs: Observation, slot: Slot) -> NDArray[np.int64]:
        """Return (resolutions, users) states, PLANNING first and then FINE: cell x size + the state in the cell."""
        network = self._network
        east, north = self._displacement.update(obs)
        active = slot.active != 0
        band = _speed_bands(east, north, network.slot_seconds, self._was_active & active, self._fast_for)
        self._was_active = active
        offset = np.array([obs["x"], obs["y"]]) - self._centres.take(slot.cell, axis=1)
        offset /= self._spacing.take(slot.cell, axis=1)
        turn = np.arctan2(north, east) / (2 * np.pi)
        return _classify(slot.cell, active, offset, turn, band)


def _spacing(network: Network) -> NDArray[np.float64]:
    """(cells, 2) width and height of each cell; off a grid, the distance to the fourth nearest node."""
    (west, south, east, north), centres = network.area, cell_positions(network)
    if network.grid is not None:
        return np.full(centres.shape, np.array([east - west, north - south]) / network.grid)
    rank = min(4, len(centres) - 1)
    metres = [np.partition(np.hypot(*(centres - here).T), rank)[rank] for here in centres]
    return np.column_stack([np.maximum(metres, 1.0)] * 2)


@kernel
def _speed_bands(
    east: NDArray[np.float64],
    north: NDArray[np.float64],
    seconds: float,
    followed: NDArray[np.bool_],
    fast_for: NDArray[np.int64],
) -> NDArray[np.int64]:
    """Each user's speed band. `fast_for` counts down the slots for which a user is still taken to be in a car."""
    band = np.zeros(len(east), dtype=np.int64)
    for k in range(len(east)):
        speed = np.sqrt(east[k] ** 2 + north[k] ** 2) / seconds
        for limit in _SPEEDS:
            band[k] += speed > limit
        fast_for[k] = _FAST_MEMORY + 1 if band[k] > _WALKING else max(fast_for[k] - 1, 0)
        if not followed[k]:
            band[k] = _NEW
        elif fast_for[k] and 0 < band[k] <= _WALKING:
            band[k] = _TURNED
    return band


@kernel
def _classify(
    cell: NDArray[np.int64],
    active: NDArray[np.bool_],
    offset: NDArray[np.float64],
    turn: NDArray[np.float64],
    band: NDArray[np.int64],
) -> NDArray[np.int64]:
    """States are numbered by cell, speed class, heading, row and column, in that order of significance."""
    states = np.full((len(RESOLUTIONS), len(cell)), ABSENT, dtype=np.int64)
    for level in range(len(RESOLUTIONS)):
        resolution = RESOLUTIONS[level]
        side, headings, shift = resolution.side, resolution.headings, resolution.shift
        across = side + (shift > 0)
        for k in range(len(cell)):
            if not active[k]:
                continue
            heading = int((turn[k] + 1) * headings + 0.5 + shift) % headings if band[k] else 0
            state = resolution.speed_classes[band[k]] * headings + heading
            for axis in (1, 0):
                square = (offset[axis, k] + 0.5) * side + shift
                state = state * across + (int(min(square, across - 1)) if square > 0 else 0)
            states[level, k] = cell[k] * _SIZES[level] + state
    return states
