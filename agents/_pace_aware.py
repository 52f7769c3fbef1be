"""The obvious improvement on the paper, which a learned agent should have to beat."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation
from mec_gym._setting_types import NonNegative, checked
from mec_gym._solver.best_response import best_response
from mec_gym.agents._displacement import Displacement
from mec_gym.agents._lyapunov import Controller, Prices, Start


class PaceAware(Controller):
    """`best-response`, with the price of migration times `factor` for users ever seen to go over `metres` in a slot."""

    def __init__(
        self,
        network: Network,
        *,
        V: float | None = None,
        start: Start = "random",
        factor: float = 2.0,
        metres: float = 500.0,
    ) -> None:
        super().__init__(network, V=V, start=start)
        self.factor: float = checked("factor", factor, NonNegative)
        self.metres: float = checked("metres", metres, NonNegative)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._displacement = Displacement()
        self._fast = np.zeros(self.network.users, dtype=np.bool_)

    def solve_p2(self, obs: Observation, prices: Prices, start: NDArray[np.int64] | None) -> NDArray[np.int64]:
        self.network._slot(obs)
        self._fast |= np.hypot(*self._displacement.update(obs)) > self.metres
        price = prices.migration * np.where(self._fast, self.factor, 1.0)
        return best_response(
            self.network, obs, self.rng, price=price, constraint_prices=prices.constraints, start=start
        )
