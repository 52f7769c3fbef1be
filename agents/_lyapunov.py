"""What the paper's two controllers share."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network, Observation
from mec_gym._setting_types import Positive, checked
from mec_gym.agents._agent import Agent

Start = Literal["random", "current"]


class Controller(Agent):
    """Each slot, seeks a low U = V x sum(T) + Q x E (problem P2).

    Args:
        network: The scenario's static description.
        V: The weight of latency against the queue; by default the scenario's.
        start: Where the search begins: a "random" placement, as in the paper, or the "current" one.
    """

    def __init__(self, network: Network, *, V: float | None = None, start: Start = "random") -> None:
        super().__init__(network)
        self.V: float = network.V if V is None else checked("V", V, Positive)
        self.start: Start = checked("start", start, Start)

    def _price(self, obs: Observation) -> float:
        """Q / V: the seconds of latency that a unit of migration cost is worth."""
        return self.network._queue(obs) / self.V

    def _start(self, obs: Observation) -> NDArray[np.int64] | None:
        return obs["placement"] if self.start == "current" else None
