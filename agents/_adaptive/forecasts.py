"""Where each user may go next: where it, or anybody, went on from the same two last positions."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._numba.jit import kernel
from mec_gym.agents._budget_price import hop_metres

STEPS = 8  # of a path
_MEMORY = 200  # slots
_OWN_MATCHES, _CROWD_MATCHES = 4, 8
_CLOSE = 0.2  # hops. Own matches count by the inverse of their squared distance, plus this squared.
_STEP_WEIGHT = 1.5  # of the last displacement against the position, in a match with the crowd
_MOST_POINTS, _REBUILD_SLOTS = 50_000, 40  # of the crowd's search tree
_TEST_EVERY = 4  # slots between two forecasts from the crowd, where they serve only to judge habits by
_ERROR_RATE, _ERROR_FLOOR = 0.1, 0.1  # of the running errors of the next position; hops that are added to both
_TRUST_RANGE = (1.2, 1.6)  # how many times its own error the crowd's is, for no trust and for full trust


class Forecasts:
    """Keeps the last `_MEMORY` slots of movement. Positions are complex numbers in hops, and NaN for an absent user.

    Attributes:
        position: By user, as last seen.
        step: By user, its last displacement, or 0.
        own: (matches, `STEPS`, users): the cells that followed the user's most similar earlier slots.
        own_weight: (matches, users), adding up to 1.
        trust: By user, from 0 to 1: how much better `own` has lately predicted it than anybody's past has.
    """

    def __init__(self, network: Network, every_slot: bool) -> None:
        self._network, self._every, self._hop = network, 1 if every_slot else _TEST_EVERY, hop_metres(network, 1.0)
        self._positions = np.full((_MEMORY, network.users), np.nan, np.complex64)
        self._cells = np.zeros((_MEMORY, network.users), np.int16)
        self._users, self._slots, self._next_build = np.arange(network.users), 0, 0
        self._tree: KDTree | None = None
        self._predicted, self._errors = np.full((2, network.users), np.nan, np.complex64), np.ones((2, network.users))
        self.trust = np.zeros(network.users)

    def see(self, obs: Observation, slot: Slot) -> None:
        """Take in a slot, and forecast from it."""
        self.position = ((obs["x"] + 1j * obs["y"]) / self._hop).astype(np.complex64)
        now, row = np.where(slot.active, self.position, np.nan), self._slots % _MEMORY
        self._positions[row], self._cells[row] = now, slot.cell
        self.step = np.nan_to_num(now - self._positions[row - 1])
        self._slots += 1
        self._crowd = np.broadcast_to(slot.cell, (1, STEPS, len(now)))  # until there is a past to match
        self._errors += _ERROR_RATE * np.nan_to_num(np.abs(self._predicted - now) - self._errors)
        self._predicted[:] = np.nan
        rows = np.arange(max(self._slots - _MEMORY, 0), self._slots) % _MEMORY  # the oldest first
        has_past = self._match_own(rows)
        if self._slots % self._every == 0:
            self._match_crowd(rows)
        own_error, crowd_error = self._errors + _ERROR_FLOOR
        self.trust = np.interp(crowd_error / own_error, _TRUST_RANGE, (0, 1)) * has_past

    def paths(self, steps: int) -> NDArray[np.int64]:
        """Return (samples, steps, users) cells: from a user's own past if that is trusted, or else from anybody's."""
        own = self.own[np.arange(len(self._crowd)) % _OWN_MATCHES, :steps]
        return np.ascontiguousarray(np.where(self.trust > 0.5, own, self._crowd[:, :steps]))

    def _match_own(self, rows: NDArray[np.int64]) -> NDArray[np.bool_]:
        matches, distances = _nearest_slots(self._positions, rows[:-STEPS], rows[-1])
        has_past: NDArray[np.bool_] = np.isfinite(distances[-1])
        self.own_weight = 1 / (np.where(has_past, distances, 0) + _CLOSE**2)
        self.own_weight /= self.own_weight.sum(axis=0)
        self.own = self._cells[(matches[:, None] + np.arange(1, STEPS + 1)[:, None]) % _MEMORY, self._users]
        following = self._positions[(matches + 1) % _MEMORY, self._users]
        self._predicted[0] = np.where(has_past, (self.own_weight * following).sum(axis=0), np.nan)
        return has_past

    def _match_crowd(self, rows: NDArray[np.int64]) -> None:
        if self._slots >= self._next_build and len(rows) > STEPS + 1:
            self._next_build = self._slots + min(self._slots // 4, _REBUILD_SLOTS)
            some = self._positions[rows, :: -(-len(rows) * len(self._users) // _MOST_POINTS)]
            paths = np.lib.stride_tricks.sliding_window_view(some, STEPS + 2, axis=0).reshape(-1, STEPS + 2)
            if len(paths := paths[np.isfinite(paths.sum(axis=1))]) >= _CROWD_MATCHES:
                self._paths = paths[:, 1:]
                self._tree = KDTree(_points(paths[:, 1], paths[:, 1] - paths[:, 0]), balanced_tree=False)
        if self._tree is not None:
            paths = self._paths[self._tree.query(_points(self.position, self.step), _CROWD_MATCHES, eps=0.5)[1]].T
            ahead = paths[1:] + (self.position - paths[0]) / 2  # half way from the match's own path to a parallel one
            self._predicted[1] = ahead[0].mean(axis=0)
            self._crowd = self._network.locate(ahead.real * self._hop, ahead.imag * self._hop).swapaxes(0, 1)


def _points(position: NDArray[np.complex64], step: NDArray[np.complex64]) -> NDArray[np.float32]:
    return np.column_stack([position, _STEP_WEIGHT * step]).view(np.float32)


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
