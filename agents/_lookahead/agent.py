"""This project's own controller."""

from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mec_gym._model.equations import Model, Slot, migration_cost
from mec_gym._model.network import Network, Observation
from mec_gym._numba.jit import kernel
from mec_gym._setting_types import Count, Share, checked
from mec_gym.agents._agent import Agent
from mec_gym.agents._budget_price import BudgetPrice
from mec_gym.agents._loading.saved import Saved, as_saved
from mec_gym.agents._lookahead.candidates import candidate_nodes
from mec_gym.agents._lookahead.experience import Experience, from_saved
from mec_gym.agents._lookahead.running_means import RunningMeans
from mec_gym.agents._lookahead.solver import SlotSolver
from mec_gym.agents._lookahead.values import Values

_LONGEST_GAP = 50  # slots between two plans; at first they come every slot
_SIZE_GROUPS = 3
_LASTING = 0.5  # the share of a node's recent excess of congestion that is expected in the slots to come


class Lookahead(Agent):
    """Adds to each slot's costs what a placement will cost in the slots to come, and steers a price to meet the budget.

    It learns how users move while it runs, so it needs no training. An episode never spends over slots x budget.

    Args:
        network: The scenario's static description.
        model: A folder written by `mec-train lookahead`, whose counts every episode then starts from.
        discount: The weight of the next slot against this one; 0 looks no further than this slot.
        window: A service may move to this many nodes, the nearest to its user.
    """

    def __init__(
        self, network: Network, *, model: str | Path | Saved | None = None, discount: float = 0.95, window: int = 64
    ) -> None:
        super().__init__(network)
        self.discount: float = checked("discount", discount, Share)
        self._trained = {} if model is None else from_saved(network, as_saved(model, "lookahead"))
        self._candidates = candidate_nodes(network, checked("window", window, Annotated[Count, Field(ge=2)]))
        self._experience = Experience(network)
        self._solver = SlotSolver(network, self._candidates.nodes)
        self._pacing = BudgetPrice(network)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        network = self.network
        self._experience.restore(self._trained)
        self._pacing.reset()
        self._means = RunningMeans(network, self._candidates.nodes)
        self._values = [Values(network, self._candidates, users, self.discount) for users in _size_groups(network)]
        self._planned_on = self._means.congestion.copy()
        self._last: Slot | None = None
        self._slot, self._next_plan = 0, 1

    def act(self, obs: Observation) -> NDArray[np.int64]:
        slot = self.network._slot(obs)
        states = self._experience.see(obs, slot)
        self._review(slot.placement)
        if self._slot >= self._next_plan:
            self._plan()
        self._slot += 1
        self._last = slot
        weight = self.discount * (1 - 0.5 ** abs(self.network.slots - self._slot))  # nothing lies beyond the last slot
        for values in self._values:
            values.write_ahead(self._experience.fine, states, slot.placement, weight, self._solver.extra)
        excess = _LASTING * weight * (self._means.recent - self._planned_on)
        action = self._solver.solve(slot, self._pacing.price, excess)
        return self._affordable(slot, action)

    def _review(self, placement: NDArray[np.int64]) -> None:
        """Account for the last slot by where the services are now, as a wrapper may have changed the action."""
        if self._last is not None:
            self._means.update(self._last, placement, self._pacing.price)
            self._pacing.update(float(self._costs(self._last, placement).sum()), np.count_nonzero(self._last.active))

    def _plan(self) -> None:
        self._experience.count()
        for values in self._values:
            values.plan(self._experience.planning, self._means, self._pacing.price, 3 if self._slot < 4 else 1)
        self._planned_on = self._means.congestion.copy()
        self._next_plan = self._slot + min(1 + self._slot // 4, _LONGEST_GAP)

    def _affordable(self, slot: Slot, action: NDArray[np.int64]) -> NDArray[np.int64]:
        """Drop the most expensive moves until what is left of the episode's budget covers the rest."""
        allowance, costs = max(self._pacing.allowance, 0.0), self._costs(slot, action)
        if costs.sum() > allowance:
            order = np.argsort(costs, kind="stable")
            dropped = order[np.cumsum(costs[order]) > allowance]
            action[dropped] = slot.placement[dropped]
        return action

    def _costs(self, slot: Slot, action: NDArray[np.int64]) -> NDArray[np.float64]:
        costs = np.zeros(len(action))
        _migration_costs(self.network._model, slot, action, costs)
        return costs


@kernel(_nrt=False)
def _migration_costs(model: Model, slot: Slot, action: NDArray[np.int64], out: NDArray[np.float64]) -> None:
    for k in range(len(action)):
        if slot.active[k]:
            out[k] = migration_cost(model, slot, k, action[k])


def _size_groups(network: Network) -> list[NDArray[np.int64]]:
    """Split the users by the size of their service, which sets how readily it should follow them."""
    sizes = np.log(np.maximum(network.service_size, 0.1 * network.service_size.mean() or 1.0))
    groups = min(int(np.ptp(sizes) / np.log(1.5)) + 1, _SIZE_GROUPS)
    group = np.digitize(sizes, np.linspace(sizes.min(), sizes.max(), groups + 1)[1:-1])
    return [np.flatnonzero(group == number) for number in np.unique(group)]
