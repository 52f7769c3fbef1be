"""What a typical user can expect of the slots to come: how crowded each node is, and the mean of the draws."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model, Slot, node_loads, node_work
from mec_gym._model.network import Network
from mec_gym._numba.jit import kernel

_MEMORY = 100.0  # slots
_SHORT_MEMORY = 2.0


class Outlook:
    """Running means over the slots so far, in which the first ones soon count for little.

    Attributes:
        congestion: By node, the computing delay of a user there plus what it adds to that of the others.
        recent: The same over the last few slots.
        delay_factor: The mean draw.
        cost_factor: The mean draw.
    """

    def __init__(self, network: Network, nearby: NDArray[np.int64]) -> None:
        self._model, self._nearby = network._model, nearby
        self._means = np.concatenate([np.zeros(network.nodes), np.ones(2)])
        self._slots = 0
        self.recent = np.zeros(network.nodes)

    @property
    def congestion(self) -> NDArray[np.float64]:
        return self._means[:-2]

    @property
    def delay_factor(self) -> float:
        return float(self._means[-2])

    @property
    def cost_factor(self) -> float:
        return float(self._means[-1])

    def update(self, slot: Slot, action: NDArray[np.int64], price: float) -> None:
        """Take in a slot, and the placement that it ended with."""
        if slot.active.any():
            self._slots += 1
            now = _measure(self._model, slot, action, self._nearby, price)
            self._means += (now - self._means) / min((self._slots + 1) / 2, _MEMORY)
            self.recent += (now[:-2] - self.recent) / min((self._slots + 1) / 2, _SHORT_MEMORY)


@kernel
def _measure(
    model: Model, slot: Slot, action: NDArray[np.int64], nearby: NDArray[np.int64], price: float
) -> NDArray[np.float64]:
    """Each node's congestion, then the two mean draws."""
    nodes, present = len(slot.capacity), np.count_nonzero(slot.active)
    load, work, now = np.empty(nodes), np.empty(nodes), np.zeros(nodes + 2)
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
    for k in range(len(action)):
        if slot.active[k]:
            now[nodes] += slot.delay_factor[k] / present
            now[nodes + 1] += slot.cost_factor[k] / present
    return now
