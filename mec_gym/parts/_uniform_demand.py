"""The paper's demand."""

import numpy as np

from mec_gym._model.network import Network
from mec_gym._numba.random import fill_uniform, new_key
from mec_gym._setting_types import NonNegativeRange, checked
from mec_gym.parts._block import Block


class UniformDemand:
    """Demand drawn for each user and slot from U[low, high] gigacycles."""

    def __init__(self, low: float, high: float) -> None:
        self._low, self._high = checked("low, high", (low, high), NonNegativeRange)
        self._key = 0

    def reset(self, network: Network, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._key = new_key(rng)

    def fill(self, block: Block) -> None:
        """Fill `block.demand`."""
        fill_uniform(block.demand.ravel(), self._low, self._high, self._key, block.start * block.demand.shape[1])
