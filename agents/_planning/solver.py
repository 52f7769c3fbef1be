"""Solves one slot: best responses over each user's candidates, then chains of moves."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Model, Slot
from mec_gym._numba.jit import kernel
from mec_gym.agents._planning.best_responses import (
    Choices,
    SlotProblem,
    begin,
    new_problem,
    own_penalty,
    scarcity,
    settle,
    shortlist,
)
from mec_gym.agents._planning.chains import ChainLabels, improve, new_labels
from mec_gym.agents._planning.penalties import Threshold

_LISTINGS = 2  # the first is made on the last slot's placement, whose loads may be far from the final ones


class SlotSolver:
    """Seeks the least sum over users of importance x latency + price x migration cost + penalties + extra costs.

    It keeps every node within `max_services`.

    Attributes:
        extra: Seconds for the caller to fill before each `solve`, which uses them up. A row for each user: a column
            for each of its cell's candidates, then one for the node that its service is on.
        candidates: By cell, the nodes that its users choose from.
        importance: By user, how many times its latency counts.
    """

    def __init__(self, network: Network, candidates: NDArray[np.int64]) -> None:
        self._model = network._model
        self._problem = new_problem(network.users, network.nodes, network.max_services is not None)
        self._labels = new_labels(self._problem)
        self.extra = np.zeros((network.users, candidates.shape[1] + 1))
        self.importance = np.ones(network.users)
        self.candidates = candidates.copy()
        self._choices = Choices(self.candidates, self.extra, np.zeros(self.extra.shape), self.importance)

    def solve(
        self,
        slot: Slot,
        price: float,
        by_node: NDArray[np.float64],
        term_delays: NDArray[np.float64] | None = None,
        thresholds: Sequence[Threshold] = (),
    ) -> NDArray[np.int64]:
        """Return a placement. `by_node` is seconds more for any user on each node; `term_delays` is like `extra`."""
        if term_delays is not None:
            self.extra += self.importance[:, None] * term_delays
        if thresholds or len(self._problem.penalties.thresholds):
            self._choices.delays[:] = 0.0 if term_delays is None else term_delays
            table = np.array(thresholds, dtype=np.float64).reshape(-1, len(Threshold._fields))
            self._problem = self._problem._replace(penalties=self._problem.penalties._replace(thresholds=table))
        _solve(self._model, slot, price, by_node, self._choices, self._problem, self._labels)
        return self._problem.node[:, 0].astype(np.int64)

    def scarcity(self) -> NDArray[np.float64] | None:
        """Return what limits and penalties, if there are any, made a place on each node cost in the last solution."""
        problem = self._problem
        if not (problem.limited or len(problem.penalties.thresholds)) or not problem.options.any():
            return None
        worth = np.empty(len(problem.load))
        scarcity(problem, problem.load.sum() / np.count_nonzero(problem.options), worth)
        return worth

    def own_penalties(self, slot: Slot) -> NDArray[np.float64]:
        """Return the penalty that each user would have on each of its candidates, beside the last solution."""
        return _own_penalties(slot, self._choices, self._problem)


@kernel
def _solve(
    model: Model,
    slot: Slot,
    price: float,
    by_node: NDArray[np.float64],
    choices: Choices,
    problem: SlotProblem,
    labels: ChainLabels,
) -> None:
    begin(model, slot, price, by_node, choices, problem)
    for _ in range(_LISTINGS):
        shortlist(slot, choices, problem, np.empty(choices.costs.shape[1]))
        settle(problem)
    improve(problem, labels)
    settle(problem)


@kernel
def _own_penalties(slot: Slot, choices: Choices, problem: SlotProblem) -> NDArray[np.float64]:
    found = np.zeros((len(slot.cell), choices.candidates.shape[1]))
    for k in range(len(found)):
        for column, node in enumerate(choices.candidates[slot.cell[k]]):
            # Half of its weight: in another slot the user may be one more on the node, or take another's place.
            added = 0.0 if node == problem.node[k, 0] else problem.weight[k] / 2
            found[k, column] = own_penalty(problem, k, node, choices.delays[k, column], added)
    return found
