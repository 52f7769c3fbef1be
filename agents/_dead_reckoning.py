"""The simple rule that uses direction, which a learner on moving servers should have to beat."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._solver.best_response import best_response
from mec_gym.agents._agent import Agent
from mec_gym.agents._budget_price import BudgetPrice, Pacing, hop_metres, hop_scales
from mec_gym.agents._displacement import Displacement


class DelayByDistance:
    """The delay of a hop, times the Manhattan distance in hops between each user and each node. A cloud has its own."""

    def __init__(self, network: Network) -> None:
        self._network, self._seconds_per_metre = network, hop_scales(network).delay / hop_metres(network, np.inf)

    def __call__(self, x: NDArray[Any], y: NDArray[Any], cell: NDArray[np.int64]) -> NDArray[np.float64]:
        network = self._network
        node_x, node_y = network.node_positions({"x": x, "y": y}).T
        delay = self._seconds_per_metre * (np.abs(x[:, None] - node_x) + np.abs(y[:, None] - node_y))
        if network.cloud is not None:
            delay[:, network.cloud] = network.delay_table[cell, network.cloud]
        return np.asarray(delay)


class DeadReckoning(Agent):
    """Best responses at a paced price, in which each user also pays the delay that it expects in the next slot.

    It expects each user, and so each carried node, to repeat its last displacement. `aim` is the multiple of the
    budget to spend.
    """

    def __init__(self, network: Network, *, aim: float = BudgetPrice.FULL_AIM) -> None:
        super().__init__(network)
        self._delay = DelayByDistance(network)
        self._pacing = Pacing(network, BudgetPrice(network, aim=aim))
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._pacing.reset()
        self._displacement = Displacement()

    def act(self, obs: Observation) -> NDArray[np.int64]:
        network, slot = self.network, self.network._slot(obs)
        east, north = self._displacement.update(obs)
        ahead = self._delay(obs["x"] + east, obs["y"] + north, slot.cell)
        action = best_response(network, obs, self.rng, start=slot.placement, extra=ahead, **self._pacing.prices(obs))
        return self._pacing.spend(obs, action)
