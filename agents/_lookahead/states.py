"""A user's movement state: its cell, where in the cell it is, its heading and its pace, at several resolutions.

A saved model holds counts of these states, so a change to their meaning needs a new `STATES_VERSION`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Slot
from mec_gym._model.network import Network, Observation
from mec_gym._numba.jit import kernel
from mec_gym.agents._displacement import Displacement

STATES_VERSION = 1
ABSENT = -1

# A pace is the number of these speeds, in m/s, that the last displacement exceeds, or one of the two after them.
_SPEEDS = (0.02, 0.5, 0.75, 1.0, 1.25, 1.7, 3.0, 4.5, 6.5)
_WALKING = 5  # the highest pace on foot
_TURNED = 10  # slow now but fast of late: most likely a car that has doubled back
_NEW = 11  # not seen in the last slot
_FAST_MEMORY = 4  # slots


class Resolution(NamedTuple):
    """One way to sort the users of a cell into states."""

    side: int  # the cell is cut into side x side squares
    headings: int
    paces: tuple[int, ...]  # the class of each pace
    shift: float = 0.0  # of the squares' and the headings' borders, as a share of their size

    @property
    def size(self) -> int:
        """States in a cell."""
        return (self.side + (self.shift > 0)) ** 2 * self.headings * (max(self.paces) + 1)


COARSE = Resolution(1, 1, (0, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3))
PLANNING = Resolution(2, 8, (0, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3))  # splits the states of COARSE
FINE = (
    Resolution(4, 8, (0, 1, 1, 2, 2, 2, 3, 3, 4, 4, 5, 6)),
    Resolution(4, 8, (0, 1, 2, 2, 3, 3, 4, 5, 5, 6, 7, 8), 0.5),
)


class MovementStates:
    """Follows the users from one observation to the next."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._cells = np.array([network.positions.T, _spacing(network).T])
        self._resolutions = (PLANNING, *FINE)
        self._shapes = np.array([(r.side, r.headings, r.size, r.shift) for r in self._resolutions], dtype=np.float64)
        self._paces = np.array([r.paces for r in self._resolutions], dtype=np.int64)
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
        pace = _paces(east, north, network.slot_seconds, self._was_active & active, self._fast_for)
        self._was_active = active
        cells = self._cells.take(slot.cell, axis=2)
        offset = (np.array([obs["x"], obs["y"]]) - cells[0]) / cells[1]
        turn = np.arctan2(north, east) / (2 * np.pi)
        return _classify(self._shapes, self._paces, slot.cell, active, offset, turn, pace)


def _spacing(network: Network) -> NDArray[np.float64]:
    """(nodes, 2) width and height of each cell; off a grid, the distance to the fourth nearest node."""
    west, south, east, north = network.area
    if network.grid is not None:
        return np.full((network.nodes, 2), np.array([east - west, north - south]) / network.grid)
    rank = min(4, network.nodes - 1)
    metres = [np.partition(np.hypot(*(network.positions - here).T), rank)[rank] for here in network.positions]
    return np.column_stack([np.maximum(metres, 1.0)] * 2)


@kernel
def _paces(
    east: NDArray[np.float64],
    north: NDArray[np.float64],
    seconds: float,
    followed: NDArray[np.bool_],
    fast_for: NDArray[np.int64],
) -> NDArray[np.int64]:
    """Each user's pace. `fast_for` counts down the slots for which a user is still taken to be in a car."""
    pace = np.zeros(len(east), dtype=np.int64)
    for k in range(len(east)):
        speed = np.sqrt(east[k] ** 2 + north[k] ** 2) / seconds
        for limit in _SPEEDS:
            pace[k] += speed > limit
        fast_for[k] = _FAST_MEMORY + 1 if pace[k] > _WALKING else max(fast_for[k] - 1, 0)
        if not followed[k]:
            pace[k] = _NEW
        elif fast_for[k] and 0 < pace[k] <= _WALKING:
            pace[k] = _TURNED
    return pace


@kernel
def _classify(
    shapes: NDArray[np.float64],
    classes: NDArray[np.int64],
    cell: NDArray[np.int64],
    active: NDArray[np.bool_],
    offset: NDArray[np.float64],
    turn: NDArray[np.float64],
    pace: NDArray[np.int64],
) -> NDArray[np.int64]:
    """States are numbered by cell, pace class, heading, row and column, in that order of significance."""
    states = np.full((len(shapes), len(cell)), ABSENT, dtype=np.int64)
    for level in range(len(shapes)):
        side, headings, size, shift = shapes[level, 0], int(shapes[level, 1]), int(shapes[level, 2]), shapes[level, 3]
        across = int(side) + (shift > 0)
        for k in range(len(cell)):
            if not active[k]:
                continue
            heading = int((turn[k] + 1) * headings + 0.5 + shift) % headings if pace[k] else 0
            state = classes[level, pace[k]] * headings + heading
            for axis in (1, 0):
                square = (offset[axis, k] + 0.5) * side + shift
                state = state * across + (int(min(square, across - 1)) if square > 0 else 0)
            states[level, k] = cell[k] * size + state
    return states
