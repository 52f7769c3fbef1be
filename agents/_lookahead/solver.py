"""Solves one slot: best responses over each user's candidates, then chains of moves."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import Model, Slot
from mec_gym._model.network import Network
from mec_gym._numba.jit import kernel
from mec_gym.agents._lookahead.best_responses import SlotProblem, begin, new_problem, settle, shortlist
from mec_gym.agents._lookahead.chains import ChainLabels, improve, new_labels

_LISTINGS = 2  # the first is made on the last slot's placement, whose loads may be far from the final ones


class SlotSolver:
    """Seeks the least sum over users of latency + price x migration cost + extra costs.

    Attributes:
        extra: Seconds for the caller to fill before each `solve`, which uses them up. A row for each user: a column
            for each of its cell's candidates, then one for the node that its service is on.
    """

    def __init__(self, network: Network, candidates: NDArray[np.int64]) -> None:
        self._model, self._candidates = network._model, candidates
        self._problem = new_problem(network.users, network.nodes)
        self._labels = new_labels(self._problem)
        self.extra = np.zeros((network.users, candidates.shape[1] + 1))

    def solve(self, slot: Slot, price: float, by_node: NDArray[np.float64]) -> NDArray[np.int64]:
        """Return a placement. `by_node` is seconds more for any user on each node."""
        _solve(self._model, slot, price, self._candidates, by_node, self.extra, self._problem, self._labels)
        return self._problem.node[:, 0].astype(np.int64)


@kernel
def _solve(
    model: Model,
    slot: Slot,
    price: float,
    candidates: NDArray[np.int64],
    by_node: NDArray[np.float64],
    costs: NDArray[np.float64],
    problem: SlotProblem,
    labels: ChainLabels,
) -> None:
    begin(model, slot, price, candidates, by_node, costs, problem)
    for _ in range(_LISTINGS):
        shortlist(slot, candidates, costs, problem, np.empty(costs.shape[1]))
        settle(problem)
    improve(problem, labels)
    settle(problem)
