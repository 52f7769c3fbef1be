"""This project's own controller."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mec_gym._model.network import Network
from mec_gym._model.state import Observation, Slot
from mec_gym._setting_types import Share, checked
from mec_gym.agents._budget_price import BudgetPrice, aim_of
from mec_gym.agents._loading.saved import Saved, as_saved
from mec_gym.agents._lookahead.experience import Experience, from_saved
from mec_gym.agents._lookahead.values import Values
from mec_gym.agents._planning.planner import Planner

_SIZE_GROUPS = 3


class Lookahead(Planner):
    """Adds to each slot's costs what a placement will cost in the slots to come, and steers a price to meet the budget.

    It learns how users move while it runs, so it needs no training. An episode never spends over aim x budget.

    Args:
        network: The scenario's static description.
        model: A folder written by `mec-train lookahead`, whose counts every episode then starts from.
        discount: The weight of the next slot against this one; 0 looks no further than this slot.
        window: A service may move to this many nodes, the nearest to its user, and to a cloud. By default 128.
        aim: The multiple of the budget to spend: by default just under 1.01, or 1 for a model from release 0.1.0.
    """

    _name = "lookahead"
    _window: int | None = 128
    _levels: tuple[float, ...] = (1.0,)  # the importances for which values are planned, rising

    def __init__(
        self,
        network: Network,
        *,
        model: str | Path | Saved | None = None,
        discount: float = 0.95,
        window: int | None = None,
        aim: float | None = None,
    ) -> None:
        saved = None if model is None else as_saved(model, "lookahead")
        super().__init__(
            network, self._window if window is None else window, BudgetPrice(network, aim=aim_of(saved, aim))
        )
        self.discount: float = checked("discount", discount, Share)
        self._lasting *= self.discount > 0
        self._trained = {} if saved is None else from_saved(network, saved)
        self._experience = Experience(network)
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self._experience.restore(self._trained)
        self._values = [
            Values(self.network, self._candidates, users, importance, self.discount)
            for users in _size_groups(self.network)
            for importance in self._levels
        ]

    def _see(self, obs: Observation, slot: Slot) -> None:
        self._states = self._experience.see(obs, slot)

    def _plan(self) -> None:
        self._experience.count()
        for values in self._values:
            values.plan(
                self._experience.planning, self._expected, self._pacing.migration.price, 3 if self._slot < 4 else 1
            )

    def _write_ahead(self, slot: Slot, weight: float, out: NDArray[np.float64]) -> None:
        """A user whose importance lies between two levels gets a mixture of their values."""
        out[:] = 0.0
        for values in self._values:
            shares = [weight * self.discount * (level == values.importance) for level in self._levels]
            weights = np.interp(self._solver.importance, self._levels, shares)
            values.add_ahead(self._experience.fine, self._states, slot.placement, weights, out)


def _size_groups(network: Network) -> list[NDArray[np.int64]]:
    """Split the users by the size of their service, which sets how readily it should follow them."""
    sizes = np.log(np.maximum(network.service_size, 0.1 * network.service_size.mean() or 1.0))
    groups = min(int(np.ptp(sizes) / np.log(1.5)) + 1, _SIZE_GROUPS)
    group = np.digitize(sizes, np.linspace(sizes.min(), sizes.max(), groups + 1)[1:-1])
    return [np.flatnonzero(group == number) for number in np.unique(group)]
