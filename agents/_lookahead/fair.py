"""`lookahead` for the worst-off as well as for the mean."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._setting_types import Share, checked
from mec_gym.agents._loading.saved import Saved
from mec_gym.agents._lookahead.agent import Lookahead
from mec_gym.agents._planning.penalties import Threshold

_STEP = 0.05  # of a user's importance, for a slot in which its latency is one mean over what is tolerated
_TAIL = 1.5  # times the mean latency
_MEMORY = 100.0  # slots, of the mean latency


class Fair(Lookahead):
    """Counts the latency of users who have been served worst several times, and penalises any very long latency.

    Each user's importance is a virtual queue: it grows while the user's latency is above a tolerated multiple of the
    mean, and shrinks back to 1 while it is below.

    Args:
        network: The scenario's static description.
        fairness: From 0, which is `lookahead`, to 1, at which no user's latency is tolerated above the mean.
        model: As for `lookahead`.
        discount: As for `lookahead`.
        window: As for `lookahead`.
        aim: As for `lookahead`.
    """

    _name = "fair"
    _levels = (1.0, 1.6, 2.6, 4.5)

    def __init__(
        self,
        network: Network,
        *,
        fairness: float = 0.7,
        model: str | Path | Saved | None = None,
        discount: float = 0.95,
        window: int | None = None,
        aim: float | None = None,
    ) -> None:
        self.fairness: float = checked("fairness", fairness, Share)
        super().__init__(network, model=model, discount=discount, window=window, aim=aim)

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._solver.importance[:] = 1.0
        self._mean_latency, self._slots_with_users = 0.0, 0

    def _review(self, obs: Observation, slot: Slot, placement: NDArray[np.int64]) -> None:
        super()._review(obs, slot, placement)
        if not (self.fairness and (active := slot.active != 0).any()):
            return
        latency, importance = self._outcome("user_latency", obs, placement)[active], self._solver.importance
        self._slots_with_users += 1
        self._mean_latency += (latency.mean() - self._mean_latency) / min(self._slots_with_users, _MEMORY)
        tolerated = self.fairness**-0.35
        importance[active] += _STEP * (latency / (self._mean_latency or 1.0) - tolerated)
        importance.clip(self._levels[0], self._levels[-1], out=importance)

    def _thresholds(self) -> list[Threshold]:
        tail = [Threshold(_TAIL * self._mean_latency, slope=self.fairness)] if self._mean_latency else []
        return super()._thresholds() + tail
