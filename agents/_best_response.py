"""The paper's distributed controller."""

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Observation
from mec_gym._solver.best_response import best_response
from mec_gym.agents._lyapunov import Controller


class BestResponse(Controller):
    """DA, Algorithm 3: users take turns to minimise their own V x T + Q x cost, until a Nash equilibrium."""

    def act(self, obs: Observation) -> NDArray[np.int64]:
        return best_response(self.network, obs, self.rng, price=self._price(obs), start=self._start(obs))
