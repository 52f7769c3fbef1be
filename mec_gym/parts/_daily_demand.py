"""Demand that rises and falls with the working day."""

import numpy as np

from mec_gym._model.network import Network
from mec_gym._setting_types import Share, checked
from mec_gym.parts._block import Block
from mec_gym.parts._working_day import MEAN_TIDE, Hour, tide


class DailyDemand:
    """Demand that is high in the working day and low at night, and whose mean over a day is `network.mean_demand`.

    Args:
        swing: The day's level less the night's, as a share of the mean.
        spread: Each user and slot draws uniformly within this share of the level. The default is the paper's.
        start_hour: The time of day of the first slot.
    """

    def __init__(self, *, swing: float = 0.6, spread: float = 0.25, start_hour: float = 6.0) -> None:
        self._swing: float = checked("swing", swing, Share)
        self._spread: float = checked("spread", spread, Share)
        self._start_hour: float = checked("start_hour", start_hour, Hour)

    def reset(self, network: Network, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._mean, self._slot_seconds, self._rng = network.mean_demand, network.slot_seconds, rng

    def fill(self, block: Block) -> None:
        """Fill `block.demand`."""
        slots = range(block.start, block.start + block.slots)
        tides = np.array([tide(self._start_hour, slot * self._slot_seconds) for slot in slots])
        level = self._mean * (1 + self._swing * (tides - MEAN_TIDE))
        block.demand[:] = level[:, None] * self._rng.uniform(1 - self._spread, 1 + self._spread, block.demand.shape)
