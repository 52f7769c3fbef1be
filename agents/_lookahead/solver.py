"""Solves one slot: best responses over each user's window, then chains of moves."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model, Slot
from mec_gym._model.network import Network
from mec_gym._numba.jit import kernel
from mec_gym.agents._lookahead.chains import Labels, improve, new_labels
from mec_gym.agents._lookahead.search import Search, begin, new_search, settle, shortlist

_LISTINGS = 2  # the first is made on the last slot's placement, whose loads may be far from the final ones


class Solver:
    """Seeks the least sum over users of latency + price x migration cost + extra costs.

    Attributes:
        extra: Seconds for the caller to fill before each `solve`, which uses them up. A row for each user: a column
            for each node of its cell's window, then one for the node that its service is on.
    """

    def __init__(self, network: Network, windows: NDArray[np.int64]) -> None:
        self._model, self._windows = network._model, windows
        self._search = new_search(network.users, network.nodes)
        self._labels = new_labels(self._search)
        self.extra = np.zeros((network.users, windows.shape[1] + 1))

    def solve(self, slot: Slot, price: float, by_node: NDArray[np.float64]) -> NDArray[np.int64]:
        """Return a placement. `by_node` is seconds more for any user on each node."""
        _solve(self._model, slot, price, self._windows, by_node, self.extra, self._search, self._labels)
        return self._search.node[:, 0].astype(np.int64)


@kernel
def _solve(
    model: Model,
    slot: Slot,
    price: float,
    windows: NDArray[np.int64],
    by_node: NDArray[np.float64],
    costs: NDArray[np.float64],
    search: Search,
    labels: Labels,
) -> None:
    begin(model, slot, price, windows, by_node, costs, search)
    for _ in range(_LISTINGS):
        shortlist(slot, windows, costs, search, np.empty(costs.shape[1]))
        settle(search)
    improve(search, labels)
    settle(search)
