"""The nodes' side of the relaxation: a price for each node and slot stands in for the crowding of its users.

A node's *root load* is the sum of sqrt(demand) over its users. Their compute delays add up to at least its square
over the capacity. docs/explanation/bounds.md has the derivation.
"""

import numpy as np
from numpy.typing import NDArray

from mec_gym._numba.jit import kernel

# The float64 sums in a bound are off by less than this share of their size, so taking it off keeps the bound valid.
ROUNDING = 1e-9


def step_sizes(sweeps: int) -> NDArray[np.float64]:
    """For each sweep over the users, the step on the prices: a few long ones, then ever shorter."""
    long = sweeps // 12
    return np.concatenate([np.geomspace(1.0, 0.25, long, endpoint=False), np.geomspace(0.25, 0.006, sweeps - long)])


class NodePrices:
    """Seconds that a user pays on each node in each slot, for each unit of sqrt(demand).

    Args:
        demand: (slots, users), 0 for an inactive user.
        capacity: (slots, nodes).
    """

    def __init__(self, demand: NDArray[np.float32], capacity: NDArray[np.float32]) -> None:
        self._capacity = capacity.astype(np.float64)
        self._roots = roots = np.sqrt(demand, dtype=np.float64, order="C")
        roots.sort(axis=1)
        # Even alone on a node a user pays this price, so a lower one only weakens the bound.
        lightest = np.minimum(roots.min(axis=1, where=roots > 0, initial=np.inf), roots[:, -1])
        self._floor = lightest[:, None] / self._capacity
        self._set(2 * roots.sum(axis=1, keepdims=True) / self._capacity.sum(axis=1, keepdims=True))

    def rebate(self) -> float:
        """The most by which the prices can overcharge all users together, whatever the placement."""
        load = self._favoured_load()
        return float(np.sum(load * (self.values - load / self._capacity)))

    def step(self, root_load: NDArray[np.float64], size: float) -> None:
        """Take a subgradient step: raise the price of a node that has more load than its price stands for."""
        self._set(self.values + 2 * size * (root_load - self._favoured_load()) / self._capacity)

    def _set(self, values: NDArray[np.float64]) -> None:
        # Rounded here and nowhere else, so that users and rebate meet exactly the same prices. Rounded down,
        # because in an outage the floor is so high that a last digit above it would be worth many seconds of rebate.
        rounded = np.maximum(values, self._floor).astype(np.float32)
        self.values: NDArray[np.float32] = np.nextafter(rounded, np.float32(0))

    def _favoured_load(self) -> NDArray[np.float64]:
        """The root load s that maximises price x s - s^2 / capacity."""
        load = self.values * self._capacity / 2
        _round_to_possible(load, self._roots)
        return load


@kernel
def _round_to_possible(load: NDArray[np.float64], roots: NDArray[np.float64]) -> None:
    """Move each load to the nearest that whole users might give: n of them give from the n least to the n greatest."""
    users = roots.shape[1]
    for slot in range(len(load)):
        idle = np.searchsorted(roots[slot], 0.0, side="right")
        for node in range(load.shape[1]):
            wanted, low, high, below = load[slot, node], 0.0, 0.0, 0.0
            for count in range(users - idle):
                if high >= wanted:
                    break
                below = high
                low += roots[slot, idle + count]
                high += roots[slot, users - 1 - count]
            if wanted < low:
                load[slot, node] = low if low - wanted < wanted - below else below
            else:
                load[slot, node] = min(wanted, high)
