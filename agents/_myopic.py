"""The reference of the suite's second version: a tuned rule that uses no direction and no past route."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._errors import InputError
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._setting_types import NonNegative, Real, checked
from mec_gym._solver.best_response import best_response
from mec_gym.agents._agent import Agent
from mec_gym.agents._budget_price import BudgetPrice, Pacing
from mec_gym.agents._dead_reckoning import DelayByDistance
from mec_gym.agents._displacement import Displacement

_WALKING = 500 / 300  # metres a second
_USUAL_SLOTS = 20  # that the running mean of congestion remembers


class Myopic(Agent):
    """Best responses from the present placement, at a paced price.

    Args:
        network: The scenario's static description.
        marginal: Charge each user also the delay that it adds to the others.
        factor: Multiplies the price for users who have ever gone faster than 1.67 m/s.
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
        factor: float = 1.0,
        price: float | None = None,
        distance: float = 0.0,
        congestion: float = 0.0,
        aim: float = BudgetPrice.FULL_AIM,
    ) -> None:
        super().__init__(network)
        self.marginal: bool = checked("marginal", marginal, bool)
        self.factor: float = checked("factor", factor, NonNegative)
        self.price: float | None = checked("price", price, NonNegative | None)
        self.distance: float = checked("distance", distance, NonNegative)
        self.congestion: float = checked("congestion", congestion, Real)
        if price is not None and network.budget < math.inf:
            raise InputError("'price' is for a scenario with no budget; with one, the price is paced")
        self._pacing, self._delay = Pacing(network, BudgetPrice(network, aim=aim)), DelayByDistance(network)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._pacing.reset()
        self._displacement = Displacement()
        self._fast = np.zeros(self.network.users, dtype=np.bool_)
        self._slots, self._usual = 0, np.zeros(self.network.nodes)

    def act(self, obs: Observation) -> NDArray[np.int64]:
        network, placement, prices = self.network, self.network._slot(obs).placement, self._pacing.prices(obs)
        factor, extra = self._charges(obs, np.hypot(*self._displacement.update(obs)))
        prices["price"] = factor * (prices["price"] if self.price is None else self.price)
        action = best_response(network, obs, self.rng, start=placement, extra=extra, marginal=self.marginal, **prices)
        return self._pacing.spend(obs, action)

    def _charges(self, obs: Observation, metres_gone: NDArray[np.float64]) -> tuple[Any, Any]:
        """Return each user's factor on the price, and the seconds added to its cost on each node."""
        network, self._slots = self.network, self._slots + 1
        self._fast |= metres_gone > _WALKING * network.slot_seconds
        load = np.bincount(obs["placement"], obs["active"], network.nodes)
        self._usual += (load * network.mean_demand / obs["capacity"] - self._usual) / min(self._slots, _USUAL_SLOTS)
        extra = np.tile(self.congestion * self._usual, (network.users, 1))
        if self.distance:
            extra += self.distance * self._delay(obs["x"], obs["y"], obs["cell"])
        return np.where(self._fast, self.factor, 1.0), extra
