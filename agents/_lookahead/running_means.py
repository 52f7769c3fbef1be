"""What a typical user can expect of the slots to come: how crowded each node is, and the mean of the draws."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model, Slot, node_loads, node_work
from mec_gym._model.network import Network
from mec_gym._numba.jit import kernel

_MEMORY = 100.0  # slots
_SHORT_MEMORY = 2.0


class RunningMeans:
    """Running means over the slots so far, in which the first ones soon count for little.

    Attributes:
        congestion: By node, the computing delay of a user there plus what it adds to that of the others.
        recent: The same over the last few slots.
        delay_factor: The mean draw.
        cost_factor: The mean draw.
    """

    def __init__(self, network: Network, nearby: NDArray[np.int64]) -> None:
        self._model, self._nearby = network._model, nearby
        self.congestion = np.zeros(network.nodes)
        self.delay_factor = self.cost_factor = 1.0
        self._slots = 0
        self.recent = np.zeros(network.nodes)

    def update(self, slot: Slot, action: NDArray[np.int64], price: float) -> None:
        """Take in a slot, and the placement that it ended with."""
        if slot.active.any():
            self._slots += 1
            congestion, delay_factor, cost_factor = _measure(self._model, slot, action, self._nearby, price)
            memory = min((self._slots + 1) / 2, _MEMORY)
            self.congestion += (congestion - self.congestion) / memory
            self.delay_factor += (delay_factor - self.delay_factor) / memory
            self.cost_factor += (cost_factor - self.cost_factor) / memory
            self.recent += (congestion - self.recent) / min((self._slots + 1) / 2, _SHORT_MEMORY)


@kernel
def _measure(
    model: Model, slot: Slot, action: NDArray[np.int64], nearby: NDArray[np.int64], price: float
) -> tuple[NDArray[np.float64], float, float]:
    """Each node's congestion, then the two mean draws."""
    nodes, present = len(slot.capacity), np.count_nonzero(slot.active)
    load, work, now = np.empty(nodes), np.empty(nodes), np.zeros(nodes)
    node_loads(model, slot, action, load)
    node_work(model, slot, action, work)
    weight, own_work = load.sum() / present, work.sum() / present
    # Halfway between what a node's last user costs and what one more would; on an empty node, what the first would.
    raw = (own_work * np.where(load > 0, load, weight) + weight * work) / slot.capacity
    for node in range(nodes):
        # A service can always leave, so a node that is down for a while must not spoil its mean for ever.
        least = raw[node]
        for other in nearby[node]:
            least = min(least, raw[other] + model.delay_table[node, other] + price * model.cost_table[node, other])
        now[node] = least
    delay_factor = cost_factor = 0.0
    for k in range(len(action)):
        if slot.active[k]:
            delay_factor += slot.delay_factor[k] / present
            cost_factor += slot.cost_factor[k] / present
    return now, delay_factor, cost_factor
