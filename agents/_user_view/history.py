"""What the observations so far say about the users and the city."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Slot
from mec_gym._model.network import Network

_PACE_MEMORY = 5  # slots; short, since a walker may get on a bus
_CITY_MEMORY = 30


class History:
    """Running means for a batch of cities. A position or a displacement is the complex number x + iy, in metres.

    Attributes:
        slots_seen: How many slots it has taken in.
        position: By city and user.
        step: The last displacement; 0 unless the user was present before and after it.
        step_before: The one before that.
        pace: The recent mean length of a displacement.
        crowd: By city and node: the recent mean number of users in its cell.
        load: The recent mean weight of the services on it.
    """

    def __init__(self, network: Network, cities: int) -> None:
        by_user, by_node = (cities, network.users), (cities, network.nodes)
        self._weights, self._first_node = network.weights, np.arange(cities)[:, None] * network.nodes
        self._active, self._steps_seen, self.slots_seen = np.zeros(by_user, np.bool_), np.zeros(by_user), 0
        self.position = self.step = self.step_before = np.zeros(by_user, np.complex128)
        self.pace = np.zeros(by_user)
        self.crowd, self.load = np.zeros(by_node), np.zeros(by_node)

    def update(self, slots: Slot, position: NDArray[np.complex128]) -> None:
        """Take in the next slot."""
        active = slots.active != 0
        both = active & self._active
        self.step_before, self.step = self.step, (position - self.position) * both
        self.position, self._active = position, active
        self._steps_seen += both
        self.pace += both * (np.abs(self.step) - self.pace) / self._steps_seen.clip(1, _PACE_MEMORY)
        self.slots_seen += 1
        rate = 1 / min(self.slots_seen, _CITY_MEMORY)
        self.crowd += rate * (self._sum_by_node(slots.cell, active) - self.crowd)
        self.load += rate * (self._sum_by_node(slots.placement, active * self._weights) - self.load)

    def _sum_by_node(self, nodes: NDArray[np.int64], values: NDArray[np.generic]) -> NDArray[np.float64]:
        sums = np.bincount((nodes + self._first_node).ravel(), values.ravel(), self.load.size)
        return np.asarray(sums, np.float64).reshape(self.load.shape)
