"""The reference of the suite's second version: a tuned rule that uses no direction and no past route."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._setting_types import NonNegative, Real, checked
from mec_gym._solver.best_response import best_response
from mec_gym.agents._agent import Agent
from mec_gym.agents._budget_price import BudgetPrice, Pacing, hop_metres
from mec_gym.agents._dead_reckoning import DelayByDistance
from mec_gym.agents._displacement import Displacement
from mec_gym.agents._planning.planner import Planner

_WALKING = 500 / 300  # metres a second
_USUAL_SLOTS, _SPEED_SLOTS = 20, 50  # that the running means of congestion and of speed remember


class Myopic(Agent):
    """Best responses from the present placement, at a paced price.

    Args:
        network: The scenario's static description.
        marginal: Charge each user also the delay that it adds to the others.
        chains: Solve the slot as `lookahead` does: at marginal costs, and then with chains of moves.
        factor: Multiplies the price for users who have ever gone faster than 1.67 m/s.
        speed: Multiplies a user's price also by (1 + its mean speed, in hops per slot) to this power.
        price: With no budget, the seconds that a unit of migration cost counts for. By default `cost_weight`.
        distance: Charge this many times the delay by the metres to a node, which tell more than the user's cell.
        congestion: Charge this many times a node's usual compute delay, which is a running mean.
        aim: The multiple of the budget, and of each limit, to spend; the ranking allows 1.01.
    """

    def __init__(
        self,
        network: Network,
        *,
        marginal: bool = False,
        chains: bool = False,
        factor: float = 1.0,
        speed: float = 0.0,
        price: float | None = None,
        distance: float = 0.0,
        congestion: float = 0.0,
        aim: float = BudgetPrice.FULL_AIM,
    ) -> None:
        super().__init__(network)
        self.marginal: bool = checked("marginal", marginal, bool)
        self.factor: float = checked("factor", factor, NonNegative)
        self.speed: float = checked("speed", speed, Real)
        self.price: float | None = checked("price", price, NonNegative | None)
        self.distance: float = checked("distance", distance, NonNegative)
        self.congestion: float = checked("congestion", congestion, Real)
        if price is not None and network.budget < math.inf:
            raise InputError("'price' is for a scenario with no budget; with one, the price is paced")
        self._pacing, self._delay = Pacing(network, BudgetPrice(network, aim=aim)), DelayByDistance(network)
        self._hop_metres = hop_metres(network, np.inf)
        self._planner = _SlotOnly(network, self._costs, aim) if checked("chains", chains, bool) else None
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        (self._planner or self._pacing).reset()
        self._displacement = Displacement()
        self._fast = np.zeros(self.network.users, dtype=np.bool_)
        self._slots, self._usual, self._speed = 0, np.zeros(self.network.nodes), np.zeros(self.network.users)

    def act(self, obs: Observation) -> NDArray[np.int64]:
        if self._planner:
            return self._planner.act(obs)
        network, placement, prices = self.network, self.network._slot(obs).placement, self._pacing.prices(obs)
        prices["price"], extra = self._costs(obs, prices["price"])
        action = best_response(network, obs, self.rng, start=placement, extra=extra, marginal=self.marginal, **prices)
        return self._pacing.spend(obs, action)

    def _costs(self, obs: Observation, paced_price: float) -> tuple[Any, Any]:
        factor, extra = self._charges(obs, np.hypot(*self._displacement.update(obs)))
        return factor * (paced_price if self.price is None else self.price), extra

    def _charges(self, obs: Observation, metres_gone: NDArray[np.float64]) -> tuple[Any, Any]:
        """Return each user's factor on the price, and the seconds added to its cost on each node."""
        network, self._slots = self.network, self._slots + 1
        self._fast |= metres_gone > _WALKING * network.slot_seconds
        self._speed += (metres_gone / self._hop_metres - self._speed) / min(self._slots, _SPEED_SLOTS)
        load = np.bincount(obs["placement"], obs["active"], network.nodes)
        self._usual += (load * network.mean_demand / obs["capacity"] - self._usual) / min(self._slots, _USUAL_SLOTS)
        extra = np.tile(self.congestion * self._usual, (network.users, 1))
        if self.distance:
            extra += self.distance * self._delay(obs["x"], obs["y"], obs["cell"])
        return np.where(self._fast, self.factor, 1.0) * (1 + self._speed) ** self.speed, extra


class _SlotOnly(Planner):
    """A planner that looks no further than the slot. `costs` gives each user's price, and its extra cost by node."""

    _name, _lasting = "myopic with chains", 0.0

    def __init__(self, network: Network, costs: Callable[[Observation, float], tuple[Any, Any]], aim: float) -> None:
        super().__init__(network, None, BudgetPrice(network, aim=aim))
        self._costs = costs

    def _see(self, obs: Observation, slot: Slot) -> None:
        pass

    def _plan(self) -> None:
        pass

    def _write_ahead(self, slot: Slot, weight: float, out: NDArray[np.float64]) -> None:
        out[:] = 0.0

    def _solve(self, obs: Observation, slot: Slot, by_node: NDArray[np.float64]) -> NDArray[np.int64]:
        solver, paced = self._solver, self._pacing.migration.price
        nodes, (price, extra) = np.column_stack([solver.candidates[slot.cell], slot.placement]), self._costs(obs, paced)
        solver.extra += np.take_along_axis(extra, nodes, axis=1)
        solver.extra += (price - paced)[:, None] * self.network.options(obs, nodes).cost
        return super()._solve(obs, slot, by_node)
