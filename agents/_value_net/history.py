"""What `value-net` remembers of each user's movement. Lengths are in cells, so that it fits any map."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym.agents._budget_price import hop_metres
from mec_gym.agents._displacement import Displacement
from mec_gym.agents._planning.candidates import cell_positions

STEPS = 4  # displacements that are kept
HABITS = 13
# Where a user may be going, as complex multiples of its last displacement: onwards, to either side, and back.
_GUESSES = np.array([1, 0.5, 2, 4, 0.7 + 0.7j, 0.7 - 0.7j, -1])
PLACES = len(_GUESSES) + 3
_SLOW = 0.1  # cells per slot; speeds are on a log scale above it
_SHORT_MEMORY, _LONG_MEMORY = 8.0, 100.0  # slots


class Movement(NamedTuple):
    """A row for each of some users. A point or a displacement is a complex number: east + north x i."""

    habits: NDArray[np.float32]  # (rows, HABITS): its speeds and how straight it goes, and those of all users
    places: NDArray[np.int32]  # (rows, PLACES): its cell, then those of the guesses, its course and its haunt
    position: NDArray[np.complex64]
    steps: NDArray[np.complex64]  # (rows, STEPS): its last displacements, the latest first
    day: NDArray[np.float32]  # days since the episode began

    def take(self, rows: NDArray[np.int64]) -> "Movement":
        return Movement._make(field.take(rows, axis=0) for field in self)


class MovementHistory:
    """Follows the users through one episode.

    Attributes:
        arrivals: By cell, how often users have entered it of late.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._metres, self._displacement = network, hop_metres(network, 1.0), Displacement()
        self._steps = np.zeros((network.users, STEPS), np.complex64)
        self._haunt = np.zeros(network.users, np.complex64)
        self._seen, self._run, self._still, self._speed, self._usual_speed, self._straightness = np.zeros(
            (6, network.users), np.float32
        )
        self._cell = np.full(network.users, -1)
        self._slots, self._all_speed, self._all_turns, self._all_straightness = 0, 0.0, 0.0, 0.0
        self.arrivals = np.full(len(cell_positions(network)), 1e-3)

    def see(self, obs: Observation, slot: Slot) -> Movement:
        """Take in the next observation, and describe its active users."""
        east, north = self._displacement.update(obs)
        self._run = np.where(slot.active, self._run + 1, 0)  # slots since the user was last absent
        k = np.flatnonzero(slot.active)
        position = ((obs["x"][k] + 1j * obs["y"][k]) / self._metres).astype(np.complex64)
        steps = self._steps[k] = np.column_stack([(east[k] + 1j * north[k]) / self._metres, self._steps[k, :-1]])
        speeds = np.log1p(np.abs(steps) / _SLOW) / 2
        turn = np.multiply(steps[:, 0], steps[:, 1].conj())
        straight = turn.real / (np.abs(turn) + _SLOW**2 / 10)

        self._seen[k] += 1
        short, long = (1 / np.minimum(self._seen[k], memory) for memory in (_SHORT_MEMORY, _LONG_MEMORY))
        self._still[k] = (self._still[k] + 1) * (speeds[:, 0] < 0.1)
        self._haunt[k] += long * (position - self._haunt[k])
        self._speed[k] += short * (speeds[:, 0] - self._speed[k])
        self._usual_speed[k] += long * (speeds[:, 0] - self._usual_speed[k])
        self._straightness[k] += long * (straight - self._straightness[k])
        self._count_all(speeds[:, 0], straight, slot.cell[k][slot.cell[k] != self._cell[k]])
        self._cell[k] = slot.cell[k]

        own = self._speed[k], self._usual_speed[k], self._straightness[k], np.log1p(self._still[k]) / 3
        shared = np.full((len(k), 2), (self._all_speed, self._all_straightness / (self._all_turns or 1.0)))
        habits = np.column_stack([speeds, straight, *own, self._run[k] == 1, self._run[k] == 2, shared])
        guesses = position[:, None] + np.column_stack([steps[:, :1] * _GUESSES, steps.sum(axis=1)])
        points = self._metres * np.column_stack([guesses, self._haunt[k]])
        return Movement(
            habits=habits.astype(np.float32),
            places=np.column_stack([slot.cell[k], self._network.locate(points.real, points.imag)]).astype(np.int32),
            position=position,
            steps=steps.astype(np.complex64),
            day=np.full(len(k), (self._slots - 1) * self._network.slot_seconds / 86_400, np.float32),
        )

    def _count_all(self, speed: NDArray[np.float64], straight: NDArray[np.float64], entered: NDArray[np.int64]) -> None:
        self._slots += 1
        share = 1 / min(self._slots / 2 + 0.5, _LONG_MEMORY)
        if len(speed):
            self._all_speed += share * (speed.mean() - self._all_speed)
            self._all_turns += share * (speed.sum() - self._all_turns)  # the fast count most
            self._all_straightness += share * (float(speed @ straight) - self._all_straightness)
            self.arrivals += np.bincount(entered, minlength=len(self.arrivals)) - self.arrivals / _LONG_MEMORY
