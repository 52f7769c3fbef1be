"""What the observations so far say about the users and the nodes."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Slot
from mec_gym._model.network import Network

_STEP_MEMORY = 5  # slots; short, since a walker may get on a bus
_NODE_MEMORY = 30


class History:
    """Running means for a batch of environments. A position or a displacement is the complex number x + iy, in metres.

    Attributes:
        slots_seen: How many slots it has taken in.
        position: By environment and user.
        step: The last displacement; 0 unless the user was present before and after it.
        step_before: The one before that.
        mean_step: The recent mean length of a displacement.
        users_in_cell: By environment and node: the recent mean number of users in its cell.
        load: The recent mean weight of the services on it.
    """

    def __init__(self, network: Network, num_envs: int) -> None:
        by_user, by_node = (num_envs, network.users), (num_envs, network.nodes)
        self._weights, self._first_node = network.weights, np.arange(num_envs)[:, None] * network.nodes
        self._active, self._steps_seen, self.slots_seen = np.zeros(by_user, np.bool_), np.zeros(by_user), 0
        self.position = self.step = self.step_before = np.zeros(by_user, np.complex128)
        self.mean_step = np.zeros(by_user)
        self.users_in_cell, self.load = np.zeros(by_node), np.zeros(by_node)

    def update(self, slots: Slot, position: NDArray[np.complex128]) -> None:
        """Take in the next slot."""
        active = slots.active != 0
        both = active & self._active
        self.step_before, self.step = self.step, (position - self.position) * both
        self.position, self._active = position, active
        self._steps_seen += both
        self.mean_step += both * (np.abs(self.step) - self.mean_step) / self._steps_seen.clip(1, _STEP_MEMORY)
        self.slots_seen += 1
        rate = 1 / min(self.slots_seen, _NODE_MEMORY)
        self.users_in_cell += rate * (self._sum_by_node(slots.cell, active) - self.users_in_cell)
        self.load += rate * (self._sum_by_node(slots.placement, active * self._weights) - self.load)

    def _sum_by_node(self, nodes: NDArray[np.int64], values: NDArray[np.generic]) -> NDArray[np.float64]:
        sums = np.bincount((nodes + self._first_node).ravel(), values.ravel(), self.load.size)
        return np.asarray(sums, np.float64).reshape(self.load.shape)
