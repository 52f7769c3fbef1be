"""Algorithm 1, Lyapunov optimisation: the paper's online controller, and its form with best responses."""

from abc import abstractmethod
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.equations import migration_price
from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._setting_types import Positive, checked
from mec_gym._solver.best_response import best_response
from mec_gym.agents._agent import Agent

Start = Literal["random", "current"]


class Prices(NamedTuple):
    """Divided by V, the drift-plus-penalty is in seconds, and each virtual queue becomes a price."""

    migration: float  # per unit of cost: Q / V
    constraints: NDArray[np.float64] | None  # per unit of each constraint's excess: Z / V


class Controller(Agent):
    """Algorithm 1. In each slot it minimises the drift-plus-penalty U = V x sum(T) + Q x E (problem P2).

    The environment does the algorithm's other two steps, for every agent: it sets Q(0), and after each slot it calls
    `update_virtual_queue`.

    Args:
        network: The scenario's static description.
        V: The weight of latency against the virtual queues; by default the scenario's.
        start: Where the search begins: a "random" placement, as in the paper, or the "current" one.
    """

    def __init__(self, network: Network, *, V: float | None = None, start: Start = "random") -> None:
        super().__init__(network)
        self.V: float = network.V if V is None else checked("V", V, Positive)
        self.start: Start = checked("start", start, Start)

    def act(self, obs: Observation) -> NDArray[np.int64]:
        network, V = self.network, self.V
        Q, Z = network._queue(obs), network._queues(obs) if network.constraints else None
        prices = Prices(migration_price(V, Q, network.cost_weight), None if Z is None else Z / V)
        return self.solve_p2(obs, prices, obs["placement"] if self.start == "current" else None)

    @abstractmethod
    def solve_p2(self, obs: Observation, prices: Prices, start: NDArray[np.int64] | None) -> NDArray[np.int64]:
        """Return a placement with a low sum of latency, priced migration cost and priced excess."""


class BestResponse(Controller):
    """DA: Algorithm 1, with P2 solved by Algorithm 3."""

    def solve_p2(self, obs: Observation, prices: Prices, start: NDArray[np.int64] | None) -> NDArray[np.int64]:
        return best_response(
            self.network, obs, self.rng, price=prices.migration, constraint_prices=prices.constraints, start=start
        )
