"""One agent for every scenario, which learns within the episode."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._setting_types import checked
from mec_gym.agents._adaptive.capacities import Capacities
from mec_gym.agents._adaptive.habits import add_habits
from mec_gym.agents._adaptive.predictor import Predictor
from mec_gym.agents._adaptive.relative_motion import RelativeMotion
from mec_gym.agents._lookahead.agent import Lookahead


class Adaptive(Lookahead):
    """`lookahead`, which also learns each user's habits, each node's true capacity, and how carried nodes move.

    It needs no training, and forgets everything at `reset`. It learns capacities in `observe`, so call that in a loop
    of your own.

    Args:
        network: The scenario's static description.
        habits: Whether to plan along a user's own past, where that has lately predicted the user better.
        capacities: Whether to estimate capacities, once the latencies show that the observed ones are wrong.
        relative_motion: Whether to learn a value for each user and node, if some nodes are carried.
        window: As for `lookahead`.
        aim: As for `lookahead`.
    """

    _name = "adaptive"

    def __init__(
        self,
        network: Network,
        *,
        habits: bool = True,
        capacities: bool = True,
        relative_motion: bool = True,
        window: int | None = None,
        aim: float | None = None,
    ) -> None:
        self.habits: bool = checked("habits", habits, bool)
        self.capacities: bool = checked("capacities", capacities, bool)
        self.relative_motion: bool = checked("relative_motion", relative_motion, bool) and network.carriers is not None
        super().__init__(network, window=window, aim=aim)

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._capacities = Capacities(self.network)
        self._predictor = Predictor(self.network, every_slot=self.relative_motion)
        self._relative_motion = RelativeMotion(self.network)

    def act(self, obs: Observation) -> NDArray[np.int64]:
        if self.capacities:
            obs = self._capacities.see(obs, self._reported.get("user_latency"))
        return super().act(obs)

    def _see(self, obs: Observation, slot: Slot) -> None:
        super()._see(obs, slot)
        if self.habits or self.relative_motion:
            self._predictor.see(obs, slot)

    def _write_ahead(self, slot: Slot, weight: float, out: NDArray[np.float64]) -> None:
        super()._write_ahead(slot, weight, out)
        for values in self._values if self.habits else ():
            add_habits(values, self._predictor, slot, weight, out)

    def _write_ahead_with_carriers(self, obs: Observation, slot: Slot, weight: float) -> Any:
        excess = super()._write_ahead_with_carriers(obs, slot, 1.0 if self.relative_motion else weight)
        if not self.relative_motion:
            return excess
        solver, price = self._solver, self._pacing.migration.price
        nodes = np.column_stack([solver.candidates[slot.cell], slot.placement])
        values = self._relative_motion.values(obs, nodes, solver.extra, self._predictor, self._expected, price)
        solver.extra[:] = weight * values
        return np.zeros_like(excess)  # congestion is among its features
