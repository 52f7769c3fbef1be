"""Where each user may go next: where it, or the population, went on from a similar position and displacement."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._numba.jit import kernel
from mec_gym.agents._budget_price import hop_metres

_HORIZON = 8  # slots of a path
_MEMORY = 200  # slots
_OWN_MATCHES, _POPULATION_MATCHES = 4, 8
_CLOSE = 0.2  # hops. Own matches count by the inverse of their squared distance, plus this squared.
_DISPLACEMENT_WEIGHT = 1.5  # of the last displacement against the position, in a match with the population
_MOST_POINTS, _REBUILD_SLOTS = 50_000, 40  # of the population's search tree
_TEST_EVERY = 4  # slots between two predictions from the population, where they serve only to judge habits by
_ERROR_RATE, _ERROR_FLOOR = 0.1, 0.1  # of the running errors of the next position; hops that are added to both
_ERROR_RATIOS = (1.2, 1.6)  # the population's error over a user's own, at which `habit_weight` is 0 and 1


class Predictor:
    """Keeps the last `_MEMORY` slots of movement. Positions are complex numbers in hops, and NaN for an absent user.

    Attributes:
        position: By user, as last seen.
        displacement: By user, the last one, or 0.
        own: (matches, `_HORIZON`, users): the cells that followed the user's most similar earlier slots.
        own_weight: (matches, users), adding up to 1.
        habit_weight: By user, from 0 to 1: how much better `own` has lately predicted it than the population's past.
    """

    def __init__(self, network: Network, every_slot: bool) -> None:
        self._network, self._every, self._hop = network, 1 if every_slot else _TEST_EVERY, hop_metres(network, 1.0)
        self._positions = np.full((_MEMORY, network.users), np.nan, np.complex64)
        self._cells = np.zeros((_MEMORY, network.users), np.int16)
        self._users, self._slots, self._next_build = np.arange(network.users), 0, 0
        self._tree: KDTree | None = None
        self._predicted, self._errors = np.full((2, network.users), np.nan, np.complex64), np.ones((2, network.users))
        self.habit_weight = np.zeros(network.users)

    def see(self, obs: Observation, slot: Slot) -> None:
        """Take in a slot, and predict from it."""
        self.position = ((obs["x"] + 1j * obs["y"]) / self._hop).astype(np.complex64)
        now, row = np.where(slot.active, self.position, np.nan), self._slots % _MEMORY
        self._positions[row], self._cells[row] = now, slot.cell
        self.displacement = np.nan_to_num(now - self._positions[row - 1])
        self._slots += 1
        self._population = np.broadcast_to(slot.cell, (1, _HORIZON, len(now)))  # until there is a past to match
        self._errors += _ERROR_RATE * np.nan_to_num(np.abs(self._predicted - now) - self._errors)
        self._predicted[:] = np.nan
        rows = np.arange(max(self._slots - _MEMORY, 0), self._slots) % _MEMORY  # the oldest first
        has_past = self._match_own(rows)
        if self._slots % self._every == 0:
            self._match_population(rows)
        own_error, population_error = self._errors + _ERROR_FLOOR
        self.habit_weight = np.interp(population_error / own_error, _ERROR_RATIOS, (0, 1)) * has_past

    def paths(self, slots: int) -> NDArray[np.int64]:
        """Return (samples, slots, users) cells: from a user's own past if it has habits, or else the population's."""
        own = self.own[np.arange(len(self._population)) % _OWN_MATCHES, :slots]
        return np.ascontiguousarray(np.where(self.habit_weight > 0.5, own, self._population[:, :slots]))

    def _match_own(self, rows: NDArray[np.int64]) -> NDArray[np.bool_]:
        matches, distances = _nearest_slots(self._positions, rows[:-_HORIZON], rows[-1])
        has_past: NDArray[np.bool_] = np.isfinite(distances[-1])
        self.own_weight = 1 / (np.where(has_past, distances, 0) + _CLOSE**2)
        self.own_weight /= self.own_weight.sum(axis=0)
        self.own = self._cells[(matches[:, None] + np.arange(1, _HORIZON + 1)[:, None]) % _MEMORY, self._users]
        following = self._positions[(matches + 1) % _MEMORY, self._users]
        self._predicted[0] = np.where(has_past, (self.own_weight * following).sum(axis=0), np.nan)
        return has_past

    def _match_population(self, rows: NDArray[np.int64]) -> None:
        if self._slots >= self._next_build and len(rows) > _HORIZON + 1:
            self._next_build = self._slots + min(self._slots // 4, _REBUILD_SLOTS)
            some = self._positions[rows, :: -(-len(rows) * len(self._users) // _MOST_POINTS)]
            paths = np.lib.stride_tricks.sliding_window_view(some, _HORIZON + 2, axis=0).reshape(-1, _HORIZON + 2)
            if len(paths := paths[np.isfinite(paths.sum(axis=1))]) >= _POPULATION_MATCHES:
                self._paths = paths[:, 1:]
                self._tree = KDTree(_points(paths[:, 1], paths[:, 1] - paths[:, 0]), balanced_tree=False)
        if self._tree is not None:
            _, matches = self._tree.query(_points(self.position, self.displacement), _POPULATION_MATCHES, eps=0.5)
            paths = self._paths[matches].T
            ahead = paths[1:] + (self.position - paths[0]) / 2  # half way from the match's own path to a parallel one
            self._predicted[1] = ahead[0].mean(axis=0)
            self._population = self._network.locate(ahead.real * self._hop, ahead.imag * self._hop).swapaxes(0, 1)


def _points(position: NDArray[np.complex64], displacement: NDArray[np.complex64]) -> NDArray[np.float32]:
    return np.column_stack([position, _DISPLACEMENT_WEIGHT * displacement]).view(np.float32)


@kernel
def _nearest_slots(
    positions: NDArray[np.complex64], rows: NDArray[np.int64], now: int
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """For each user, those of `rows` in which its position and displacement were most like the present ones."""
    shape = _OWN_MATCHES, positions.shape[1]
    matches, distances = np.zeros(shape, np.int64), np.full(shape, np.inf)
    for row in rows[1:]:
        for k in range(shape[1]):
            apart = positions[row, k] - positions[now, k]
            turn = apart - (positions[row - 1, k] - positions[now - 1, k])
            distance, place = apart.real**2 + apart.imag**2 + turn.real**2 + turn.imag**2, _OWN_MATCHES - 1
            if distance < distances[place, k]:
                while place and distance < distances[place - 1, k]:
                    matches[place, k], distances[place, k] = matches[place - 1, k], distances[place - 1, k]
                    place -= 1
                matches[place, k], distances[place, k] = row, distance
    return matches, distances
